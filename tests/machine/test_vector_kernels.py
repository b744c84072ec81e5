"""The vector type, clusters and tiled matrix products against NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit

from huzinumba.machine import simd, tiles
from huzinumba.machine.clusters import clusters
from huzinumba.machine.simd import WIDTH


def test_lanes_against_numpy():
    random = np.random.default_rng(0)

    @njit
    def compute(x, out):
        a, b = simd.load(x, 0), simd.load(x, (1, 2))
        simd.store(out, 0, simd.exp(-40 * a * a) / (2 - b) + simd.sqrt(b) * 3)
        simd.store(out, 1, simd.where_less(a, b, simd.nearest_integer(9 * a), 0.5))
        return simd.total(a), simd.least(a), simd.most(b)

    x = random.random((2, WIDTH + 2))
    out = np.empty((2, WIDTH))
    a, b = x[0, :WIDTH], x[1, 2:]
    assert compute(x, out) == pytest.approx((a.sum(), a.min(), b.max()), rel=1e-15)
    plain = [np.exp(-40 * a * a) / (2 - b) + 3 * np.sqrt(b), np.where(a < b, np.round(9 * a), 0.5)]
    assert np.allclose(out, plain, rtol=1e-14, atol=0)


@settings(max_examples=200)
@given(st.integers(1, 300), st.integers(1, 40), st.integers(1, 4), st.sampled_from([3, 1000]))
def test_clusters_hold_each_point_once_and_their_boxes_do_not_overlap(count, size, axes, values):
    points = np.random.default_rng(count).integers(values, size=(count, axes))
    members, real = clusters(points, size)
    assert sorted(members[real]) == list(range(count))
    assert real[:-1].all()
    least = points[members].min(axis=1)
    most = points[members].max(axis=1)
    before = (most[:, None] <= least).any(axis=2)
    assert before[np.triu_indices(len(members), 1)].all()


@settings(max_examples=100)
@given(st.integers(1, 20), st.integers(1, 20), st.integers(1, 3 * tiles.STRIP), st.integers(0, 5))
def test_a_product_with_picked_rows(height, depth, width, start):
    random = np.random.default_rng(width)
    matrix = random.normal(size=(height, 25))
    x = random.normal(size=(30, width))
    columns = random.integers(25, size=depth)
    rows = random.integers(30, size=depth)
    out = np.zeros((height, start + width + 2))
    tiles.product_with_rows(matrix, columns, x, rows, out, start)
    expected = np.pad(matrix[:, columns] @ x[rows], ((0, 0), (start, 2)))
    assert np.allclose(out, expected, rtol=0, atol=1e-13)
