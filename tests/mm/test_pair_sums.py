"""The force field's sums over pairs: the direct one against NumPy, and the split one against it."""

from dataclasses import replace

import numpy as np
import pytest
from mm_common import HF, PEPTIDE, layered
from scipy.spatial.transform import Rotation

from huzinumba.mm import splitting
from huzinumba.mm.pairs import PairSum, PairTerms
from huzinumba.mm.splitting import SplitSum
from huzinumba.numerics.differences import slope
from huzinumba.testing import check_gradient


def test_the_pair_kernel_against_a_plain_sum():
    random = np.random.default_rng(0)
    count = 1100
    places = 4.0 * np.indices((10, 10, 11)).reshape(3, -1).T + random.random((count, 3))
    charges = random.normal(size=count)
    kinds = random.integers(3, size=count)
    table = np.einsum("ik,jk->ijk", *[random.random((3, 2)) * [[30], [0], [9]]] * 2).copy()
    excluded = np.array([random.choice(count, 2, replace=False) for _ in range(3000)])
    apart = places[:, None] - places
    r = np.linalg.norm(apart, axis=2) + np.eye(count)
    q = np.outer(charges, charges)
    a, b = table[kinds[:, None], kinds].transpose(2, 0, 1)
    for moving in (np.ones(count, bool), random.random(count) < 0.05):
        counted = (moving[:, None] | moving) & ~np.eye(count, dtype=bool)
        counted[tuple(excluded.T)] = counted[tuple(excluded.T[::-1])] = False
        energy, gradient = PairSum(PairTerms(charges, kinds, table, excluded), moving)(places)
        assert energy == pytest.approx(np.sum(counted * (q / r + a / r**12 - b / r**6)) / 2, 1e-13)
        slopes = counted * (6 * b / r**8 - 12 * a / r**14 - q / r**3)
        assert np.allclose(gradient, np.einsum("ij,ijx->ix", slopes, apart), 0, 1e-13)


@pytest.fixture(scope="module")
def liquid():
    """Dipoles in a bar four cutoffs long, with a table that follows no mixing rule."""
    random = np.random.default_rng(1)
    centres = 6.0 * np.indices((22, 9, 7)).reshape(3, -1).T + random.random((1386, 3))
    arms = random.normal(size=centres.shape)
    places = np.vstack([centres, centres + 1.8 * arms / np.linalg.norm(arms, axis=1)[:, None]])
    bonds = np.arange(len(places)).reshape(2, -1).T
    kinds = np.append(random.integers(1, 4, len(bonds)), np.zeros(len(bonds), int))
    table = random.random((4, 4, 2)) * [1e6, 40.0]
    table[0] = table[:, 0] = 0.0
    distant = [random.choice(len(places), 2, replace=False) for _ in range(300)]
    excluded = np.vstack([bonds, bonds[:9, ::-1], distant])
    charges = np.repeat([-0.5, 0.5], len(bonds))
    return PairTerms(charges, kinds, table + table.swapaxes(0, 1), excluded), places


def directly(terms, places):
    return PairSum(terms, np.ones(len(places), bool))(places)


@pytest.mark.parametrize("without", [None, "charges", "coefficients"])
def test_the_split_sum_against_every_pair(liquid, without):
    terms, places = liquid
    terms = replace(terms, **{without: 0 * getattr(terms, without)}) if without else terms
    for positions in (places, Rotation.from_rotvec([0.1, 0.05, 0.1]).apply(places) + 500):
        energy, gradient = SplitSum(terms)(positions)
        exact_energy, exact_gradient = directly(terms, positions)
        assert energy != exact_energy, "the mesh was not used"
        assert abs(energy - exact_energy) < 2e-6
        assert np.abs(gradient - exact_gradient).max() < 2e-8
        assert np.abs(gradient.sum(axis=0)).max() < 1e-11


def test_the_split_sum_has_the_gradient_of_its_own_energy(liquid, monkeypatch):
    """A crude mesh errs by far more than the differences do, so its every term is seen."""
    monkeypatch.setattr(splitting, "_COULOMB", splitting._Smooth.of(1, 19.0, 22, 4, 6))
    terms, places = liquid
    direction = np.random.default_rng(2).normal(size=places.shape)
    direction = direction / np.linalg.norm(direction) + [0.01, 0, 0]
    split = SplitSum(terms)
    _, gradient = split(places)
    assert abs(np.vdot(gradient - directly(terms, places)[1], direction)) > 1e-6
    numerical = slope(lambda step: split(places + step * direction)[0], 4e-3)
    assert numerical == pytest.approx(np.vdot(gradient, direction), abs=5e-9)


def test_a_site_on_its_atom_and_a_stray_ion(liquid):
    terms, places = liquid
    places = places.copy()
    places[terms.excluded[0, 1]] = places[terms.excluded[0, 0]]
    assert np.abs(SplitSum(terms)(places)[1] - directly(terms, places)[1]).max() < 2e-8
    places[7] += 1e5  # no mesh could hold that
    assert SplitSum(terms)(places)[0] == directly(terms, places)[0]


def test_a_model_with_many_classical_atoms_takes_the_split_sum(as_if_large):
    model = layered()
    exact = model.gradient(PEPTIDE)
    as_if_large("pair_sum_mesh")
    split = model.gradient(PEPTIDE)
    assert 0 < abs(split.components["force field"] - exact.components["force field"]) < 1e-7
    assert np.abs(split.gradient - exact.gradient).max() < 2e-8
    assert check_gradient(model, PEPTIDE) < 2e-8


def test_without_shortcuts_all_pairs_are_summed_directly_even_after_a_mesh(as_if_large):
    direct = layered().energy(PEPTIDE).components["force field"]
    as_if_large("pair_sum_mesh")
    on_mesh = layered().energy(PEPTIDE)
    assert on_mesh.components["force field"] != direct
    plain = layered(replace(HF, shortcuts=False))
    for previous in (None, on_mesh):
        assert plain.energy(PEPTIDE, previous=previous).components["force field"] == direct
