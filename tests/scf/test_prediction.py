"""Orbitals predicted from the solutions at earlier structures."""

from dataclasses import replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, embedding
from scipy.spatial.transform import Rotation

import huzinumba as hz
from huzinumba.results.prediction import mixing_weights, predict

HF = hz.Single(method="HF", basis="6-31G", stability=False)


@pytest.fixture(autouse=True)
def at_any_size(as_if_large):
    as_if_large("predicted_orbitals")


def trajectory(molecule, count, turn=0.0):
    """Two vibrations, while the molecule drifts and perhaps turns."""
    modes = np.random.default_rng(0).normal(size=(2, *molecule.coordinates.shape)) / 30
    for step in range(count):
        moved = molecule.coordinates + np.tensordot(np.sin([0.1 * step, 0.23 * step]), modes, 1)
        rotation = Rotation.from_rotvec(step * turn * np.array([1, 2, 3])).as_matrix()
        yield molecule.moved(moved @ rotation.T + step / 10)


def along(model, structures):
    result = None
    for structure in structures:
        result = model.gradient(structure, previous=result)
    return result


def test_the_weights_extrapolate_a_line_and_do_not_magnify_noise():
    line = np.outer([-3, -2, -1], [0.01, 0.02])
    weights, remainder = mixing_weights(line, np.full(3, 1e-9))
    assert np.allclose(weights, [1, -3, 3], atol=0.01) and remainder < 1e-5
    assert np.abs(mixing_weights(line, np.full(3, 0.1))[0]).max() < 1


@pytest.mark.parametrize("molecule", [METHANOL, HYDROXYMETHYL], ids=["closed", "open"])
def test_the_prediction_is_far_better_than_the_last_solution(molecule):
    *earlier, new = trajectory(molecule, 7, turn=0.1)
    last = along(HF, earlier).restart
    solution = HF.energy(new).stages.whole.density.matrices

    def error(restart):
        job = HF.chain.job(new, restart)
        densities = (
            c @ np.linalg.solve(c.T @ job.system.overlap @ c, c.T)
            for c in job.previous.whole.occupied
        )
        return np.abs(np.array(list(densities)) * 2 / len(solution) - solution).max()

    assert error(last) < error(replace(last, whole=replace(last.whole, history=()))) / 100


def test_it_saves_iterations_and_changes_no_answer():
    model = embedding(basis="6-31G", convergence="default", less=hz.Less())
    *earlier, new = trajectory(METHANOL, 7)
    last = along(model, earlier)
    predicted = model.gradient(new, previous=last)
    restart = last.restart
    whole, high = (replace(scf, history=()) for scf in (restart.whole, restart.high))
    plain = model.gradient(new, previous=replace(restart, whole=whole, high=high))
    assert predicted.energy == pytest.approx(plain.energy, abs=1e-7)
    assert np.allclose(predicted.gradient, plain.gradient, rtol=0, atol=1e-6)
    for stage in ("low-level SCF", "high-level SCF", "CPKS"):
        assert predicted.iterations[stage] < plain.iterations[stage]


def test_nothing_is_predicted_off_the_path_or_across_a_change_of_state():
    *earlier, new = trajectory(METHANOL, 5)
    result = along(HF, earlier)
    history = result.restart.whole.history
    system = HF.chain.job(new).system
    assert predict(history, system) is not None
    aside = new.moved(new.coordinates + np.random.default_rng(1).normal(size=(6, 3)) / 20)
    assert predict(history, HF.chain.job(aside).system) is None
    orbitals = result.stages.whole.coefficients[0]
    excited = replace(history[-1], occupied=(np.delete(orbitals[:, :10], 8, axis=1),))
    assert predict((*history[:-1], excited), system) is None


def test_another_functional_starts_another_history():
    *earlier, new = trajectory(METHANOL, 4)
    result = replace(HF, method="LDA").energy(new, previous=along(HF, earlier))
    assert len(result.restart.whole.history) == 1
