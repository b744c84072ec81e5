"""Pair packing: doubles without their redundant elements (Scuseria, Janssen and Schaefer 1988).

Within one spin channel x[i, p, j, q] = x[j, q, i, p]. So x is the sum of a part that is symmetric
in both ij and pq and a part that is antisymmetric in both. Of each, only i ≥ j and p ≥ q is stored.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from huzinumba.correlation.cc.layout import OrbitalPairs, OrbitalRange, pair_count
from huzinumba.correlation.contractions import arithmetic, graph
from huzinumba.correlation.contractions.graph import Mapped, Shape, Terms
from huzinumba.numerics.arrays import Array

ROOT_HALF = math.sqrt(0.5)

# The sign that a part takes as p and q are exchanged. An αβ block has no such symmetry.
SYMMETRIC = 1
ANTISYMMETRIC = -1
OPPOSITE_SPINS = 0


@dataclass(frozen=True)
class PairPacking:
    """The linear map from x[i, p, j, q] to its packed parts [part, ij, pq].

    The packed basis is orthonormal, so that unpacking is the transpose of packing.
    """

    holes: tuple[OrbitalRange, OrbitalRange]
    """The ranges of i and of j."""
    pairs: OrbitalPairs
    """The pairs pq."""
    signs: tuple[int, ...]
    """Which parts there are: both for a closed shell, the antisymmetric one for αα and ββ."""

    @property
    def full_shape(self) -> Shape:
        """The shape of x[i, p, j, q]."""
        i, j = self.holes
        return i.size, self.pairs.first.size, j.size, self.pairs.second.size

    @property
    def packed_shape(self) -> Shape:
        """The shape of [part, ij, pq]."""
        return len(self.signs), pair_count(*self.holes), self.pairs.size

    @property
    def shapes(self) -> tuple[Shape, Shape]:
        """The shapes before and after packing."""
        return self.full_shape, self.packed_shape

    def _hole_pairs(self, i: int) -> slice:
        """The pairs ij of one i: those with j ≤ i, or with every j of the other spin."""
        if self.signs[0] == OPPOSITE_SPINS:
            return slice(i * self.holes[1].size, (i + 1) * self.holes[1].size)
        return slice(i * (i + 1) // 2, (i + 1) * (i + 2) // 2)

    @cached_property
    def _unpacking_weights(self) -> dict[int, Array]:
        """For each part, the weight of its element pq in x[i, p, j, q], flat over p and q."""
        p, q = np.indices(self.pairs.index.shape)
        if self.signs[0] == OPPOSITE_SPINS:
            return {OPPOSITE_SPINS: np.ones(p.size)}
        if not self.pairs.is_triangle:
            return {sign: np.full(p.size, 0.5) for sign in self.signs}
        return {
            SYMMETRIC: np.where(p == q, ROOT_HALF, 0.5).ravel(),
            ANTISYMMETRIC: 0.5 * np.sign(p - q).ravel(),
        }

    def forward(self, array: Array) -> Array:
        """Pack x[i, p, j, q]."""
        packed = np.empty(self.packed_shape, array.dtype)
        p, q = self.pairs.orbitals
        flat_pq = p * self.pairs.second.size + q
        flat_qp = q * self.pairs.second.size + p
        weights = np.where((p == q) & self.pairs.is_triangle, ROOT_HALF / 2, 0.5)
        weights = weights.astype(array.dtype)

        def pack_hole(i: int) -> None:
            for sign, part in zip(self.signs, packed[:, self._hole_pairs(i)], strict=True):
                combine = np.add if sign == SYMMETRIC else np.subtract
                x_jpq = array[i].swapaxes(0, 1)
                if sign != OPPOSITE_SPINS:  # x[i, p, j, q] ± x[j, p, i, q]
                    x_jpq = combine(x_jpq[: i + 1], array[: i + 1, :, i], order="C")
                x_jpq = x_jpq.reshape(len(part), self.pairs.index.size)
                x_jpq.take(flat_pq, axis=1, out=part, mode="clip")
                if self.pairs.is_triangle:
                    combine(part, x_jpq.take(flat_qp, axis=1), out=part)
                if sign != OPPOSITE_SPINS:
                    part *= weights
                    part[i] *= ROOT_HALF

        arithmetic.for_each(pack_hole, range(len(array)), array.size)
        return packed

    def transposed(self, array: Array) -> Array:
        """Unpack [part, ij, pq]."""
        full = np.empty(self.full_shape, array.dtype)
        index = self.pairs.index
        weights = {sign: self._unpacking_weights[sign].astype(array.dtype) for sign in self.signs}

        def unpack_hole(i: int) -> None:
            parts = {}  # each as [j, p, q]
            for sign, packed_part in zip(self.signs, array[:, self._hole_pairs(i)], strict=True):
                part = packed_part.take(index.ravel(), axis=1)
                part *= weights[sign]
                parts[sign] = part.reshape(len(part), *index.shape)
            if OPPOSITE_SPINS in parts:
                full[i] = parts[OPPOSITE_SPINS].swapaxes(0, 1)
                return
            symmetric = parts.get(SYMMETRIC, np.zeros((i + 1, 1, 1), array.dtype))
            antisymmetric = parts[ANTISYMMETRIC]
            np.add(symmetric[:i], antisymmetric[:i], out=full[i, :, :i].swapaxes(0, 1))
            np.subtract(symmetric[:i], antisymmetric[:i], out=full[:i, :, i])
            full[i, :, i] = 2 * ROOT_HALF * symmetric[i]

        arithmetic.for_each(unpack_hole, range(len(full)), full.size)
        return full

    def packed(self, terms: Terms) -> Terms:
        """Pack a sum in the graph. A term that was only just unpacked is taken as it was."""
        already_packed: Terms = ()
        to_pack: Terms = ()
        for term in terms:
            factor, node, axes = term
            if isinstance(node, Mapped) and node.linear_map == self and axes == (0, 1, 2, 3):
                already_packed += graph.as_terms(node.operands[0], factor)
            else:
                to_pack += (term,)
        if not to_pack:
            return already_packed
        return graph.mapped(to_pack, self) + already_packed

    def unpacked(self, terms: Terms) -> Terms:
        """Unpack a sum in the graph."""
        return graph.mapped(terms, self, is_forward=False)
