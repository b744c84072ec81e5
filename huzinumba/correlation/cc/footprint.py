"""The memory that coupled cluster takes, read off its plans, and what it does with more."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from huzinumba.correlation.cc import iteration, triples
from huzinumba.correlation.cc.iteration import FULL_HISTORY, SHORTEST_HISTORY
from huzinumba.correlation.cc.lagrangian import Lagrangian, lagrangian_of
from huzinumba.machine import parallel
from huzinumba.machine.memory import Budget

Precision = type[np.floating[Any]]

_CACHED_FRACTIONS = 0.75, 0.4
"""How much of the ladder term's tiles to keep in spare memory: the first of these that fits."""
_IDLE_BATCHES = 4  # that the budget sets aside for integrals, and the iterations may use instead


@dataclass(frozen=True)
class Footprint:
    """The memory of a whole gradient, so that one that cannot fit is refused before it starts."""

    lagrangian: Lagrangian
    precision: Precision
    has_triples: bool
    amplitude_history: int = SHORTEST_HISTORY
    lambda_history: int = SHORTEST_HISTORY
    """The lengths of DIIS's history in the two sets of equations."""

    @property
    def numbers(self) -> int:
        """The most that is held at once, in numbers of eight bytes."""
        lagrangian = self.lagrangian
        vector = lagrangian.size
        integrals = lagrangian.matrix.size
        amplitude_vectors = iteration.vectors_held(self.amplitude_history) * vector
        lambda_vectors = iteration.vectors_held(self.lambda_history) * vector
        kept_for_gradient = vector  # t
        triples_peak = 0
        if self.has_triples:
            kept_for_gradient += vector + integrals  # the derivatives of (T) by these
            triples_peak = triples.working_numbers(lagrangian.layout) + vector
        peak = max(
            lagrangian.amplitudes.peak + amplitude_vectors,
            lagrangian.multipliers.peak + lambda_vectors + kept_for_gradient,
            lagrangian.densities.peak + vector + kept_for_gradient,
            triples_peak,
        )
        unpacked_amplitudes = 2 * vector  # as the caller holds them
        ladder = parallel.thread_count() * self._ladder_numbers()
        elements = peak + integrals + unpacked_amplitudes + ladder
        return elements * np.dtype(self.precision).itemsize // 8

    def _ladder_numbers(self) -> int:
        """What one thread holds in the ladder term: a group's tiles, and their contributions."""
        layout = self.lagrangian.layout
        o, v = layout.largest_counts
        if max(o, v) > layout.tile_edge:
            tile_pairs = layout.tile_edge**2
            contributions = 18  # those of three groups wait to be added
        else:
            tile_pairs = max(v * (v + 1) // 2, o * v, o * (o + 1) // 2)
            contributions = 2
        contribution_size = tile_pairs * max(o * o, layout.auxiliary_size or tile_pairs)
        return 7 * tile_pairs**2 + contributions * contribution_size

    def numbers_to_reserve(self, budget: Budget) -> int:
        """How many of its numbers must be reserved, since the budget's idle batches hold some."""
        return max(self.numbers - _IDLE_BATCHES * budget.batch, 0)

    def fits(self, budget: Budget) -> bool:
        """Whether the budget has room for it now."""
        return budget.could_hold(self.numbers_to_reserve(budget))

    def grown(self, budget: Budget) -> "Footprint":
        """The footprint that spends spare memory on DIIS, and then on the ladder term's tiles."""
        lengths = range(FULL_HISTORY, SHORTEST_HISTORY, -1)
        best = self.first_to_fit(budget, (replace(self, amplitude_history=n) for n in lengths))
        best = best.first_to_fit(budget, (replace(best, lambda_history=n) for n in lengths))
        layout = self.lagrangian.layout
        _, virtual_count = layout.largest_counts
        has_full_histories = best.amplitude_history == best.lambda_history == FULL_HISTORY
        if not has_full_histories or virtual_count <= layout.tile_edge:
            return best
        cached = (lagrangian_of(layout, fraction) for fraction in _CACHED_FRACTIONS)
        return best.first_to_fit(budget, (replace(best, lagrangian=graph) for graph in cached))

    def first_to_fit(self, budget: Budget, larger: Iterable["Footprint"]) -> "Footprint":
        """The first of the larger footprints that fits, or else this one."""
        return next((footprint for footprint in larger if footprint.fits(budget)), self)
