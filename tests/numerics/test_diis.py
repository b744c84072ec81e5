"""DIIS against its definition, as the SCF and coupled cluster use it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from huzinumba.numerics import diis as diis_module
from huzinumba.numerics.diis import Diis, Metric

SEEDS = st.integers(0, 10**6)


def pulay_coefficients(residuals):
    """The c that minimize |Σ c r| with Σ c = 1."""
    coefficients = np.linalg.solve(residuals @ residuals.T, np.ones(len(residuals)))
    return coefficients / coefficients.sum()


def random_sequence(seed, count):
    """Vectors, and residuals of another length."""
    random = np.random.default_rng(seed)
    return random.normal(size=(count, 7)), random.normal(size=(count, 30))


@settings(max_examples=100)
@given(SEEDS, st.integers(1, 9), st.integers(1, 5))
def test_the_mixture_is_pulays_over_the_history(seed, count, history):
    vectors, residuals = random_sequence(seed, count)
    extrapolating = Diis(history=history)
    mixing = Diis(history=history)
    for vector, residual in zip(vectors, residuals, strict=True):
        extrapolated = extrapolating.extrapolate(vector, residual)
        mixture = mixing.mix(vector, residual)
    remembered = slice(-history - 1, None)
    coefficients = pulay_coefficients(residuals[remembered])
    assert np.allclose(extrapolated, coefficients @ vectors[remembered], rtol=0, atol=1e-10)
    assert np.array_equal(mixture.vector, extrapolated)
    assert np.allclose(mixture.residual, coefficients @ residuals[remembered], rtol=0, atol=1e-10)
    assert mixture.newest_weight == pytest.approx(coefficients[-1], abs=1e-10)


@settings(max_examples=50)
@given(SEEDS)
def test_a_correction_or_a_replacement_is_as_if_known_from_the_start(seed):
    vectors, residuals = random_sequence(seed, 6)
    diis = Diis()
    for k in range(3):
        diis.extrapolate(vectors[k] - vectors[5], residuals[k] - residuals[5])
    diis.correct(vectors[5], residuals[5])
    diis.replace_newest(vectors[3], residuals[3])
    remembered = [0, 1, 3, 4]
    expected = pulay_coefficients(residuals[remembered]) @ vectors[remembered]
    assert np.allclose(diis.extrapolate(vectors[4], residuals[4]), expected, rtol=0, atol=1e-10)
    diis.forget_earlier()
    expected = pulay_coefficients(residuals[4:]) @ vectors[4:]
    assert np.allclose(diis.extrapolate(vectors[5], residuals[5]), expected, rtol=0, atol=1e-10)


def test_a_metric_weighs_the_residuals_chunk_by_chunk(monkeypatch):
    monkeypatch.setattr(diis_module, "_CHUNK_LENGTH", 4)
    scale = np.linspace(0.1, 10, 30)

    class Weighted(Metric):
        def overlaps(self, rows, chunk):
            rows *= scale[chunk]
            return rows @ rows.T

    vectors, residuals = random_sequence(0, 4)
    expected = pulay_coefficients(scale * residuals) @ vectors
    diis = Diis(metric=Weighted())
    for vector, residual in zip(vectors, residuals, strict=True):
        extrapolated = diis.extrapolate(vector, residual)
    assert np.allclose(extrapolated, expected, rtol=0, atol=1e-12)
    for array, original in zip((vectors, residuals), random_sequence(0, 4), strict=True):
        assert np.array_equal(array, original)


@pytest.mark.parametrize("single_precision", [False, True])
def test_steps_in_single_precision_converge_to_double_precision(single_precision):
    random = np.random.default_rng(0)
    matrix = np.eye(40) + 0.04 * random.normal(size=(40, 40))
    rhs = random.normal(size=40)
    diis = Diis(single_precision=single_precision)
    x = np.zeros(40)
    for _ in range(28):
        residual = matrix @ x - rhs
        x = diis.extrapolate(x - residual, residual)
    assert np.allclose(x, np.linalg.solve(matrix, rhs), rtol=0, atol=1e-12)


def test_a_repeated_vector_does_no_harm():
    diis = Diis()
    for _ in range(3):
        extrapolated = diis.extrapolate(np.arange(3.0), np.ones(3))
    assert np.array_equal(extrapolated, np.arange(3.0))


def test_with_one_unknown_it_is_the_secant_method():
    points = np.array([3.0, 2.0, 1.6, 1.5])
    residuals = points**2 - 2
    diis = Diis()
    for x, residual in zip(points, residuals, strict=True):
        extrapolated = diis.extrapolate(np.array([x]), np.array([residual]))
    slope = (residuals[-1] - residuals[-2]) / (points[-1] - points[-2])
    assert extrapolated[0] == pytest.approx(points[-1] - residuals[-1] / slope, abs=1e-12)
