"""The grid's kernels against plain NumPy on PySCF's AO values."""

import numpy as np
import pytest
from common import METHANOL, WATER, basis_of, mole_of

import huzinumba as hz
from huzinumba.basis.density import Density
from huzinumba.grid import atomic, cells
from huzinumba.grid.kernels import BLOCK, Blocks
from huzinumba.grid.molecular import Grid
from huzinumba.grid.quadrature import Quadrature
from huzinumba.machine.simd import WIDTH
from huzinumba.molecule import atomic_numbers
from huzinumba.numerics import linalg
from huzinumba.numerics.differences import slope
from huzinumba.numerics.strategy import strategy_for

FAR_APART = hz.Molecule(
    WATER.symbols * 2, np.vstack([WATER.coordinates, WATER.coordinates + 9]), "bohr"
)


def plain_fields(ao, matrix):
    """ρ, ∇ρ and τ from AO values [component, point, function]."""
    products = np.einsum("agm,mn,bgn->abg", ao[:4], matrix, ao[:4], optimize=True)
    tau = 0.5 * np.einsum("aag->g", products[1:, 1:])
    return np.array([products[0, 0], *(2 * products[0, 1:]), tau])


@pytest.mark.parametrize("components", [1, 4, 5])
def test_fields_and_their_gradient_also_on_nuclei_and_nodal_planes(components):
    random = np.random.default_rng(0)
    basis = basis_of(WATER, "cc-pVQZ")
    points = np.random.default_rng(1).normal(size=(BLOCK, 3))
    for k in range(3):
        points[20 * k : 20 * k + 30, k] = WATER.coordinates[0, k]
    points[-3:] = WATER.coordinates
    owners = random.integers(3, size=BLOCK)
    u = random.normal(size=(components, BLOCK))
    blocks = Blocks(np.ascontiguousarray(points.T[None]), np.zeros((1, 3)), owners[None])
    grid = Grid(None, (), blocks, np.ones((1, BLOCK)), None)
    density = Density.of((random.normal(size=(basis.size, 60)) / 30,))

    def work(patches):
        patch = next(patches)
        gradient = np.zeros((3, 3))
        again = patch.include_in_gradient(0, u[None] / 4)[0]
        patch.include_in_gradient(1, u[None] / 4)
        patch.add_gradient(gradient)
        return patch.density(components)[0], again, gradient

    densities = density, density + density + density
    rho, again, gradient = Quadrature(basis, grid, 1e-14).integrate_gradient(
        densities, components, work
    )
    ao = mole_of(WATER, basis).eval_gto("GTOval_sph_deriv2", points)
    d = density.matrices[0]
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
    random = np.random.default_rng(0)
    basis = basis_of(METHANOL, "def2-SVP")
    grid = Grid.of(atomic_numbers(METHANOL), METHANOL.coordinates, atomic.rule((10, 26)))
    mole = mole_of(METHANOL, basis)
    density = Density.of((random.normal(size=(basis.size, width)),))
    matrices = density.matrices * (size / np.abs(density.matrices).max() if size else 1)

    def work(patches):
        fast, plain = np.zeros((2, 1, basis.size, basis.size))
        for patch in patches:
            points = grid.blocks.points[patch.members].swapaxes(1, 2).reshape(-1, 3)
            ao = mole.eval_gto("GTOval_sph_deriv1", points)
            rho = patch.density(5)
            fields = plain_fields(ao, matrices[0])
            assert np.allclose(rho[0], fields, rtol=1e-6, atol=1e-11 if size else 1e-8)
            u = np.sin(fields)
            patch.add_half_matrices(u[None], fast)
            w = u * patch.weights
            plain += ao[0].T @ np.einsum("ag,agm->gm", w[:4] * [[0.5], [1], [1], [1]], ao[:4])
            plain += 0.25 * np.einsum("agm,g,agn->mn", ao[1:], w[4], ao[1:], optimize=True)
        return fast, plain

    quadrature = Quadrature(basis, grid, 1e-13)
    if size:
        halves = quadrature.integrate_change(matrices, 5, work)
    else:
        halves = quadrature.integrate(density, 5, work)
    fast, plain = linalg.symmetric(np.array(halves))
    assert np.abs(plain).max() > 0.1 * (size or 1)
    assert np.abs(fast - plain).max() < (1e-12 if size else 1e-9)


@pytest.mark.parametrize("molecule", [METHANOL, FAR_APART], ids=["compact", "far apart"])
def test_cell_shares_and_their_gradient_against_the_plain_product(molecule):
    random = np.random.default_rng(0)
    numbers = atomic_numbers(molecule)
    offsets = 3 * random.normal(size=(30, 3, 1)) + random.normal(size=(30, 3, WIDTH)) / 3
    values = random.normal(size=(30, WIDTH))

    def plain(coordinates, owner):
        atom_cells = cells.cells_of(numbers, coordinates)
        points = offsets.swapaxes(1, 2) + coordinates[owner]
        r = np.linalg.norm(points[:, :, None] - coordinates, axis=3)
        mu = (r[..., :, None] - r[..., None, :]) * atom_cells.inverse_distance
        x = np.clip((mu + atom_cells.adjustment * (1 - mu**2)) / 0.64, -1, 1)
        products = (0.5 - (35 * x - 35 * x**3 + 21 * x**5 - 5 * x**7) / 32).prod(axis=3)
        return products[..., owner] / products.sum(axis=2)

    positions = molecule.coordinates
    direction = random.normal(size=(len(molecule), 3))
    for owner in range(len(molecule)):
        atom_cells = cells.cells_of(numbers, positions)
        points = offsets + positions[owner, :, None]
        gradient = 0 * positions
        shares = cells.shares(atom_cells, points, owner)
        assert np.allclose(shares, plain(positions, owner), atol=1e-12)
        cells.add_share_gradient(atom_cells, points, owner, shares * values, gradient)
        expected = slope(
            lambda t, a=owner: np.vdot(values, plain(positions + t * direction, a)), 1e-4
        )
        assert abs(expected) > 1e-3
        assert np.vdot(gradient, direction) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("shortcuts", [True, False])
def test_only_shortcuts_let_a_small_change_of_density_lose_digits(shortcuts):
    random = np.random.default_rng(0)
    basis = basis_of(WATER, "6-31G")
    grid = Grid.of(atomic_numbers(WATER), WATER.coordinates, atomic.rule((10, 26)))
    quadrature = Quadrature(basis, grid, 1e-6, strategy_for(shortcuts=shortcuts))
    density = Density.of((random.normal(size=(basis.size, basis.size)),))
    scale = 2.0**-30  # scaling by it is exact

    def electrons(patches):
        return sum(patch.density(1)[0, 0] @ patch.weights for patch in patches)

    whole = quadrature.integrate(density, 1, electrons)
    change = quadrature.integrate_change(scale * density.matrices, 1, electrons) / scale
    assert change == pytest.approx(whole, rel=1e-3)
    assert (change != whole) == shortcuts
    assert (quadrature.integrate_gradient([density], 1, electrons) != whole) == shortcuts
