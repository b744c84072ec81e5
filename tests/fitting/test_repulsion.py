"""J, K and the MO integrals, fitted and exact, against PySCF's integrals."""

import numpy as np
import pytest
from common import WATER, basis_of, mole_of
from pyscf import df

from huzinumba.coulomb.engine import Engine
from huzinumba.fitting.auxiliary import AuxiliaryBasis
from huzinumba.fitting.metric import Metric
from huzinumba.fitting.repulsion import FittedRepulsion
from huzinumba.integrals.exact import ExactRepulsion
from huzinumba.integrals.libcint import Tables
from huzinumba.integrals.pairs import Pairs
from huzinumba.machine.memory import Budget
from huzinumba.numerics import linalg


def pyscf_integrals(basis, auxiliary, omega):
    """(μν|λσ), fitted if there is an auxiliary basis."""
    mole = mole_of(WATER, basis)
    if auxiliary is None:
        with mole.with_range_coulomb(omega):
            return mole.intor("int2e")
    auxiliary_mole = mole_of(WATER, auxiliary)
    with mole.with_range_coulomb(omega), auxiliary_mole.with_range_coulomb(omega):
        three = df.incore.aux_e2(mole, auxiliary_mole).reshape(-1, auxiliary.size)
        metric = auxiliary_mole.intor("int2c2e") + (1e-9 if omega else 0) * np.eye(auxiliary.size)
    return (three @ np.linalg.solve(metric, three.T)).reshape((basis.size,) * 4)


@pytest.mark.parametrize("memory", [1.0, 0.002], ids=["in core", "direct"])
@pytest.mark.parametrize("omega", [0.0, 0.4])
@pytest.mark.parametrize("fitted", [True, False], ids=["fitted", "exact"])
def test_the_three_builders(fitted, omega, memory):
    basis = basis_of(WATER, "def2-SVP")
    auxiliary = basis_of(WATER, "def2-universal-jfit") if fitted else None
    plain = pyscf_integrals(basis, auxiliary, omega)
    pairs = Pairs.of(basis, 1e-14)
    if fitted:
        engine = Engine(basis, 1e-14)
        repulsion = FittedRepulsion(pairs, engine, AuxiliaryBasis(auxiliary), Budget(memory), omega)
    else:
        repulsion = ExactRepulsion(pairs, Budget(memory), omega)
    left, right = np.random.default_rng(0).normal(size=(2, basis.size, 3))
    density = linalg.symmetric(left @ right.T)
    exchange = np.einsum("mlns,ls->mn", plain, density)
    self_exchange = np.einsum("mlns,ls->mn", plain, left @ left.T)

    assert np.allclose(repulsion.exchange.times_occupied(left), self_exchange @ left, atol=1e-6)
    assert np.allclose(repulsion.exchange.matrix(left, right), exchange, atol=1e-7)
    assert np.allclose(repulsion.exchange.matrix(left, left), self_exchange, atol=1e-7)
    assert np.allclose(repulsion.exchange.times_orbitals(density, left), exchange @ left, atol=1e-6)
    if not omega:
        coulomb = np.tensordot(plain, density)
        assert np.allclose(repulsion.coulomb.matrix(density), coulomb, atol=1e-8)
    with repulsion.mo.ket(left, right) as ket:
        expected = np.einsum("mnls,n,lj,sb->mjb", plain, left[:, 0], left, right, optimize=True)
        assert np.allclose(ket.close(repulsion.mo.half_transform(left)[:, 0]), expected, atol=1e-6)
    assert (repulsion.tensor.in_core.shape[1] == repulsion.tensor.columns) == (memory == 1.0)


@pytest.mark.parametrize("omega", [0.0, 0.3])
def test_the_metric_in_panels(omega, monkeypatch):
    monkeypatch.setattr("huzinumba.fitting.metric._PANEL_ROWS", 20)
    monkeypatch.setattr("huzinumba.fitting.metric._ROWS_AT_ONCE", 30)
    basis = basis_of(WATER, "def2-TZVP")
    metric = Metric(basis, omega)
    v = Tables.of(basis, omega=omega).block("int2c2e")
    v += (1e-9 if omega else 1e-12) * np.eye(len(v))
    root = metric.times_inverse_root(v.copy())
    assert np.allclose(root, np.linalg.cholesky(v), rtol=0, atol=1e-8)
    assert np.allclose(metric.to_coefficients(root), np.eye(len(v)), atol=1e-5)
