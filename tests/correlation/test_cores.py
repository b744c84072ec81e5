"""Which shells are frozen, and systems with nothing left to correlate."""

from dataclasses import replace

import numpy as np
import pytest
from common import CHARGES, MINIMAL, QUICK, WATER, among, embedding, mole_of, pair
from pyscf import scf

import huzinumba as hz
from huzinumba.atoms import elements
from huzinumba.atoms.units import BOHR
from huzinumba.methods.method import resolve
from huzinumba.testing import check_gradient

CORRELATED = ["MP2", "B2PLYP", "CCSD", "CCSD(T)"]


def test_frozen_electrons_by_element_and_ecp():
    expected = {
        ("Li", 0): 2, ("Na", 0): 10, ("Mg", 0): 10, ("Cl", 0): 10, ("K", 0): 10, ("K", 10): 0,
        ("K", 18): 0, ("V", 0): 10, ("Cr", 0): 18, ("Fe", 0): 18, ("Br", 0): 18, ("Rb", 0): 28,
        ("Nb", 28): 0, ("Mo", 28): 8, ("I", 28): 8, ("Cs", 0): 46, ("Cs", 46): 0, ("Gd", 28): 18,
        ("Gd", 53): 0, ("Gd", 54): 0, ("Ta", 60): 0, ("W", 60): 8, ("Ra", 0): 78, ("U", 60): 18,
    }  # fmt: skip
    for (symbol, replaced), count in expected.items():
        assert elements.core_electrons_by_l(elements.atomic_number(symbol), replaced).sum() == count


def test_potassium_fluoride_correlates_the_outer_core():
    molecule = pair("K", "F", 2.2)
    expected = scf.RHF(mole_of(molecule, "3-21G")).run(conv_tol=1e-11).MP2(frozen=6).run().e_tot
    result = hz.Single(method="MP2", basis="3-21G", fitting=None).energy(molecule)
    assert result.energy == pytest.approx(expected, abs=1e-7)


def test_caesium_fluoride_is_smooth(figure):
    model = hz.Single(method="MP2", basis="def2-TZVP")
    distances = np.linspace(2.25, 2.6, 8)
    energies = [model.energy(pair("Cs", "F", r)).energy for r in distances]
    curve = np.polynomial.Polynomial.fit(distances, energies, 5)
    fine = np.linspace(2.25, 2.6, 351)
    minimum = fine[curve(fine).argmin()]
    figure(f"minimum at {minimum:.3f} Å")
    assert np.abs(curve(distances) - energies).max() < 1e-7
    assert minimum == pytest.approx(2.42, abs=0.02)


def test_a_mixed_core_draws_a_warning():
    model = hz.Single(method="MP2", basis="def2-SVP")
    model.energy(pair("Na", "F", 1.93))
    with pytest.warns(UserWarning, match="frozen_core=False"):
        model.energy(pair("Na", "F", 1.5))
    with pytest.warns(UserWarning, match="separate_core=False"):
        embedding("HF", "HF", [0], basis="def2-SVP", n_active=5).energy(pair("Na", "F", 1.5))


def test_an_active_core_outside_the_active_space_draws_a_warning():
    previous = embedding("HF", "HF", [0], **MINIMAL).energy(WATER).restart
    cores, valence = previous.partition.blocks[0]
    model = embedding("MP2", "HF", [0], **MINIMAL)
    without = replace(previous.partition, blocks=((replace(cores, active=~cores.active), valence),))
    with pytest.warns(UserWarning, match="among the active orbitals"):
        model.energy(WATER, previous=replace(previous.only_orbitals(), partition=without))


def test_a_carried_partition_may_have_other_cores(monkeypatch):
    model = embedding("MP2", "HF", [1], **MINIMAL)
    molecule = pair("K", "Cl", 2.7)
    fresh = model.gradient(molecule)
    with monkeypatch.context() as patch:
        patch.setattr("huzinumba.localization.partition.find_cores", lowest(14))
        old = model.gradient(molecule)
    carried = model.gradient(molecule, previous=old)
    assert old.stages.partition.cores[0].sum() != carried.stages.partition.cores[0].sum()
    assert carried.energy == pytest.approx(fresh.energy, abs=1e-8)
    assert np.allclose(carried.gradient, fresh.gradient, rtol=0, atol=1e-7)


def lowest(count):
    return lambda _, occupied, __: np.arange(occupied.shape[1]) < count


@pytest.mark.parametrize("method", CORRELATED)
@pytest.mark.parametrize("symbol", ["Li", "Na"])
def test_a_cation_of_cores_has_no_correlation(method, symbol):
    ion = among(hz.Molecule([symbol], [[0, 0, 0]], charge=1))
    level = hz.Method(functional=resolve(method).functional)
    result, expected = (hz.Single(method=m, **QUICK).gradient(ion) for m in (method, level))
    assert result.components["correlation"] == 0
    assert result.energy == pytest.approx(expected.energy, abs=1e-12)
    assert np.abs(expected.gradient).max() > 1e-3
    assert np.allclose(result.gradient, expected.gradient, rtol=0, atol=1e-10)


def test_an_active_region_of_cores_has_no_correlation():
    model = embedding("CCSD(T)", "LDA", [0], n_active=1)
    molecule = pair("Li", "F", 1.7)
    assert model.energy(molecule).components["correlation"] == 0
    assert check_gradient(model, molecule) < 2e-8


@pytest.mark.parametrize("method", ["HF", "TPSS", *CORRELATED])
def test_bare_nuclei_have_their_own_energy(method, tmp_path):
    model = hz.Single(method=method, **QUICK)
    assert model.gradient(hz.Molecule(["H"], [[0, 0, 0]], charge=1)).energy == 0
    nuclei = among(pair("He", "H", 1.0, charge=3))
    model.gradient(nuclei).save(tmp_path / "result.json")
    result = hz.Result.load(tmp_path / "result.json")
    places = np.vstack([nuclei.coordinates[1], CHARGES.coordinates])
    on_helium = nuclei.coordinates[0] - places
    on_proton = places[0] - places[1:]
    r = np.linalg.norm(on_helium, axis=1)
    charges = np.array([1, *CHARGES.charges])
    expected = 2 * charges @ (1 / r) + charges[1:] @ (1 / np.linalg.norm(on_proton, axis=1))
    assert result.energy == pytest.approx(expected, abs=1e-12)
    assert np.allclose(result.gradient[0], -2 * (charges / r**3) @ on_helium, rtol=0, atol=1e-12)


def test_a_proton_in_an_embedding():
    result = embedding("MP2", active=[0]).gradient(hz.Molecule(["H"], [[0, 0, 0]], charge=1))
    assert (result.energy, result.n_active) == (0, (0,))


@pytest.mark.parametrize("symbol", ["H", "Na"])
def test_one_valence_electron_has_no_correlation(symbol):
    atom = among(hz.Molecule([symbol], [[0, 0, 0]], multiplicity=2))
    result, expected = (hz.Single(method=m, **QUICK).gradient(atom) for m in ("CCSD(T)", "HF"))
    assert result.energy == pytest.approx(expected.energy, abs=1e-12)
    assert np.allclose(result.gradient, expected.gradient, rtol=0, atol=1e-10)


def test_bare_nuclei_have_no_dispersion():
    energy = hz.Single(method="PBE-D3BJ", **QUICK).energy(pair("H", "H", 1.0, charge=2)).energy
    assert energy == pytest.approx(BOHR, abs=1e-12)
