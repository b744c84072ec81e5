"""The integrals (μν|P) as a matrix of AO pairs by kets: in core as far as it fits, direct beyond.

P is an auxiliary function or, for exact integrals, a second AO pair. The in-core layout is that of
Csóka 2025 §2.4, screened and with P fastest, except that it holds one triangle of μν and gathers
the other. Each process holds some of the rows, and what it makes of them is summed over all.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from huzinumba.integrals.pairs import Pairs
from huzinumba.machine import parallel, ranks
from huzinumba.machine.memory import Budget
from huzinumba.machine.tiles import product_with_rows
from huzinumba.numerics.arrays import Array, Indices, batches

_DERIVATIVE_COLUMNS = 128
_MOST_DIRECT_PASSES = 2  # over all the integrals, before wider batches are worth the in-core room


@dataclass(frozen=True, eq=False)
class FactoredWeights:
    """Weights Γ[μν, P] = Σ_i Z[μ, i, P] C_νi of the integrals. ``z`` gives Z for a run of P."""

    orbitals: Array
    z: Callable[[slice], Array]


class Kets(Protocol):
    """What makes the integrals. A ket is an auxiliary shell or a pair of shells."""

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
        self.pairs = kets.pairs
        self.kets = kets
        self.budget = budget
        self._rows = max(ranks.gathered(len(self.pairs)))
        self.columns = int(kets.offsets[-1])
        """How many values P has. With NAFs, ``absorb_metric`` lowers it."""
        self.has_metric = False
        """Whether the in-core integrals have been multiplied by the metric's inverse root."""
        self.batch = budget.batch
        """Numbers in one array of transformed integrals."""

    def _runs(self, start: int, columns: int) -> list[slice]:
        return runs_of(self.kets.offsets, slice(start, None), columns)

    def _columns(self, run: slice) -> slice:
        return slice(int(self.kets.offsets[run.start]), int(self.kets.offsets[run.stop]))

    def _free_numbers(self) -> int:
        return min(ranks.gathered(self.budget.free))

    @cached_property
    def in_core(self) -> Array:
        """The leading columns, as many as the budget had room for."""
        room = self._free_numbers() // self._rows
        kets = int(np.searchsorted(self.kets.offsets, room, side="right")) - 1
        self.budget.lend(self._rows * int(self.kets.offsets[kets]), self._discard)
        return self.kets.block(slice(0, kets))

    @property
    def _is_filled(self) -> bool:
        return "in_core" in vars(self)

    def _discard(self) -> None:
        del self.in_core  # it is filled again, in the room that is left, if it is needed again
        self.columns = int(self.kets.offsets[-1])
        self.has_metric = False

    @property
    def in_core_bytes(self) -> int:
        """The size of the in-core integrals. Asking does not compute them."""
        return self.in_core.nbytes if self._is_filled else 0

    def absorb_metric(self, times_inverse_root: Callable[[Array], Array]) -> None:
        """If all the columns are in core, multiply them by V^−½ once and for all."""
        if not self.has_metric and self.in_core.shape[1] == self.columns:
            self.in_core = times_inverse_root(self.in_core)
            self.columns = self.in_core.shape[1]
            self.has_metric = True

    @contextmanager
    def wide_batches(self, orbitals: int, arrays: int) -> Iterator[None]:
        """Give the in-core integrals' room to wider batches of orbitals, if that is faster.

        Each batch computes the columns that are not in core again. The caller transforms so many
        ``orbitals`` in all, and holds so many ``arrays`` of a batch's size.
        """
        in_core = self.in_core.shape[1] if self._is_filled else self._free_numbers() // self._rows
        direct_share = 1 - in_core / self.columns
        transformed = orbitals * self.pairs.basis.size * self.columns
        if direct_share * transformed <= _MOST_DIRECT_PASSES * self.batch:
            yield
            return
        with self.widest_batches(arrays):
            yield

    @contextmanager
    def widest_batches(self, arrays: int) -> Iterator[None]:
        """Give that room to the batches in any case, as for a caller that comes only once."""
        budget = self.budget
        budget.take_back(self._discard)
        room = max(self._free_numbers(), 0)
        with budget.require(room, "The batches"):
            self.batch = max((room + 3 * budget.batch) // arrays, budget.batch)
            try:
                yield
            finally:
                self.batch = budget.batch

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """All the columns, run by run: first those in core, then those that are computed anew."""
        in_core = self.in_core.shape[1]
        if in_core:
            yield slice(0, in_core), self.in_core
        if in_core == self.columns:
            return
        start = int(np.searchsorted(self.kets.offsets, in_core))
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
        return parallel.sum_over_ranks(half)

    def _transform(self, block: Array, orbitals: Array, half: Array, start: int = 0) -> None:
        """Fill the columns of ``half`` from ``start`` on, from one block of integrals."""
        transposed = np.ascontiguousarray(orbitals.T, float)

        def work(functions: Sequence[int]) -> None:
            for mu in functions:
                partners, rows = self.pairs.partners[mu]
                product_with_rows(transposed, partners, block, rows, half[mu], start)

        parallel.on_threads(work, range(len(orbitals)))

    def pair_transform(self, left: Array, right: Array) -> Array:
        """(ij|P) as [i, j, P], in one pass however many the orbitals are."""
        transformed = np.empty((left.shape[1], right.shape[1], self.columns))
        size = len(right)
        for columns, block in self.blocks():
            for batch in batches(right.shape[1], self.budget.batch // (size * block.shape[1])):
                half = np.empty((size, batch.stop - batch.start, block.shape[1]))
                self._transform(block, right[:, batch], half)
                transformed[:, batch, columns] = np.tensordot(left.T, half, 1)
        return parallel.sum_over_ranks(transformed)

    def back_transform(self, z: Array) -> Array:
        """Σ_μP (μν|P) Z[μ, i, P]: the derivative of Z · half_transform(C) with respect to C."""
        most_partners = max(len(rows) for _, rows in self.pairs.partners)

        def from_block(columns: slice, block: Array, functions: Sequence[int]) -> Array:
            part = np.zeros(z.shape[:2])
            buffer = np.empty((most_partners, block.shape[1]))
            for mu in functions:
                partners, rows = self.pairs.partners[mu]
                integrals = np.take(block, rows, axis=0, out=buffer[: len(rows)], mode="clip")
                part[partners] += integrals @ z[mu, :, columns].T
            return part

        total = np.zeros(z.shape[:2])
        for columns, block in self.blocks():
            total += parallel.sum_over_threads(partial(from_block, columns, block), range(len(z)))
        return parallel.sum_over_ranks(total)

    def gradient(
        self, factored: Sequence[FactoredWeights], products: Sequence[tuple[Array, Array]] = ()
    ) -> Array:
        """Σ Γ[μν, P] ∇(μν|P) in one pass, where a product (D, x) adds D_μν x_P to Γ."""
        pairs = self.pairs
        matrices = np.reshape([pairs.pack(d) for d, _ in products], (len(products), len(pairs)))
        vectors = np.reshape([x for _, x in products], (len(products), self.columns))

        def weights(run: slice) -> Array:
            columns = self._columns(run)
            gamma = matrices.T @ vectors[:, columns]
            for term in factored:
                for (partners, rows), z in zip(pairs.partners, term.z(columns), strict=True):
                    gamma[rows] += term.orbitals[partners] @ z
            return np.asarray(gamma)

        room = self.budget.batch // (parallel.thread_count() * self._rows)
        runs = self._runs(0, min(room, _DERIVATIVE_COLUMNS))
        return parallel.sum_over_ranks(self.kets.gradient(runs, weights))
