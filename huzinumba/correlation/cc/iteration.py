"""Jacobi steps under DIIS (Scuseria, Lee and Schaefer 1986), for the amplitudes and for Λ."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from huzinumba.correlation.contractions.arithmetic import CHUNK
from huzinumba.errors import ConvergenceError
from huzinumba.machine import parallel
from huzinumba.machine.progress import Progress
from huzinumba.numerics import linalg
from huzinumba.numerics.arrays import Array, batches
from huzinumba.numerics.diis import Diis, Metric
from huzinumba.numerics.linalg import largest

log = logging.getLogger(__name__)

ChunkResult = TypeVar("ChunkResult")

SHORTEST_HISTORY = 2
FULL_HISTORY = 12
"""Earlier vectors that DIIS mixes in, if there is memory for them."""

_ROUND_OFF_ULPS = 8  # units in the last place of a residual's largest term
_ROUND_OFF_MATTERS_BELOW = 1e-4  # a residual
_DIVERGED_ABOVE = 1e6  # a residual
_STALLED_ITERATIONS = 6  # without gain, near the round-off, before single precision is given up
_SINGLES_DAMPING = 0.9  # of their coupling, in their step
_SINGLES_TRUST_RADIUS = 5.0  # in lengths of their Jacobi step
_NEGLIGIBLE_WEIGHT = 0.05  # of the newest vector in a mixture
_TYPICAL_GAIN = 1.0  # in the logarithm of the residual, for each iteration


def vectors_held(history: int) -> int:
    """How many vectors the iterations hold: DIIS's, the denominators, and x with its residual."""
    return 2 * history + 3


def _round_off(x: Array, denominators: Array) -> float:
    """A bound on a residual's rounding error. Its largest terms are denominators × x."""
    chunks = batches(len(x), CHUNK)
    largest_term = max((largest(denominators[chunk] * x[chunk]) for chunk in chunks), default=0.0)
    return _ROUND_OFF_ULPS * float(np.finfo(x.dtype).epsneg) * largest_term


class JacobianMetric(Metric):
    """Sizes and scalar products in the metric in which the Jacobian ∂R/∂x is nearly symmetric.

    That metric is diagonal, with one weight for each of the ``segments`` of the vector. Sums run in
    double precision, chunk by chunk, and on all threads.
    """

    def __init__(self, segments: Sequence[tuple[slice, float]], denominators: Array) -> None:
        self.denominators = denominators
        """The differences of orbital energies, which are nearly the diagonal of ∂R/∂x."""
        self._segments = segments
        self._chunks: list[slice] = []
        self._weight_at: dict[int, float] = {}  # by the start of a chunk
        for segment, weight in segments:
            for piece in batches(segment.stop - segment.start, CHUNK // 8):
                chunk = slice(segment.start + piece.start, segment.start + piece.stop)
                self._chunks.append(chunk)
                self._weight_at[chunk.start] = weight

    def over_chunks(self, work: Callable[[slice], ChunkResult], length: int) -> list[ChunkResult]:
        """What ``work`` returns for each chunk, in an order that the number of threads fixes."""

        def work_through(chunks: Sequence[slice]) -> list[ChunkResult]:
            return [work(chunk) for chunk in chunks]

        if length <= CHUNK:
            return work_through(self._chunks)
        by_thread = parallel.on_threads(work_through, self._chunks)
        return [result for results in by_thread for result in results]

    def overlaps(self, rows: Array, chunk: slice) -> Array:
        """DIIS compares residuals by Σ weight R R′ / denominator, which is an energy."""
        rows *= np.sqrt(self._weight_at[chunk.start] / self.denominators[chunk])
        return rows @ rows.T

    def dot(self, first: Array, second: Array) -> float:
        """Σ weight × first × second."""

        def chunk_dot(chunk: slice) -> float:
            return self._weight_at[chunk.start] * float(first[chunk].astype(float) @ second[chunk])

        return sum(self.over_chunks(chunk_dot, len(first)))

    def error(self, residual: Array) -> float:
        """The residual's largest element. One for λ is scaled down as if it were for t."""
        sizes = [
            largest(residual[chunk]) * min(self._weight_at[chunk.start], 1.0)
            for chunk in self._chunks
        ]
        return float(np.max(sizes))  # which, unlike ``max``, never hides a NaN

    def round_off(self, x: Array) -> float:
        """How much of the ``error`` of the residual at x may be rounding."""
        return max(
            _round_off(x[segment], self.denominators[segment]) * min(weight, 1.0)
            for segment, weight in self._segments
        )


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where the iterations ended."""

    x: Array
    energy: float
    iterations: int
    is_converged: bool
    """If not, single precision has done what it can, and double precision must go on."""


@dataclass(frozen=True, eq=False)
class JacobiSolver:
    """Solves R(x) = 0 for a vector x of amplitudes or of multipliers."""

    name: str
    """The equations' name, for messages."""
    metric: JacobianMetric
    singles_count: int
    """The singles are so many first elements of x."""
    singles_coupling: Callable[[Array], Array]
    """Multiplies by the rest of ∂R/∂x among the singles, which would else converge last."""
    history: int
    tolerance: float
    max_iterations: int

    def solve(
        self, evaluate: Callable[[Array], tuple[Array, float]], x: Array, iterations_done: int = 0
    ) -> Outcome:
        """Iterate from x, in its precision. ``evaluate`` returns the residual and the energy.

        ``iterations_done`` are those that were spent in a lower precision.
        """
        is_single = x.dtype == np.float32
        diis = Diis(single_precision=is_single, history=self.history, metric=self.metric)
        progress = Progress()
        errors: list[float] = []
        first = iterations_done + 1
        for iteration in range(first, max(self.max_iterations, first) + 1):
            residual, energy = evaluate(x)  # a mixture of energies would err in second order
            error = self.metric.error(residual)
            errors.append(error)
            log.debug("%s %3d  residual %.1e", self.name, iteration, error)
            if not error < _DIVERGED_ABOVE:
                break
            x, residual = self._extrapolated(diis, x, residual)
            x = self._jacobi_step(x, residual)
            # So near the limit, the residual of the mixture is the mixture of the residuals.
            if error < 5 * self.tolerance:
                error = min(error, self.metric.error(residual))
            del residual

            noise = 0.0
            if is_single and error < _ROUND_OFF_MATTERS_BELOW:
                noise = self.metric.round_off(x)
            if error < self.tolerance and noise < self.tolerance:
                return Outcome(x, energy, iteration, is_converged=True)
            has_stalled = min(errors) not in errors[-_STALLED_ITERATIONS:] and error < 100 * noise
            is_at_the_noise = noise >= self.tolerance and error < 10 * noise
            if has_stalled or is_at_the_noise:
                return Outcome(x, energy, iteration, is_converged=False)
            message = f"{self.name} iteration {iteration}, residual {error:.0e}"
            progress.report(message, len(errors), len(errors) + self._iterations_left(errors))
        raise ConvergenceError(
            f"The {self.name} equations did not converge in {iteration} iterations (residual "
            f"{error:.1e}, wanted {self.tolerance:.0e}): raise max_iterations, or check for a "
            "stretched bond."
        )

    def _extrapolated(self, diis: Diis, x: Array, residual: Array) -> tuple[Array, Array]:
        """The vector to step from, and its residual.

        A short history loses little if it holds the mixtures (Ziółkowski, Weijo, Jørgensen and
        Olsen 2008). But their residuals are estimates, which may come to outweigh every new one.
        Then the history starts again.
        """
        mixture = diis.mix(x, residual)
        if self.history < FULL_HISTORY:
            if abs(mixture.newest_weight) < _NEGLIGIBLE_WEIGHT:
                diis.forget_earlier()
                return x, residual
            diis.replace_newest(mixture.vector, mixture.residual)
        return mixture.vector, mixture.residual

    def _jacobi_step(self, x: Array, residual: Array) -> Array:
        """x − R / denominators, except that the singles' block of ∂R/∂x is solved roughly."""
        step = residual / self.metric.denominators
        singles = slice(self.singles_count)
        diagonal = self.metric.denominators[singles].astype(float)
        rhs = residual[singles].astype(float)
        step[singles] = linalg.solve(
            lambda trial: diagonal * trial + _SINGLES_DAMPING * self.singles_coupling(trial),
            rhs,
            diagonal,
            tolerance=0.05 * largest(rhs),
            name=self.name,
            max_iterations=12,
            radius=_SINGLES_TRUST_RADIUS * float(np.linalg.norm(rhs / diagonal)),
        ).x
        return np.subtract(x, step, out=step)

    def _iterations_left(self, errors: Sequence[float]) -> int:
        """How many more iterations it will take, at the rate of the last few."""
        recent = errors[-5:]
        gain = (math.log(recent[0] / recent[-1]) + _TYPICAL_GAIN) / len(recent)
        return max(math.ceil(math.log(errors[-1] / self.tolerance) / max(gain, 0.1)), 1)
