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
"""The highest angular momentum for which single precision has the range and the digits."""

_POINTS = 4 * WIDTH
_SMALLEST_CHARGE = 1e-6  # of a product that is kept
_POINT_LIKE_FROM = 14.0  # the α R² beyond which a product is a point multipole


class _PairClass(NamedTuple):
    """Pairs of shells with the same angular momenta, and their products, the largest first."""

    degree: int
    functions: Indices
    """[pair, 2]: the first function of each shell."""
    starts: Indices
    """Where each pair's products start."""
    gaussians: Array
    """[product, 5]: the centre, 1/α and the size."""
    expansion: Array
    """[product, m, m′, t], halved."""


def _class_of(products: Products, omega: float) -> _PairClass:
    """Return the kernel's arrays for the products of one pair of angular momenta."""
    first_elements = products.elements[:, 0, 0]
    size = int(products.shells.offsets[-1])
    parts = [(batch.sizes, batch.expansion.astype(np.float32)) for batch in products.in_batches()]
    sizes = np.concatenate([batch_sizes for batch_sizes, _ in parts])
    expansion = np.concatenate([batch_expansion for _, batch_expansion in parts])
    order = np.lexsort((-sizes, first_elements))
    p, centres = products.gaussian()
    pairs, starts = np.unique(first_elements[order], return_index=True)
    gaussians = np.column_stack([centres, 1 / p + (omega**-2 if omega else 0.0), sizes])
    functions = np.column_stack(np.divmod(pairs, size))
    starts = np.append(starts, len(order))
    return _PairClass(sum(products.ells), functions, starts, gaussians[order], expansion[order] / 2)


class PointPotentials:
    """The potentials of one basis's AO products at points. With ω, the operator is erf(ωr)/r."""

    def __init__(self, basis: Basis, omega: float = 0.0) -> None:
        classes = significant_products(basis.shells, _SMALLEST_CHARGE)
        self._classes = [_class_of(products, omega) for products in classes]
        highest = 2 * int(basis.shells.ell.max())
        self._shells = basis.shells.offsets[:-1]
        self._tables = hermite.recursion(highest, 0)
        self._series = interaction.radial_tables(highest, np.float32)[1]

    def applied(self, points: Array, vectors: Array, threshold: float) -> Array:
        """Return Σ_ν A_μν(r) F_ν(r) as [μ, point], from points [3, point] and F [ν, point]."""
        assert vectors.shape[1] == _POINTS
        out = zeros(vectors.shape, np.float32)
        weights = np.abs(vectors).max(axis=1) / threshold
        weights[self._shells] = np.maximum.reduceat(weights, self._shells)
        middle = (points.min(axis=1) + points.max(axis=1)) / 2
        offsets = (points - middle[:, None]).astype(np.float32)
        block = offsets, middle, np.abs(offsets).max(axis=1)
        for shell_pairs in self._classes:
            _apply(self._tables, self._series, shell_pairs, block, (vectors, weights), out)
        return out


@inlined
def _add_product(expansion: Array, p: int, r: Array, summed: Array) -> None:
    """Add Σ_t expansion[p, m, n, t] R_t to ``summed``. Four sums at a time keep the adders busy."""
    for m in range(expansion.shape[1]):
        for n in range(expansion.shape[2]):
            row = m * expansion.shape[2] + n
            a = fetch(summed, (row, 0))
            b = fetch(summed, (row, WIDTH))
            c = fetch(summed, (row, 2 * WIDTH))
            d = fetch(summed, (row, 3 * WIDTH))
            for t in range(expansion.shape[3]):
                e = expansion[np.uint64(p), np.uint64(m), np.uint64(n), np.uint64(t)]
                a = a + e * fetch(r, (t, 0))
                b = b + e * fetch(r, (t, WIDTH))
                c = c + e * fetch(r, (t, 2 * WIDTH))
                d = d + e * fetch(r, (t, 3 * WIDTH))
            store(summed, (row, 0), a)
            store(summed, (row, WIDTH), b)
            store(summed, (row, 2 * WIDTH), c)
            store(summed, (row, 3 * WIDTH), d)


@kernel
def _apply(
    tables: Recursion,
    series: Array,
    shell_pairs: _PairClass,
    block: tuple[Array, Array, Array],
    weighted_vectors: tuple[Array, Array],
    out: Array,
) -> None:
    """Add Σ_ν A_μν F_ν to ``out``, for the products of one class that reach a block of points."""
    points, middle, half_sides = block
    vectors, weights = weighted_vectors
    gaussians = shell_pairs.gaussians
    degree = shell_pairs.degree
    height = shell_pairs.expansion.shape[1]
    width = shell_pairs.expansion.shape[2]
    work = zeros((4, max(count_of(degree), height * width, 3), _POINTS), np.float32)
    d = work[0]
    radial_terms = work[1]
    r = work[2]
    summed = work[3]
    f = zeros((degree + 1, WIDTH), np.float32)
    for pair in range(len(shell_pairs.functions)):
        first = shell_pairs.functions[pair, 0]
        second = shell_pairs.functions[pair, 1]
        is_used = False
        weight = max(weights[first], weights[second])
        for p in range(shell_pairs.starts[pair], shell_pairs.starts[pair + 1]):
            size = gaussians[p, 4] * weight
            if size < 1:
                break
            closest = 0.0
            for k in range(3):
                closest += max(abs(gaussians[p, k] - middle[k]) - half_sides[k], 0.0) ** 2
            if size * size < closest:
                continue
            for g in range(0, _POINTS, WIDTH):
                r_squared = like(d, 0.0)
                for k in range(3):
                    offset = (gaussians[p, k] - middle[k]) - fetch(points, (k, g))
                    store(d, (k, g), offset)
                    r_squared += offset * offset
                if closest > _POINT_LIKE_FROM * gaussians[p, 3]:
                    radial.point(degree, r_squared, f)
                else:
                    radial.smeared_single(0, degree, r_squared, like(d, gaussians[p, 3]), series, f)
                for n in range(degree + 1):
                    store(radial_terms, (n, g), fetch(f, n))
            recur(tables, degree, d, radial_terms, r, _POINTS)
            _add_product(shell_pairs.expansion, p, r, summed)
            is_used = True
        if not is_used:
            continue
        for m in range(height):
            for n in range(width):
                for g in range(0, _POINTS, WIDTH):
                    a = fetch(summed, (m * width + n, g))
                    i = first + m, g
                    j = second + n, g
                    store(out, i, fetch(out, i) + a * fetch(vectors, j))
                    store(out, j, fetch(out, j) + a * fetch(vectors, i))
                    store(summed, (m * width + n, g), 0.0)
