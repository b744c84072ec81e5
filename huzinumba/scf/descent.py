"""Going downhill from anywhere, for one Fock build a step.

This is L-BFGS on the orbital rotations (Van Voorhis and Head-Gordon 2002). Unlike DIIS it is not
drawn to saddles, and unlike Newton's method it is cheap enough to try many starts with.
"""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from huzinumba.numerics.arrays import Array, occupancy
from huzinumba.numerics.linalg import flatten, unflatten
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.problem import Coordinates, Iterate, Problem

_HISTORY = 20
_LONGEST = 0.5
_SOFTEST = 0.1  # Eh; a smaller gap says little about the curvature
_ROUND_OFF = 1e-9


def descend(problem: Problem, start: Coordinates) -> Iterator[Iterate]:
    """Ever lower iterates, on the draft grid, until no step gains or the iterations run out."""

    def draft(occupied: Coordinates) -> Iterate:
        density, known = problem.density(occupied), problem.draft_error
        fock = problem.hamiltonian.draft.fock(density)
        return Iterate(problem, occupied, density, fock, 0.0 if known is None else known)

    history: deque[tuple[Array, Array]] = deque(maxlen=_HISTORY)
    yield (here := draft(start))
    state, share = here.state(), 1.0
    gradient = state.gradient
    for _ in range(problem.max_iterations):
        step = -_inverse_hessian(history, np.maximum(flatten(state.gaps), _SOFTEST), gradient)
        step *= share * min(1.0, _LONGEST / max(float(np.linalg.norm(step)), 1e-100))
        there = draft(state.turned(step))
        if (rise := there.energy - here.energy) > 0:
            slope = 2 * occupancy(start) * float(gradient @ step)
            if slope > -_ROUND_OFF:
                return
            share *= max(slope / (2 * (slope - rise)), 0.1)  # to the parabola's lowest point
            continue
        yield (here := there)
        state, before, share = there.state(), state, 1.0
        transport = _Transport(before, state)
        history = deque(((transport(s), transport(y)) for s, y in history), _HISTORY)
        gradient, carried = state.gradient, transport(gradient)
        s, y = transport(step), gradient - carried
        if s @ y > 0:
            history.append((s, y))


def _inverse_hessian(history: Sequence[tuple[Array, Array]], diagonal: Array, x: Array) -> Array:
    """The two loops of Nocedal 1980, over steps s and the changes y that they made."""
    pairs, weights = [(s, y) for s, y in history if s @ y > 0], []
    for s, y in reversed(pairs):
        weights.append((s @ x) / (s @ y))
        x = x - weights[-1] * y
    x = x / diagonal
    for (s, y), weight in zip(pairs, reversed(weights), strict=True):
        x = x + (weight - (y @ x) / (s @ y)) * s
    return x


class _Transport:
    """Rotations x_ai of one state, as those of the next."""

    def __init__(self, old: MeanField, new: MeanField) -> None:
        self._gaps = old.gaps
        channels = zip(old.frames, new.frames, old.counts, strict=True)
        self._overlaps = [(b[:, n:].T @ a[:, n:], a[:, :n].T @ b[:, :n]) for a, b, n in channels]

    def __call__(self, x: Array) -> Array:
        blocks = zip(self._overlaps, unflatten(x, self._gaps), strict=True)
        return flatten([virtual @ block @ occupied for (virtual, occupied), block in blocks])
