"""The matrix helpers and the iterative solvers against dense linear algebra."""

import math

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from huzinumba.machine import simd, tiles
from huzinumba.machine.simd import WIDTH
from huzinumba.numerics import linalg
from huzinumba.testing.strategies import seeded

RANDOM = np.random.default_rng(0)
GENERATORS = seeded(lambda random: random)
SIZES = st.integers(1, 30)


def with_eigenvalues(eigenvalues, random):
    """A random symmetric matrix that has these eigenvalues."""
    vectors = np.linalg.qr(random.normal(size=(len(eigenvalues),) * 2))[0]
    return vectors * eigenvalues @ vectors.T


@settings(max_examples=100)
@given(GENERATORS, SIZES)
def test_the_linear_solver_takes_indefinite_and_singular_matrices(random, size):
    matrix = with_eigenvalues(random.choice([-2.0, 0.0, 0.5, 1.0, 7.0], size), random)
    rhs = matrix @ random.normal(size=size)
    solution = linalg.solve(lambda x: matrix @ x, rhs, np.ones(size), 1e-9, name="test")
    assert np.allclose(matrix @ solution.x, rhs, atol=1e-8)


@settings(max_examples=100)
@given(GENERATORS, SIZES)
def test_the_linear_solver_meets_its_tolerance_with_any_preconditioner(random, size):
    matrix = with_eigenvalues(10 ** random.uniform(-2, 2, size), random)
    rhs = random.normal(size=size)
    diagonal = 10 ** random.uniform(-1, 1, size)
    solution = linalg.solve(lambda x: matrix @ x, rhs, diagonal, 1e-9, name="test")
    assert np.allclose(matrix @ solution.x, rhs, rtol=0, atol=1e-9)
    assert np.allclose(matrix @ solution.x, solution.image, rtol=0, atol=1e-10)
    assert solution.iterations <= size


@settings(max_examples=50)
@given(GENERATORS, SIZES, st.floats(0.01, 10))
def test_a_trust_region_step_stays_within_its_radius_and_goes_downhill(random, size, radius):
    matrix = with_eigenvalues(random.uniform(-1, 3, size), random)
    rhs = random.normal(size=size)
    step = linalg.solve(lambda x: matrix @ x, rhs, np.ones(size), 1e-9, "test", radius=radius).x
    assert np.linalg.norm(step) <= radius * (1 + 1e-8)
    assert step @ matrix @ step / 2 < rhs @ step


@settings(max_examples=100)
@given(GENERATORS, st.integers(1, 2), st.integers(0, 40))
def test_symmetrize_is_the_mean_with_the_transpose_for_any_tiles(random, channels, size):
    matrices = random.normal(size=(channels, size, size))
    expected = (matrices + matrices.swapaxes(1, 2)) / 2
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(linalg, "_TILE", int(random.integers(1, 12)))
        assert linalg.symmetrize(matrices) is matrices
    assert np.array_equal(matrices, expected)


@settings(max_examples=100)
@given(GENERATORS, st.integers(1, 3), SIZES)
def test_symmetric_matrices_come_back_from_their_triangle(random, channels, size):
    matrices = linalg.symmetric(random.normal(size=(channels, size, size)))
    vector = linalg.triangle(matrices)
    assert vector.shape == (channels * size * (size + 1) // 2,)
    assert np.array_equal(linalg.from_triangle(vector, size), matrices)


@settings(max_examples=100)
@given(GENERATORS, SIZES, st.integers(0, 10))
def test_the_nearest_orthonormal_vectors_are_lowdins(random, count, spare_dimensions):
    """They alone are orthonormal and have a symmetric, positive overlap with the old vectors."""
    vectors = random.normal(size=(count + spare_dimensions, count))
    orthonormal = linalg.nearest_orthonormal(vectors)
    overlap = orthonormal.T @ vectors
    assert np.allclose(orthonormal.T @ orthonormal, np.eye(count), rtol=0, atol=1e-13)
    assert np.allclose(orthonormal @ overlap, vectors, rtol=0, atol=1e-12)
    assert np.allclose(overlap, overlap.T, rtol=0, atol=1e-12)
    assert np.all(np.linalg.eigvalsh(overlap) > 0)


@settings(max_examples=100)
@given(GENERATORS, st.integers(0, 20), st.integers(0, 10))
def test_the_complement_is_an_orthonormal_basis_of_the_rest(random, count, spare_dimensions):
    vectors = random.normal(size=(count + spare_dimensions, count))
    rest = linalg.complement(vectors)
    assert rest.shape == (len(vectors), spare_dimensions)
    assert np.allclose(rest.T @ rest, np.eye(spare_dimensions), rtol=0, atol=1e-13)
    assert np.allclose(rest.T @ vectors, 0, rtol=0, atol=1e-13)


@settings(max_examples=100)
@given(GENERATORS, SIZES, st.floats(1e-3, 10))
def test_cayleys_rotation_is_orthogonal_and_right_to_second_order(random, size, scale):
    generator = scale * np.tril(random.normal(size=(size, size)), -1) / size
    generator = generator - generator.T
    rotation = linalg.rotation(generator)
    assert np.allclose(rotation.T @ rotation, np.eye(size), rtol=0, atol=1e-13)
    error = np.linalg.norm(rotation - scipy.linalg.expm(generator), 2)
    assert error <= np.linalg.norm(generator, 2) ** 3 / 12 + 1e-14


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kernel", ["in_tiles", "with_blas"])
@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 3))
def test_products_of_picked_rows_and_columns(kernel, dtype, height, depth, runs):
    matrix = RANDOM.normal(size=(45, 50)).astype(dtype)
    x = RANDOM.normal(size=(depth, runs * WIDTH)).astype(dtype)
    rows = RANDOM.integers(45, size=height, dtype=np.uint32)
    columns = RANDOM.integers(45, size=depth, dtype=np.uint32)
    out = np.full((height + 1, runs * WIDTH), 7, dtype)  # its last row must stay as it is
    tolerance = 200 * np.finfo(dtype).eps
    getattr(tiles, f"_picked_{kernel}")(matrix, rows, columns, x, out[:-1])
    assert np.abs(out[:-1] - matrix[rows][:, columns] @ x).max() < tolerance
    left = matrix[rows, :depth]
    scratch = np.empty(x.size, dtype)
    in_order = np.arange(40, dtype=np.uint32)
    getattr(tiles, f"_inner_{kernel}")(left, x.T.copy(), in_order, scratch, out[:-1])
    assert np.abs(out[:-1] - left @ x).max() < tolerance
    assert (out[-1] == 7).all()


@pytest.mark.parametrize("is_wide", [False, True])
@given(st.integers(0, 13), st.integers(0, 20), st.integers(1, 3 * tiles.STRIP), st.integers(0, 5))
def test_a_product_with_picked_rows(is_wide, height, depth, width, start):
    matrix = RANDOM.normal(size=(height, 25))
    x = RANDOM.normal(size=(30, width))
    columns, rows = RANDOM.integers(25, size=(2, depth))
    fast, plain = np.ones((2, height, start + width + 2))
    plain[:, start:-2] = matrix[:, columns] @ x[rows]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simd, "HAS_WIDE_REGISTERS", is_wide)
        tiles.product_with_rows(matrix, columns, x, rows, fast, start)
    assert np.allclose(fast, plain, rtol=0, atol=1e-13)


@pytest.mark.parametrize("size", [0, 1, 192, 193, 500])
def test_work_by_tiles_changes_no_bit(size):
    a = RANDOM.normal(size=(2, size, size))
    b = RANDOM.normal(size=(size, size))
    assert linalg.trace(a, b) == math.fsum((a * b).sum(axis=-1).ravel())
    assert np.array_equal(linalg.symmetrize(a.copy()), linalg.symmetric(a))
