"""Incremental Fock builds against builds from scratch."""

import numpy as np
import pytest
from common import chain

import huzinumba as hz
from huzinumba.basis.density import Density
from huzinumba.methods.method import resolve


@pytest.mark.parametrize("name", ["PBE", "r2SCAN"])
def test_a_fock_matrix_built_from_changes_equals_one_built_afresh(name):
    random = np.random.default_rng(0)
    molecule = chain(3)
    model = hz.Single(method=name, basis="def2-SVP", grid=(20, 50))
    whole = model.energy(molecule).stages.whole
    stepwise = model.chain.job(molecule).hamiltonian(resolve(name))
    afresh = model.chain.job(molecule).hamiltonian(resolve(name))
    first = stepwise.fock(whole.density)
    for size in (1e-3, 1e-4, 1e-5, 1e-6):
        mixed = whole.virtual[0] @ random.normal(size=whole.gaps[0].shape) / 30
        density = Density.of((whole.occupied[0] + size * mixed,))
        fast = stepwise.fock(density)
    plain = afresh.fock(density)
    assert np.abs(plain.matrices - first.matrices).max() > 1e-8
    assert not np.array_equal(fast.matrices, plain.matrices), "nothing was built incrementally"
    assert np.abs(fast.matrices - plain.matrices).max() < 1e-7
    assert fast.energy == pytest.approx(plain.energy, abs=1e-7)
