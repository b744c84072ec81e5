"""The Fock builder gives what the stateless Hamiltonian gives, whatever it was asked before."""

import re

import numpy as np
import pytest
from common import HYDROXYMETHYL, QUICK, ROOT, WATER

import huzinumba as hz
from huzinumba.basis.density import Density
from huzinumba.fock.approximation import Approximation
from huzinumba.hamiltonian.hamiltonian import Hamiltonian


def builder_and_plain(molecule, **arguments):
    model = hz.Single(method="PBE0", **QUICK | arguments)
    builder = model.chain.job(molecule).hamiltonian(model.chain.high)
    plain = Hamiltonian(builder.system, builder.functional, builder.auxiliary)
    return builder, plain, model.energy(molecule).stages.whole


def near(state, size, seed):
    random = np.random.default_rng(seed)
    return Density.of(tuple(c + size * random.normal(size=c.shape) for c in state.occupied))


@pytest.mark.parametrize("molecule", [WATER, HYDROXYMETHYL], ids=["closed", "open"])
def test_any_sequence_of_densities(molecule):
    builder, plain, state = builder_and_plain(molecule, solvent="water")
    for seed, size in enumerate([0.0, 1e-3, 1e-6, 1e-9, 0.1, 0.0, 1e-4]):
        density = near(state, size, seed)
        cached, stateless = builder.fock(density), plain.fock(density)
        assert cached.energies == pytest.approx(stateless.energies, abs=1e-10)
        assert np.allclose(cached.matrices, stateless.matrices, rtol=0, atol=1e-9)


def test_the_plain_hamiltonian_keeps_no_state():
    _, plain, state = builder_and_plain(WATER, solvent="water")
    first = plain.fock(state.density)
    plain.fock(near(state, 1e-4, 0))
    again = plain.fock(state.density)
    assert again.energies == first.energies and np.array_equal(again.matrices, first.matrices)


def test_a_refined_approximation_is_exact_at_its_density_and_close_nearby():
    builder, plain, state = builder_and_plain(WATER, grid="coarse")
    approximation = Approximation(builder, builder.terms, None)
    exact, refined = approximation.refined(state.density, approximation.fock(state.density))
    assert np.allclose(exact.matrices, plain.fock(state.density).matrices, rtol=0, atol=1e-10)
    assert np.allclose(refined.fock(state.density).matrices, exact.matrices, rtol=0, atol=1e-10)
    nearby = near(state, 1e-4, 0)
    true = plain.fock(nearby).matrices
    error_before, error_after = (
        np.abs(cheap.fock(nearby).matrices - true).max() for cheap in (approximation, refined)
    )
    assert 0 < error_after < error_before / 50


def test_only_the_builder_and_the_strategy_know_of_the_cheap_iterations():
    words = re.compile(
        r"coarse_grid|coarse.grid iteration|coarse_?cosx|(iterations with|uses_|with_)\s?cosx",
        re.IGNORECASE,
    )
    package = ROOT / "huzinumba"
    knowing = {
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if path.parent.name != "fock" and words.search(path.read_text(encoding="utf-8"))
    }
    assert knowing == {"numerics/strategy.py"}
