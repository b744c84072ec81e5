"""A file has the format that its name asks for, and reads back as it was."""

import gzip
import json

import ase.io
import gemmi
import numpy as np
import pytest
from ase import units
from ase.build import molecule as built
from common import HYDROXYMETHYL, METHANOL, METHOXIDE, ROOT, read
from qcelemental.models.v1 import Molecule as Schema

import huzinumba as hz
from huzinumba.atoms.units import BOHR
from huzinumba.formats import writers
from huzinumba.formats.coordinates import lewis
from huzinumba.formats.frame import Frame
from huzinumba.molecule import namings, read_frames, write_frames

CHLORO = read("chloropropane-distorted", charge=1, multiplicity=4)
SEVERAL = ["a.xyz", "a.PDB", "a.sdf.gz", "a.cif", "a.mol2.bz2", "a.gro", "a.traj.xz", "a.log", "a"]
ONE = ["a.mol", "a.json", "a.gjf", "a.com.gz", "a.inp", "a.crd", "coord", "a.tmol"]


def assert_same(found, expected, name):
    state = expected.symbols, expected.charge, expected.multiplicity
    assert (found.symbols, found.charge, found.multiplicity) == state
    rounding = {"a.gro": 5e-3, "a.PDB": 5e-4}.get(name, 5e-5)
    assert np.abs(found.coordinates - expected.coordinates).max() * BOHR <= rounding * 1.001


@pytest.mark.parametrize("name", SEVERAL + ONE)
@pytest.mark.parametrize("molecule", [CHLORO, METHOXIDE, HYDROXYMETHYL], ids=repr)
def test_a_structure_comes_back(tmp_path, molecule, name):
    molecule.write(tmp_path / name)
    assert_same(hz.Molecule.read(tmp_path / name), molecule, name)


@pytest.mark.parametrize("name", SEVERAL)
def test_a_trajectory_comes_back(tmp_path, name):
    steps = [CHLORO.moved(CHLORO.coordinates + shift) for shift in range(3)]
    write_frames(tmp_path / name, steps)
    for found, expected in zip(read_frames(tmp_path / name), steps, strict=True):
        assert_same(found, expected, name)
    (picked,) = read_frames(tmp_path / name, frame=1, multiplicity=2)
    assert picked.multiplicity == 2
    assert np.allclose(picked.coordinates, steps[1].coordinates, atol=0.01)


@pytest.mark.parametrize("name", ["a.xyz", "a.traj"])
def test_energies_and_forces_are_kept(tmp_path, name):
    write_frames(tmp_path / name, [METHANOL] * 2, [-1.0, -2.0], [None, np.ones((6, 3))])
    last = ase.io.read(tmp_path / name)
    assert last.get_potential_energy() == pytest.approx(-2 * units.Hartree)
    assert np.allclose(last.get_forces(), -units.Hartree / units.Bohr)


@pytest.mark.parametrize("name", ["a.pdb", "a.cif", "a.gro", "a.crd", "a.mol2"])
def test_residues_are_kept(tmp_path, name):
    acetate = hz.Molecule.read(ROOT / "tests" / "files" / "acetate_mmcif.cif")
    acetate.moved(acetate.coordinates + 1).write(tmp_path / name)
    found = namings(hz.Molecule.read(tmp_path / name))
    assert [own[:3] for own in found] == [own[:3] for own in namings(acetate)]


def test_other_programs_read_what_is_written(tmp_path):
    for name in ("a.pdb", "a.cif", "a.json", "a.sdf", "a.gro", "coord", "a.xyz.gz"):
        METHOXIDE.write(tmp_path / name)
    for name in ("a.pdb", "a.cif"):
        atoms = gemmi.read_structure(str(tmp_path / name))[0][0][0]
        assert [(own.element.name, own.charge) for own in atoms][:2] == [("O", -1), ("C", 0)]
    for name in ("a.pdb", "a.sdf", "a.gro", "coord"):
        places = ase.io.read(tmp_path / name).positions
        assert np.allclose(places, METHOXIDE.coordinates * BOHR, atol=5e-3)
    assert Schema(**json.loads((tmp_path / "a.json").read_text())).molecular_charge == -1
    assert gzip.decompress((tmp_path / "a.xyz.gz").read_bytes()).startswith(b"5\n")


def test_sdf_of_a_thousand_atoms(tmp_path):
    places = [METHOXIDE.coordinates + 9 * np.array(cell) for cell in np.ndindex(6, 6, 6)]
    many = hz.Molecule(METHOXIDE.symbols * 216, np.vstack(places), "bohr", -216)
    many.write(tmp_path / "a.sdf")
    assert_same(hz.Molecule.read(tmp_path / "a.sdf"), many, "a.sdf")


@pytest.mark.parametrize(
    ("name", "multiple", "charged"),
    [
        ("C6H6", [2, 2, 2], []),
        ("CH3CN", [3], []),
        ("CH3NO2", [2], [("N", 1), ("O", -1)]),
        ("C2H6SO", [2], []),
        ("C4H4NH", [2, 2], []),
    ],
)
def test_lewis_structures(name, multiple, charged):
    atoms = built(name)
    drawn = lewis.structure(Frame(symbols := atoms.get_chemical_symbols(), atoms.positions, 0, 1))
    assert [order for *_, order in drawn.bonds if order > 1] == multiple
    assert [own for own in zip(symbols, drawn.charges, strict=True) if own[1]] == charged


@pytest.mark.parametrize("name", [*ONE, "a.pqr", "a.fchk"])
def test_a_format_that_cannot_hold_it_is_refused(tmp_path, name):
    with pytest.raises(hz.InputError, match=r"only one structure|format needs"):
        writers.check(name, several=True)
    with pytest.raises(hz.InputError, match=name):
        write_frames(tmp_path / name, [METHANOL] * 2)
    assert not list(tmp_path.iterdir())
