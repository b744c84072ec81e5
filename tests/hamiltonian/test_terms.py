"""Each term alone: its potential against its energy, and its gradient at a fixed density."""

from functools import cache

import numpy as np
import pytest
from common import CHARGES, HYDROXYMETHYL, QUICK, WATER, among, costly, read
from hypothesis import given, settings
from hypothesis import strategies as st

import huzinumba as hz
from huzinumba.basis.density import Density
from huzinumba.hamiltonian import core
from huzinumba.hamiltonian.dispersion import Dispersion
from huzinumba.hamiltonian.term import MeanFieldShare, TermDensities
from huzinumba.hamiltonian.terms.exchange_correlation import ExchangeCorrelation
from huzinumba.hamiltonian.terms.two_electron import TwoElectron
from huzinumba.integrals import ecp, one_electron
from huzinumba.methods.method import resolve
from huzinumba.models.model import energy_along
from huzinumba.molecule import atomic_numbers
from huzinumba.numerics.differences import slope
from huzinumba.numerics.linalg import symmetric
from huzinumba.testing import distortions
from huzinumba.testing.strategies import seeded

IODIDE = hz.Molecule(["I", "H"], [[0, 0.1, 0], [0.4, 0.9, 1.3]])
LEVELS = ["HF", "LDA", "PBE", "r2SCAN", "CAM-B3LYP"]


def job_of(molecule, **arguments):
    return hz.Single(method="HF", **QUICK | arguments).chain.job(molecule)


def assert_slope(energy, gradient, molecule, tolerance=1e-7):
    """Compare a gradient with finite differences of ``energy(molecule)`` in one direction."""
    direction = np.random.default_rng(0).normal(size=(len(molecule), 3))
    direction /= np.linalg.norm(direction)
    numerical = slope(lambda t: energy(molecule.moved(molecule.coordinates + t * direction)))
    assert abs(numerical) > 1e3 * tolerance
    assert np.vdot(gradient[: len(molecule)], direction) == pytest.approx(numerical, abs=tolerance)


def gradient_of(term, level, density, change):
    """The term's nuclear gradient of E[D] + Tr(change F[D]), at fixed densities."""
    term_densities = TermDensities(level.system.basis)
    term_densities.shares.append(MeanFieldShare(level, 1.0, density, change))
    return term.gradient(level.system, term_densities)


def densities(molecule):
    """The Hartree–Fock density, whose ρ is positive everywhere, and a random change of it."""
    whole = hz.Single(method="HF", basis="3-21G", fitting=None).energy(molecule).stages.whole
    random = np.random.default_rng(0)
    mixed = tuple(
        v @ random.normal(size=g.shape) / 20 for v, g in zip(whole.virtual, whole.gaps, strict=True)
    )
    return whole.density, Density(mixed, whole.occupied)


ONE_ELECTRON = {
    "overlap": (lambda s: s.overlap, lambda s, p: one_electron.overlap_gradient(s.basis, p)),
    "kinetic": (
        lambda s: one_electron.kinetic(s.basis),
        lambda s, p: one_electron.kinetic_gradient(s.basis, p),
    ),
    "ecp": (lambda s: ecp.potential(s.basis), lambda s, p: ecp.potential_gradient(s.basis, p)),
    "core": (lambda s: s.core, lambda s, p: core.core_gradient(s.engine, s.sites, p)),
}


@pytest.mark.parametrize("term", ONE_ELECTRON)
def test_one_electron_gradient(term):
    matrix, gradient = ONE_ELECTRON[term]
    molecule = among(IODIDE)
    system = job_of(molecule, basis="def2-SVP").system
    p = symmetric(np.random.default_rng(0).normal(size=system.overlap.shape))
    assert np.allclose(matrix(system), matrix(system).T, atol=1e-12)
    assert_slope(
        lambda m: np.vdot(p, matrix(job_of(m, basis="def2-SVP").system)),
        gradient(system, p),
        molecule,
    )


def test_position_gradient():
    basis = job_of(WATER).system.basis
    p = symmetric(np.random.default_rng(0).normal(size=(3, basis.size, basis.size)))

    def energy(molecule):
        system = job_of(molecule).system
        return np.vdot(p, system.position_about(WATER.coordinates.mean(axis=0)))

    assert_slope(energy, one_electron.position_gradient(basis, p), WATER)


def test_nuclear_repulsion_and_dispersion_gradients():
    sites = job_of(among(WATER)).system.sites
    numbers = atomic_numbers(WATER)
    d3 = Dispersion("blyp")
    assert_slope(
        lambda m: job_of(m).system.sites.repulsion(), sites.repulsion_gradient(), among(WATER)
    )
    gradient = d3.energy_and_gradient(numbers, WATER.coordinates)[1]
    assert_slope(
        lambda m: d3.energy_and_gradient(numbers, m.coordinates)[0], gradient, WATER, 1e-11
    )


def test_potentials_are_derivatives_by_the_charges():
    system = job_of(among(WATER)).system
    d = densities(WATER)[0].matrices[0]

    def energy(site, added):
        charges = system.sites.charges + added * np.eye(3 + len(CHARGES))[site]
        changed = system.among(core.Sites(charges, system.sites.positions, 3))
        return changed.sites.repulsion() + np.vdot(d, changed.core)

    numerical = [slope(lambda t, site=site: energy(site, t)) for site in (1, 4)]
    assert core.potentials(system.engine, system.sites, d, np.array([1, 4])) == pytest.approx(
        numerical, abs=1e-9
    )


@pytest.mark.parametrize("molecule", [WATER, HYDROXYMETHYL], ids=["closed", "open"])
@pytest.mark.parametrize("name", LEVELS)
def test_fock_and_response_are_the_energys_derivatives(name, molecule):
    level = job_of(molecule).hamiltonian(resolve(name))
    density, change = densities(molecule)

    def fock(t):  # the orbitals move, and the second order drops out of a central difference
        scale = np.sqrt(len(density.left) / 2)
        pairs = zip(density.left, change.left, strict=True)
        factors = tuple(orbitals + t * scale * step / 2 for orbitals, step in pairs)
        return level.fock(Density(factors, factors))

    matrices = level.fock(density).matrices
    response = level.response(density)(change)
    assert np.allclose(matrices, matrices.swapaxes(1, 2), atol=1e-12)
    assert np.abs(response).max() > 1e-3
    assert np.vdot(matrices, change.matrices) == pytest.approx(
        slope(lambda t: fock(t).energy), abs=1e-8
    )
    assert np.allclose(response, slope(lambda t: fock(t).matrices), atol=1e-6)


@pytest.mark.parametrize("fitting", ["def2-universal-jfit", None], ids=["fitted", "exact"])
@pytest.mark.parametrize("name", LEVELS)
def test_two_electron_and_grid_gradients(name, fitting):
    molecule = HYDROXYMETHYL if fitting else WATER
    density, change = densities(molecule)

    def energy(moved):
        level = job_of(moved, fitting=fitting).hamiltonian(resolve(name))
        fock = level.fock(density)
        two_electron = fock.energy - fock.energies["one-electron"]
        return two_electron + np.vdot(change.matrices, fock.matrices - level.system.core)

    level = job_of(molecule, fitting=fitting).hamiltonian(resolve(name))
    gradients = [gradient_of(t, level, density, change) for t in (TwoElectron, ExchangeCorrelation)]
    assert_slope(energy, sum(gradients), molecule)


@pytest.mark.parametrize("name", ["LDA", "PBE", "r2SCAN"])
def test_the_grid_gradient_in_single_precision_against_double(name):
    def gradient(convergence):
        level = job_of(HYDROXYMETHYL, convergence=convergence).hamiltonian(resolve(name))
        return gradient_of(ExchangeCorrelation, level, *densities(HYDROXYMETHYL))

    assert 1e-11 < np.abs(gradient("default") - gradient("tight")).max() < 2e-7


def test_the_energy_has_little_round_off():
    model = hz.Single(method="HF", **QUICK | {"basis": "def2-SVP"})
    molecule = read("chloropropane-distorted")
    direction = np.random.default_rng(0).normal(size=molecule.coordinates.shape)
    centre = model.energy(molecule)
    energy = energy_along(model, centre, 2e-6 * direction)
    steps = np.arange(-7, 8)
    rises = np.array([energy(step) - centre.energy for step in steps])
    assert np.std(rises - np.polyval(np.polyfit(steps, rises, 2), steps)) < 6e-13


@costly
@given(distortions(WATER, 0.3))
def test_the_response_is_a_symmetric_operator(molecule):
    density, first = densities(molecule)
    second = first.mapped(np.sin)
    response = job_of(molecule).hamiltonian(resolve("B3LYP")).response(density)
    product = np.vdot(first.matrices, response(second))
    assert abs(product) > 1e-5
    assert product == pytest.approx(np.vdot(second.matrices, response(first)), abs=1e-10)


@cache
def response_of(name, multiplicity):
    """The response d ↦ V[d] of water or of its cation, and the orbitals that it is taken at."""
    charge = multiplicity - 1
    molecule = hz.Molecule(WATER.symbols, WATER.coordinates, "bohr", charge, multiplicity)
    density = densities(molecule)[0]
    return job_of(molecule).hamiltonian(resolve(name)).response(density), density.left


@settings(max_examples=100)
@given(seeded(lambda random: random), st.sampled_from(LEVELS), st.sampled_from([1, 2]))
def test_the_response_is_symmetric_and_linear_for_any_changes(random, name, multiplicity):
    response, orbitals = response_of(name, multiplicity)
    first, second = (
        Density(tuple(random.normal(size=c.shape) / 20 for c in orbitals), orbitals)
        for _ in range(2)
    )
    to_first = response(first)
    to_second = response(second)
    assert np.abs(to_first).max() > 1e-3
    assert np.vdot(first.matrices, to_second) == pytest.approx(
        np.vdot(second.matrices, to_first), abs=1e-10
    )
    assert np.allclose(response(first + second), to_first + to_second, rtol=0, atol=1e-10)
