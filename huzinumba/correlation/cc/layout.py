"""Where each pair of correlated orbitals stands. Pairs come in tiles, each of them one run."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from huzinumba.numerics.arrays import Indices, batches

TILE = 24
"""Orbitals along a tile's edge: enough pairs for a fast product, and few enough for the cache."""


class Run(NamedTuple):
    """Consecutive orbitals of one channel, in which the occupied ones come first."""

    spin: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        """How many there are."""
        return self.stop - self.start

    def within(self, space: "Run") -> slice:
        """Where they stand in a longer run."""
        return slice(self.start - space.start, self.stop - space.start)

    def cut(self, most: int) -> list["Run"]:
        """In even pieces."""
        pieces = batches(self.size, most)
        return [Run(self.spin, self.start + own.start, self.start + own.stop) for own in pieces]


Tile = tuple[Run, Run]


def pair_count(first: Run, second: Run) -> int:
    """Within one run, pq and qp are one pair."""
    return first.size * (first.size + 1) // 2 if first == second else first.size * second.size


@dataclass(frozen=True)
class Pairing:
    """The pairs of two spaces, or the pairs p ≥ q of one."""

    first: Run
    second: Run
    edge: int

    @property
    def size(self) -> int:
        """How many there are."""
        return pair_count(self.first, self.second)

    @property
    def is_triangle(self) -> bool:
        """Whether the two spaces are one."""
        return self.first == self.second

    @cached_property
    def tiles(self) -> dict[Tile, slice]:
        """The pairs of each."""
        found, start = {}, 0
        for a, b in itertools.product(self.first.cut(self.edge), self.second.cut(self.edge)):
            if a >= b or not self.is_triangle:
                found[a, b] = slice(start, start := start + pair_count(a, b))
        return found

    @cached_property
    def members(self) -> Indices:
        """p and q of each pair, counted within their spaces."""
        found = np.empty((2, self.size), dtype=np.intp)
        for (a, b), at in self.tiles.items():
            p, q = np.tril_indices(a.size) if a == b else np.indices((a.size, b.size))
            found[0, at] = p.ravel() + a.start - self.first.start
            found[1, at] = q.ravel() + b.start - self.second.start
        return found

    @cached_property
    def index(self) -> Indices:
        """The pair of each p and q."""
        (p, q), found = self.members, np.empty((self.first.size, self.second.size), dtype=np.intp)
        found[p, q] = np.arange(self.size)
        if self.is_triangle:
            found[q, p] = found[p, q]
        return found


@dataclass(frozen=True)
class Layout:
    """The rows of the integrals: the pairs of all channels, those of two virtuals last."""

    counts: tuple[tuple[int, int], ...]
    """Occupied and virtual orbitals, for each channel."""
    functions: int | None
    """Those of the fit, or None for exact integrals."""
    edge: int = TILE

    @cached_property
    def occupied(self) -> list[Run]:
        """For each channel."""
        return [Run(s, 0, o) for s, (o, _) in enumerate(self.counts)]

    @cached_property
    def virtual(self) -> list[Run]:
        """For each channel."""
        return [Run(s, o, o + v) for s, (o, v) in enumerate(self.counts)]

    @cached_property
    def _starts(self) -> dict[Pairing, int]:
        o, v = self.occupied, self.virtual
        spaces = [own for pair in ((o, o), (v, o), (v, v)) for own in zip(*pair, strict=True)]
        pairings = [Pairing(*own, self.edge) for own in spaces if pair_count(*own)]
        starts = itertools.accumulate((own.size for own in pairings), initial=0)
        return dict(zip(pairings, starts, strict=False))

    @property
    def shape(self) -> tuple[int, int]:
        """Of the factors (pq|P), or of the exact (pq|rs)."""
        rows = sum(own.size for own in self._starts)
        return rows, rows if self.functions is None else self.functions

    @property
    def rank(self) -> int:
        """The leading columns, which are all that an integral with an occupied index needs."""
        if self.functions is not None:
            return self.functions
        return self.shape[0] - sum(pair_count(own, own) for own in self.virtual)

    @cached_property
    def rows(self) -> dict[Tile, slice]:
        """Of each tile, whose first run is the later one."""
        return {
            tile: slice(start + at.start, start + at.stop)
            for pairing, start in self._starts.items()
            for tile, at in pairing.tiles.items()
        }

    @cached_property
    def indices(self) -> list[Indices]:
        """The row of each p and q, for each channel."""
        found: list[Indices] = [np.empty((sum(own),) * 2, dtype=np.intp) for own in self.counts]
        for pairing, start in self._starts.items():
            p, q = (slice(run.start, run.stop) for run in (pairing.first, pairing.second))
            own = found[pairing.first.spin]
            own[p, q], own[q, p] = start + pairing.index, start + pairing.index.T
        return found

    def index(self, first: Run, second: Run) -> Indices:
        """A part of ``indices``."""
        return self.indices[first.spin][first.start : first.stop, second.start : second.stop]
