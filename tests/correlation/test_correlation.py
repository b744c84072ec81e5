"""MP2 and coupled cluster against PySCF, and their refusals."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, MINIMAL, QUICK, WATER, embedding, mole_of
from pyscf import cc, mp, scf
from pyscf.cc import ccsd_t_lambda
from pyscf.grad import ccsd_t

import huzinumba as hz
from huzinumba.correlation.stage import Window
from huzinumba.testing import check_gradient

EXACT = {"basis": "6-31G*", "fitting": None, "convergence": "tight"}


def reference(molecule):
    return scf.HF(mole_of(molecule, "6-31G*")).run(conv_tol=1e-13, conv_tol_grad=1e-9)


def all_active(high, molecule, **arguments):
    model = hz.Embedding(high=high, low="LDA", active=range(len(molecule)), grid=(20, 50), **EXACT)
    return replace(model, **arguments).gradient(molecule)


@pytest.mark.parametrize("frozen", [0, 1])
def test_mp2_equals_pyscf(frozen):
    pyscf = mp.MP2(reference(WATER), frozen=frozen).run()
    result = all_active("MP2", WATER, frozen_core=bool(frozen))
    assert result.energy == pytest.approx(pyscf.e_tot, abs=1e-9)
    assert np.allclose(result.gradient, pyscf.nuc_grad_method().kernel(), rtol=0, atol=1e-7)


def test_spin_scaling_and_open_shells_equal_pyscf():
    pyscf = mp.MP2(reference(HYDROXYMETHYL), frozen=2).run()
    for name, opposite, same in (("SCS-MP2", 1.2, 1 / 3), ("SOS-MP2", 1.3, 0)):
        energy = hz.Single(method=name, **EXACT).energy(HYDROXYMETHYL).components["correlation"]
        assert energy == pytest.approx(
            opposite * pyscf.e_corr_os + same * pyscf.e_corr_ss, abs=1e-8
        )


@pytest.mark.parametrize("frozen", [0, 1])
def test_coupled_cluster_equals_pyscf(frozen):
    pyscf = cc.CCSD(reference(WATER), frozen=frozen).run(conv_tol=1e-12, conv_tol_normt=1e-10)
    result = all_active("CCSD", WATER, frozen_core=bool(frozen))
    assert result.energy == pytest.approx(pyscf.e_tot, abs=1e-8)
    assert result.t1_diagnostic == pytest.approx(pyscf.get_t1_diagnostic(), abs=1e-8)
    assert np.allclose(result.gradient, pyscf.nuc_grad_method().kernel(), rtol=0, atol=1e-7)

    integrals = pyscf.ao2mo()
    result = all_active("CCSD(T)", WATER, frozen_core=bool(frozen))
    _, l1, l2 = ccsd_t_lambda.kernel(pyscf, integrals, pyscf.t1, pyscf.t2, tol=1e-10, verbose=0)
    gradient = ccsd_t.Gradients(pyscf).kernel(pyscf.t1, pyscf.t2, l1, l2, integrals)
    assert result.energy == pytest.approx(pyscf.e_tot + pyscf.ccsd_t(), abs=1e-8)
    assert np.allclose(result.gradient, gradient, rtol=0, atol=1e-7)


def test_degenerate_orbitals_do_no_harm_to_the_triples():
    hydrogens = [[1.03 * np.cos(a), 1.03 * np.sin(a), -0.35] for a in np.radians([0, 120, 240])]
    chloromethane = hz.Molecule(["Cl", "C", "H", "H", "H"], [[0, 0, 1.85], [0, 0, 0], *hydrogens])
    model = embedding("CCSD(T)", "HF", active=[0], fitting=None)
    window = model.energy(chloromethane).stages.correlated.window
    assert np.diff(window.occupied_energies[0]).min() < 1e-9
    assert check_gradient(model, chloromethane) < 2e-8


def test_a_users_double_hybrid_is_a_small_value():
    weights = hz.MP2(opposite_spin=0.27, same_spin=0.27)
    method = hz.Method(
        functional="0.53*HF + 0.47*B88, 0.73*LYP", correlation=weights, dispersion="b2plyp"
    )
    first, second = (hz.Single(method=m, **QUICK).energy(WATER) for m in (method, "b2plyp-d3bj"))
    assert first.energy == pytest.approx(second.energy, abs=1e-12)
    assert first.components["dispersion"] < 0 and first.components["correlation"] < 0


@pytest.mark.parametrize("method", ["MP2", "CCSD(T)"])
def test_no_virtual_orbital_means_no_correlation(method):
    pair = hz.Molecule(["He", "He"], [[0, 0, 0], [0, 0, 1.5]])
    result, expected = (hz.Single(method=m, **MINIMAL).gradient(pair) for m in (method, "HF"))
    assert result.energy == expected.energy
    assert np.allclose(result.gradient, expected.gradient)


def test_a_windows_orbital_energies_keep_their_released_names():
    first, second, third = (np.array([energy]) for energy in (-1.0, 1.0, 2.0))
    window = Window((), (), occupied_levels=(first,), virtual_levels=(second,))
    assert window.occupied_levels is window.occupied_energies == (first,)
    for name in ("virtual_levels", "virtual_energies"):
        changed = pickle.loads(pickle.dumps(replace(window, **{name: (third,)})))
        assert changed.virtual_levels == changed.virtual_energies == (third,)
        assert changed.occupied_energies == (first,)


def test_refusals():
    with pytest.raises(hz.InputError, match="HOMO–LUMO gap"):
        method = hz.Method(functional="PBE", correlation=hz.MP2())
        hz.Single(method=method, **QUICK).energy(hz.Molecule(["H", "H"], [[0, 0, 0], [0, 0, 6.0]]))
    with pytest.raises(hz.InputError, match=r"allow about 0\.\d GiB, or use LESS"):
        embedding("CCSD", "HF", memory=0.015).energy(METHANOL)
    with pytest.raises(hz.ConvergenceError, match="CCSD equations"):
        start = hz.Single(method="HF", **MINIMAL).energy(WATER)
        hz.Single(method="CCSD", **MINIMAL, max_iterations=3).energy(WATER, previous=start)
