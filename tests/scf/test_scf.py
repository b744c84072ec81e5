"""Whole-molecule mean fields: against PySCF, and in the cases that break other programs."""

import numpy as np
import pytest
from common import (
    HYDROXYMETHYL,
    METHANOL,
    MINIMAL,
    QUICK,
    WATER,
    among,
    embedding,
    mole_of,
)
from pyscf import dft, gto, scf

import huzinumba as hz
from huzinumba.numerics.diis import Diis
from huzinumba.scf.aufbau import Aufbau
from huzinumba.scf.problem import Problem
from huzinumba.scf.pseudodiagonalization import Pseudodiagonalization
from huzinumba.testing import check_gradient


@pytest.mark.parametrize("molecule", [WATER, HYDROXYMETHYL], ids=["closed", "open"])
def test_hartree_fock_equals_pyscf(molecule):
    reference = scf.HF(mole_of(molecule, "6-31G")).run(conv_tol=1e-12)
    result = hz.Single(method="HF", basis="6-31G", fitting=None, convergence="tight").gradient(
        molecule
    )
    assert result.energy == pytest.approx(reference.e_tot, abs=1e-9)
    assert np.allclose(result.gradient, reference.nuc_grad_method().kernel(), atol=1e-6)
    assert np.allclose(result.dipole, reference.dip_moment(unit="AU", verbose=0), atol=1e-5)
    assert result.spin_squared == pytest.approx(reference.spin_square()[0], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "reference"),
    [("lda", "LDA,VWN5"), ("LDAX", "0.5*HF+0.5*LDA,VWN5"), ("B3LYP", "HYB_GGA_XC_B3LYP"),
     ("B3LYP5", "B3LYP5"), ("TPSS", "TPSS"), ("ωB97X", "wB97X"), ("HSE06", "HSE06")],
)  # fmt: skip
def test_functionals_equal_pyscf(name, reference):
    expected = dft.RKS(mole_of(WATER, "STO-3G"), xc=reference).kernel()
    assert hz.Single(method=name, **MINIMAL).energy(WATER).energy == pytest.approx(
        expected, abs=1e-5
    )


def test_newton_steps_take_over_when_diis_stalls(monkeypatch, caplog):
    model = hz.Single(method="PBE", **QUICK)
    expected = model.energy(HYDROXYMETHYL).energy
    stuck = {}
    monkeypatch.setattr(
        Diis, "extrapolate", lambda self, fock, _: stuck.setdefault(len(fock), fock)
    )
    with caplog.at_level("DEBUG", "huzinumba"):
        assert model.energy(HYDROXYMETHYL).energy == pytest.approx(expected, abs=1e-9)
    assert "Newton step" in caplog.text


def test_a_small_gap_converges():
    square = hz.Molecule(["H"] * 4, [[0, 0, 0], [1.5, 0, 0], [0, 1.52, 0], [1.5, 1.52, 0]])
    whole = hz.Single(method="PBE", **QUICK).energy(square).stages.whole
    assert abs(whole.gaps[0].min()) < 0.03


def test_no_unconverged_number_is_returned():
    with pytest.raises(hz.ConvergenceError, match="raise max_iterations"):
        hz.Single(method="HF", **MINIMAL, max_iterations=2).energy(METHANOL)


def test_near_linear_dependence_gives_an_energy_and_a_gradient():
    close = hz.Molecule(["H"] * 4, [[0, 0, 0], [0.5, 0.02, 0], [1.1, 0, 0.03], [1.6, 0, 0]])
    model = hz.Single(method="HF", basis="d-aug-cc-pVDZ", fitting=None)
    result = model.gradient(close)
    assert result.stages.whole.spaces[0].dropped > 0
    assert check_gradient(model, close, 2e-6) < 2e-6


def test_iodine_gets_its_ecp_unasked():
    iodine = hz.Molecule(["I", "I"], [[0, 0, 0], [0, 0, 2.67]])
    mole = gto.M(atom="I 0 0 0; I 0 0 2.67", basis="def2-SVP", ecp="def2-SVP", verbose=0)
    result = hz.Single(method="MP2", basis="def2-SVP", fitting=None).energy(iodine)
    assert result.energy - result.components["correlation"] == pytest.approx(
        scf.RHF(mole).kernel(), abs=1e-6
    )
    assert result.stages.whole.counts == (25,)
    assert (
        result.stages.correlated.frozen[0].sum() == 8
    )  # 4s and 4p: the rest of krypton is in the ECP


def test_a_basis_by_element_by_atom_and_by_region():
    def size(model):
        return model.chain.size(METHANOL).functions["AOs"]

    by_element = {"default": "STO-3G", "o": "6-31G", 1: "6-31G"}
    assert size(hz.Single(method="HF", basis=by_element)) == 9 + 2 + 5 + 3
    assert size(hz.Single(method="HF", basis=["6-31G"] * 2 + ["STO-3G"] * 4)) == 19
    assert size(embedding(basis="6-31G", environment_basis="STO-3G")) == 19


def test_charges_by_the_ten_thousand():
    random = np.random.default_rng(0)
    directions = random.normal(size=(20_000, 3))
    places = 30 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    charges = hz.PointCharges(random.normal(size=len(places)) / 10, places)
    model = hz.Single(method="HF", **MINIMAL, memory=0.5)
    alone = model.gradient(WATER)
    result = model.gradient(among(WATER, charges))
    field = (
        -(charges.charges / np.linalg.norm(charges.coordinates, axis=1) ** 3) @ charges.coordinates
    )
    assert result.energy - alone.energy == pytest.approx(
        -(alone.dipole + result.dipole) @ field / 2, abs=2e-4
    )
    assert np.abs(result.gradient.sum(0) + result.point_charge_gradient.sum(0)).max() < 1e-9


@pytest.mark.parametrize(("molecule", "count"), [(METHANOL, 6), (HYDROXYMETHYL, (5, 4))], ids=str)
def test_pseudodiagonalization_changes_no_answer(molecule, count, as_if_large, monkeypatch):
    model = embedding("HF", "LDA", [0, 1, 2], basis="6-31G", stability=False, n_active=count)
    plain = model.gradient(molecule)
    as_if_large("pseudodiagonalization", "single_precision_diis")
    attempts = []
    attempt = Pseudodiagonalization.without_diagonalizing

    def noting(*arguments):
        attempts.append(attempt(*arguments))
        return attempts[-1]

    monkeypatch.setattr(Pseudodiagonalization, "without_diagonalizing", noting)
    result = model.gradient(molecule)
    assert result.energy == pytest.approx(plain.energy, abs=1e-10)
    assert np.allclose(result.gradient, plain.gradient, rtol=0, atol=2e-9)
    assert sum(orbitals is not None for orbitals in attempts) > 15
    assert sum(result.iterations.values()) <= sum(plain.iterations.values()) + 3


def test_pseudodiagonalization_gives_up_on_a_distant_fock_matrix():
    model = hz.Single(method="HF", basis="6-31G", fitting=None)
    state = model.energy(METHANOL).stages.whole
    level = model.chain.job(METHANOL).hamiltonian(model.chain.high)
    problem = Problem("SCF", level, state.spaces, state.counts, 10)
    steps = Pseudodiagonalization(problem, Aufbau(problem))
    steps.occupied(state.fock, state.occupied_vectors, 1e-6)
    assert steps.without_diagonalizing(state.fock + 1e-3, 0.0) is not None
    assert steps.without_diagonalizing(-state.fock + 0.1, 0.0) is None
