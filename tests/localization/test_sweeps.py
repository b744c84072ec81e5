"""The Jacobi kernel against a search over angles."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from huzinumba.localization.maximize import _sweep
from huzinumba.numerics import linalg

SEEDS = st.integers(0, 2**32 - 1)


def random_operators(seed, orbitals):
    return linalg.symmetric(np.random.default_rng(seed).normal(size=(3, orbitals, orbitals)))


def objective(q, rotations):
    return (np.einsum("...ki,akl,...li->...ai", rotations, q, rotations) ** 2).sum(axis=(-2, -1))


@settings(max_examples=100)
@given(SEEDS)
def test_a_jacobi_sweep_rotates_a_pair_to_its_best_angle(seed):
    q = random_operators(seed, 2)
    rotation = np.eye(2)
    _sweep(q.transpose(1, 2, 0).copy(), rotation)
    angles = np.linspace(0, np.pi / 2, 2001)
    c, s = np.cos(angles), np.sin(angles)
    best = objective(q, np.array([[c, -s], [s, c]]).transpose(2, 0, 1)).max()
    assert best - 1e-12 <= objective(q, rotation) <= best + 1e-4


@settings(max_examples=100)
@given(SEEDS, st.integers(2, 8))
def test_a_sweep_is_a_rotation_of_the_operators_that_raises_the_objective(seed, orbitals):
    q = random_operators(seed, orbitals)
    rotation = np.eye(orbitals)
    swept = q.transpose(1, 2, 0).copy()
    _sweep(swept, rotation)
    assert np.allclose(rotation.T @ rotation, np.eye(orbitals), rtol=0, atol=1e-13)
    assert np.allclose(swept.transpose(2, 0, 1), rotation.T @ q @ rotation, rtol=0, atol=1e-12)
    assert objective(q, rotation) > objective(q, np.eye(orbitals))
