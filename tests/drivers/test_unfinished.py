"""What the drivers keep of a job that is resumed or stops, and the counts that they refuse."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from common import MINIMAL, WATER, embedding

import huzinumba as hz

HF = hz.Single(method="HF", **MINIMAL)
EMBEDDED = embedding("MP2", "HF", **MINIMAL, convergence="default", n_active=4)
BENT = WATER.moved(WATER.coordinates * [1, 1.15, 0.9])
BRIDGED = hz.Molecule(["C", "N", "H"], [[0, 0, 0], [1.221, 0, 0], [0.354, 1.149, 0]])
JOBS = {
    "optimize": lambda **files: [hz.optimize(EMBEDDED, BENT, **files).result],
    "frequencies": lambda **files: [hz.frequencies(HF, WATER, [1], **files).result],
    "scan": lambda **files: hz.scan(EMBEDDED, WATER, [0, 1], [1.0, 1.1], **files).results,
    "neb": lambda **files: hz.neb(HF, WATER, BENT, 3, max_force=5e-3, **files).results,
    "irc": lambda **files: hz.irc(HF, BRIDGED, step=0.3, tolerance="loose", **files).results,
    "profile": lambda **files: hz.profile(EMBEDDED, [WATER, BENT], **files).results,
}


def density(result, path):
    result.write_cube(path, spacing=1.5)
    values = path.read_text().splitlines()[6 + len(result.molecule) :]
    return np.array(" ".join(values).split(), float)


@pytest.mark.filterwarnings("ignore::huzinumba.drivers.vibrations.stationary.NotStationaryWarning")
@pytest.mark.parametrize("job", JOBS)
def test_results_write_their_orbitals_also_when_the_job_is_run_again(job, tmp_path):
    for _ in range(2):
        results = JOBS[job](checkpoint=tmp_path / "job")
        for result in results[:: 1 + len(results) // 5]:
            expected = density(result.model.energy(result.molecule), tmp_path / "expected.cube")
            assert density(result, tmp_path / "a.cube") == pytest.approx(expected, abs=1e-4)
            result.write_molden(tmp_path / "a.molden")
            assert "[MO]" in (tmp_path / "a.molden").read_text()


def test_a_failure_in_a_worker_is_named_and_the_other_points_are_kept(monkeypatch):
    energy = hz.Single.energy

    def failing(model, molecule, previous):
        if molecule is BENT:
            raise hz.ConvergenceError("The SCF failed.")
        return energy(model, molecule, previous=previous)

    monkeypatch.setattr(hz.Single, "energy", failing)
    with (
        ThreadPoolExecutor(1) as pool,
        pytest.raises(hz.ConvergenceError, match=r"stopped at structure 2 \(bent\)") as stopped,
    ):
        hz.profile(HF, {"water": WATER, "bent": BENT}, executor=pool)
    assert stopped.value.molecule is WATER
    finished = stopped.value.finished["structure 1 (water)"]
    assert finished.energy == pytest.approx(energy(HF, WATER).energy, abs=1e-9)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: hz.scan(HF, WATER, [0, 1], itertools.count(1)), "at most 10,000 points"),
        (lambda: hz.profile(HF, itertools.repeat(WATER)), "at most 10,000 structures"),
        (lambda: hz.neb(HF, WATER, BENT, 10**8), "at most 200"),
        (lambda: hz.optimize(HF, WATER, frozen=range(10**12)), "does not exist"),
        (lambda: hz.frequencies(HF, WATER, symmetry_number=10**30), "the limit is"),
    ],
)
def test_a_count_without_end_is_refused(job, message):
    with pytest.raises(hz.InputError, match=message):
        job()
