"""Each fast kernel against a plain twin."""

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
from huzinumba.grid import atomic, cells
from huzinumba.grid.kernels import BLOCK, Blocks
from huzinumba.grid.molecular import Grid
from huzinumba.grid.quadrature import Quadrature
from huzinumba.machine import simd
from huzinumba.machine.clusters import clusters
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
