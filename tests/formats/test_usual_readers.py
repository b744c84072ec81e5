"""Each file that we write is read rightly by the library that usually reads its format."""

import json
import sys
import warnings

import ase.io
import gemmi
import numpy as np
import pytest
from common import HYDROXYMETHYL, METHOXIDE, WATER, pair
from hypothesis import given, settings
from hypothesis import strategies as st
from openmm import app, unit
from pyscf.tools import molden
from qcelemental.models import v1, v2

import huzinumba as hz
from huzinumba.atoms.units import BOHR
from huzinumba.molecule import named, namings

needs_version_1 = pytest.mark.skipif(sys.version_info >= (3, 14), reason="needs Pydantic 1")

# Bromochloromethanol and two ions, whose symbols begin like the names of protein atoms.
MIXTURE = hz.Molecule(
    ["C", "O", "H", "H", "Cl", "Br", "Ca", "Hg"],
    [[0, 0, 0], [1.4, 0, 0], [1.7, 0.9, 0], [-0.36, -1.03, 0], [-0.6, 0.85, 1.45],
     [-0.65, 0.9, -1.6], [6, 0, 0], [0, 6, 0]],
    charge=4,
)  # fmt: skip
WITH_RESIDUES = ["a.pdb", "a.cif", "a.gro", "a.crd", "a.mol2"]
AWKWARD = [
    "",
    "A B",
    "C 1",
    "1",
    "1.5",
    "#",
    "*",
    "'",
    '"',
    "O5'",
    "?",
    ".",
    "_A",
    "É",
    "LP1",
    "OM",
]
AWKWARD += ["X", "DU", "CA", "HG", "CL", "OW", "ALA", "C:", "GH(C)", "DATA_", "A_VERY_LONG_NAME"]


def assert_atoms(symbols, positions, molecule):
    assert tuple(symbols) == molecule.symbols
    assert np.allclose(positions, molecule.coordinates * BOHR, atol=5.1e-3)


def read_with_gemmi(path):
    atoms = [site.atom for site in gemmi.read_structure(str(path))[0].all()]
    return [atom.element.name for atom in atoms], [atom.pos.tolist() for atom in atoms]


def read_with_openmm(path):
    with warnings.catch_warnings(action="ignore"):
        file = (app.PDBFile if path.suffix == ".pdb" else app.PDBxFile)(str(path))
    symbols = [atom.element.symbol for atom in file.topology.atoms()]
    return symbols, file.positions.value_in_unit(unit.angstrom)


def read_with_ase(path):
    atoms = ase.io.read(path)
    return atoms.get_chemical_symbols(), atoms.positions


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        *((name, read_with_ase) for name in ["a.xyz", "a.pdb", "a.sdf", "a.mol", "coord", "a.gjf"]),
        *((name, read_with_ase) for name in ["a.traj", "a.nwi"]),
        *((name, read_with_gemmi) for name in ["a.pdb", "a.cif", "a.pdb.gz"]),
        *((name, read_with_openmm) for name in ["a.pdb", "a.cif"]),
    ],
)
def test_elements_and_positions(tmp_path, name, reader):
    MIXTURE.write(tmp_path / name)
    assert_atoms(*reader(tmp_path / name), MIXTURE)


@pytest.mark.parametrize("name", ["a.pdb", "a.cif"])
def test_gemmi_reads_the_formal_charges(tmp_path, name):
    METHOXIDE.write(tmp_path / name)
    atoms = gemmi.read_structure(str(tmp_path / name))[0].all()
    assert [site.atom.charge for site in atoms] == [-1, 0, 0, 0, 0]


@pytest.mark.parametrize("models", [pytest.param(v1, marks=needs_version_1), v2], ids=["v1", "v2"])
def test_qcelemental_reads_the_json(tmp_path, models):
    cation = hz.Molecule(WATER.symbols, WATER.coordinates, "bohr", 1, 4)
    cation.write(path := tmp_path / "a.json")
    from_dict = models.Molecule(**json.loads(path.read_text()))
    for molecule in (from_dict, models.Molecule.from_file(str(path))):
        assert (molecule.molecular_charge, molecule.molecular_multiplicity) == (1, 4)
        assert np.allclose(molecule.geometry, cation.coordinates, atol=1e-8)


def check_every_format(folder, molecule):
    for name in WITH_RESIDUES:
        molecule.write(path := folder / name)
        read_back = hz.Molecule.read(path)
        assert_atoms(read_back.symbols, read_back.coordinates * BOHR, molecule)
        assert read_back.charge == molecule.charge
        assert path.read_bytes().isascii()
    for name in ("a.pdb", "a.cif"):
        symbols, positions = read_with_gemmi(folder / name)
        assert sorted(symbols) == sorted(molecule.symbols)  # it gathers each residue's atoms
        assert np.allclose(np.sum(positions, 0), molecule.coordinates.sum(0) * BOHR, atol=0.01)
    for file in (
        app.GromacsGroFile(str(folder / "a.gro")),
        app.CharmmCrdFile(str(folder / "a.crd")),
    ):
        assert_atoms(molecule.symbols, file.positions.value_in_unit(unit.angstrom), molecule)


@pytest.mark.parametrize("word", AWKWARD)
def test_awkward_names(tmp_path, word):
    atoms = range(len(MIXTURE))
    in_one_residue = named(MIXTURE, [(f"{MIXTURE.symbols[k]}{k}", word, "1", word) for k in atoms])
    check_every_format(tmp_path, in_one_residue)
    assert_atoms(*read_with_openmm(tmp_path / "a.pdb"), MIXTURE)
    check_every_format(tmp_path, named(MIXTURE, [(word, "LIG", str(k), "") for k in atoms]))
    assert_atoms(*read_with_openmm(tmp_path / "a.pdb"), MIXTURE)


words = st.sampled_from(AWKWARD) | st.text("CAHGOLBRX12 _.'\"#;", max_size=6).map(str.strip)
numbers = st.sampled_from(["", "1", "2", "-3", "27A", "123456", "A000"])


@settings(max_examples=60)
@given(st.lists(st.tuples(words, words, numbers, words), min_size=8, max_size=8))
def test_any_names(tmp_path_factory, names):
    check_every_format(tmp_path_factory.mktemp("names"), named(MIXTURE, names))


@pytest.mark.parametrize(
    ("name", "residue"), [("a.pdb", "A B"), ("a.cif", "A B"), ("a.crd", "A_B"), ("a.mol2", "A_B")]
)
def test_a_space_in_a_name_is_kept_where_the_format_allows(tmp_path, name, residue):
    named(WATER, [(atom, "A B", "7", "") for atom in ("OW", "HW1", "HW2")]).write(tmp_path / name)
    assert namings(hz.Molecule.read(tmp_path / name))[1][:3] == ("HW1", residue, "7")


def test_names_that_are_cut_short_stay_distinct(tmp_path):
    names = [
        ("OXYGEN", "HOH", "1", "AA"),
        ("HYDRO1", "LIG", "1", "AB"),
        ("HYDRO2", "LIG", "1", "AB"),
    ]
    named(WATER, names).write(tmp_path / "a.pdb")
    assert_atoms(*read_with_openmm(tmp_path / "a.pdb"), WATER)
    assert len({naming.chain for naming in namings(hz.Molecule.read(tmp_path / "a.pdb"))}) == 2


def test_openmm_keeps_more_atoms_of_an_element_than_names_can_count(tmp_path):
    argon = hz.Molecule(["Ar"] * 125, 4.0 * np.array(list(np.ndindex(5, 5, 5))))
    argon.write(tmp_path / "a.pdb")
    assert_atoms(*read_with_openmm(tmp_path / "a.pdb"), argon)


@pytest.mark.parametrize(
    ("molecule", "arguments"),
    [
        (pair("H", "I", 1.61), {"basis": "def2-SVP"}),
        (pair("H", "I", 1.61, charge=1, multiplicity=2), {"basis": "LANL2DZ"}),
        (HYDROXYMETHYL, {"basis": "6-31G*", "cartesian": True}),
    ],
    ids=["ecp", "ecp cation", "cartesian"],
)
def test_molden_files_have_the_right_charge_and_orbitals(tmp_path, molecule, arguments):
    result = hz.Single(method="HF", fitting=None, **arguments).energy(molecule)
    result.write_molden(path := str(tmp_path / "a.molden"))
    mole, *_, occupations, _, _ = molden.load(path)
    assert tuple(mole.elements) == molecule.symbols
    core_electrons = sum(count for count, _ in mole.ecp.values())
    nuclear_charge = sum(ase.data.atomic_numbers[symbol] for symbol in molecule.symbols)
    assert nuclear_charge - core_electrons - np.hstack(occupations).sum() == molecule.charge

    iodata = pytest.importorskip("iodata")
    from iodata.overlap import compute_overlap

    loaded = iodata.load_one(path)
    assert (loaded.charge, loaded.spinpol) == (molecule.charge, molecule.multiplicity - 1)
    assert [ase.data.chemical_symbols[number] for number in loaded.atnums] == list(molecule.symbols)
    orbitals = loaded.mo.coeffsa
    overlap = orbitals.T @ compute_overlap(loaded.obasis, loaded.atcoords) @ orbitals
    assert np.allclose(overlap, np.eye(len(overlap)), atol=1e-8)
