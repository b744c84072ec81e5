"""Jacobi steps under DIIS (Scuseria, Lee and Schaefer 1986), for vectors that fill the memory."""

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from huzinumba.correlation.contractions.arithmetic import CHUNK
from huzinumba.errors import ConvergenceError
from huzinumba.machine import parallel
from huzinumba.machine.progress import Progress
from huzinumba.numerics import linalg
from huzinumba.numerics.arrays import Array, batches
from huzinumba.numerics.linalg import largest

log = logging.getLogger(__name__)

LEAST_HISTORY, MOST_HISTORY = 2, 12
_ROUND_OFF = 8  # units in the last place of a residual's largest term
_PATIENCE = 6  # iterations without gain, near the round-off
_DAMPING, _REACH = 0.9, 5.0  # of the singles' coupling, and their step in Jacobi steps
_IGNORED = 0.05  # a weight in a mixture
_TYPICAL_GAIN = 1.0  # in the logarithm of the residual, for each iteration


def vectors_held(history: int) -> int:
    """The history's, the gaps, and the present point with its residual."""
    return 2 * history + 3


def round_off(x: Array, gaps: Array) -> float:
    """A bound on a residual's error. Its largest terms are gaps × x, and those that cancel it."""
    most = max((largest(gaps[at] * x[at]) for at in batches(len(x), CHUNK)), default=0.0)
    return _ROUND_OFF * float(np.finfo(x.dtype).epsneg) * most


@dataclass(frozen=True, eq=False)
class Point:
    """Amplitudes or multipliers, their residual, and an energy."""

    x: Array
    residual: Array
    energy: float = 0.0


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where the iterations ended."""

    x: Array
    energy: float
    iterations: int
    is_converged: bool
    """If not, single precision has done what it can."""


@dataclass(frozen=True, eq=False)
class Solver:
    """For R(x) = 0, where ∂R/∂x is nearly the diagonal of the ``gaps``."""

    name: str
    gaps: Array
    singles: int
    coupling: Callable[[Array], Array]
    """The rest of ∂R/∂x among so many first unknowns, which would else be the last to converge."""
    metric: Sequence[tuple[slice, float]]
    """That in which ∂R/∂x is nearly symmetric, for each stretch of the vector."""
    history: int
    tolerance: float
    limit: int

    @property
    def _chunks(self) -> list[tuple[slice, float]]:
        return [
            (slice(run.start + at.start, run.start + at.stop), weight)
            for run, weight in self.metric
            for at in batches(run.stop - run.start, CHUNK // 8)
        ]

    def _summed(self, work: Callable[[slice, float], Array]) -> list[Array]:
        def play(hand: Sequence[tuple[slice, float]]) -> list[Array]:
            return [work(*chunk) for chunk in hand]

        if len(self.gaps) <= CHUNK:
            return play(self._chunks)
        return [own for hand in parallel.share(play, self._chunks) for own in hand]

    def _error(self, residual: Array) -> float:
        """Multipliers are measured as the amplitudes are that they resemble."""
        sizes = [largest(residual[at]) * min(weight, 1.0) for at, weight in self._chunks]
        return float(np.max(sizes))

    def dot(self, first: Array, second: Array) -> float:
        """In the metric, and in double precision."""
        return float(sum(self._summed(lambda at, w: w * (first[at].astype(float) @ second[at]))))

    def _mixture(self, new: Point, earlier: Sequence[Point]) -> tuple[Point, float]:
        """That with the least residual, and the new point's weight in it."""

        def overlaps(at: slice, weight: float) -> Array:
            rows = np.array([own.residual[at] for own in (new, *earlier)], dtype=float)
            rows[1:] -= rows[0]
            rows *= np.sqrt(weight / self.gaps[at])
            return rows @ rows.T

        gram = np.sum(self._summed(overlaps), axis=0)
        # Residuals span ten orders of magnitude, so equilibrate before solving.
        scale = 1 / np.sqrt(gram.diagonal()[1:] + 1e-100)
        matrix, rhs = gram[1:, 1:] * np.outer(scale, scale), -scale * gram[0, 1:]
        weights = (scale * np.linalg.lstsq(matrix, rhs, rcond=1e-13)[0]).tolist()
        x, residual = new.x.copy(), new.residual.copy()

        def mix(at: slice, _: float) -> Array:
            for weight, old in zip(weights, earlier, strict=True):
                x[at] += weight * (old.x[at] - new.x[at])
                residual[at] += weight * (old.residual[at] - new.residual[at])
            return x

        self._summed(mix)
        return Point(x, residual), 1 - sum(weights)

    def _stepped(self, point: Point) -> Array:
        """x − R / gaps, but for the singles, whose own block is solved roughly."""
        step, gaps = point.residual / self.gaps, self.gaps[: self.singles].astype(float)
        rhs = point.residual[: self.singles].astype(float)
        step[: self.singles] = linalg.solve(
            lambda x: gaps * x + _DAMPING * self.coupling(x),
            rhs,
            gaps,
            tolerance=0.05 * largest(rhs),
            name=self.name,
            max_iterations=12,
            radius=_REACH * float(np.linalg.norm(rhs / gaps)),
        ).x
        return np.subtract(point.x, step, out=step)

    def solve(self, evaluate: Callable[[Array], Point], x: Array, done: int = 0) -> Outcome:
        """From x, after so many iterations ``done`` in another precision."""
        earlier: deque[Point] = deque(maxlen=self.history)
        progress, errors, is_single = Progress(), list[float](), x.dtype == np.float32
        for iteration in range(done + 1, max(self.limit, done + 1) + 1):
            point = evaluate(x)
            errors.append(error := self._error(point.residual))
            log.debug("%s %3d  residual %.1e", self.name, iteration, error)
            if not error < 1e6:
                break
            best, weight = self._mixture(point, earlier)
            # A short history loses little if it holds the mixtures (Ziółkowski, Weijo, Jørgensen
            # and Olsen 2008). But their residuals are estimates, which may come to shut out news.
            if self.history < MOST_HISTORY and abs(weight) < _IGNORED:
                earlier.clear()
                best = point
            earlier.append(best if self.history < MOST_HISTORY else point)
            x, energy = self._stepped(best), point.energy  # a mixture's would err in second order
            # So near the limit, the residual of the mixture is the mixture of the residuals.
            if error < 5 * self.tolerance:
                error = min(error, self._error(best.residual))
            del point, best
            noise = self._noise(x) if is_single and error < 1e-4 else 0.0
            if error < self.tolerance and noise < self.tolerance:
                return Outcome(x, energy, iteration, True)
            is_stuck = min(errors) not in errors[-_PATIENCE:] and error < 100 * noise
            if is_stuck or (noise >= self.tolerance and error < 10 * noise):
                return Outcome(x, energy, iteration, False)
            message = f"{self.name} iteration {iteration}, residual {error:.0e}"
            progress.report(message, len(errors), len(errors) + self._still_needed(errors))
        raise ConvergenceError(
            f"The {self.name} equations did not converge in {iteration} iterations (residual "
            f"{error:.1e}, wanted {self.tolerance:.0e}): raise max_iterations, or check for a "
            "stretched bond."
        )

    def _noise(self, x: Array) -> float:
        return max(round_off(x[at], self.gaps[at]) * min(w, 1.0) for at, w in self.metric)

    def _still_needed(self, errors: Sequence[float]) -> int:
        """Iterations, at the gain of the last few."""
        recent = errors[-5:]
        gain = (math.log(recent[0] / recent[-1]) + _TYPICAL_GAIN) / len(recent)
        return max(math.ceil(math.log(errors[-1] / self.tolerance) / max(gain, 0.1)), 1)
