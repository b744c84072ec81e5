"""Each fast kernel against a plain twin."""

import math

import numpy as np
import pytest
from common import CHARGES, METHANOL, WATER, basis_of, chain, mole_of
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from pyscf import df

import huzinumba as hz
from huzinumba.basis.density import Density
from huzinumba.coulomb.engine import Engine
from huzinumba.coulomb.sources import Sources
from huzinumba.fitting.choice import Fitting
from huzinumba.fitting.fitted import FittedRepulsion
from huzinumba.grid import atomic, cells
from huzinumba.grid.kernels import BLOCK, Blocks
from huzinumba.grid.molecular import Grid
from huzinumba.grid.quadrature import Quadrature
from huzinumba.integrals.exact import ExactRepulsion
from huzinumba.integrals.pairs import Pairs
from huzinumba.localization.maximize import _sweep
from huzinumba.machine import simd, tiles
from huzinumba.machine.clusters import clusters
from huzinumba.machine.memory import Budget
from huzinumba.machine.simd import WIDTH
from huzinumba.methods.method import resolve
from huzinumba.molecule import atomic_numbers
from huzinumba.numerics import linalg
from huzinumba.numerics.differences import slope

RANDOM = np.random.default_rng(0)
FAR_APART = hz.Molecule(
    WATER.symbols * 2, np.vstack([WATER.coordinates, WATER.coordinates + 9]), "bohr"
)


def symmetric(size):
    return linalg.symmetric(np.random.default_rng(size).normal(size=(size, size)))


def test_lanes_against_numpy():
    @njit
    def compute(x, out):
        a, b = simd.load(x, 0), simd.load(x, (1, 2))
        simd.store(out, 0, simd.exp(-40 * a * a) / (2 - b) + simd.sqrt(b) * 3)
        simd.store(out, 1, simd.where_less(a, b, simd.nearest_integer(9 * a), 0.5))
        return simd.total(a), simd.least(a), simd.most(b)

    x, out = RANDOM.random((2, WIDTH + 2)), np.empty((2, WIDTH))
    a, b = x[0, :WIDTH], x[1, 2:]
    assert compute(x, out) == pytest.approx((a.sum(), a.min(), b.max()), rel=1e-15)
    plain = [np.exp(-40 * a * a) / (2 - b) + 3 * np.sqrt(b), np.where(a < b, np.round(9 * a), 0.5)]
    assert np.allclose(out, plain, rtol=1e-14, atol=0)


@given(st.integers(1, 300), st.integers(1, 40), st.integers(1, 4), st.sampled_from([3, 1000]))
def test_clusters_hold_each_point_once_and_their_boxes_do_not_overlap(count, size, axes, values):
    points = np.random.default_rng(count).integers(values, size=(count, axes))
    members, real = clusters(points, size)
    assert sorted(members[real]) == list(range(count))
    assert real[:-1].all()
    least, most = points[members].min(axis=1), points[members].max(axis=1)
    before = (most[:, None] <= least).any(axis=2)
    assert before[np.triu_indices(len(members), 1)].all()


def plain_fields(ao, matrix):
    """ρ, ∇ρ and τ from AO values [component, point, function]."""
    products = np.einsum("agm,mn,bgn->abg", ao[:4], matrix, ao[:4], optimize=True)
    tau = 0.5 * np.einsum("aag->g", products[1:, 1:])
    return np.array([products[0, 0], *(2 * products[0, 1:]), tau])


@pytest.mark.parametrize("components", [1, 4, 5])
def test_fields_and_their_gradient_also_on_nuclei_and_nodal_planes(components):
    basis = basis_of(WATER, "cc-pVQZ")
    points = np.random.default_rng(1).normal(size=(BLOCK, 3))
    for k in range(3):
        points[20 * k : 20 * k + 30, k] = WATER.coordinates[0, k]
    points[-3:] = WATER.coordinates
    owners, u = RANDOM.integers(3, size=BLOCK), RANDOM.normal(size=(components, BLOCK))
    blocks = Blocks(np.ascontiguousarray(points.T[None]), np.zeros((1, 3)), owners[None])
    grid = Grid(None, (), blocks, np.ones((1, BLOCK)), None)
    density = Density.of((RANDOM.normal(size=(basis.size, 60)) / 30,))

    def work(patches):
        patch, gradient = next(patches), np.zeros((3, 3))
        again = patch.want(0, u[None] / 4)[0]
        patch.want(1, u[None] / 4)
        patch.add_gradient(gradient)
        return patch.density(components)[0], again, gradient

    densities = density, density + density + density
    rho, again, gradient = Quadrature(basis, grid, 1e-14).for_gradient(densities, components, work)
    ao, d = mole_of(WATER, basis).eval_gto("GTOval_sph_deriv2", points), density.matrices[0]
    assert np.allclose([rho, again], plain_fields(ao, d)[:components], rtol=1e-9, atol=1e-10)

    plain = np.zeros((3, 3))
    for atom, axis in np.ndindex(3, 3):
        along = ao[[1 + axis, *[[4, 5, 6], [5, 7, 8], [6, 8, 9]][axis]]]
        moved = along * np.subtract.outer(1.0 * (owners == atom), basis.function_atom == atom)
        change = plain_fields(ao[:4] + moved, d) - plain_fields(ao[:4] - moved, d)
        plain[atom, axis] = np.vdot(u, change[:components]) / 2  # exact for a quadratic
    assert np.abs(plain).min() > 1e-3
    assert np.allclose(gradient, plain, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    ("width", "size"),
    [(2, None), (40, None), (40, 1e-3), (40, 1e-9)],
    ids=["through the factors", "through the matrix", "a change", "a change in single precision"],
)
def test_densities_and_matrices_on_the_grid(width, size):
    basis = basis_of(METHANOL, "def2-SVP")
    grid = Grid.of(atomic_numbers(METHANOL), METHANOL.coordinates, atomic.rule((10, 26)))
    mole, density = mole_of(METHANOL, basis), Density.of((RANDOM.normal(size=(basis.size, width)),))
    matrices = density.matrices * (size / np.abs(density.matrices).max() if size else 1)

    def work(patches):
        ours, plain = np.zeros((2, 1, basis.size, basis.size))
        for patch in patches:
            points = grid.blocks.points[patch.members].swapaxes(1, 2).reshape(-1, 3)
            ao = mole.eval_gto("GTOval_sph_deriv1", points)
            rho, fields = patch.density(5), plain_fields(ao, matrices[0])
            assert np.allclose(rho[0], fields, rtol=1e-6, atol=1e-11 if size else 1e-8)
            u = np.sin(fields)
            patch.add_half_matrices(u[None], ours)
            w = u * patch.weights
            plain += ao[0].T @ np.einsum("ag,agm->gm", w[:4] * [[0.5], [1], [1], [1]], ao[:4])
            plain += 0.25 * np.einsum("agm,g,agn->mn", ao[1:], w[4], ao[1:], optimize=True)
        return ours, plain

    quadrature = Quadrature(basis, grid, 1e-13)
    sweep, given = (quadrature.of_change, matrices) if size else (quadrature.of_density, density)
    ours, plain = map(linalg.symmetric, sweep(given, 5, work))
    assert np.abs(plain).max() > 0.1 * (size or 1)
    assert np.abs(ours - plain).max() < (1e-12 if size else 1e-9)


@pytest.mark.parametrize("molecule", [METHANOL, FAR_APART], ids=["compact", "far apart"])
def test_cell_shares_and_their_gradient_against_the_plain_product(molecule):
    numbers = atomic_numbers(molecule)
    offsets = 3 * RANDOM.normal(size=(30, 3, 1)) + RANDOM.normal(size=(30, 3, WIDTH)) / 3
    values = RANDOM.normal(size=(30, WIDTH))

    def plain(coordinates, owner):
        own = cells.cells_of(numbers, coordinates)
        points = offsets.swapaxes(1, 2) + coordinates[owner]
        r = np.linalg.norm(points[:, :, None] - coordinates, axis=3)
        mu = (r[..., :, None] - r[..., None, :]) * own.inverse_distance
        x = np.clip((mu + own.adjustment * (1 - mu**2)) / 0.64, -1, 1)
        products = (0.5 - (35 * x - 35 * x**3 + 21 * x**5 - 5 * x**7) / 32).prod(axis=3)
        return products[..., owner] / products.sum(axis=2)

    at, direction = molecule.coordinates, RANDOM.normal(size=(len(molecule), 3))
    for owner in range(len(molecule)):
        own, points, gradient = cells.cells_of(numbers, at), offsets + at[owner, :, None], 0 * at
        shares = cells.shares(own, points, owner)
        assert np.allclose(shares, plain(at, owner), atol=1e-12)
        cells.add_share_gradient(own, points, owner, shares * values, gradient)
        expected = slope(lambda t, a=owner: np.vdot(values, plain(at + t * direction, a)), 1e-4)
        assert abs(expected) > 1e-3
        assert np.vdot(gradient, direction) == pytest.approx(expected, abs=1e-7)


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


def test_coulomb_engines_gradient_with_several_densities():
    basis, fitting = basis_of(FAR_APART, "def2-SVP"), basis_of(FAR_APART, "def2-universal-jfit")
    moles = mole_of(FAR_APART, basis), mole_of(FAR_APART, fitting)
    densities = linalg.symmetric(RANDOM.normal(size=(2, basis.size, basis.size)))
    c = RANDOM.normal(size=(2, fitting.size))
    on_atoms, on_sites = Engine(basis, 1e-14).gradient(Sources.of_basis(fitting), densities, c)
    bra, ket = (df.incore.aux_e2(*moles, f"int3c2e_ip{k}", comp=3) for k in (1, 2))
    by_bra = np.einsum("xmnp,smn,sp->mx", bra, densities, c, optimize=True)
    by_ket = np.einsum("xmnp,smn,sp->px", ket, densities, c, optimize=True)
    assert np.allclose(on_atoms, -2 * basis.by_atom(by_bra), rtol=0, atol=1e-9)
    assert np.allclose(on_sites, -fitting.by_atom(by_ket), rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", ["PBE", "r2SCAN"])
def test_a_fock_matrix_built_from_changes_equals_one_built_afresh(name):
    molecule, model = chain(3), hz.Single(method=name, basis="def2-SVP", grid=(20, 50))
    whole = model.energy(molecule).stages.whole
    stepwise, afresh = (model.chain.job(molecule).hamiltonian(resolve(name)) for _ in range(2))
    first = stepwise.fock(whole.density)
    for size in (1e-3, 1e-4, 1e-5, 1e-6):
        mixed = whole.virtual[0] @ RANDOM.normal(size=whole.gaps[0].shape) / 30
        ours = stepwise.fock(density := Density.of((whole.occupied[0] + size * mixed,)))
    plain = afresh.fock(density)
    assert np.abs(plain.matrices - first.matrices).max() > 1e-8
    assert 0 < np.abs(ours.matrices - plain.matrices).max() < 1e-7
    assert ours.energy == pytest.approx(plain.energy, abs=1e-7)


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


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("way", ["in_tiles", "by_blas"])
@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 3))
def test_products_of_picked_rows_and_columns(way, kind, height, depth, runs):
    matrix, x = (RANDOM.normal(size=own).astype(kind) for own in [(45, 50), (depth, runs * WIDTH)])
    rows, columns = (RANDOM.integers(45, size=own, dtype=np.uint32) for own in (height, depth))
    out, tolerance = np.full((height + 1, runs * WIDTH), 7, kind), 200 * np.finfo(kind).eps
    getattr(tiles, f"_picked_{way}")(matrix, rows, columns, x, out[:-1])
    assert np.abs(out[:-1] - matrix[rows][:, columns] @ x).max() < tolerance
    left, right, room = matrix[rows, :depth], x.T.copy(), np.empty(x.size, kind)
    getattr(tiles, f"_inner_{way}")(left, right, np.arange(40, dtype=np.uint32), room, out[:-1])
    assert np.abs(out[:-1] - left @ x).max() < tolerance
    assert (out[-1] == 7).all()


@pytest.mark.parametrize("is_wide", [False, True])
@given(st.integers(0, 13), st.integers(0, 20), st.integers(1, 3 * tiles.STRIP), st.integers(0, 5))
def test_a_product_with_picked_rows(is_wide, height, depth, width, start):
    matrix, x = RANDOM.normal(size=(height, 25)), RANDOM.normal(size=(30, width))
    columns, rows = RANDOM.integers(25, size=(2, depth))
    ours, plain = np.ones((2, height, start + width + 2))
    plain[:, start:-2] = matrix[:, columns] @ x[rows]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simd, "HAS_WIDE_REGISTERS", is_wide)
        tiles.product_with_rows(matrix, columns, x, rows, ours, start)
    assert np.allclose(ours, plain, rtol=0, atol=1e-13)


@pytest.mark.parametrize("size", [0, 1, 192, 193, 500])
def test_work_by_tiles_changes_no_bit(size):
    a, b = RANDOM.normal(size=(2, size, size)), RANDOM.normal(size=(size, size))
    assert linalg.trace(a, b) == math.fsum((a * b).sum(axis=-1).ravel())
    assert np.array_equal(linalg.symmetrize(a.copy()), linalg.symmetric(a))
