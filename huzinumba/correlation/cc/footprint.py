"""The memory that coupled cluster takes, read off its plans, and what it does with more."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from huzinumba.correlation.cc import iteration, triples
from huzinumba.correlation.cc.iteration import LEAST_HISTORY, MOST_HISTORY
from huzinumba.correlation.cc.lagrangian import Lagrangian, lagrangian_of
from huzinumba.correlation.contractions.plan import Loop
from huzinumba.machine import parallel
from huzinumba.machine.memory import Budget

Precision = type[np.floating[Any]]

LARGE = 50_000
"""Amplitudes, below which single precision gains nothing."""
SHARES = 0.75, 0.4
"""Of the four-virtual ladder, to keep in room that nothing else wants."""
_BATCHES = 4  # of the budget's, which the iterations have no other use for


def precisions(graph: Lagrangian) -> list[Precision]:
    """Those to iterate in, until one is enough."""
    return [np.float32, np.float64] if graph.size > LARGE else [np.float64]


@dataclass(frozen=True)
class Footprint:
    """Of a whole gradient, so that one that cannot fit is refused before the iterations."""

    graph: Lagrangian
    precision: Precision
    has_triples: bool
    histories: tuple[int, int] = LEAST_HISTORY, LEAST_HISTORY
    """Of DIIS, for the amplitudes and for Λ."""

    def history(self, loop: Loop) -> int:
        """For one of the graph's two."""
        return self.histories[loop is self.graph.multipliers]

    @property
    def numbers(self) -> int:
        """The most that is held at once, in numbers of eight bytes."""
        graph, layout = self.graph, self.graph.layout
        size, matrix = graph.size, graph.matrix.size
        first, second = (iteration.vectors_held(own) * size for own in self.histories)
        beside = size + self.has_triples * (size + matrix)  # t, and the triples' derivatives
        most = max(
            graph.amplitudes.peak + first,
            graph.multipliers.peak + second + beside,
            graph.densities.peak + size + beside,
            self.has_triples * (triples.working_numbers(layout) + size),
        )
        o, v = map(max, zip(*layout.counts, strict=True))
        is_tiled = max(o, v) > layout.edge  # then a thread has three groups' shares waiting
        tile = layout.edge**2 if is_tiled else max(v * (v + 1) // 2, o * v, o * (o + 1) // 2)
        shares = (18 if is_tiled else 2) * tile * max(o * o, layout.functions or tile)
        threads = parallel.thread_count() * (7 * tile**2 + shares)
        given = 2 * size  # the amplitudes as the caller holds them
        return (most + matrix + given + threads) * np.dtype(self.precision).itemsize // 8

    def stored(self, budget: Budget) -> int:
        """How much of that the budget must hold as a store."""
        return max(self.numbers - _BATCHES * budget.batch, 0)

    def grown(self, budget: Budget) -> "Footprint":
        """With spare room spent on the histories, and then on the ladder."""
        best, layout = self, self.graph.layout
        for k in (0, 1):
            for length in range(MOST_HISTORY, LEAST_HISTORY, -1):
                histories = (length, best.histories[1]) if k == 0 else (best.histories[0], length)
                if budget.could_hold((trial := replace(best, histories=histories)).stored(budget)):
                    best = trial
                    break
        if min(best.histories) == MOST_HISTORY and max(v for _, v in layout.counts) > layout.edge:
            for share in SHARES:
                trial = replace(best, graph=lagrangian_of(layout, share))
                if budget.could_hold(trial.stored(budget)):
                    return trial
        return best
