"""The potentials A_μν(r) of AO products at grid points, for seminumerical exchange.

A is applied to a vector F at once, so that it is never stored. Each term is computed in the
precision that its size asks for: most are so small that single precision leaves no trace of itself.
Those go to the unrolled kernels, unless their angular momentum is high.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from huzinumba.basis.shells import Basis, width
from huzinumba.coulomb import hermite, interaction, pointwise_kernels, pointwise_unrolled
from huzinumba.coulomb.pointwise_kernels import Expanded, Listed
from huzinumba.coulomb.pointwise_screening import DOUBLE, POINTS, SINGLE, PointBlock, select
from huzinumba.coulomb.products import Products, significant_products_and_sizes
from huzinumba.machine.simd import WIDTH, zeros
from huzinumba.numerics.arrays import Array

HIGHEST_ELL = 4
"""The highest angular momentum for which single precision has the range and the digits."""

_SINGLE_ERROR = 1e-6  # relative

Weights = tuple[Array, Array]
"""u and v, by AO. A_μν is left out if u_μ A_μν v_ν is under 1 both ways."""


class _ProductClass:
    """The products of one pair of angular momenta, sorted by pairs of shells."""

    def __init__(self, products: Products, sizes: Array) -> None:
        first_elements = products.first_elements
        order = np.argsort(first_elements, kind="stable")
        self.products = products = products.taking(order)
        shells = products.shells
        p, centres = products.gaussian()
        functions = np.divmod(first_elements[order], int(shells.offsets[-1]))
        self.degree = sum(products.ells)
        self.gaussians = np.vstack([centres.T, 1 / p, sizes[order]]).copy("C")
        """[5, product]: the centre, 1/p and the size."""
        self.places = np.column_stack([*functions, *products.atoms]).astype(np.uint32)
        """[product, 4]: the first function of each shell, and the two atoms."""
        self.first_shares = shells.exponents[products.first] / p
        self.shells = tuple((0,) * width(ell, shells.cartesian) for ell in products.ells)
        self.arrays = self.gaussians, self.places, pointwise_unrolled.factors_of(products)
        self._expanded: dict[type, Expanded] = {}

    def is_unrolled(self, dtype: type) -> bool:
        return dtype is np.float32 and self.degree <= pointwise_unrolled.HIGHEST_DEGREE

    def expanded(self, dtype: type) -> Expanded:
        """The Hermite expansion, which is made when it is first needed."""
        if dtype not in self._expanded:
            parts: list[Array] = [
                (batch.expansion / 2).astype(dtype) for batch in self.products.in_batches()
            ]
            expansion = np.concatenate(parts)
            self._expanded[dtype] = Expanded(self.degree, self.gaussians, self.places, expansion)
        return self._expanded[dtype]

    def slopes(self, dtype: type) -> Array:
        """The expansion's derivative by the first atom's position, as [product, m, m′, t, axis]."""
        batches = self.products.in_batches()
        return np.concatenate([(batch.expansion_slopes() / 2).astype(dtype) for batch in batches])


class _Share(NamedTuple):
    """The terms of one block that are computed in one precision."""

    dtype: type
    block: PointBlock
    listed: list[tuple[_ProductClass, Listed]]


class PointPotentials:
    """The potentials of one basis's AO products that have more than the ``least_charge``.

    Methods take a block of points as [3, point], and vectors on it as [AO, point], perhaps with
    more rows. With ω, the operator is erf(ωr)/r. Vectors in single precision get no more digits
    than they have.
    """

    def __init__(self, basis: Basis, least_charge: float, *, single_precision: bool) -> None:
        highest = int(basis.shells.ell.max())
        self.shell_offsets = basis.shells.offsets
        series = interaction.radial_tables(2 * highest + 1, np.float32)[1]
        self.tables = hermite.recursion(2 * highest, 1), series
        self._allows_single = single_precision and highest <= HIGHEST_ELL
        significant = significant_products_and_sizes(basis.shells, least_charge)
        self._classes = [_ProductClass(products, sizes) for products, sizes in significant]

    def shares(
        self, points: Array, omega: float, weights: Weights, dtype: type
    ) -> Iterator[_Share]:
        """The products that a block needs for vectors of this type, by their precision."""
        double_from = np.inf if dtype is np.float32 else 1 / _SINGLE_ERROR
        if not self._allows_single:
            double_from = 0.0
        block = PointBlock.of(points, omega)
        selected = [
            select(
                products.gaussians,
                products.places,
                products.degree,
                *block[1:],
                *weights,
                double_from,
            )
            for products in self._classes
        ]
        for precision, share_type in ((SINGLE, np.float32), (DOUBLE, np.float64)):
            listed = [
                (products, (lists[precision], lengths[precision]))
                for products, (lists, lengths) in zip(self._classes, selected, strict=True)
                if lengths[precision, 0] or lengths[precision, 1]
            ]
            if listed:
                offsets = _aligned(block.offsets, share_type)
                yield _Share(share_type, block._replace(offsets=offsets), listed)

    def applied(self, points: Array, omega: float, vectors: Array, weights: Weights) -> Array:
        """G_μ(r) = Σ_ν A_μν(r) F_ν(r)."""
        assert vectors.shape[1] == POINTS
        parts = []
        for dtype, block, listed in self.shares(points, omega, weights, vectors.dtype.type):
            f = vectors if vectors.dtype == dtype else _aligned(vectors, dtype)
            g = zeros(vectors.shape, dtype)
            for products, lists in listed:
                if products.is_unrolled(dtype):
                    plain_block = block.offsets, block.middle, block.width
                    pointwise_unrolled.apply(
                        products.shells, products.arrays, lists, plain_block, f, g
                    )
                else:
                    pointwise_kernels.apply(
                        self.tables, products.expanded(dtype), lists, block, f, g
                    )
            parts.append(g)
        return _total(parts, vectors)


class PotentialDerivatives:
    """The derivatives of ``PointPotentials``.

    Without the unrolled kernels they take several times the memory, and so are made only while a
    gradient needs them.
    """

    def __init__(self, potentials: PointPotentials) -> None:
        self._potentials = potentials
        self._slopes: dict[tuple[_ProductClass, type], Array] = {}

    def _expanded(self, products: _ProductClass, dtype: type) -> tuple[Expanded, Array, Array]:
        if (products, dtype) not in self._slopes:
            self._slopes[products, dtype] = products.slopes(dtype)
        return products.expanded(dtype), self._slopes[products, dtype], products.first_shares

    def add_gradient(
        self,
        block: tuple[Array, Array],
        omega: float,
        vectors: Sequence[Array],
        weights: Weights,
        gradient: Array,
    ) -> tuple[list[Array], Array]:
        """Add ∇ Σ_r w(r) L(r) · A(r) R(r) as the AOs move, for a block's points and their w.

        The vectors are L and R, or one that is both. Returns A times each of them, and the
        gradient as each point moves.
        """
        points, w = block
        tables = self._potentials.tables
        on_points = np.zeros((3, POINTS))
        on_atoms = np.zeros((len(gradient), 3, WIDTH))
        parts = []
        for dtype, box, listed in self._potentials.shares(
            points, omega, weights, vectors[0].dtype.type
        ):
            f = tuple(x if x.dtype == dtype else _aligned(x, dtype) for x in vectors)
            g = tuple(zeros(x.shape, dtype) for x in f)
            unweighted = zeros((len(gradient), 3, POINTS), np.float32)
            for products, lists in listed:
                if products.is_unrolled(dtype):
                    plain_block = box.offsets, box.middle, box.width
                    pointwise_unrolled.differentiate(
                        products.shells, products.arrays, lists, plain_block, f, (*g, unweighted)
                    )
                    continue
                expanded = self._expanded(products, dtype)
                for x, out in zip(f, g, strict=True):
                    pointwise_kernels.apply(tables, expanded[0], lists, box, x, out)
                weighted: tuple[Array, Array] = (f[0] * w).astype(dtype), f[-1]
                pointwise_kernels.differentiate(
                    tables, expanded, lists, box, weighted, (on_points, on_atoms)
                )
            # In double precision: a core's large terms cancel between its atom and its own points.
            by_atom_and_point = unweighted * (2 / len(f) * w.astype(float))
            gradient += by_atom_and_point.sum(axis=2)
            on_points -= by_atom_and_point.sum(axis=0)
            parts.append(g)
        gradient += on_atoms.sum(axis=2)
        return [_total([g[k] for g in parts], x) for k, x in enumerate(vectors)], on_points


def _aligned(array: Array, dtype: type) -> Array:
    """A copy in this precision, whose rows start on lines of the cache."""
    copy = zeros(array.shape, dtype)
    copy[...] = array
    return copy


def _total(parts: list[Array], like: Array) -> Array:
    """The sum of the shares of each precision, which are used up, as an array like this one."""
    if not parts:
        return np.zeros_like(like)
    total = parts.pop().astype(like.dtype, copy=False)
    for part in parts:
        total += part
    return total
