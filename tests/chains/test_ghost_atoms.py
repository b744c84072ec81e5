"""Calculations with ghost atoms: against PySCF, against differences, and where they are refused."""

import numpy as np
import pytest
from pyscf import dft, gto, mp, scf
from pyscf.tools import molden

import huzinumba as hz
from huzinumba import qcschema
from huzinumba.report import text
from huzinumba.scf.guesses import metals
from huzinumba.testing import check_gradient

POSITIONS = [[0, 0, 0], [0.1, 0.76, 0.59], [0, -0.76, 0.55], [0.3, 0.2, -2.6]]
WATER = hz.Molecule(["O", "H", "H"], POSITIONS[:3])
HF = hz.Single(method="HF", basis="STO-3G")


def beside(element, **state):
    """Water, and one ghost of this element."""
    return hz.Molecule(["O", "H", "H", element], POSITIONS, ghosts=[3], **state)


def mole_of(molecule, basis):
    symbols = [*molecule.symbols[:3], f"ghost-{molecule.symbols[3]}"]
    atoms = list(zip(symbols, molecule.coordinates, strict=True))
    state = {"charge": molecule.charge, "spin": molecule.multiplicity - 1}
    return gto.M(atom=atoms, unit="bohr", basis=basis, verbose=0, **state)


@pytest.mark.parametrize(
    ("method", "molecule", "basis"),
    [
        ("HF", beside("N", charge=1, multiplicity=2), "6-31G"),
        ("PBE0", beside("N"), "6-31G"),
        ("MP2", beside("Cl"), "6-31G"),
        ("MP2", beside("I"), "def2-SVP"),
    ],
)
def test_energies_are_those_of_pyscf(method, molecule, basis):
    mole = mole_of(molecule, basis)
    reference = (dft.RKS(mole, xc=method) if method == "PBE0" else scf.HF(mole)).run()
    if method == "MP2":
        reference = mp.MP2(reference, frozen=1).run()
    result = hz.Single(method=method, basis=basis, fitting=None).energy(molecule)
    assert result.energy == pytest.approx(reference.e_tot, abs=1e-5)
    assert result.charges.sum() == pytest.approx(molecule.charge)


TIGHT = {"basis": "STO-3G", "convergence": "tight", "grid": (30, 50)}


@pytest.mark.parametrize(
    "model",
    [
        hz.Single(method="B2PLYP-D3BJ", **TIGHT),
        hz.Embedding(high="MP2", low="HF", active=[0, 1, 3], partition="ibo", n_active=4, **TIGHT),
    ],
    ids=str,
)
def test_a_ghost_has_an_exact_row_in_the_gradient(model):
    molecule = beside("N")
    assert np.abs(model.gradient(molecule).gradient[3]).max() > 1e-5
    check_gradient(model, molecule)


@pytest.mark.parametrize("method", ["HF-D3BJ", "HF-D4"])
def test_a_ghost_has_no_dispersion(method):
    model = hz.Single(method=method, basis="STO-3G")
    alone = hz.Molecule(WATER.symbols, POSITIONS[:3], charge=1, multiplicity=2)
    with_ghost = model.energy(beside("Cl", charge=1, multiplicity=2))
    expected = model.energy(alone).components["dispersion"]
    assert with_ghost.components["dispersion"] == pytest.approx(expected, abs=1e-12)


def test_a_ghost_is_no_metal():
    assert not metals(HF.chain.job(beside("Fe")).system.basis)


def test_reports_and_files_tell_ghosts_from_atoms(tmp_path):
    result = HF.gradient(beside("N"))
    page = text.report(result)
    assert "H2O, 3 atoms" in page
    assert "Ghost atoms      Gh(N4)" in page
    result.save(tmp_path / "a.json")
    assert hz.Result.load(tmp_path / "a.json").molecule.ghosts == (3,)
    result.write_molden(tmp_path / "a.molden")
    assert molden.load(tmp_path / "a.molden")[0].atom_charges().tolist() == [8, 1, 1, 0]
    result.write_cube(tmp_path / "a.cube", spacing=1.0)
    assert (tmp_path / "a.cube").read_text().splitlines()[9].split()[:2] == ["0", "0.000000"]


def test_qcschema_has_them_as_not_real():
    molecule = beside("N")
    geometry = molecule.coordinates.ravel().tolist()
    task = {
        "molecule": {"symbols": molecule.symbols, "geometry": geometry, "real": [1, 1, 1, 0]},
        "driver": "energy",
        "model": {"method": "HF", "basis": "STO-3G"},
    }
    energy = HF.energy(molecule).energy
    assert qcschema.compute(task).return_result == pytest.approx(energy, abs=1e-7)


def test_orbitals_for_other_ghosts_are_refused():
    real = hz.Molecule(["O", "H", "H", "He"], POSITIONS)
    with pytest.raises(hz.InputError, match="other ghost atoms"):
        HF.energy(beside("He"), previous=HF.energy(real))


LAYERS = {"high": "MP2", "low": "HF", "basis": "STO-3G"}


@pytest.mark.parametrize(
    "job",
    [
        lambda molecule: hz.optimize(HF, molecule),
        lambda molecule: hz.optimize(HF, molecule, transition_state=True),
        lambda molecule: hz.frequencies(HF, molecule),
        lambda molecule: hz.scan(HF, molecule, (0, 1), [0.9, 1.0]),
        lambda molecule: hz.irc(HF, molecule),
        lambda molecule: hz.neb(HF, molecule, molecule.moved(1.1 * molecule.coordinates)),
        lambda molecule: hz.profile(HF, [molecule, molecule]),
        lambda molecule: hz.choose_active(hz.Embedding(**LAYERS, active=[0]), [molecule] * 2),
        hz.Oniom(**LAYERS, active=[0, 1, 2]).energy,
        hz.Embedding(**LAYERS, active=[3]).energy,
    ],
)
def test_what_cannot_treat_ghosts_refuses_before_any_scf(job, monkeypatch):
    monkeypatch.delattr("huzinumba.chains.shared.whole_scf")
    with pytest.raises(hz.InputError, match=r"cannot have ghost atoms|active atoms are ghosts"):
        job(beside("N"))
