"""The dense algebra of seminumerical exchange on one block of points.

Vectors are [AO, point], with rows of zeros up to a multiple of the kernels' width.
"""

import numpy as np

from huzinumba.machine import simd
from huzinumba.machine.simd import WIDTH, fetch, kernel, like
from huzinumba.machine.tiles import picked_product
from huzinumba.numerics.arrays import Array, Indices


def padded(size: int) -> int:
    """The number of rows of a vector over so many AOs."""
    return -(-size // WIDTH) * WIDTH


@kernel
def times_values(matrix: Array, functions: Indices, ao: Array) -> Array:
    """Return Σ_σ M_λσ X_σ(g), from the values X of the block's functions."""
    size = len(matrix)
    vectors = simd.zeros((-(-size // WIDTH) * WIDTH, ao.shape[1]), ao.dtype)
    picked_product(matrix, np.arange(size).astype(np.uint32), functions, ao, vectors[:size])
    return vectors


@kernel
def shell_maxima(vectors: Array, scales: Array, offsets: Indices) -> Array:
    """Return the largest |F_λ(g) × scale(g)| of each shell, at the shell's first AO."""
    maxima = np.zeros(len(vectors))
    for shell in range(len(offsets) - 1):
        squares = like(vectors, 0.0)
        for row in range(offsets[shell], offsets[shell + 1]):
            for g in range(0, vectors.shape[1], WIDTH):
                scaled = fetch(vectors, (row, g)) * fetch(scales, g)
                square = scaled * scaled
                squares = simd.where_less(squares, square, square, squares)
        maxima[offsets[shell]] = np.sqrt(simd.most(squares))
    return maxima
