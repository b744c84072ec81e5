"""The Jacobi kernel against a search over angles."""

import numpy as np
from common import WATER

import huzinumba as hz
from huzinumba.localization.maximize import _sweep
from huzinumba.numerics import linalg

RANDOM = np.random.default_rng(0)
FAR_APART = hz.Molecule(
    WATER.symbols * 2, np.vstack([WATER.coordinates, WATER.coordinates + 9]), "bohr"
)


def test_a_jacobi_sweep_turns_a_pair_to_its_best_angle():
    q = linalg.symmetric(RANDOM.normal(size=(3, 2, 2)))

    def value(turn):
        return (np.einsum("aii->ai", turn.T @ q @ turn) ** 2).sum()

    _sweep(np.ascontiguousarray(q.transpose(1, 2, 0)), rotation := np.eye(2))
    angles = np.linspace(0, np.pi / 2, 2001)
    best = max(value(np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]])) for a in angles)
    assert best - 1e-12 <= value(rotation) <= best + 1e-4
