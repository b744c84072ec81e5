"""Doubles without their redundant elements (Scuseria, Janssen and Schaefer 1988).

Within one channel x[i, p, j, q] = x[j, q, i, p]. So x is a part that is even in both ij and pq, and
a part that is odd in both, and of each only i ≥ j and p ≥ q is needed.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from huzinumba.correlation.cc.layout import Pairing, Run, pair_count
from huzinumba.correlation.contractions import arithmetic, graph
from huzinumba.correlation.contractions.graph import Mapped, Terms
from huzinumba.numerics.arrays import Array

ROOT_HALF = math.sqrt(0.5)


@dataclass(frozen=True)
class Folding:
    """The map from x[i, p, j, q] to its parts, as [part, ij, pq], in an orthonormal basis."""

    holes: tuple[Run, Run]
    pairing: Pairing
    signs: tuple[int, ...]
    """1 for the even part and −1 for the odd, or a lone 0 for two channels, which have neither."""

    @property
    def shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        (i, j), pq = self.holes, self.pairing
        folded = len(self.signs), pair_count(i, j), pq.size
        return (i.size, pq.first.size, j.size, pq.second.size), folded

    def _rows(self, i: int) -> slice:
        if self.signs[0]:
            return slice(i * (i + 1) // 2, (i + 1) * (i + 2) // 2)
        return slice(i * self.holes[1].size, (i + 1) * self.holes[1].size)

    @cached_property
    def _weights(self) -> dict[int, Array]:
        """What each p and q counts for in each part."""
        p, q = np.indices(self.pairing.index.shape)
        if not self.pairing.is_triangle:
            return {sign: np.full(p.size, 0.5 if sign else 1.0) for sign in self.signs}
        return {1: np.where(p == q, ROOT_HALF, 0.5).ravel(), -1: 0.5 * np.sign(p - q).ravel()}

    def forward(self, array: Array) -> Array:
        """Fold."""
        folded, (p, q) = np.empty(self.shapes[1], array.dtype), self.pairing.members
        width = self.pairing.second.size
        places, mirrored = p * width + q, q * width + p
        weights = np.where((p == q) & self.pairing.is_triangle, ROOT_HALF / 2, 0.5)
        weights = weights.astype(array.dtype)

        def work(i: int) -> None:
            for sign, part in zip(self.signs, folded[:, self._rows(i)], strict=True):
                own, combine = array[i].swapaxes(0, 1), np.add if sign > 0 else np.subtract
                if sign:
                    own = combine(own[: i + 1], array[: i + 1, :, i], order="C")
                own = own.reshape(len(part), self.pairing.index.size)
                own.take(places, axis=1, out=part, mode="clip")
                if self.pairing.is_triangle:
                    combine(part, own.take(mirrored, axis=1), out=part)
                if sign:
                    part *= weights
                    part[i] *= ROOT_HALF

        arithmetic.each(work, range(len(array)), array.size)
        return folded

    def transposed(self, array: Array) -> Array:
        """Unfold."""
        out, index = np.empty(self.shapes[0], array.dtype), self.pairing.index
        weights = {sign: self._weights[sign].astype(array.dtype) for sign in self.signs}

        def work(i: int) -> None:
            parts = {}
            for sign, part in zip(self.signs, array[:, self._rows(i)], strict=True):
                own = part.take(index.ravel(), axis=1)
                own *= weights[sign]
                parts[sign] = own.reshape(len(own), *index.shape)
            if 0 in parts:
                out[i] = parts[0].swapaxes(0, 1)
                return
            even, odd = parts.get(1, np.zeros_like(parts[-1], shape=(i + 1, 1, 1))), parts[-1]
            np.add(even[:i], odd[:i], out=out[i, :, :i].swapaxes(0, 1))
            np.subtract(even[:i], odd[:i], out=out[:i, :, i])
            out[i, :, i] = 2 * ROOT_HALF * even[i]

        arithmetic.each(work, range(len(out)), out.size)
        return out

    def folded(self, terms: Terms) -> Terms:
        """In a graph. What has only just been unfolded is taken as it was."""
        ready: Terms = ()
        rest: Terms = ()
        for term in terms:
            factor, node, axes = term
            if isinstance(node, Mapped) and node.linear == self and axes == (0, 1, 2, 3):
                ready += graph.whole(node.operands[0], factor)
            else:
                rest += (term,)
        return (graph.mapped(rest, self) if rest else ()) + ready

    def unfolded(self, terms: Terms) -> Terms:
        """In a graph."""
        return graph.mapped(terms, self, is_forward=False)
