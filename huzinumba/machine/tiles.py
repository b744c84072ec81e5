"""Matrix products whose rows and columns are picked from larger arrays.

BLAS needs them copied out first, and then copies them again into its own order. With AVX-512 a
tile of the product fits in the registers, and each element is read where it lies. Other processors
take BLAS. As with ``simd``, Numba's cache of a caller does not notice a change in this file.
"""

import numpy as np

from huzinumba.machine import simd
from huzinumba.machine.simd import WIDTH, fetch, kernel, like, store
from huzinumba.numerics.arrays import Array, Indices

STRIP = 4 * WIDTH
"""Columns of picked rows that stay in the cache together."""


@kernel
def _picked_in_tiles(matrix: Array, rows: Indices, columns: Indices, x: Array, out: Array) -> None:
    """Six rows at a time. The last tile repeats the last row."""
    last = len(rows) - 1
    for i0 in range(0, len(rows), 6):
        i1, i2, i3 = min(i0 + 1, last), min(i0 + 2, last), min(i0 + 3, last)
        i4, i5 = min(i0 + 4, last), min(i0 + 5, last)
        r0, r1, r2, r3, r4, r5 = rows[i0], rows[i1], rows[i2], rows[i3], rows[i4], rows[i5]
        for g in range(0, x.shape[1], WIDTH):
            a = b = c = d = e = f = like(x, 0.0)
            for j in range(len(columns)):
                column, lanes = columns[j], fetch(x, (j, g))
                a, b = a + matrix[r0, column] * lanes, b + matrix[r1, column] * lanes
                c, d = c + matrix[r2, column] * lanes, d + matrix[r3, column] * lanes
                e, f = e + matrix[r4, column] * lanes, f + matrix[r5, column] * lanes
            store(out, (i0, g), a)
            store(out, (i1, g), b)
            store(out, (i2, g), c)
            store(out, (i3, g), d)
            store(out, (i4, g), e)
            store(out, (i5, g), f)


@kernel
def _picked_by_blas(matrix: Array, rows: Indices, columns: Indices, x: Array, out: Array) -> None:
    part = np.empty((len(rows), len(columns)), matrix.dtype)
    for i in range(len(rows)):
        for j in range(len(columns)):
            part[i, j] = matrix[rows[i], columns[j]]
    np.dot(part, x, out)


picked_product = _picked_in_tiles if simd.HAS_WIDE_REGISTERS else _picked_by_blas
"""out = matrix[rows][:, columns] @ x, where x has a multiple of ``WIDTH`` columns."""


@kernel
def _inner_in_tiles(x: Array, y: Array, counting: Indices, room: Array, out: Array) -> None:
    turned = room[: y.size].reshape(y.shape[1], len(y))
    for i in range(0, len(y), 8):  # whole lines of the cache
        for g in range(y.shape[1]):
            for k in range(8):
                turned[g, np.uint64(i + k)] = y[np.uint64(i + k), g]
    _picked_in_tiles(x, counting[: len(x)], counting[: len(turned)], turned, out)


@kernel
def _inner_by_blas(x: Array, y: Array, counting: Indices, room: Array, out: Array) -> None:
    np.dot(x, y.T, out)


inner_products = _inner_in_tiles if simd.HAS_WIDE_REGISTERS else _inner_by_blas
"""out = x @ y.T, where y has a multiple of ``WIDTH`` rows, and ``counting`` is 0, 1, 2, …"""


def product_with_rows(
    matrix: Array, columns: Indices, x: Array, rows: Indices, out: Array, start: int
) -> None:
    """Write matrix[:, columns] @ x[rows] into ``out``, from the column ``start`` on."""
    if simd.HAS_WIDE_REGISTERS and x.shape[1] >= STRIP and x.flags.c_contiguous:
        every = np.arange(len(matrix), dtype=np.uint32)
        _by_strips(matrix, every, columns.astype(np.uint32), x, rows, out, start)
    else:
        np.matmul(matrix[:, columns], x.take(rows, axis=0), out=out[:, start : start + x.shape[1]])


@kernel
def _by_strips(
    matrix: Array, every: Indices, columns: Indices, x: Array, rows: Indices, out: Array, start: int
) -> None:
    """The last strip overlaps the one before it."""
    strip, found = simd.zeros((len(rows), STRIP), x.dtype), simd.zeros((len(out), STRIP), x.dtype)
    for first in range(0, x.shape[1], STRIP):
        left = min(first, x.shape[1] - STRIP)
        for j in range(len(rows)):
            for g in range(0, STRIP, WIDTH):
                store(strip, (j, g), fetch(x, (rows[j], left + g)))
        _picked_in_tiles(matrix, every, columns, strip, found)
        for i in range(len(out)):
            for g in range(0, STRIP, WIDTH):
                store(out, (i, start + left + g), fetch(found, (i, g)))
