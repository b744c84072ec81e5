"""J, K and the MO integrals, fitted and exact, against PySCF's integrals."""

import numpy as np
import pytest
from common import WATER, basis_of, mole_of
from huzinumba.fitting.choice import Fitting
from huzinumba.fitting.fitted import FittedRepulsion
from pyscf import df

import huzinumba as hz
from huzinumba.coulomb.engine import Engine
from huzinumba.integrals.exact import ExactRepulsion
from huzinumba.integrals.pairs import Pairs
from huzinumba.machine.memory import Budget
from huzinumba.numerics import linalg

RANDOM = np.random.default_rng(0)
FAR_APART = hz.Molecule(
    WATER.symbols * 2, np.vstack([WATER.coordinates, WATER.coordinates + 9]), "bohr"
)


@pytest.mark.parametrize("memory", [1.0, 0.002], ids=["in core", "direct"])
@pytest.mark.parametrize("omega", [0.0, 0.4])
@pytest.mark.parametrize("fitted", [True, False], ids=["fitted", "exact"])
def test_coulomb_exchange_and_pair_integrals(fitted, omega, memory):
    basis, fitting = basis_of(WATER, "def2-SVP"), basis_of(WATER, "def2-universal-jfit")
    mole, auxiliary, pairs = mole_of(WATER, basis), mole_of(WATER, fitting), Pairs.of(basis, 1e-14)
    with mole.with_range_coulomb(omega), auxiliary.with_range_coulomb(omega):
        plain = mole.intor("int2e")
        if fitted:
            three = df.incore.aux_e2(mole, auxiliary).reshape(-1, fitting.size)
            metric = auxiliary.intor("int2c2e") + (1e-9 if omega else 0) * np.eye(fitting.size)
            plain = (three @ np.linalg.solve(metric, three.T)).reshape(plain.shape)
    ours = ExactRepulsion(pairs, Budget(memory), omega)
    if fitted:
        ours = FittedRepulsion(pairs, Engine(basis, 1e-14), Fitting(fitting), Budget(memory), omega)
    left, right = RANDOM.normal(size=(2, basis.size, 3))
    density = linalg.symmetric(left @ right.T)
    assert np.allclose(
        ours.exchange(left, right), np.einsum("mlns,ls->mn", plain, density), atol=1e-7
    )
    assert np.allclose(
        ours.exchange(left, left), np.einsum("mlns,ls->mn", plain, left @ left.T), atol=1e-7
    )
    if not omega:
        assert np.allclose(ours.coulomb(density), np.tensordot(plain, density), atol=1e-8)
    with ours.ket(left, right) as ket:
        expected = np.einsum("mnls,n,lj,sb->mjb", plain, left[:, 0], left, right, optimize=True)
        assert np.allclose(ket.close(ours.half_transform(left)[:, 0]), expected, atol=1e-6)
    assert (ours.tensor.stored.shape[1] == ours.tensor.columns) == (memory == 1.0)
