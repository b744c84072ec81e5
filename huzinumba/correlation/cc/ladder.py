"""The ladder Σ_rs (pr|qs) x[ij, rs] between folded doubles, and its density, tile by tile.

The even and odd parts of x meet (pr|qs) ± (ps|qr), which takes a quarter of the plain work. Four
runs of orbitals make three tiles of integrals, which serve all six ways to pair the runs off. So
each integral is made once for its eight places, and is gone again at once.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from huzinumba.correlation.cc import rungs
from huzinumba.correlation.cc.blocks import Integrals
from huzinumba.correlation.cc.folding import Folding
from huzinumba.correlation.cc.layout import Layout, Tile, pair_count
from huzinumba.correlation.cc.rungs import Rung, Source
from huzinumba.correlation.contractions import arithmetic, graph
from huzinumba.correlation.contractions.graph import Node, Terms
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array

Shares = list[tuple[Any, Array]]


@dataclass(frozen=True)
class Ladder:
    """From the doubles of ``source`` to those of ``target``."""

    layout: Layout
    target: Folding
    source: Folding
    share: float = 0.0
    """Of its rungs, which are kept from one iteration to the next."""

    @cached_property
    def _groups(self) -> list[list[Rung]]:
        """Rungs that need the same integrals. Of a symmetric ladder, only one triangle."""
        groups = defaultdict(list)
        for pq, rs in itertools.product(self.target.pairing.tiles, self.source.pairing.tiles):
            if pq >= rs or self.target != self.source:
                groups[tuple(sorted(pq + rs))].append((pq, rs))
        return list(groups.values()) if self.target.shapes[1][1] else []

    @property
    def room(self) -> int:
        """Numbers in the rungs that are kept."""
        count = self.target.pairing.size * self.source.pairing.size * len(self.target.signs)
        return int(self.share * count) // (1 + (self.target == self.source))

    @cached_property
    def _kept(self) -> dict[Rung, slice]:
        """Where the rungs of the first groups stand in that room."""
        found, start = dict[Rung, slice](), 0
        for group in self._groups:
            sizes = [math.prod(rungs.shape_of(rung, self.target.signs)) for rung in group]
            if start + sum(sizes) > self.room:
                break
            for rung, size in zip(group, sizes, strict=True):
                found[rung] = slice(start, start := start + size)
        return found

    @property
    def flops(self) -> tuple[int, int]:
        """To climb it, and to make all its integrals."""
        pq, rs = self.target.pairing, self.source.pairing
        count = pair_count(pq.first, rs.first) * pair_count(pq.second, rs.second)
        count //= 1 + (pq.is_triangle and rs.is_triangle)
        parts, holes, _ = self.target.shapes[1]
        return 2 * parts * holes * pq.size * rs.size, 2 * count * (self.layout.functions or 0)

    def _tiles(self, matrix: Array) -> Source:
        """For one group, which makes each once."""
        integrals, rows = Integrals(self.layout, matrix), self.layout.rows
        return cache(lambda bra, ket: np.ascontiguousarray(integrals.between(rows[bra], rows[ket])))

    def _sum(self, work: Callable[[Sequence[Rung]], Shares], total: Array) -> Array:
        for shares in parallel.in_order(work, parallel.hand(self._groups)):
            for at, share in shares:
                total[at] += share
        return arithmetic.total(total)

    def store(self, matrix: Array) -> Array:
        """The rungs that are kept. A rank touches only its own."""
        store, signs = np.empty(self.room, matrix.dtype), self.target.signs

        def work(group: Sequence[Rung]) -> None:
            tiles = self._tiles(matrix)
            for rung in group:
                parts = store[self._kept[rung]].reshape(rungs.shape_of(rung, signs))
                rungs.fill(tiles, rung, signs, parts)

        groups = [group for group in parallel.hand(self._groups) if group[0] in self._kept]
        arithmetic.each(work, groups, store.size)
        return store

    def climb(self, matrix: Array, x: Array, store: Array | None = None) -> Array:
        """For the ``matrix`` of the integrals."""
        signs = self.target.signs

        def work(group: Sequence[Rung]) -> Shares:
            tiles, shares = self._tiles(matrix), Shares()
            for rung in group:
                pq, rs = self.target.pairing.tiles[rung[0]], self.source.pairing.tiles[rung[1]]
                shape = rungs.shape_of(rung, signs)
                if store is not None and rung in self._kept:
                    parts = store[self._kept[rung]].reshape(shape)
                else:
                    parts = rungs.fill(tiles, rung, signs, np.empty(shape, x.dtype))
                for k, v in enumerate(parts):
                    shares.append((np.s_[k, :, pq], x[k, :, rs] @ v.T))
                    if self.target == self.source and pq != rs:
                        shares.append((np.s_[k, :, rs], x[k, :, pq] @ v))
            return shares

        return self._sum(work, np.zeros(self.target.shapes[1], x.dtype))

    def density(self, matrix: Array, x: Array, weights: Array) -> Array:
        """The derivative of Σ weights · climb(matrix, x) by the matrix."""
        integrals, rows = Integrals(self.layout, matrix), self.layout.rows

        def work(group: Sequence[Rung]) -> Shares:
            held: dict[tuple[Tile, Tile], Array] = {}

            def tile(bra: Tile, ket: Tile) -> Array:
                if (bra, ket) not in held:
                    held[bra, ket] = np.zeros((pair_count(*bra), pair_count(*ket)), x.dtype)
                return held[bra, ket]

            for rung in group:
                pq, rs = self.target.pairing.tiles[rung[0]], self.source.pairing.tiles[rung[1]]
                parts = weights[:, :, pq].swapaxes(1, 2) @ x[:, :, rs]
                if self.target == self.source and pq != rs:
                    parts += x[:, :, pq].swapaxes(1, 2) @ weights[:, :, rs]
                rungs.add_density(tile, rung, self.target.signs, np.ascontiguousarray(parts))
            both = (integrals.shares(rows[bra], rows[ket], own) for (bra, ket), own in held.items())
            return list(itertools.chain(*both))

        return self._sum(work, np.zeros_like(matrix))


class Climbed(Node):
    """``Ladder.climb`` in a graph."""

    def __init__(self, matrix: Node, x: Node, ladder: Ladder) -> None:
        store = [_Store.of(matrix, ladder)] if ladder.share else []
        super().__init__(ladder.target.shapes[1], matrix, x, *store)
        self._ladder = ladder
        self.flops = ladder.flops[0] + int((1 - ladder.share) * ladder.flops[1])

    def compute(self, *values: Array) -> Array:
        return self._ladder.climb(*values)

    def backward(self, position: int, weights: Terms) -> Terms:
        (matrix, x, *_), ladder, (node, factor) = self.operands, self._ladder, graph.summed(weights)
        if position == 0:
            return graph.whole(_Density.of(matrix, x, node, ladder), factor)
        down = replace(ladder, target=ladder.source, source=ladder.target)
        return graph.whole(Climbed.of(matrix, node, down), factor) if position == 1 else ()


class _Store(Node):
    def __init__(self, matrix: Node, ladder: Ladder) -> None:
        super().__init__([ladder.room], matrix)
        self._ladder, self.flops = ladder, int(ladder.share * ladder.flops[1])

    def compute(self, *values: Array) -> Array:
        return self._ladder.store(*values)

    def backward(self, position: int, weights: Terms) -> Terms:
        return ()  # the density has the share of every rung


class _Density(Node):
    def __init__(self, matrix: Node, x: Node, weights: Node, ladder: Ladder) -> None:
        super().__init__(matrix.shape, matrix, x, weights)
        self._ladder, self.flops = ladder, ladder.flops[0] + 2 * ladder.flops[1]

    def compute(self, *values: Array) -> Array:
        return self._ladder.density(*values)
