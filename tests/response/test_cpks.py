"""The CPKS equations against dense algebra, and against SCF solutions under a perturbation."""

from dataclasses import replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, QUICK, WATER

import huzinumba as hz
from huzinumba.chains.single import Calculation
from huzinumba.fock.response import ResponseBuilds
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.numerics.differences import slope
from huzinumba.numerics.linalg import flatten, symmetric
from huzinumba.response import cpks
from huzinumba.response.refinement import solve_cpks
from huzinumba.scf import solver
from huzinumba.scf.hessian import OrbitalHessian, rotation_density, virtual_occupied
from huzinumba.scf.problem import Problem

SHELLS = pytest.mark.parametrize("molecule", [WATER, HYDROXYMETHYL], ids=["closed", "open"])
SMALL = QUICK | {"basis": "STO-3G", "stability": False}


def solved(molecule, method="PBE0", **arguments):
    model = hz.Single(method=method, **SMALL | arguments)
    state = model.energy(molecule).stages.whole
    return model.chain.job(molecule).hamiltonian(model.chain.high), state


def random_operator(state, seed):
    return symmetric(np.random.default_rng(seed).normal(size=state.fock.shape[1:])) / 10


def perturbed(level, state, operator, strength):
    """The SCF solution with strength × operator in the core Hamiltonian."""
    potential = np.broadcast_to(strength * operator, state.fock.shape)
    problem = Problem("SCF", level, state.spaces, state.counts, 100, potential)
    return solver.follow(problem, state.occupied_vectors)


@SHELLS
@pytest.mark.parametrize("shortcuts", [True, False])
def test_the_solution_is_that_of_the_dense_equations(molecule, shortcuts):
    level, state = solved(molecule, shortcuts=shortcuts)
    hessian = OrbitalHessian(state, level.response(state.density))
    size = len(flatten(state.gaps))
    matrix = np.array([hessian(unit) for unit in np.eye(size)]).T
    gradient, fixed_rotation = np.random.default_rng(0).normal(size=(2, size)) / 10
    fixed = rotation_density(state, fixed_rotation)
    right_hand_side = -gradient - virtual_occupied(state, hessian.response(fixed))

    solution = solve_cpks(level, state, gradient, fixed, 1e-10, 100)
    assert np.allclose(matrix, matrix.T, rtol=0, atol=1e-9)
    assert np.allclose(solution.u, np.linalg.solve(matrix, right_hand_side), rtol=0, atol=1e-8)
    assert solve_cpks(level, state, gradient, fixed, 1e-9, 100, solution.u).iterations == 0


@SHELLS
def test_the_first_order_density_is_the_slope_of_the_scf_density(molecule):
    level, state = solved(molecule)
    operator = random_operator(state, 0)
    analytic = cpks.first_order_density(level, state, operator, 1e-10, 100).matrices
    numerical = slope(lambda s: perturbed(level, state, operator, s).density.matrices)
    assert np.abs(numerical).max() > 0.01
    assert np.allclose(analytic, numerical, rtol=0, atol=1e-7)


@SHELLS
def test_one_z_vector_gives_the_response_to_any_perturbation(molecule):
    """The interchange theorem: d Tr(D A)/ds under the perturbation s B is Tr(d B)."""
    level, state = solved(molecule)
    observable = random_operator(state, 0)
    energy_derivatives = cpks.OrbitalDerivatives.of_nothing(state).plus_expectation(
        state, observable
    )
    multipliers = cpks.backward(
        level, state, energy_derivatives, EffectiveDensities(level.system.basis)
    )
    operator = random_operator(state, 1)
    numerical = slope(
        lambda s: np.sum(perturbed(level, state, operator, s).density.matrices * observable)
    )
    assert abs(numerical) > 1e-3
    assert np.sum(multipliers.relaxation.matrices * operator) == pytest.approx(numerical, abs=1e-8)


@SHELLS
def test_the_multipliers_make_the_lagrangian_stationary(molecule):
    """Csóka 2024 Eq. 22, for an energy that depends on the valence orbitals and not on the core."""
    level, state = solved(molecule)
    operator = random_operator(state, 0)
    cores = [np.arange(count) < 1 for count in state.counts]
    dE_dC = tuple(np.zeros_like(c) for c in state.coefficients)
    for derivative, c, count in zip(dE_dC, state.coefficients, state.counts, strict=True):
        derivative[:, 1:count] = 2 * operator @ c[:, 1:count]
    energy_derivatives = cpks.OrbitalDerivatives(dE_dC, cores)
    multipliers = cpks.backward(
        level, state, energy_derivatives, EffectiveDensities(level.system.basis)
    )
    for s, c in enumerate(state.coefficients):
        assert np.abs(cpks.orbital_gradient(c, dE_dC[s])[0, 1 : state.counts[s]]).max() > 0.01
        assert np.abs(cpks.orbital_gradient(c, multipliers.orbital_derivative[s])).max() < 1e-8


def test_an_operator_adds_to_the_correlation_energys_derivatives():
    model = hz.Single(method="MP2", **SMALL)

    def relaxation(method, operator):
        job = model.chain.job(WATER)
        calculation = Calculation(job, method, "SCF", "SCF")
        calculation.solve()
        calculation.add_up_energy()
        calculation.backward(operator)
        return calculation.stages().whole_multipliers.relaxation.matrices

    mp2 = model.chain.high
    operator = random_operator(model.energy(WATER).stages.whole, 0)
    of_correlation = relaxation(mp2, None)
    of_operator = relaxation(replace(mp2, correlation=None), operator)
    assert min(np.abs(of_correlation).max(), np.abs(of_operator).max()) > 1e-3
    assert np.allclose(relaxation(mp2, operator), of_correlation + of_operator, rtol=0, atol=1e-8)


def test_a_useless_approximation_is_given_up(monkeypatch):
    level, state = solved(WATER)
    operator = random_operator(state, 0)
    expected = cpks.first_order_density(level, state, operator, 1e-10, 100).matrices
    initialize = ResponseBuilds.__init__

    def without_coupling(builds, *arguments):
        initialize(builds, *arguments)
        builds.approximate = lambda change: np.zeros_like(change.matrices)

    monkeypatch.setattr(ResponseBuilds, "__init__", without_coupling)
    density = cpks.first_order_density(level, state, operator, 1e-10, 100).matrices
    assert np.allclose(density, expected, rtol=0, atol=1e-8)


def test_equations_that_do_not_converge_raise():
    level, state = solved(WATER, "HF")
    with pytest.raises(hz.ConvergenceError, match="coupled-perturbed equations did not converge"):
        cpks.first_order_density(level, state, random_operator(state, 0), 1e-10, 2)


@pytest.mark.parametrize("shortcuts", [True, False])
def test_a_right_hand_side_that_is_not_a_number_is_an_error(shortcuts):
    level, state = solved(WATER, shortcuts=shortcuts)
    gradient = np.full(len(flatten(state.gaps)), np.nan)
    no_density = rotation_density(state, np.zeros_like(gradient))
    with pytest.raises(hz.ConvergenceError, match="not a number"):
        solve_cpks(level, state, gradient, no_density, 1e-8, 100)
