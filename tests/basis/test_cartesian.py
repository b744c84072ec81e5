"""Cartesian functions, against PySCF's and by finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from common import METHANOL, QUICK, WATER, among, basis_of, embedding, mole_of, pair, read
from pyscf import dft, gto, scf
from pyscf.tools import molden
from scipy.spatial.transform import Rotation
from test_bases import nwchem

import huzinumba as hz
from huzinumba.basis.harmonics import orbital_rotation
from huzinumba.integrals.one_electron import overlap
from huzinumba.scf import atoms
from huzinumba.testing import check_gradient, check_symmetry

EXACT = {"fitting": None, "convergence": "tight", "cartesian": True}
POLARIZED = {"basis": {"O": "6-31G*", "default": "STO-3G"}, "cartesian": True}
ON_CARBON = {"basis": {"C": "6-31G*", "default": "STO-3G"}, "cartesian": True}
TURN = Rotation.from_rotvec([0.4, -1.1, 0.7]).as_matrix()
HYDROXIDE = hz.Molecule(["O", "H"], [[0, 0, 0], [0.5, 0.6, 0.6]], charge=-1)


def cartesian_mole(molecule, name):
    return mole_of(molecule, name).set(cart=True).build()


def test_water_in_the_basis_as_pople_defined_it():
    water = read("water")
    model = hz.Single(method="HF", basis="6-31G(d)", fitting=None)
    assert model.energy(water).energy == pytest.approx(-76.009341, abs=1e-6)
    result = replace(model, cartesian=True).energy(water)
    assert result.energy == pytest.approx(-76.010746, abs=1e-6)
    assert result.stages.basis.size == 19


@pytest.mark.parametrize(("molecule", "name"), [(WATER, "6-31G**"), (HYDROXIDE, "6-31G(2df,p)")])
def test_exact_mp2_and_its_gradient(molecule, name):
    reference = scf.RHF(cartesian_mole(molecule, name)).run(conv_tol=1e-13).MP2(frozen=1).run()
    result = hz.Single(method="MP2", basis=name, **EXACT).gradient(molecule)
    assert result.energy == pytest.approx(reference.e_tot, abs=1e-8)
    assert np.allclose(result.gradient, reference.Gradients().kernel(), rtol=0, atol=5e-7)


def test_a_fitted_hybrid_meta_gga_with_f_functions():
    name = "6-31G(2df,p)"
    fitting = "def2-universal-JKFIT"
    mole = cartesian_mole(HYDROXIDE, name)
    # PySCF's auxiliary basis is Cartesian too, so its integrals are made spherical here.
    spherical = mole_of(HYDROXIDE, fitting)
    auxiliary = cartesian_mole(HYDROXIDE, fitting)
    runs = (0, mole.nbas) * 2 + (mole.nbas, mole.nbas + auxiliary.nbas)
    three = (mole + auxiliary).intor("int3c2e", shls_slice=runs) @ spherical.cart2sph_coeff()
    reference = dft.RKS(mole, xc="TPSSh")
    reference._eri = np.tensordot(three @ np.linalg.inv(spherical.intor("int2c2e")), three, (2, 2))
    reference.grids.atom_grid = (75, 302)
    model = hz.Single(method="TPSSh", basis=name, fitting=fitting, grid=(75, 302), cartesian=True)
    assert model.energy(HYDROXIDE).energy == pytest.approx(reference.kernel(), abs=2e-6)


def test_an_ecp():
    molecule = hz.Molecule(["I", "H"], [[0, 0, 0], [0.9, 1.0, 1.1]])
    mole = cartesian_mole(molecule, "def2-SVP")
    mole.build(ecp={"I": gto.basis.parse_ecp(nwchem("def2-SVP", "I")[2])})
    reference = scf.RHF(mole).run(conv_tol=1e-12)
    result = hz.Single(method="HF", basis="def2-SVP", **EXACT).gradient(molecule)
    assert result.energy == pytest.approx(reference.e_tot, abs=1e-8)
    assert np.allclose(result.gradient, reference.Gradients().kernel(), rtol=0, atol=5e-7)


MODELS = {
    "range separation": hz.Single(method="CAM-B3LYP", **QUICK | POLARIZED | EXACT),
    "solvent": hz.Single(method="PBE", solvent="water", **QUICK | POLARIZED),
    "spade and LESS": embedding("PBE0", "LDA", less=hz.Less(ao_threshold=4e-3), **ON_CARBON),
    "boys": embedding("MP2", "HF", partition="boys", **POLARIZED),
    "pipek-mezey": embedding("CCSD", "HF", partition="pipek-mezey", **POLARIZED),
    "oniom": hz.Oniom(high="LDA", low="HF", active=[0, 1], **QUICK | POLARIZED),
}


@pytest.mark.parametrize("name", MODELS)
def test_gradients(name):
    model = MODELS[name]
    check_gradient(model, WATER if isinstance(model, hz.Single) else METHANOL, 5e-8)


def test_the_gradient_of_an_open_shell_with_f_functions_among_charges():
    model = hz.Single(method="TPSSh", **QUICK | {"basis": "6-31G(2df,p)", "cartesian": True})
    check_gradient(model, among(pair("O", "H", 1.1, multiplicity=4)), 5e-8)


def test_the_partition_and_less_do_not_depend_on_orientation():
    less = hz.Less(ao_threshold=4e-3)
    model = embedding("HF", "HF", less=less, basis="6-31G*", cartesian=True)
    kept = model.energy(METHANOL).stages.less.basis
    assert kept.size < kept.keeping(None).size
    check_symmetry(model, METHANOL, rotation=TURN)


def test_previous_orbitals_turn_with_the_molecule():
    model = hz.Single(method="HF", basis="cc-pVTZ", cartesian=True, convergence="tight")
    first = model.energy(HYDROXIDE).stages
    second = model.energy(HYDROXIDE.moved(HYDROXIDE.coordinates @ TURN.T)).stages
    carried = first.whole.density.mapped(orbital_rotation(first.basis, TURN))
    assert np.allclose(carried.matrices, second.whole.density.matrices, rtol=0, atol=1e-8)


@pytest.mark.parametrize(("before", "kind"), [(True, "Cartesian"), (False, "spherical")])
def test_a_previous_result_of_the_other_kind_is_refused(before, kind):
    layered = hz.Oniom(high="HF", low="HF", basis="6-31G*", low_basis="STO-3G", active=[0, 1])
    for model in (hz.Single(method="HF", **POLARIZED), layered):
        previous = replace(model, cartesian=before).energy(METHANOL)
        with pytest.raises(hz.InputError, match=f"previous result has {kind} functions"):
            replace(model, cartesian=not before).energy(METHANOL, previous=previous)


def test_molden_orbitals_up_to_g_give_the_energy_in_pyscf(tmp_path):
    molecule = hz.Molecule(["Be", "H"], [[0, 0, 0], [0.6, 0.8, 0.9]], charge=1)
    model = hz.Single(method="HF", basis=["cc-pVQZ", "STO-3G"], fitting=None, cartesian=True)
    result = model.energy(molecule)
    result.write_molden(tmp_path / "own.molden")
    mole, _, orbitals, occupations, *_ = molden.load(str(tmp_path / "own.molden"))
    assert mole.cart
    assert np.allclose(orbitals.T @ mole.intor("int1e_ovlp") @ orbitals, np.eye(2), atol=1e-9)
    density = orbitals * occupations @ orbitals.T
    assert scf.hf.RHF(mole).energy_tot(density) == pytest.approx(result.energy, abs=1e-8)


def test_the_free_atoms_are_those_of_the_spherical_functions():
    spherical = basis_of(pair("Zn", "O", 1.7), "def2-SVP")
    squares = []
    for basis in (spherical, replace(spherical, cartesian=True)):
        product = atoms.superposition(basis).matrices[0] @ overlap(basis)
        assert np.trace(product) == pytest.approx(38)
        squares.append(np.trace(product @ product))
    assert squares[1] == pytest.approx(squares[0], abs=1e-10)


def test_the_flag_is_checked_and_stored(tmp_path):
    with pytest.raises(hz.InputError, match="cartesian is 'no'"):
        hz.Single(method="HF", basis="6-31G*", cartesian="no")
    hz.Single(method="HF", **POLARIZED).energy(WATER).save(tmp_path / "water.json")
    assert hz.Result.load(tmp_path / "water.json").model.cartesian is True
