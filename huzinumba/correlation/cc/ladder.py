"""The ladder term Σ_rs (pr|qs) x[ij, rs] between packed doubles, and its density, tile by tile.

The symmetric and antisymmetric parts of x meet (pr|qs) ± (ps|qr), which takes a quarter of the
plain work. Four ranges of orbitals make three blocks of integrals, which serve all six ways to pair
the ranges off. So each integral is made once for its eight places, and is freed again at once.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from huzinumba.correlation.cc import ladder_tiles
from huzinumba.correlation.cc.blocks import Contributions, Integrals
from huzinumba.correlation.cc.ladder_tiles import IntegralTiles, LadderTile
from huzinumba.correlation.cc.layout import Layout, Tile, pair_count
from huzinumba.correlation.cc.pair_packing import PairPacking
from huzinumba.correlation.contractions import arithmetic, graph
from huzinumba.correlation.contractions.graph import Node, Terms
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array

Group = Sequence[LadderTile]
"""The tiles that are made from the same integrals."""


@dataclass(frozen=True)
class Ladder:
    """The map from doubles that are packed as ``source`` to those that are packed as ``target``.

    Its methods take the ``matrix`` of the integrals, whose rows are those of the ``layout``.
    """

    layout: Layout
    target: PairPacking
    source: PairPacking
    cached_fraction: float = 0.0
    """The fraction of its tiles that is kept in memory from one iteration to the next."""

    @property
    def _is_symmetric(self) -> bool:
        """Whether the tile of rs by pq is the transpose of that of pq by rs, and so is left out."""
        return self.target == self.source

    @cached_property
    def _groups(self) -> list[Group]:
        if not pair_count(*self.target.holes):
            return []
        groups = defaultdict(list)
        for pq, rs in itertools.product(self.target.pairs.tiles, self.source.pairs.tiles):
            if pq >= rs or not self._is_symmetric:
                groups[tuple(sorted(pq + rs))].append((pq, rs))
        return list(groups.values())

    @property
    def cache_size(self) -> int:
        """How many numbers the cached tiles may take."""
        count = self.target.pairs.size * self.source.pairs.size * len(self.target.signs)
        size = int(self.cached_fraction * count)
        return size // 2 if self._is_symmetric else size

    @cached_property
    def _cache_slices(self) -> dict[LadderTile, slice]:
        """Where each cached tile lies in the cache, which takes as many whole groups as fit."""
        slices = {}
        start = 0
        for group in self._groups:
            sizes = [math.prod(self._shape(tile)) for tile in group]
            if start + sum(sizes) > self.cache_size:
                break
            for tile, size in zip(group, sizes, strict=True):
                slices[tile] = slice(start, start + size)
                start += size
        return slices

    @property
    def product_flops(self) -> int:
        """The operations that multiply the doubles by all the tiles."""
        return 2 * math.prod(self.target.packed_shape) * self.source.pairs.size

    @property
    def integral_flops(self) -> int:
        """The operations that make all the integrals from their fitted factors."""
        pq, rs = self.target.pairs, self.source.pairs
        count = pair_count(pq.first, rs.first) * pair_count(pq.second, rs.second)
        if pq.is_triangle and rs.is_triangle:
            count //= 2
        return 2 * count * (self.layout.auxiliary_size or 0)

    def _shape(self, tile: LadderTile) -> tuple[int, int, int]:
        return ladder_tiles.shape_of(tile, self.target.signs)

    def _pair_slices(self, tile: LadderTile) -> tuple[slice, slice]:
        """The tile's pairs pq among the target's, and its pairs rs among the source's."""
        pq, rs = tile
        return self.target.pairs.tiles[pq], self.source.pairs.tiles[rs]

    def _group_integrals(self, matrix: Array) -> IntegralTiles:
        """A source of integrals for one group, which makes each block only once."""
        integrals = Integrals(self.layout, matrix)
        rows = self.layout.rows
        return cache(lambda bra, ket: np.ascontiguousarray(integrals.between(rows[bra], rows[ket])))

    def _sum_over_groups(self, work: Callable[[Group], Contributions], total: Array) -> Array:
        """Add each group's contributions to ``total``, with all threads and ranks."""
        for contributions in parallel.in_order(work, parallel.rank_share(self._groups)):
            for index, contribution in contributions:
                total[index] += contribution
        return arithmetic.sum_over_ranks(total)

    def cached_tiles(self, matrix: Array) -> Array:
        """The cache, as one flat array. A rank fills, and later reads, only its own groups."""
        tiles = np.empty(self.cache_size, matrix.dtype)

        def fill_group(group: Group) -> None:
            integrals = self._group_integrals(matrix)
            for tile in group:
                parts = tiles[self._cache_slices[tile]].reshape(self._shape(tile))
                ladder_tiles.fill(integrals, tile, self.target.signs, parts)

        groups = [
            group for group in parallel.rank_share(self._groups) if group[0] in self._cache_slices
        ]
        arithmetic.for_each(fill_group, groups, tiles.size)
        return tiles

    def apply(self, matrix: Array, x: Array, cached_tiles: Array | None = None) -> Array:
        """Σ_rs (pr|qs) x[ij, rs], as packed doubles."""

        def apply_group(group: Group) -> Contributions:
            integrals = self._group_integrals(matrix)
            contributions: Contributions = []
            for tile in group:
                pq, rs = self._pair_slices(tile)
                if cached_tiles is not None and tile in self._cache_slices:
                    parts = cached_tiles[self._cache_slices[tile]].reshape(self._shape(tile))
                else:
                    parts = np.empty(self._shape(tile), x.dtype)
                    ladder_tiles.fill(integrals, tile, self.target.signs, parts)
                for k, part in enumerate(parts):
                    contributions.append((np.s_[k, :, pq], x[k, :, rs] @ part.T))
                    if self._is_symmetric and pq != rs:
                        contributions.append((np.s_[k, :, rs], x[k, :, pq] @ part))
            return contributions

        return self._sum_over_groups(apply_group, np.zeros(self.target.packed_shape, x.dtype))

    def density(self, matrix: Array, x: Array, weights: Array) -> Array:
        """The derivative of Σ weights · apply(matrix, x) by the matrix."""
        integrals = Integrals(self.layout, matrix)
        rows = self.layout.rows

        def group_density(group: Group) -> Contributions:
            blocks: dict[tuple[Tile, Tile], Array] = {}

            def density_block(bra: Tile, ket: Tile) -> Array:
                if (bra, ket) not in blocks:
                    blocks[bra, ket] = np.zeros((pair_count(*bra), pair_count(*ket)), x.dtype)
                return blocks[bra, ket]

            for tile in group:
                pq, rs = self._pair_slices(tile)
                parts = weights[:, :, pq].swapaxes(1, 2) @ x[:, :, rs]
                if self._is_symmetric and pq != rs:
                    parts += x[:, :, pq].swapaxes(1, 2) @ weights[:, :, rs]
                parts = np.ascontiguousarray(parts)
                ladder_tiles.add_density(density_block, tile, self.target.signs, parts)
            contributions: Contributions = []
            for (bra, ket), block in blocks.items():
                contributions += integrals.density_contributions(rows[bra], rows[ket], block)
            return contributions

        return self._sum_over_groups(group_density, np.zeros_like(matrix))


class LadderTerm(Node):
    """``Ladder.apply`` as a node of the graph."""

    def __init__(self, matrix: Node, x: Node, ladder: Ladder) -> None:
        operands = [matrix, x]
        if ladder.cached_fraction:
            operands.append(_CachedTiles.of(matrix, ladder))
        super().__init__(ladder.target.packed_shape, *operands)
        self._ladder = ladder
        uncached_flops = int((1 - ladder.cached_fraction) * ladder.integral_flops)
        self.flops = ladder.product_flops + uncached_flops

    def compute(self, *operands: Array) -> Array:
        return self._ladder.apply(*operands)

    def backward(self, position: int, weights: Terms) -> Terms:
        matrix, x = self.operands[:2]
        ladder = self._ladder
        weights_node, factor = graph.summed(weights)
        if position == 0:
            return graph.as_terms(_LadderDensity.of(matrix, x, weights_node, ladder), factor)
        if position == 1:
            transpose = replace(ladder, target=ladder.source, source=ladder.target)
            return graph.as_terms(LadderTerm.of(matrix, weights_node, transpose), factor)
        return ()  # by the cache


class _CachedTiles(Node):
    """``Ladder.cached_tiles`` as a node. It needs no amplitudes, so a loop computes it once."""

    def __init__(self, matrix: Node, ladder: Ladder) -> None:
        super().__init__([ladder.cache_size], matrix)
        self._ladder = ladder
        self.flops = int(ladder.cached_fraction * ladder.integral_flops)

    def compute(self, *operands: Array) -> Array:
        return self._ladder.cached_tiles(*operands)

    def backward(self, position: int, weights: Terms) -> Terms:
        return ()  # ``_LadderDensity`` covers every tile, cached or not


class _LadderDensity(Node):
    """``Ladder.density`` as a node."""

    def __init__(self, matrix: Node, x: Node, weights: Node, ladder: Ladder) -> None:
        super().__init__(matrix.shape, matrix, x, weights)
        self._ladder = ladder
        self.flops = ladder.product_flops + 2 * ladder.integral_flops

    def compute(self, *operands: Array) -> Array:
        return self._ladder.density(*operands)
