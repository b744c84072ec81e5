"""One job on several ranks, under a real launcher."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from common import METHANOL, python

pytest.importorskip("mpi4py")
MPIEXEC = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or shutil.which("mpiexec")
HEAD = f"""
import json, os, sys
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
import numpy as np
from common import *
rank = int(os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK", 0)))
"""


def launch(ranks, *words, cwd=None):
    return python(*words, cwd=cwd, launcher=[MPIEXEC, "-n", str(ranks)], OMP_NUM_THREADS="1")


def script(ranks, body, folder):
    (folder / "script.py").write_text(HEAD + body)
    return launch(ranks, "script.py", cwd=folder)


def assert_ranks_agree(body, tmp_path, tolerance):
    """On the numbers that each rank writes, with each other and with one process."""
    runs = []
    for ranks in (1, 2):
        done = script(ranks, body, tmp_path)
        assert done.returncode == 0, done.stderr
        runs += [json.loads((tmp_path / f"{k}.json").read_text()) for k in range(ranks)]
    assert runs[1] == runs[2] and np.allclose(runs[0], runs[1], rtol=0, atol=tolerance)


def test_one_two_and_three_ranks_agree(tmp_path):
    body = """
less = hz.Less(ao_threshold=1e-3)
models = [
    embedding("PBE0", "PBE", less=less, convergence="default"),
    embedding("B2PLYP", "PBE", basis="def2-TZVP", less=less, memory=0.02),
    embedding("CCSD(T)", "HF", basis="STO-3G", fitting=None, partition="boys"),
]
results = [model.gradient(among(METHANOL)) for model in models]
numbers = [[r.energy, r.gradient.tolist(), r.restart.less and r.restart.less.size] for r in results]
json.dump([numbers, results[0].stages.less.stored_bytes], open(f"{rank}.json", "w"))
"""
    runs = []
    for ranks in (1, 2, 3):
        done = script(ranks, body, tmp_path)
        assert done.returncode == 0, done.stderr
        runs.append([json.loads((tmp_path / f"{k}.json").read_text()) for k in range(ranks)])
    ((alone, all_stored_bytes),) = runs[0]
    for run in runs[1:]:
        for numbers, stored_bytes in run:
            assert numbers == run[0][0]
            assert stored_bytes < 1.2 * all_stored_bytes / len(run)
        for (energy, gradient, kept), expected in zip(run[0][0], alone, strict=True):
            assert energy == pytest.approx(expected[0], abs=1e-9) and kept == expected[2]
            assert np.allclose(gradient, expected[1], rtol=0, atol=1e-8)


@pytest.mark.slow
def test_ranks_share_the_tiles_and_products_of_coupled_cluster(tmp_path):
    body = """
from huzinumba.correlation.cc import blocks
from huzinumba.correlation.cc import triples
from huzinumba.correlation.contractions import arithmetic
from huzinumba.numerics import strategy
blocks.TILE = 5
triples._TRIPLES_PER_BATCH = 2000
arithmetic.CHUNK = 512
arithmetic._SHORTEST_SHARED_SUM = 8
strategy.DEFAULT = strategy.DEFAULT.with_thresholds(0, "single_precision_amplitudes")
places = [[0, 0, 0.1], [0, 0.8, -0.5], [0, -0.7, -0.5]]
cation = hz.Molecule(["O", "H", "H"], places, charge=1, multiplicity=2)
result = hz.Single(method="CCSD(T)", basis="3-21G").gradient(cation)
json.dump([result.energy, *result.gradient.ravel()], open(f"{rank}.json", "w"))
"""
    assert_ranks_agree(body, tmp_path, 1e-7)


@pytest.mark.slow
def test_ranks_share_the_domains_of_local_coupled_cluster(tmp_path):
    body = """
result = hz.Single(method="LNO-CCSD(T)", basis="def2-SVP").energy(HYDROXYMETHYL)
json.dump([result.energy, result.t1_diagnostic], open(f"{rank}.json", "w"))
"""
    assert_ranks_agree(body, tmp_path, 1e-6)


def test_ranks_on_part_of_a_node_agree_on_their_share(tmp_path):
    body = """
from huzinumba.machine import parallel
from huzinumba.machine import ranks
del os.environ["OMP_NUM_THREADS"]
os.cpu_count = lambda: 128
os.sched_getaffinity = lambda _: [range(8), range(8), range(8, 14)][rank]
with ranks.together():
    counts = ranks.gathered(parallel.thread_count())
if rank == 0:
    print(counts)
"""
    done = script(3, body, tmp_path)
    assert done.stdout.strip() == "[4, 4, 4]", done.stderr


def test_one_rank_prints_and_writes(tmp_path):
    METHANOL.write(tmp_path / "methanol.xyz")
    words = [
        "-m",
        "huzinumba",
        "optimize",
        "methanol.xyz",
        "--basis",
        "STO-3G",
        "--fitting",
        "none",
    ]
    done = launch(2, *words, "--method", "HF", "--checkpoint", "job", "-o", "end.xyz", cwd=tmp_path)
    assert done.returncode == 0 and done.stdout.count("Final structure") == 1
    assert done.stderr.count("step   0") == 1 and (tmp_path / "end.xyz").exists()
    done = launch(2, *words, "--method", "HG", cwd=tmp_path)
    assert done.returncode and done.stderr.count("Unknown method") == 1


@pytest.mark.parametrize(
    ("sabotage", "message"),
    [
        (
            "import huzinumba.numerics.diis as d; d.Diis.extrapolate = lambda *_: 1 / 0",
            "MPI rank 1: ZeroDivisionError",
        ),
        ("raise SystemExit", "Another MPI rank has ended"),
        ("molecule = WATER", "different jobs"),
    ],
    ids=["error", "exit", "other job"],
)
def test_trouble_on_one_rank_ends_them_all(sabotage, message, tmp_path):
    body = f"""
model, molecule = hz.Single(method="HF", **MINIMAL), METHANOL
model.energy(WATER)
if rank == 1:
    {sabotage}
model.energy(molecule)
"""
    done = script(2, body, tmp_path)
    assert done.returncode and message in done.stderr


def test_mpi4pys_pool_is_an_executor(tmp_path):
    (tmp_path / "script.py").write_text(
        HEAD
        + """
from mpi4py.futures import MPIPoolExecutor
if __name__ == "__main__":
    job = embedding("MP2", "HF", **MINIMAL), METHANOL, [0, 1], [0.9, 1.0, 1.1]
    with MPIPoolExecutor() as pool:
        shared = hz.scan(*job, relaxed=False, executor=pool)
    print(np.abs(shared.energies - hz.scan(*job, relaxed=False).energies).max())
"""
    )
    done = launch(3, "-m", "mpi4py.futures", "script.py", cwd=tmp_path)
    assert done.returncode == 0 and float(done.stdout) < 1e-8, done.stderr


@pytest.mark.slow
def test_ranks_share_the_virtuals_and_one_calls_the_solver(tmp_path):
    body = """
from solvers import FCI
class First(FCI):
    def solve(self, hamiltonian):
        assert rank == 0
        return super().solve(hamiltonian)
model = embedding(First(), "HF", [0, 1], n_active=3, virtuals=hz.Virtuals(count=3))
result = model.gradient(WATER)
numbers = [result.energy, *result.gradient.ravel(), model.hamiltonian(WATER).constant]
json.dump(numbers, open(f"{rank}.json", "w"))
"""
    assert_ranks_agree(body, tmp_path, 1e-8)


def test_the_shortcuts_of_large_jobs_on_two_ranks(tmp_path):
    body = """
from common import QUICK, chain, embedding
from huzinumba.machine import parallel
from huzinumba.numerics import strategy
parallel._SMALLEST_DIVIDED_PRODUCT = 0
strategy.DEFAULT = strategy.DEFAULT.with_thresholds(
    0, "occ_ri_k", "seminumerical_exchange", "pseudodiagonalization"
)
model = embedding("HF", "PBE0", **QUICK | {"basis": "def2-SVP", "memory": 0.04, "stability": False})
result = model.gradient(chain(2))
json.dump([result.energy, *result.gradient.ravel()], open(f"{rank}.json", "w"))
"""
    assert_ranks_agree(body, tmp_path, 1e-8)


@pytest.mark.slow
def test_vv10_and_smd_on_two_ranks(tmp_path):
    body = """
from huzinumba.numerics import strategy
small = {"basis": "STO-3G", "grid": (30, 110), "convergence": "tight", "stability": False}
cation = hz.Molecule(WATER.symbols, WATER.coordinates, "bohr", charge=1, multiplicity=2)
results = [
    hz.Single(method="wB97M-V", **small).gradient(cation),
    embedding("PBE0", "B97M-V", [0, 1], **small).gradient(WATER),
    hz.Single(method="MP2", solvent="SMD(water)", **small).gradient(WATER),
]
strategy.DEFAULT = strategy.DEFAULT.with_thresholds(0, "iterative_dielectric")
results.append(embedding("MP2", "HF", [0, 1], solvent="SMD(DMSO)", **small).gradient(WATER))
numbers = [number for r in results for number in (r.energy, *r.gradient.ravel())]
json.dump(numbers, open(f"{rank}.json", "w"))
"""
    assert_ranks_agree(body, tmp_path, 1e-8)
