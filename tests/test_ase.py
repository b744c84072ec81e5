"""Charge and spin by ASE's conventions, in the calculator, in Atoms and in files."""

from dataclasses import replace

import ase.io
import numpy as np
import pytest
from ase import units
from ase.build import molecule as built
from common import CHARGES, MINIMAL, WATER, among

import huzinumba as hz
from huzinumba.ase import Calculator

HF = hz.Single(method="HF", **MINIMAL)


def oxygen(moments=None, charges=None, **info):
    atoms = built("O2")
    atoms.set_initial_magnetic_moments(None)
    atoms.set_initial_magnetic_moments(moments)
    atoms.set_initial_charges(charges)
    atoms.info.update(info)
    return atoms


def hartree(atoms):
    return atoms.get_potential_energy() / units.Hartree


def water(charge, multiplicity):
    return HF.energy(hz.Molecule(WATER.symbols, WATER.coordinates, "bohr", charge, multiplicity))


def test_oxygen_is_a_triplet():
    """PySCF's values: the symmetric solution, and what its instability leads to."""
    atoms = built("O2")
    for stability, energy in ((False, -147.632326), ("auto", -147.638726)):
        atoms.calc = Calculator(replace(HF, stability=stability))
        assert hartree(atoms) == pytest.approx(energy, abs=1e-6)


@pytest.mark.parametrize(
    ("atoms", "state"),
    [
        (oxygen(), (0, 1)),
        (oxygen([-1, -1]), (0, 3)),
        (oxygen([0.5, 0.499], [-0.503, -0.5]), (-1, 2)),
        (oxygen([[0.6, 0.8, 0]] * 2), (0, 3)),
        (oxygen([1, -1], [0.3, -0.3]), (0, 1)),
        (oxygen([0, 0], [0, 0], charge=1, mult=2), (1, 2)),
        (oxygen([0.6, 0.6], [0.2, 0.2], charge=0, multiplicity=3), (0, 3)),
        (oxygen(uhf=2), (0, 3)),
        (oxygen(spin=3), (0, 3)),
        (oxygen(spin=0), (0, 1)),
        (oxygen([1, 1], spin=2), (0, 3)),
        (oxygen(charge=-1, spin=2), (-1, 2)),
    ],
)
def test_what_atoms_and_their_files_state(atoms, state, tmp_path):
    molecules = [hz.Molecule.from_ase(atoms)]
    for name in ("a.xyz", "a.traj", "a.xyz.gz"):
        ase.io.write(tmp_path / name, atoms)
        molecules.append(hz.Molecule.read(tmp_path / name))
    assert {(molecule.charge, molecule.multiplicity) for molecule in molecules} == {state}


@pytest.mark.parametrize(
    ("atoms", "message"),
    [
        (oxygen([0.7, 0.7]), "moments add up to 1.4"),
        (oxygen(None, [0.2, 0.2]), "charges add up to 0.4"),
        (oxygen([[1, 0, 0], [0, 1, 0]]), "one axis"),
        (oxygen([1, 1], multiplicity=1), "conflict"),
        (oxygen([1, 1], spin=1), "conflict"),
        (oxygen(None, [1, 1], charge=0), "conflict"),
        (oxygen(mult=3, uhf=0), "conflict"),
        (oxygen(spin=2), "write multiplicity"),
    ],
)
def test_doubt_is_refused_unless_arguments_settle_it(atoms, message, tmp_path):
    ase.io.write(tmp_path / "a.xyz", atoms)
    for read, source in ((hz.Molecule.from_ase, atoms), (hz.Molecule.read, tmp_path / "a.xyz")):
        with pytest.raises(hz.InputError, match=message):
            read(source)
        assert read(source, charge=0, multiplicity=3).multiplicity == 3


@pytest.mark.parametrize(
    ("atoms", "arguments"),
    [
        (oxygen([1, 1]), {"multiplicity": 1}),
        (oxygen(None, [1, 1]), {"charge": 0}),
        (oxygen(charge=0), {"charge": 2}),
    ],
)
def test_the_calculator_refuses_a_conflict(atoms, arguments):
    with pytest.raises(hz.InputError, match=r"conflict.*the calculator's"):
        Calculator(HF, **arguments).get_potential_energy(atoms)


def test_every_change_of_state_is_noticed(tmp_path):
    neutral, cation, triplet = (water(*state).energy for state in ((0, 1), (1, 2), (0, 3)))
    atoms = WATER.to_ase()
    atoms.calc = calc = Calculator(HF, 0, 1)
    assert hartree(atoms) == pytest.approx(neutral, abs=1e-7)
    assert calc.set(charge=0) == {} and not calc.calculation_required(atoms, ["energy"])
    assert calc.set(charge=1, multiplicity=2) == calc.todict() == {"charge": 1, "multiplicity": 2}
    assert hartree(atoms) == pytest.approx(cation, abs=1e-7)
    atoms.write(tmp_path / "a.traj")
    assert hz.Molecule.read(tmp_path / "a.traj").charge == hz.Molecule.from_ase(atoms).charge == 1
    calc.set(charge=None, multiplicity=None)
    assert hartree(atoms) == pytest.approx(neutral, abs=1e-7)
    atoms.info["multiplicity"] = 3
    assert hartree(atoms) == pytest.approx(triplet, abs=1e-7)
    atoms.info.clear()
    calc.set(point_charges=CHARGES)
    assert hartree(atoms) == pytest.approx(HF.energy(among(WATER)).energy, abs=1e-7)
    calc.set(model=hz.Single(method="HF", basis="3-21G", fitting=None))
    assert hartree(atoms) < neutral - 0.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mult": 3}, "Unknown parameter 'mult'"),
        ({"charge": 0.5}, "whole"),
        ({"model": 1}, "Single"),
    ],
)
def test_set_refuses_what_it_cannot_use(changes, message):
    calc = Calculator(HF)
    with pytest.raises(hz.InputError, match=message):
        calc.set(multiplicity=3, **changes)
    assert calc.todict() == {}


def test_antiparallel_moments_ask_for_an_unrestricted_model():
    atoms = built("H2")
    atoms.set_initial_magnetic_moments(np.array([1.0, -1.0]))
    with pytest.warns(UserWarning, match="unrestricted=True"):
        Calculator(HF).get_potential_energy(atoms)
