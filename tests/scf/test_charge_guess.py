"""The first guess with self-consistent atomic charges."""

import numpy as np
import pytest
from common import HYDROXYMETHYL, WATER

import huzinumba as hz
from huzinumba.scf import guesses
from huzinumba.scf.problem import Problem
from huzinumba.scf.space import Space

PBE = hz.Single(method="PBE", basis="6-31G", grid="coarse", stability=False)


def caged(cation, charge):
    """A cation and OH⁻, far apart, each among six charges that stand for its solvent."""
    tetrahedron = 0.6 * np.array([[1, 1, 1], [-1, -1, 1], [1, -1, -1], [-1, 1, -1]])
    symbols, places = {"Li": (["Li"], [[0, 0, 0]]), "NH4": ("NHHHH", [[0, 0, 0], *tetrahedron])}[
        cation
    ]
    cage = 3.0 * np.vstack([np.eye(3), -np.eye(3)])
    around = hz.PointCharges(
        np.repeat([-charge, charge], 6), np.vstack([cage, cage + np.array([0, 0, 12])])
    )
    return hz.Molecule(
        [*symbols, "O", "H"], [*places, [0, 0, 12], [0, 0, 13]], point_charges=around
    )


def first_charges(molecule):
    job = PBE.chain.job(molecule)
    system = job.system
    spaces = (Space.of(system),) * len(job.counts)
    problem = Problem("SCF", job.hamiltonian(PBE.chain.high), spaces, job.counts, 1)
    density = problem.density(next(guesses.starts(problem))).matrices.sum(axis=0)
    return system.basis.nuclear_charges - system.basis.by_atom((density * system.overlap).sum(1))


def test_it_keeps_the_electrons_on_their_ions_where_neutral_atoms_do_not(as_if_large):
    pair = caged("NH4", 0.4)
    assert first_charges(pair)[-2:].sum() < -1.5
    as_if_large("charge_guess")
    assert first_charges(pair)[-2:].sum() == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("cation", ["Li", "NH4"])
def test_it_does_no_harm_where_they_are_right(as_if_large, cation):
    as_if_large("charge_guess")
    assert first_charges(caged(cation, 0.15))[-2:].sum() == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize(
    "molecule",
    [
        WATER,
        HYDROXYMETHYL,
        hz.Molecule(["He"], [[0, 0, 0]]),
        hz.Molecule(WATER.symbols, WATER.coordinates, "bohr", charge=1, ghosts=[2], multiplicity=3),
    ],
    ids=["closed", "open", "no empty orbital", "ghost"],
)
def test_it_changes_no_answer(as_if_large, molecule):
    plain = PBE.energy(molecule).energy
    as_if_large("charge_guess")
    assert PBE.energy(molecule).energy == pytest.approx(plain, abs=1e-5)
