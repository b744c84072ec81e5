"""Each fast kernel against a plain twin."""

import numpy as np
import pytest
from common import CHARGES, METHANOL, WATER, basis_of, mole_of
from hypothesis import given
from hypothesis import strategies as st
from pyscf import df

import huzinumba as hz
from huzinumba import linalg
from huzinumba.coulomb.engine import Engine
from huzinumba.coulomb.sources import Sources
from huzinumba.density import Density
from huzinumba.fitting.choice import Fitting
from huzinumba.fitting.fitted import FittedRepulsion
from huzinumba.grid import atomic, cells, kernels
from huzinumba.grid.molecular import Grid
from huzinumba.grid.quadrature import Quadrature, factored
from huzinumba.integrals.exact import ExactRepulsion
from huzinumba.integrals.pairs import Pairs
from huzinumba.localization.maximize import _sweep
from huzinumba.memory import Budget
from huzinumba.molecule import atomic_numbers

RANDOM = np.random.default_rng(0)
FAR_APART = hz.Molecule(
    WATER.symbols * 2, np.vstack([WATER.coordinates, WATER.coordinates + 9]), "bohr"
)


def symmetric(size):
    return linalg.symmetric(np.random.default_rng(size).normal(size=(size, size)))


def test_ao_values_and_derivatives_also_on_nuclei_and_nodal_planes():
    basis = basis_of(WATER, "cc-pVQZ")
    points = np.random.default_rng(1).normal(size=(kernels.BLOCK, 3))
    for k in range(3):
        points[20 * k : 20 * k + 30, k] = WATER.coordinates[0, k]
    points[-3:] = WATER.coordinates
    grid = Grid(
        None,
        points[None],
        np.ones((1, kernels.BLOCK)),
        np.zeros((1, kernels.BLOCK), int),
        np.zeros((1, 3)),
    )

    def values(patches):
        return next(patches).values.buffer[: 10 * basis.size * kernels.BLOCK].copy()

    ours = Quadrature(basis, grid, 1e-14).summed(values, 2).reshape(10, basis.size, -1)
    theirs = mole_of(WATER, basis).eval_gto("GTOval_sph_deriv2", points)
    assert np.allclose(ours, theirs.swapaxes(1, 2), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("width", [2, 40], ids=["through the factors", "through the matrix"])
def test_densities_and_matrices_on_the_grid(width):
    basis = basis_of(METHANOL, "def2-SVP")
    grid = Grid.of(atomic_numbers(METHANOL), METHANOL.coordinates, atomic.rule((10, 26)))
    mole, density = mole_of(METHANOL, basis), Density.of((RANDOM.normal(size=(basis.size, width)),))

    def work(patches):
        ours, plain = np.zeros((2, 1, basis.size, basis.size))
        for patch in patches:
            ao = mole.eval_gto("GTOval_sph_deriv1", grid.points[patch.blocks].reshape(-1, 3))
            products = np.einsum("agm,mn,bgn->abg", ao, density.matrices[0], ao, optimize=True)
            tau = 0.5 * np.einsum("aag->g", products[1:, 1:])
            rho = patch.density(factored(density), 5)
            assert np.allclose(rho[0], [products[0, 0], *(2 * products[0, 1:]), tau], atol=1e-8)
            u = np.sin(rho)
            patch.add_half_matrices(u, ours)
            w = u[0] * patch.weights
            plain += ao[0].T @ np.einsum("ag,agm->gm", w[:4] * [[0.5], [1], [1], [1]], ao[:4])
            plain += 0.25 * np.einsum("agm,g,agn->mn", ao[1:], w[4], ao[1:], optimize=True)
        return ours, plain

    ours, plain = map(linalg.symmetric, Quadrature(basis, grid, 1e-13).summed(work, 1))
    assert np.abs(plain).max() > 0.1
    assert np.allclose(ours, plain, atol=1e-9)


def test_cell_shares_against_the_plain_product():
    own = cells.cells_of(atomic_numbers(METHANOL), METHANOL.coordinates)
    points = 2 * RANDOM.normal(size=(300, 3))
    r = np.linalg.norm(points[:, None] - METHANOL.coordinates, axis=2)
    mu = (r[:, :, None] - r[:, None, :]) * own.inverse_distance
    x = np.clip((mu + own.adjustment * (1 - mu**2)) / 0.64, -1, 1)
    products = (0.5 - (35 * x - 35 * x**3 + 21 * x**5 - 5 * x**7) / 32).prod(axis=2)
    ours = np.array([cells.shares(own, points, atom) for atom in range(len(METHANOL))]).T
    assert np.allclose(ours, products / products.sum(axis=1, keepdims=True), atol=1e-12)


def test_coulomb_engine_with_near_and_far_sources():
    basis, fitting = basis_of(FAR_APART, "def2-TZVP"), basis_of(FAR_APART, "def2-universal-jkfit")
    mole = mole_of(FAR_APART, basis)
    fitted = df.incore.aux_e2(mole, mole_of(FAR_APART, fitting))
    points = np.vstack([CHARGES.coordinates, FAR_APART.coordinates])
    charges = mole.intor("int1e_grids", grids=points).transpose(1, 2, 0)
    engine, density = Engine(basis, 1e-14), symmetric(basis.size)
    for sources, plain in (
        (Sources.of_basis(fitting), fitted),
        (Sources.of_points(points), charges),
    ):
        c = RANDOM.normal(size=plain.shape[2])
        assert np.allclose(engine.matrix(sources, c), plain @ c, rtol=0, atol=1e-10)
        assert np.allclose(
            engine.integrals(sources, density), np.tensordot(density, plain), rtol=0, atol=1e-9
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


def test_a_jacobi_sweep_turns_a_pair_to_its_best_angle():
    q = linalg.symmetric(RANDOM.normal(size=(3, 2, 2)))

    def value(turn):
        return (np.einsum("aii->ai", turn.T @ q @ turn) ** 2).sum()

    _sweep(np.ascontiguousarray(q.transpose(1, 2, 0)), rotation := np.eye(2))
    angles = np.linspace(0, np.pi / 2, 2001)
    best = max(value(np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]])) for a in angles)
    assert best - 1e-12 <= value(rotation) <= best + 1e-4


@given(st.integers(1, 30), st.integers(0, 1000))
def test_the_linear_solver_takes_indefinite_and_singular_matrices(size, seed):
    random = np.random.default_rng(seed)
    turn = np.linalg.qr(random.normal(size=(size, size)))[0]
    matrix = turn * random.choice([-2.0, 0.0, 0.5, 1.0, 7.0], size) @ turn.T
    rhs = matrix @ random.normal(size=size)
    found = linalg.solve(lambda x: matrix @ x, rhs, np.ones(size), 1e-9, name="test")
    assert np.allclose(matrix @ found.x, rhs, atol=1e-8)
