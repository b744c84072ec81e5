"""Newton steps for a restricted open shell."""

import logging

import numpy as np
import pytest
from common import HYDROXYMETHYL, WATER, mole_of
from pyscf import scf

import huzinumba as hz
from huzinumba.scf import acceleration, restricted
from huzinumba.scf.problem import Iterate, Problem

MODEL = hz.Single(method="HF", basis="6-31G", fitting=None, stability=False, convergence="tight")
METHYLENE = hz.Molecule(["C", "H", "H"], WATER.coordinates, "bohr", multiplicity=3)
OPEN_SHELLS = pytest.mark.parametrize(
    "molecule", [HYDROXYMETHYL, METHYLENE], ids=["doublet", "triplet"]
)


def problem_and_start(molecule):
    state = MODEL.energy(molecule).stages.whole
    level = MODEL.chain.job(molecule).hamiltonian(MODEL.chain.high)
    return Problem("SCF", level, state.spaces, state.counts, 30), state.occupied_vectors


@OPEN_SHELLS
def test_the_expansion_against_differences(molecule):
    unrestricted, start = problem_and_start(molecule)
    problem = restricted.RestrictedOpenProblem.of(unrestricted)

    def iterate(occupied):
        density = problem.density(occupied)
        return Iterate(problem, occupied, density, problem.hamiltonian.fock(density))

    centre = iterate(problem.allowed(start))
    expansion = problem.expansion(centre)
    random = np.random.default_rng(0)
    kappa, other = random.normal(scale=1e-4, size=(2, len(expansion.gradient)))
    ahead, behind = (iterate(expansion.rotated(sign * kappa)).energy for sign in (1, -1))
    slope = expansion.scale * expansion.gradient @ kappa
    curvature = expansion.scale * kappa @ expansion(kappa)
    assert (ahead - behind) / 2 == pytest.approx(slope, rel=1e-3)
    assert ahead + behind - 2 * centre.energy == pytest.approx(curvature, rel=1e-5)
    assert other @ expansion(kappa) == pytest.approx(kappa @ expansion(other), rel=1e-6)


@OPEN_SHELLS
def test_newton_steps_take_over_from_diis_that_stalls(molecule, monkeypatch, caplog):
    problem, start = problem_and_start(molecule)
    monkeypatch.setattr(acceleration.Accelerator, "_has_stalled", lambda self: True)
    with caplog.at_level(logging.DEBUG, "huzinumba.scf"):
        state = restricted.solve(problem, start)
    assert 2 <= caplog.text.count("a Newton step") <= 8
    reference = scf.ROHF(mole_of(molecule, "6-31G")).run(conv_tol=1e-12)
    assert state.energy == pytest.approx(reference.energy_elec()[0], abs=1e-9)
