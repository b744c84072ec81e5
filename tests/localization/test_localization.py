"""Symmetric molecules, on which plain sweeps stop at a saddle."""

import numpy as np
import pytest
import scipy.linalg
from common import MINIMAL, embedding, pair, read

import huzinumba as hz
from huzinumba.localization.criteria import Boys, PipekMezey
from huzinumba.localization.maximize import Objective, maximize
from huzinumba.localization.partition import MarginalOrbitalWarning
from huzinumba.numerics.linalg import symmetric


def ring(count, radius, z, phase=0.0):
    angles = 2 * np.pi * np.arange(count) / count + phase
    return [[radius * np.cos(a), radius * np.sin(a), z] for a in angles]


ETHANE = hz.Molecule(
    ["C"] * 2 + ["H"] * 6,
    [[0, 0, 0.765], [0, 0, -0.765], *ring(3, 1.02, 1.16), *ring(3, 1.02, -1.16, np.pi)],
)
BENZENE = hz.Molecule(["C"] * 6 + ["H"] * 6, ring(6, 1.39, 0) + ring(6, 2.48, 0))


@pytest.mark.parametrize(
    ("molecule", "criterion"),
    [(ETHANE, Boys()), (BENZENE, Boys()), (read("water"), PipekMezey())],
    ids=["ethane", "benzene", "water"],
)
def test_localization_ends_at_a_true_maximum(molecule, criterion):
    model = hz.Single(method="HF", **MINIMAL)
    system = model.chain.job(molecule).system
    occupied = model.energy(molecule).stages.whole.occupied[0]
    q = criterion.matrices(system, occupied)

    def value(turn):
        return (np.einsum("aii->ai", turn.T @ q @ turn) ** 2).sum()

    # The hard start is the canonical orbitals, where the gradient vanishes by symmetry.
    for start in (None, np.eye(q.shape[1])):
        best = maximize(q, start, 1e-10)
        objective = Objective(symmetric(best.T @ q @ best))
        hessian = np.array([objective.hessian(unit) for unit in np.eye(len(objective.gradient))])
        assert np.abs(objective.gradient).max() < 1e-8
        assert np.linalg.eigvalsh(symmetric(hessian)).min() > -1e-6
        for generator in np.random.default_rng(0).normal(size=(20, *best.shape)):
            assert value(best @ scipy.linalg.expm(0.01 * (generator - generator.T))) < value(best)


def test_cores_are_found_by_character_where_orbital_energies_interleave():
    ion = hz.Molecule(["Na", "Ne"], [[0, 0, 0], [0, 0, 2.5]], charge=1)
    model = hz.Embedding(high="HF", low="HF", active=[0], basis="3-21G", fitting=None)
    core, valence = model.energy(ion).stages.partition.blocks[0]
    assert core.columns.tolist() == [0, 1, 2, 4, 5, 6]  # neon's 2s lies below sodium's 2p
    assert core.active.sum() == 5 and not valence.active.any()


def test_an_arbitrary_partition_has_no_gradient():
    ring = np.array([[np.cos(k * np.pi / 3), np.sin(k * np.pi / 3), 0] for k in range(6)])
    benzene = hz.Molecule(["C"] * 6 + ["H"] * 6, np.vstack([1.39 * ring, 2.48 * ring]))
    flat = embedding("HF", "HF", [0, 1, 6, 7], basis="STO-3G", partition="pipek-mezey")
    split = embedding("HF", "HF", [0], basis="STO-3G", n_active=1)  # one π orbital of two
    for model, molecule, remedy in (
        (flat, benzene, "use partition='spade'"),
        (split, pair("F", "Cl", 1.63), "change n_active"),
    ):
        with pytest.raises(hz.InputError, match=remedy):
            model.gradient(molecule)
        with pytest.warns(UserWarning) as warned:  # such an orbital may be a marginal one too
            model.energy(molecule)
        assert any(remedy in str(warning.message) for warning in warned)


def test_a_population_near_the_threshold_draws_its_own_class_of_warning():
    """The bond of H₂ has half of its population on each atom."""
    model = embedding("HF", "HF", [0], basis="STO-3G", population_threshold=0.47)
    with pytest.warns(MarginalOrbitalWarning, match="0.50, is near the threshold of 0.47"):
        model.energy(pair("H", "H", 0.8))
