"""Matrix products whose rows and columns are picked from larger arrays.

BLAS needs them copied out first, and then copies them again into its own order. With AVX-512 a
tile of the product fits in the registers, and each element is read where it lies. Other processors
take BLAS.
"""

import numpy as np

from huzinumba.machine import simd
from huzinumba.machine.simd import WIDTH, fetch, kernel, like, store
from huzinumba.numerics.arrays import Array, Indices

STRIP = 4 * WIDTH
"""Columns of picked rows that stay in the cache together."""


@kernel
def _picked_in_tiles(matrix: Array, rows: Indices, columns: Indices, x: Array, out: Array) -> None:
    """Compute ``picked_product`` six rows at a time. The last tile repeats the last row."""
    last = len(rows) - 1
    for i0 in range(0, len(rows), 6):
        i1 = min(i0 + 1, last)
        i2 = min(i0 + 2, last)
        i3 = min(i0 + 3, last)
        i4 = min(i0 + 4, last)
        i5 = min(i0 + 5, last)
        r0 = rows[i0]
        r1 = rows[i1]
        r2 = rows[i2]
        r3 = rows[i3]
        r4 = rows[i4]
        r5 = rows[i5]
        for g in range(0, x.shape[1], WIDTH):
            a = b = c = d = e = f = like(x, 0.0)
            for j in range(len(columns)):
                column = columns[j]
                x_j = fetch(x, (j, g))
                a = a + matrix[r0, column] * x_j
                b = b + matrix[r1, column] * x_j
                c = c + matrix[r2, column] * x_j
                d = d + matrix[r3, column] * x_j
                e = e + matrix[r4, column] * x_j
                f = f + matrix[r5, column] * x_j
            store(out, (i0, g), a)
            store(out, (i1, g), b)
            store(out, (i2, g), c)
            store(out, (i3, g), d)
            store(out, (i4, g), e)
            store(out, (i5, g), f)


@kernel
def _picked_with_blas(matrix: Array, rows: Indices, columns: Indices, x: Array, out: Array) -> None:
    """Compute ``picked_product`` by copying the submatrix out for BLAS."""
    submatrix = np.empty((len(rows), len(columns)), matrix.dtype)
    for i in range(len(rows)):
        for j in range(len(columns)):
            submatrix[i, j] = matrix[rows[i], columns[j]]
    np.dot(submatrix, x, out)


picked_product = _picked_in_tiles if simd.HAS_WIDE_REGISTERS else _picked_with_blas
"""out = matrix[rows][:, columns] @ x, where x has a multiple of ``WIDTH`` columns."""


@kernel
def _inner_in_tiles(x: Array, y: Array, counting: Indices, scratch: Array, out: Array) -> None:
    """Compute ``inner_products`` by transposing y into the scratch space."""
    transposed = scratch[: y.size].reshape(y.shape[1], len(y))
    for i in range(0, len(y), 8):  # whole lines of the cache
        for g in range(y.shape[1]):
            for k in range(8):
                transposed[g, np.uint64(i + k)] = y[np.uint64(i + k), g]
    _picked_in_tiles(x, counting[: len(x)], counting[: len(transposed)], transposed, out)


@kernel
def _inner_with_blas(x: Array, y: Array, counting: Indices, scratch: Array, out: Array) -> None:
    """Compute ``inner_products`` with BLAS, which needs no scratch space."""
    np.dot(x, y.T, out)


inner_products = _inner_in_tiles if simd.HAS_WIDE_REGISTERS else _inner_with_blas
"""out = x @ y.T, where y has a multiple of ``WIDTH`` rows, and ``counting`` is 0, 1, 2, …"""


@kernel
def add_inner_products(x: Array, y: Array, rows: Indices, out: Array) -> None:
    """Add x @ y.T to these rows of ``out``, where y has a multiple of ``WIDTH`` rows."""
    products = simd.zeros((len(x), len(y)), x.dtype)
    counting = np.arange(max(len(x), x.shape[1])).astype(np.uint32)
    inner_products(x, y, counting, simd.zeros((y.size,), x.dtype), products)
    for i in range(len(x)):
        for j in range(0, len(y), WIDTH):
            store(out, (rows[i], j), fetch(out, (rows[i], j)) + fetch(products, (i, j)))


def product_with_rows(
    matrix: Array, columns: Indices, x: Array, rows: Indices, out: Array, start: int
) -> None:
    """Write matrix[:, columns] @ x[rows] into ``out``, from the column ``start`` on."""
    if simd.HAS_WIDE_REGISTERS and x.shape[1] >= STRIP and x.flags.c_contiguous:
        all_rows = np.arange(len(matrix), dtype=np.uint32)
        _product_in_strips(matrix, all_rows, columns.astype(np.uint32), x, rows, out, start)
    else:
        np.matmul(matrix[:, columns], x.take(rows, axis=0), out=out[:, start : start + x.shape[1]])


@kernel
def _product_in_strips(
    matrix: Array,
    all_rows: Indices,
    columns: Indices,
    x: Array,
    rows: Indices,
    out: Array,
    start: int,
) -> None:
    """Compute ``product_with_rows`` strip by strip. The last strip overlaps the one before it."""
    strip = simd.zeros((len(rows), STRIP), x.dtype)
    product = simd.zeros((len(out), STRIP), x.dtype)
    for first in range(0, x.shape[1], STRIP):
        left = min(first, x.shape[1] - STRIP)
        for j in range(len(rows)):
            for g in range(0, STRIP, WIDTH):
                store(strip, (j, g), fetch(x, (rows[j], left + g)))
        _picked_in_tiles(matrix, all_rows, columns, strip, product)
        for i in range(len(out)):
            for g in range(0, STRIP, WIDTH):
                store(out, (i, start + left + g), fetch(product, (i, g)))
