"""The iterative solvers against dense linear algebra."""

import math

import numpy as np
import pytest
from common import WATER
from hypothesis import given
from hypothesis import strategies as st

import huzinumba as hz
from huzinumba.machine import simd, tiles
from huzinumba.machine.simd import WIDTH
from huzinumba.numerics import linalg

RANDOM = np.random.default_rng(0)
FAR_APART = hz.Molecule(
    WATER.symbols * 2, np.vstack([WATER.coordinates, WATER.coordinates + 9]), "bohr"
)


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
