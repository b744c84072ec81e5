"""Ghost atoms and a continuum in QM/MM: against PySCF and OpenMM, and against differences."""

import json
from dataclasses import replace

import numpy as np
import pytest
from common import ROOT
from mm_common import HF, PDB, PEPTIDE, SIDE_CHAIN, WATER, layered
from pyscf import gto, qmmm, scf
from pyscf.solvent import pcm
from scipy.spatial.distance import pdist

import huzinumba as hz
from huzinumba.results import records
from huzinumba.testing import check_gradient

WITH_GHOSTS = hz.Molecule(PEPTIDE.symbols, PEPTIDE.coordinates, "bohr", ghosts=WATER)
TIP3P = [-0.834, 0.417, 0.417]


def part_of_pdb(path, atoms):
    lines = [line for line in PDB.read_text().splitlines() if line.startswith(("ATOM", "HETATM"))]
    path.write_text("\n".join([*(lines[atom] for atom in atoms), "END", ""]))
    return path


@pytest.fixture(scope="module")
def waters(tmp_path_factory):
    """A PDB file of two waters."""
    return part_of_pdb(tmp_path_factory.mktemp("waters") / "waters.pdb", range(23, 29))


def test_a_ghost_molecule_is_its_functions_and_nothing_else(tmp_path):
    path = part_of_pdb(tmp_path / "a.pdb", np.delete(range(len(PEPTIDE)), WATER))
    smaller = layered(topology=path)
    without = smaller.read(path)
    capped = smaller.inner(without)
    ghosts = [(f"ghost-{PEPTIDE.symbols[atom]}", PEPTIDE.coordinates[atom]) for atom in WATER]
    atoms = [*zip(capped.symbols, capped.coordinates, strict=True), *ghosts]
    field = scf.RHF(gto.M(atom=atoms, unit="bohr", basis="STO-3G", verbose=0))
    around = capped.point_charges
    quantum = qmmm.mm_charge(field, around.coordinates, around.charges, unit="bohr").run().e_tot
    classical = smaller.layers.classical_part(without, None).components["force field"]

    model = layered(atoms=[*SIDE_CHAIN, *WATER])
    WITH_GHOSTS.write(tmp_path / "ghosts.xyz")
    result = model.energy(model.read(tmp_path / "ghosts.xyz"))
    assert result.energy == pytest.approx(quantum + classical, abs=1e-7)
    assert "Gh(O24)" in dict(model.report_fields(WITH_GHOSTS))["Quantum atoms"]


def test_the_gradient_with_a_ghost_molecule():
    check_gradient(layered(atoms=[*SIDE_CHAIN, *WATER]), WITH_GHOSTS, directions=1)


@pytest.mark.parametrize(
    ("quantum", "ghosts", "message"),
    [
        (SIDE_CHAIN, WATER, "index 23 is not quantum"),
        ([*SIDE_CHAIN, *WATER], WATER[1:], "half a bond"),
        (WATER, WATER, "All the quantum atoms are ghosts"),
    ],
)
def test_ghosts_that_make_no_sense_in_a_force_field(quantum, ghosts, message):
    molecule = hz.Molecule(PEPTIDE.symbols, PEPTIDE.coordinates, "bohr", ghosts=ghosts)
    with pytest.raises(hz.InputError, match=message):
        layered(atoms=quantum).energy(molecule)


def test_the_continuum_against_pyscf(waters):
    """There the classical water is three nuclei of TIP3P's charges, with no functions."""
    model = layered(replace(HF, solvent=78.0), [0, 1, 2], waters)
    molecule = model.read(waters)
    labels = ["O", "H", "H", "O1", "H1", "H1"]
    mole = gto.M(
        atom=list(zip(labels, molecule.coordinates, strict=True)), unit="bohr", basis="STO-3G"
    )
    mole._bas = mole._bas[mole._bas[:, gto.ATOM_OF] < 3]
    mole._atm[3:, gto.NUC_MOD_OF] = gto.NUC_FRAC_CHARGE
    mole._atm[3:, gto.PTR_FRAC_CHARGE] = len(mole._env) + np.arange(3)
    mole._env = np.append(mole._env, TIP3P)
    mole.nelectron = 10
    mole.enuc = None
    continuum = pcm.PCM(mole)
    continuum.eps = 78.0
    reference = scf.RHF(mole).PCM(continuum).run(init_guess="hcore", conv_tol=1e-11, verbose=0)
    products = np.outer(TIP3P, TIP3P)[np.triu_indices(3, 1)]
    among_charges = np.sum(products / pdist(molecule.coordinates[3:]))

    result = model.energy(molecule)
    quantum = result.energy - result.components["force field"]
    assert quantum == pytest.approx(reference.e_tot - among_charges, abs=1e-7)


def test_smd_surrounds_the_whole_structure(waters):
    smd = replace(HF, solvent="SMD(water)")
    model = layered(smd, [0, 1, 2], waters)
    molecule = model.read(waters)
    in_force_field = hz.solvation(model, molecule)
    all_quantum = hz.solvation(smd, molecule)
    assert in_force_field.cds == pytest.approx(all_quantum.cds, abs=1e-12)
    assert in_force_field.solution.cavity_area == pytest.approx(all_quantum.solution.cavity_area)
    assert "SMD(water)" in repr(in_force_field)
    with pytest.raises(hz.InputError, match="solvation of the classical atoms again"):
        hz.counterpoise(model, molecule, [[0, 1], [2]])


def test_a_checkpoint_keeps_the_cavity_of_the_capped_molecule():
    model = layered(replace(HF, solvent="water"))
    capped = model.inner(PEPTIDE)
    restored = records.molecule(json.loads(records.dumps(records.molecule_record(capped))))
    continuum = model.inner_model.chain.job(restored).system.continuum
    assert sorted(continuum.centres.tolist()) == sorted(PEPTIDE.coordinates.tolist())


def test_a_stored_result_has_its_classical_atoms_in_the_cavity():
    loaded = hz.Result.load(ROOT / "tests" / "stored" / "solvated-charges-0.3.json")
    assert loaded.model.energy(loaded.molecule).energy == pytest.approx(loaded.energy, abs=1e-8)


SMALL = {"basis": "STO-3G", "fitting": None, "convergence": "tight"}
IN_SMD = hz.Single(method="HF", solvent="SMD(DMSO)", **SMALL)


@pytest.mark.filterwarnings("ignore:.*outside the solvent's cavity")
@pytest.mark.parametrize(
    "inner_model",
    [
        IN_SMD,
        pytest.param(hz.Composite(parts=[(0.3, HF), (0.7, IN_SMD)]), marks=pytest.mark.slow),
        pytest.param(
            hz.Embedding(high="MP2", low="HF", active=[0, 1], solvent="SMD(water)", **SMALL),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["Single", "Composite", "Embedding"],
)
def test_the_gradient_in_smd_among_the_users_charges(waters, inner_model):
    positions = PEPTIDE.coordinates[23:29]
    charge = hz.PointCharges([0.3], positions[:1] + 9, "bohr")
    molecule = hz.Molecule(list("OHHOHH"), positions, "bohr", point_charges=charge)
    model = layered(inner_model, [0, 1, 2], waters)
    check_gradient(model, molecule, directions=1, symmetry=False)


@pytest.mark.slow
def test_the_gradient_of_oniom_in_a_continuum_with_links_and_ghosts():
    oniom = hz.Oniom(high="MP2", low="HF", active=[*SIDE_CHAIN[3:], *WATER], solvent=4.0, **SMALL)
    check_gradient(layered(oniom, [*SIDE_CHAIN, *WATER]), WITH_GHOSTS, directions=1)
