"""The order in which pairs of correlated orbitals are stored.

Each orbital space is cut into short ranges. The pairs of two such ranges are a tile, and the pairs
of a tile are stored together, so that its integrals are consecutive rows of one matrix.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from huzinumba.numerics.arrays import Indices, batches

TILE = 24
"""Orbitals along a tile's edge: enough pairs for a fast product, and few enough for the cache."""


class OrbitalRange(NamedTuple):
    """Consecutive orbitals of one spin channel, in which the occupied ones are counted first."""

    spin: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        """The number of orbitals."""
        return self.stop - self.start

    def within(self, space: "OrbitalRange") -> slice:
        """Where these orbitals stand in a longer range."""
        return slice(self.start - space.start, self.stop - space.start)

    def split(self, longest: int) -> list["OrbitalRange"]:
        """The range in nearly equal pieces, of at most so many orbitals."""
        return [
            OrbitalRange(self.spin, self.start + piece.start, self.start + piece.stop)
            for piece in batches(self.size, longest)
        ]


Tile = tuple[OrbitalRange, OrbitalRange]
"""The pairs pq with p in the first range and q in the second."""


def pair_count(first: OrbitalRange, second: OrbitalRange) -> int:
    """The number of pairs of two ranges. Within one range, pq and qp are one pair."""
    if first == second:
        return first.size * (first.size + 1) // 2
    return first.size * second.size


@dataclass(frozen=True)
class OrbitalPairs:
    """The pairs pq of two orbital spaces, or the pairs p ≥ q of one, numbered tile by tile."""

    first: OrbitalRange
    second: OrbitalRange
    tile_edge: int

    @property
    def size(self) -> int:
        """The number of pairs."""
        return pair_count(self.first, self.second)

    @property
    def is_triangle(self) -> bool:
        """Whether the two spaces are the same, so that only p ≥ q is stored."""
        return self.first == self.second

    @cached_property
    def tiles(self) -> dict[Tile, slice]:
        """The numbers of the pairs in each tile."""
        tiles = {}
        start = 0
        for p_range in self.first.split(self.tile_edge):
            for q_range in self.second.split(self.tile_edge):
                if p_range >= q_range or not self.is_triangle:
                    stop = start + pair_count(p_range, q_range)
                    tiles[p_range, q_range] = slice(start, stop)
                    start = stop
        return tiles

    @cached_property
    def orbitals(self) -> Indices:
        """p and q of each pair, as (2, pairs), counted from the start of their spaces."""
        orbitals = np.empty((2, self.size), dtype=np.intp)
        for (p_range, q_range), pairs in self.tiles.items():
            if p_range == q_range:
                p, q = np.tril_indices(p_range.size)
            else:
                p, q = np.indices((p_range.size, q_range.size))
            orbitals[0, pairs] = p.ravel() + p_range.start - self.first.start
            orbitals[1, pairs] = q.ravel() + q_range.start - self.second.start
        return orbitals

    @cached_property
    def index(self) -> Indices:
        """The number of the pair pq, as [p, q]."""
        p, q = self.orbitals
        index = np.empty((self.first.size, self.second.size), dtype=np.intp)
        index[p, q] = np.arange(self.size)
        if self.is_triangle:
            index[q, p] = index[p, q]
        return index


@dataclass(frozen=True)
class Layout:
    """Which row of the integrals' matrix belongs to which pair of orbitals.

    The occupied–occupied pairs of all channels come first, then the virtual–occupied ones, and the
    virtual–virtual ones last.
    """

    counts: tuple[tuple[int, int], ...]
    """The numbers of occupied and of virtual orbitals, for each spin channel."""
    auxiliary_size: int | None
    """The number of auxiliary functions, or None for exact integrals."""
    tile_edge: int = TILE

    @cached_property
    def occupied(self) -> list[OrbitalRange]:
        """The occupied orbitals of each channel."""
        return [OrbitalRange(spin, 0, o) for spin, (o, _) in enumerate(self.counts)]

    @cached_property
    def virtual(self) -> list[OrbitalRange]:
        """The virtual orbitals of each channel."""
        return [OrbitalRange(spin, o, o + v) for spin, (o, v) in enumerate(self.counts)]

    @property
    def largest_counts(self) -> tuple[int, int]:
        """The most occupied and the most virtual orbitals that any channel has."""
        return max(o for o, _ in self.counts), max(v for _, v in self.counts)

    @cached_property
    def _first_rows(self) -> dict[OrbitalPairs, int]:
        """The row at which each kind of pair starts."""
        spaces = itertools.chain(
            zip(self.occupied, self.occupied, strict=True),
            zip(self.virtual, self.occupied, strict=True),
            zip(self.virtual, self.virtual, strict=True),
        )
        first_rows = {}
        row = 0
        for first, second in spaces:
            pairs = OrbitalPairs(first, second, self.tile_edge)
            if pairs.size:
                first_rows[pairs] = row
                row += pairs.size
        return first_rows

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix: of the fitted factors (pq|P), or of the exact (pq|rs)."""
        rows = sum(pairs.size for pairs in self._first_rows)
        columns = rows if self.auxiliary_size is None else self.auxiliary_size
        return rows, columns

    @property
    def factor_columns(self) -> int:
        """How many leading columns an integral with an occupied index needs: the range of P."""
        if self.auxiliary_size is not None:
            return self.auxiliary_size
        return self.shape[0] - sum(pair_count(virtual, virtual) for virtual in self.virtual)

    @cached_property
    def rows(self) -> dict[Tile, slice]:
        """The rows of each tile. A tile is listed with the later of its two ranges first."""
        return {
            tile: slice(first_row + numbers.start, first_row + numbers.stop)
            for pairs, first_row in self._first_rows.items()
            for tile, numbers in pairs.tiles.items()
        }

    @cached_property
    def indices(self) -> list[Indices]:
        """The row of the pair pq as [p, q], for each channel."""
        indices: list[Indices] = [np.empty((o + v, o + v), dtype=np.intp) for o, v in self.counts]
        for pairs, first_row in self._first_rows.items():
            p = slice(pairs.first.start, pairs.first.stop)
            q = slice(pairs.second.start, pairs.second.stop)
            indices[pairs.first.spin][p, q] = first_row + pairs.index
            indices[pairs.first.spin][q, p] = first_row + pairs.index.T
        return indices

    def index(self, first: OrbitalRange, second: OrbitalRange) -> Indices:
        """The row of the pair pq as [p, q], for p and q in these ranges of one channel."""
        return self.indices[first.spin][first.start : first.stop, second.start : second.stop]
