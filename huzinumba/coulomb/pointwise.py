"""The potentials A_μν(r) of AO products at grid points, in single precision and to three digits.

The lanes run over points. A is applied to a vector F at once, so that it is never stored.
"""

from typing import NamedTuple

import numpy as np

from huzinumba.basis.shells import Basis
from huzinumba.coulomb import hermite, interaction, radial
from huzinumba.coulomb.kernels import Recursion, count_of, recur
from huzinumba.coulomb.products import Products, significant_products
from huzinumba.machine.simd import WIDTH, fetch, inlined, kernel, like, store, zeros
from huzinumba.numerics.arrays import Array, Indices

HIGHEST_ELL = 4
"""Beyond it, single precision has neither the range nor the digits."""

_POINTS = 4 * WIDTH
_SMALLEST = 1e-6  # of a product's charge
_POINT_LIKE = 14.0  # α R²


class _Class(NamedTuple):
    """Pairs of shells with the same angular momenta, and their products, the largest first."""

    degree: int
    functions: Indices
    """[pair, 2]: the first of each shell."""
    starts: Indices
    """Of each pair's products."""
    clouds: Array
    """[product, 5]: the centre, 1/α and the size."""
    expansion: Array
    """[product, m, m′, t], halved."""


def _class_of(products: Products, omega: float) -> _Class:
    corners, size = products.elements[:, 0, 0], int(products.shells.offsets[-1])
    each = [(own.sizes, own.expansion.astype(np.float32)) for own in products.in_batches()]
    sizes, expansion = map(np.concatenate, zip(*each, strict=True))
    order, (p, centres) = np.lexsort((-sizes, corners)), products.gaussian()
    pairs, starts = np.unique(corners[order], return_index=True)
    clouds = np.column_stack([centres, 1 / p + (omega**-2 if omega else 0.0), sizes])
    functions, starts = np.column_stack(np.divmod(pairs, size)), np.append(starts, len(order))
    return _Class(sum(products.ells), functions, starts, clouds[order], expansion[order] / 2)


class PointPotentials:
    """Of one basis. With ω, the operator is erf(ωr)/r."""

    def __init__(self, basis: Basis, omega: float = 0.0) -> None:
        classes = significant_products(basis.shells, _SMALLEST)
        self._classes = [_class_of(own, omega) for own in classes]
        highest, self._shells = 2 * int(basis.shells.ell.max()), basis.shells.offsets[:-1]
        self._tables = hermite.recursion(highest, 0)
        self._series = interaction.radial_tables(highest, np.float32)[1]

    def applied(self, points: Array, vectors: Array, threshold: float) -> Array:
        """Σ_ν A_μν(r) F_ν(r) as [μ, point], for one block of points [3, point] and F [ν, point]."""
        assert vectors.shape[1] == _POINTS
        out, weights = zeros(vectors.shape, np.float32), np.abs(vectors).max(axis=1) / threshold
        weights[self._shells] = np.maximum.reduceat(weights, self._shells)
        middle = (points.min(axis=1) + points.max(axis=1)) / 2
        offsets = (points - middle[:, None]).astype(np.float32)
        block = offsets, middle, np.abs(offsets).max(axis=1)
        for own in self._classes:
            _apply(self._tables, self._series, own, block, (vectors, weights), out)
        return out


@inlined
def _add_product(expansion: Array, p: int, r: Array, summed: Array) -> None:
    """Four sums at a time keep the processor's adders busy."""
    for m in range(expansion.shape[1]):
        for n in range(expansion.shape[2]):
            row = m * expansion.shape[2] + n
            a, b = fetch(summed, (row, 0)), fetch(summed, (row, WIDTH))
            c, d = fetch(summed, (row, 2 * WIDTH)), fetch(summed, (row, 3 * WIDTH))
            for t in range(expansion.shape[3]):
                e = expansion[np.uint64(p), np.uint64(m), np.uint64(n), np.uint64(t)]
                a, b = a + e * fetch(r, (t, 0)), b + e * fetch(r, (t, WIDTH))
                c, d = c + e * fetch(r, (t, 2 * WIDTH)), d + e * fetch(r, (t, 3 * WIDTH))
            store(summed, (row, 0), a)
            store(summed, (row, WIDTH), b)
            store(summed, (row, 2 * WIDTH), c)
            store(summed, (row, 3 * WIDTH), d)


@kernel
def _apply(
    tables: Recursion,
    series: Array,
    own: _Class,
    block: tuple[Array, Array, Array],
    given: tuple[Array, Array],
    out: Array,
) -> None:
    (points, middle, sides), (vectors, weights), clouds = block, given, own.clouds
    degree, height, width = own.degree, own.expansion.shape[1], own.expansion.shape[2]
    work = zeros((4, max(count_of(degree), height * width, 3), _POINTS), np.float32)
    d, base, r, summed = work[0], work[1], work[2], work[3]
    lanes = zeros((degree + 1, WIDTH), np.float32)
    for pair in range(len(own.functions)):
        first, second, is_used = own.functions[pair, 0], own.functions[pair, 1], False
        weight = max(weights[first], weights[second])
        for p in range(own.starts[pair], own.starts[pair + 1]):
            size = clouds[p, 4] * weight
            if size < 1:
                break
            closest = 0.0
            for k in range(3):
                closest += max(abs(clouds[p, k] - middle[k]) - sides[k], 0.0) ** 2
            if size * size < closest:
                continue
            for g in range(0, _POINTS, WIDTH):
                squares = like(d, 0.0)
                for k in range(3):
                    apart = (clouds[p, k] - middle[k]) - fetch(points, (k, g))
                    store(d, (k, g), apart)
                    squares += apart * apart
                if closest > _POINT_LIKE * clouds[p, 3]:
                    radial.point(degree, squares, lanes)
                else:
                    radial.smeared_roughly(0, degree, squares, like(d, clouds[p, 3]), series, lanes)
                for n in range(degree + 1):
                    store(base, (n, g), fetch(lanes, n))
            recur(tables, degree, d, base, r, _POINTS)
            _add_product(own.expansion, p, r, summed)
            is_used = True
        for m in range(height * is_used):
            for n in range(width):
                for g in range(0, _POINTS, WIDTH):
                    a, i, j = fetch(summed, (m * width + n, g)), (first + m, g), (second + n, g)
                    store(out, i, fetch(out, i) + a * fetch(vectors, j))
                    store(out, j, fetch(out, j) + a * fetch(vectors, i))
                    store(summed, (m * width + n, g), 0.0)
