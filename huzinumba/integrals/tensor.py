"""The integrals (μν|P) as a matrix of pairs by kets: in core as far as it fits, direct beyond.

P is a fitting function or, for exact integrals, a second pair. The store is that of Csóka 2025
§2.4, screened and with P fastest, except that it holds one triangle and gathers the other.
Each process holds some of the rows, and what it makes of them is summed over the processes.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from huzinumba.integrals.pairs import Pairs
from huzinumba.machine import parallel, ranks
from huzinumba.machine.memory import Budget
from huzinumba.machine.tiles import product_with_rows
from huzinumba.numerics.arrays import Array, Indices, batches

_DERIVATIVE_COLUMNS = 128
_PASSES = 2  # over all the integrals


@dataclass(frozen=True, eq=False)
class Transformed:
    """Weights Γ[μν, P] = Σ_i Z[μ, i, P] C_νi of the integrals, made for a run of P on demand."""

    orbitals: Array
    z: Callable[[slice], Array]


class Kets(Protocol):
    """What makes the integrals. A ket is a fitting shell or a pair of shells."""

    pairs: Pairs
    """This process's rows."""
    offsets: Indices
    """The first column of each ket."""

    def block(self, run: slice) -> Array:
        """The columns of a run of kets."""

    def gradient(self, runs: Sequence[slice], weights: Callable[[slice], Array]) -> Array:
        """Σ weights(run) × ∇block(run)."""


def runs_of(offsets: Indices, kets: slice, columns: int) -> list[slice]:
    """Some kets, in runs of about so many columns."""
    groups = (offsets[:-1][kets] - offsets[kets.start]) // max(columns, 1)
    starts = kets.start + np.unique(groups, return_index=True)[1]
    edges = [*starts.tolist(), kets.start + len(groups)]
    return list(map(slice, edges[:-1], edges[1:]))


class PairTensor:
    """Every contraction that exchange, correlation and their gradients need of (μν|P)."""

    def __init__(self, kets: Kets, budget: Budget) -> None:
        self.pairs, self.kets, self.budget = kets.pairs, kets, budget
        self._rows = max(ranks.gathered(len(self.pairs)))
        self.columns = int(kets.offsets[-1])
        """Of the store. ``fold`` can leave it fewer than there are kets."""
        self.whitened = False
        """Whether the owner has folded its metric into the store."""
        self.batch = budget.batch
        """Numbers in one array of transformed integrals."""

    def _runs(self, start: int, columns: int) -> list[slice]:
        return runs_of(self.kets.offsets, slice(start, None), columns)

    def _columns(self, run: slice) -> slice:
        return slice(int(self.kets.offsets[run.start]), int(self.kets.offsets[run.stop]))

    @cached_property
    def stored(self) -> Array:
        """The leading columns, as many as the budget had room for."""
        room = min(ranks.gathered(self.budget.free)) // self._rows
        kets = int(np.searchsorted(self.kets.offsets, room, side="right")) - 1
        self.budget.lend(self._rows * int(self.kets.offsets[kets]), self._discard)
        return self.kets.block(slice(0, kets))

    def _discard(self) -> None:
        del self.stored  # it is filled again, in the room that is left, if it is needed again
        self.columns, self.whitened = int(self.kets.offsets[-1]), False

    @property
    def stored_bytes(self) -> int:
        """The store's size, without filling it."""
        return self.stored.nbytes if "stored" in vars(self) else 0

    def fold(self, whiten: Callable[[Array], Array]) -> None:
        """If all the columns are stored, take the metric into them once and for all."""
        if not self.whitened and self.stored.shape[1] == self.columns:
            self.stored = whiten(self.stored)
            self.columns, self.whitened = self.stored.shape[1], True

    @contextmanager
    def widened(self, orbitals: int, arrays: int) -> Iterator[None]:
        """Each batch of orbitals makes the missing columns again. If that would happen often, the
        store's room goes to wider batches instead, of which the caller holds so many ``arrays``.
        """
        budget, is_filled = self.budget, "stored" in vars(self)
        held = self.stored.shape[1] if is_filled else min(ranks.gathered(budget.free)) // self._rows
        missing = 1 - held / self.columns
        if missing * orbitals * self.pairs.basis.size * self.columns <= _PASSES * self.batch:
            yield
            return
        budget.take_back(self._discard)
        with budget.require(room := max(min(ranks.gathered(budget.free)), 0), "The batches"):
            self.batch = max((room + 3 * budget.batch) // arrays, budget.batch)
            try:
                yield
            finally:
                self.batch = budget.batch

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """All the columns, run by run."""
        if held := self.stored.shape[1]:
            yield slice(0, held), self.stored
        if held == self.columns:
            return
        start = int(np.searchsorted(self.kets.offsets, held))
        for run in self._runs(start, self.budget.batch // self._rows):
            yield self._columns(run), self.kets.block(run)

    def orbital_batches(self, orbitals: Array) -> list[slice]:
        """As many orbitals at a time as ``half_transform`` has room for."""
        return batches(orbitals.shape[1], self.batch // (len(orbitals) * self.columns))

    def half_transform(self, orbitals: Array) -> Array:
        """(μi|P) = Σ_ν (μν|P) C_νi, as [μ, i, P] (Csóka 2025 Eq. 16)."""
        half = np.empty((*orbitals.shape, self.columns))
        for columns, block in self.blocks():
            self._transform(block, orbitals, half, columns.start)
        return parallel.total(half)

    def _transform(self, block: Array, orbitals: Array, half: Array, start: int = 0) -> None:
        turned = np.ascontiguousarray(orbitals.T, float)

        def work(hand: Sequence[int]) -> None:
            for mu in hand:
                partners, rows = self.pairs.partners[mu]
                product_with_rows(turned, partners, block, rows, half[mu], start)

        parallel.share(work, range(len(orbitals)))

    def pair_transform(self, left: Array, right: Array) -> Array:
        """(ij|P) as [i, j, P], in one pass however many the orbitals are."""
        pairs, size = np.empty((left.shape[1], right.shape[1], self.columns)), len(right)
        for columns, block in self.blocks():
            for batch in batches(right.shape[1], self.budget.batch // (size * block.shape[1])):
                half = np.empty((size, batch.stop - batch.start, block.shape[1]))
                self._transform(block, right[:, batch], half)
                pairs[:, batch, columns] = np.tensordot(left.T, half, 1)
        return parallel.total(pairs)

    def back_transform(self, z: Array) -> Array:
        """Σ_μP (μν|P) Z[μ, i, P]: the derivative of Z · half_transform(C) with respect to C."""
        total, most = np.zeros(z.shape[:2]), max(len(rows) for _, rows in self.pairs.partners)
        for columns, block in self.blocks():

            def work(hand: Sequence[int], columns: slice = columns, block: Array = block) -> Array:
                part, buffer = np.zeros(z.shape[:2]), np.empty((most, block.shape[1]))
                for mu in hand:
                    partners, rows = self.pairs.partners[mu]
                    own = np.take(block, rows, axis=0, out=buffer[: len(rows)], mode="clip")
                    part[partners] += own @ z[mu, :, columns].T
                return part

            total += parallel.summed(work, range(len(z)))
        return parallel.total(total)

    def gradient(
        self, transformed: Sequence[Transformed], products: Sequence[tuple[Array, Array]] = ()
    ) -> Array:
        """Σ Γ[μν, P] ∇(μν|P) in one pass, where a product (D, x) adds D_μν x_P to Γ."""
        pairs = self.pairs
        matrices = np.reshape([pairs.pack(d) for d, _ in products], (len(products), len(pairs)))
        vectors = np.reshape([x for _, x in products], (len(products), self.columns))

        def weights(run: slice) -> Array:
            columns = self._columns(run)
            summed = matrices.T @ vectors[:, columns]
            for term in transformed:
                for (partners, rows), z in zip(pairs.partners, term.z(columns), strict=True):
                    summed[rows] += term.orbitals[partners] @ z
            return np.asarray(summed)

        room = self.budget.batch // (parallel.thread_count() * self._rows)
        runs = self._runs(0, min(room, _DERIVATIVE_COLUMNS))
        return parallel.total(self.kets.gradient(runs, weights))
