"""The iterative solvers of a Lagrangian's two loops: that for t, and that for Λ."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from huzinumba.correlation.cc.iteration import JacobianMetric, JacobiSolver
from huzinumba.correlation.cc.lagrangian import Lagrangian
from huzinumba.correlation.contractions.plan import Loop, Values
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import flatten, unflatten

log = logging.getLogger(__name__)


class Limits(NamedTuple):
    """How much a solver remembers, and when it stops."""

    history: int
    tolerance: float
    max_iterations: int


def jacobi_solver(
    lagrangian: Lagrangian, loop: Loop, prepared: Values, denominators: Array, limits: Limits
) -> JacobiSolver:
    """The solver of a loop whose setup has been run, in the precision of the ``denominators``."""
    singles_nodes = loop.varying[: lagrangian.channels]
    singles_blocks = lagrangian.split(denominators)[: lagrangian.channels]

    def singles_coupling(singles: Array) -> Array:
        trial_blocks = unflatten(singles.astype(denominators.dtype), singles_blocks)
        trial = dict(zip(singles_nodes, trial_blocks, strict=True))
        return flatten(loop.side.run({**prepared, **trial}))

    name = "CCSD"
    segments = lagrangian.metric
    if loop is lagrangian.multipliers:
        name = "Λ"
        segments = [(segment, 1 / ratio) for segment, ratio in segments]
    message = "%s: %.2e operations an iteration in %s, with a history of %d"
    log.debug(message, name, loop.iteration.flops, denominators.dtype, limits.history)
    return JacobiSolver(
        name=name,
        metric=JacobianMetric(segments, denominators),
        singles_count=sum(block.size for block in singles_blocks),
        singles_coupling=singles_coupling,
        **limits._asdict(),
    )


def amplitude_residual(
    lagrangian: Lagrangian, prepared: Values, solver: JacobiSolver
) -> Callable[[Array], tuple[Array, float]]:
    """The function from the amplitudes t to R(t) and the energy."""
    dtype = solver.metric.denominators.dtype

    def evaluate(t: Array) -> tuple[Array, float]:
        blocks = lagrangian.split(t.astype(dtype, copy=False))
        inputs = {**prepared, **dict(zip(lagrangian.t, blocks, strict=True))}
        *reversed_blocks, energy = lagrangian.amplitudes.iteration.run(inputs)
        residual = flatten(reversed_blocks[::-1])
        # The Lagrangian with λ to first order is far nearer the limit than E(t).
        return residual, float(energy) + solver.metric.dot(t, residual)

    return evaluate
