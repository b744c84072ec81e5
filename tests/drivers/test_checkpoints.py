"""Jobs that are stopped, in every way, and go on."""

import errno
import multiprocessing
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pytest
from common import METHANOL, MINIMAL, ROOT, WATER, embedding, environment

import huzinumba as hz

HF = hz.Single(method="HF", **MINIMAL)
MODEL = embedding(
    "MP2", "HF", **MINIMAL, convergence="default", n_active=4, less=hz.Less(ao_threshold=0.2)
)
BENT = WATER.moved(WATER.coordinates * [1, 1.15, 0.9])
JOBS = {
    "optimize": lambda **k: hz.optimize(MODEL, BENT, **k).energies,
    "scan": lambda **k: hz.scan(MODEL, WATER, [0, 1], [1.0, 1.1], **k).energies,
    "neb": lambda **k: hz.neb(MODEL, WATER, BENT, 3, climb=False, max_force=5e-3, **k).energies,
    "frequencies": lambda **k: hz.frequencies(MODEL, WATER, [1], **k).hessian,
}
pytestmark = pytest.mark.filterwarnings(
    "ignore::huzinumba.drivers.vibrations.stationary.NotStationaryWarning"
)


@pytest.fixture
def calls(monkeypatch):
    """Counts the gradients, and raises what ``calls.failures`` holds for one of them."""

    class Calls(list):
        failures = None

    made = Calls()
    gradient = hz.Embedding.gradient
    made.failures = {}

    def counted(*arguments, **keywords):
        if failure := made.failures.pop(len(made), None):
            raise failure
        made.append(arguments[1])
        return gradient(*arguments, **keywords)

    monkeypatch.setattr(hz.Embedding, "gradient", counted)
    return made


@pytest.mark.parametrize("job", JOBS)
def test_an_interrupted_job_resumes_and_repeats_nothing(job, calls, tmp_path):
    expected = JOBS[job]()
    count = len(calls)
    calls.clear()
    calls.failures |= {2: KeyboardInterrupt(), count - 1: KeyboardInterrupt()}
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            JOBS[job](checkpoint=tmp_path / "job")
    assert np.allclose(JOBS[job](checkpoint=tmp_path / "job"), expected, rtol=0, atol=1e-9)
    assert len(calls) == count
    assert os.listdir(tmp_path) == ["job"]


def test_a_killed_process_resumes(tmp_path):
    METHANOL.write(start := tmp_path / "start.xyz")
    words = ["optimize", start, "--method", "HF", "--basis", "STO-3G", "--fitting", "none"]
    process = subprocess.Popen(
        [sys.executable, "-m", "huzinumba", *words, "--checkpoint", tmp_path / "job"],
        stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True, env=environment(),
    )  # fmt: skip
    with process:
        assert any(line.startswith("step   1") for line in process.stderr)
        time.sleep(0.05)
        process.kill()
    resumed = hz.optimize(HF, hz.Molecule.read(start), checkpoint=tmp_path / "job")
    expected = hz.optimize(HF, hz.Molecule.read(start))
    assert np.allclose(resumed.molecule.coordinates, expected.molecule.coordinates, atol=1e-6)


def test_errors_carry_the_last_good_structure(calls, tmp_path):
    with pytest.raises(hz.ConvergenceError, match="in 1 steps") as stopped:
        hz.optimize(MODEL, BENT, max_steps=1, checkpoint=tmp_path / "job")
    assert stopped.value.molecule is calls[-1] and len(calls) == 2
    calls.failures[3] = hz.ConvergenceError("The SCF failed.")
    with pytest.raises(hz.ConvergenceError, match="SCF failed") as stopped:
        hz.optimize(replace(MODEL, max_iterations=200), BENT, checkpoint=tmp_path / "job")
    assert stopped.value.molecule is calls[-1] and len(calls) == 3


def test_a_full_disk_leaves_the_last_checkpoint_intact(tmp_path, monkeypatch):
    with pytest.raises(hz.ConvergenceError):
        hz.optimize(HF, BENT, max_steps=1, checkpoint=tmp_path / "job")
    before = (tmp_path / "job").read_bytes()

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(hz.InputError, match="No space left"):
        hz.optimize(HF, BENT, checkpoint=tmp_path / "job")
    assert (tmp_path / "job").read_bytes() == before and os.listdir(tmp_path) == ["job"]


def test_other_checkpoints_and_other_files_are_refused_and_kept(tmp_path):
    hz.optimize(HF, BENT, checkpoint=(path := tmp_path / "job"))
    others = {
        "another model": lambda: hz.optimize(replace(HF, basis="3-21G"), BENT, checkpoint=path),
        "another molecule": lambda: hz.optimize(HF, WATER, checkpoint=path),
        "another job": lambda: hz.frequencies(HF, BENT, checkpoint=path),
    }
    for message, job in others.items():
        with pytest.raises(hz.InputError, match=message):
            job()
    for content in (path.read_bytes()[:500], b"my thesis"):
        path.write_bytes(content)
        with pytest.raises(hz.InputError, match="not a huzinumba checkpoint"):
            hz.optimize(HF, BENT, checkpoint=path)
        assert path.read_bytes() == content


def test_an_optimizer_that_steps_differently_goes_on_from_the_last_structure(
    calls, tmp_path, monkeypatch
):
    with pytest.raises(hz.ConvergenceError) as stopped:
        hz.optimize(MODEL, BENT, max_steps=2, checkpoint=tmp_path / "job")
    calls.clear()
    monkeypatch.setattr("huzinumba.drivers.surface._REPLAY_DISTANCE_TOLERANCE", -1.0)
    hz.optimize(MODEL, BENT, checkpoint=tmp_path / "job")
    assert np.array_equal(calls[0].coordinates, stopped.value.molecule.coordinates)


def test_a_checkpoint_of_format_1_resumes(calls, tmp_path):
    shutil.copy(ROOT / "tests" / "stored" / "checkpoint-1.npz", tmp_path / "job")
    start = hz.Molecule(["O", "H", "H"], [[0, 0, 0.2], [0, 1.7, -0.8], [0.1, -1.6, -0.8]], "bohr")
    resumed = hz.optimize(MODEL, start, checkpoint=tmp_path / "job")
    assert len(calls) == len(resumed.trajectory) - 3
    assert resumed.energy == pytest.approx(hz.optimize(MODEL, start).energy, abs=1e-6)


def processes():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


def cluster():
    from distributed import Client

    return Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "make",
    [processes, lambda: ThreadPoolExecutor(2), cluster],
    ids=["processes", "threads", "Dask"],
)
def test_any_executor_gives_the_same(make):
    jobs = [
        JOBS["neb"],
        JOBS["frequencies"],
        lambda **k: hz.scan(MODEL, WATER, [0, 1], [1.0, 1.1], relaxed=False, **k).energies,
        lambda **k: hz.profile(MODEL, [WATER, BENT], **k).energies,
    ]
    with make() as pool:
        executor = pool.get_executor() if make is cluster else pool
        for job in jobs:
            assert np.allclose(job(executor=executor), job(), rtol=0, atol=1e-6)


@dataclass(frozen=True, kw_only=True)
class Mortal(hz.Single):
    def gradient(self, molecule, *, previous=None):
        if (
            multiprocessing.parent_process()
            and molecule.coordinates[2, 2] < WATER.coordinates[2, 2]
        ):
            os._exit(1)
        return super().gradient(molecule, previous=previous)


def test_a_killed_worker_loses_only_its_own_gradient(tmp_path, monkeypatch):
    model = Mortal(method="HF", **MINIMAL)
    with (
        pytest.raises(BrokenExecutor),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        hz.frequencies(model, WATER, checkpoint=tmp_path / "job", executor=pool)
    expected = hz.frequencies(HF, WATER).hessian
    made = []
    gradient = hz.Single.gradient
    monkeypatch.setattr(hz.Single, "gradient", lambda *a, **k: made.append(1) or gradient(*a, **k))
    assert np.allclose(
        hz.frequencies(model, WATER, checkpoint=tmp_path / "job").hessian, expected, atol=1e-6
    )
    assert len(made) == 1


def test_a_checkpoint_from_another_surface_draws_a_warning(tmp_path, monkeypatch):
    hz.profile(HF, [WATER, BENT], checkpoint=tmp_path / "job")
    monkeypatch.setattr("huzinumba.results.records.versions", lambda: {"huzinumba": "later"})
    hz.profile(HF, [WATER, BENT], checkpoint=tmp_path / "job")
    monkeypatch.setattr("huzinumba.hamiltonian.core.Sites.repulsion", lambda _: 9.0)
    with pytest.warns(UserWarning, match="its energies differ"):
        hz.profile(HF, [WATER, BENT], checkpoint=tmp_path / "job")
