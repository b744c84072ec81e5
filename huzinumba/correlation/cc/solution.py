"""The iterations for t and for Λ, and the Lagrangian's derivatives at their solution.

Large jobs start in single precision, and stay there if its round-off lies below their tolerance
(Pokhilko, Epifanovsky and Krylov 2018). Energies are always summed in double precision.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from huzinumba.correlation.cc import blocks, triples_backward
from huzinumba.correlation.cc.footprint import Footprint, Precision, precisions
from huzinumba.correlation.cc.iteration import Outcome, Point, Solver
from huzinumba.correlation.cc.lagrangian import lagrangian_of
from huzinumba.correlation.cc.triples import Triples
from huzinumba.correlation.contractions.graph import Node
from huzinumba.correlation.contractions.plan import Loop, Values
from huzinumba.correlation.stage import Task
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import flatten, unflatten

log = logging.getLogger(__name__)

_SHRINK = "use LESS, fewer active atoms, a smaller basis or a frozen core"
_FINEST = 1e-7  # a tolerance that single precision can hope to meet


class Solution:
    """Of one task. It holds the integrals in the precision that is in use."""

    def __init__(self, task: Task, has_triples: bool) -> None:
        self._task, self._has_triples = task, has_triples
        self._budget = task.repulsion.tensor.budget
        self.graph = lagrangian_of(blocks.layout_of(task))
        self._least = {
            own: Footprint(self.graph, own, has_triples) for own in (np.float32, np.float64)
        }
        self._integrals: blocks.Integrals | None = None

    def holding(self, numbers: int) -> AbstractContextManager[None]:
        """Room in the budget."""
        return self._budget.require(numbers, "The coupled-cluster arrays", _SHRINK)

    @contextmanager
    def _working_in(self, precision: Precision) -> Iterator[None]:
        with self.holding(self._least[precision].stored(self._budget)):
            pass  # refuse before any work
        if self._integrals is None or self._integrals.matrix.dtype != precision:
            self._integrals = None
            with self.holding(self.graph.matrix.size * np.dtype(precision).itemsize // 8):
                self._integrals = blocks.transformed(self._task, self.graph.layout, precision)
        self._footprint = self._least[precision].grown(self._budget)
        self.graph, self._precision = self._footprint.graph, precision
        self._fixed = self.graph.inputs(self._integrals, self._task.window)
        with self.holding(self._footprint.stored(self._budget)), parallel.serial_blas():
            yield
        del self._fixed

    def _named(self, nodes: Sequence[Node], vector: Array) -> dict[Node, Array]:
        return dict(zip(nodes, self.graph.split(self._cast(vector)), strict=True))

    def _cast(self, vector: Array) -> Array:
        return vector.astype(self._precision, copy=False)

    def _solver(self, loop: Loop, fixed: Values) -> Solver:
        graph, task = self.graph, self._task
        gaps, singles = graph.gaps(task.window, self._precision), loop.varying[: graph.channels]
        like = graph.split(gaps)[: graph.channels]

        def coupling(x: Array) -> Array:
            trial = dict(zip(singles, unflatten(self._cast(x), like), strict=True))
            return flatten(loop.aside.run({**fixed, **trial}))

        name, tolerance, metric = "CCSD", task.tolerance, graph.metric
        if loop is graph.multipliers:
            name, tolerance = "Λ", task.response_tolerance
            metric = [(at, 1 / own) for at, own in metric]
        history, count = self._footprint.history(loop), sum(own.size for own in like)
        message = "%s: %.2e operations an iteration in %s, with a history of %d"
        log.debug(message, name, loop.each.flops, gaps.dtype, history)
        return Solver(name, gaps, count, coupling, metric, history, tolerance, task.max_iterations)

    def _amplitudes(self, earlier: Outcome | None) -> Outcome:
        graph, loop = self.graph, self.graph.amplitudes
        solver = self._solver(loop, fixed := loop.prepare(self._fixed))

        def evaluate(t: Array) -> Point:
            *parts, energy = loop.each.run(fixed | self._named(graph.t, t))
            residual = flatten(parts[::-1])
            # The Lagrangian with λ to first order is far nearer the limit than E(t).
            return Point(t, residual, float(energy) + solver.dot(t, residual))

        def start() -> Array:
            if graph.is_shaped_for(self._task.guess):
                return self._cast(graph.vector(self._task.guess))
            singles = np.zeros(solver.singles, self._precision)
            return -flatten([singles, *graph.first_residual.run(self._fixed)]) / solver.gaps

        if earlier:
            return solver.solve(evaluate, self._cast(earlier.x), earlier.iterations)
        return solver.solve(evaluate, start())

    def _triples(self, t: Array) -> Triples:
        assert self._integrals is not None
        return Triples(self._integrals, *self.graph.unfolded(self._cast(t)), self._task.window)

    def forward(self) -> tuple[float, Outcome]:
        """The correlation energy, and the amplitudes."""
        if self._task.tolerance < _FINEST:
            with self.holding(self._least[np.float64].stored(self._budget)):
                pass  # or else single precision would run in vain
        found, extra = None, 0.0
        for precision in precisions(self.graph):
            with self._working_in(precision):
                if (found := self._amplitudes(found)).is_converged:
                    extra = self._triples(found.x).energy() if self._has_triples else 0.0
                    break
        assert found is not None
        return found.energy + extra, found

    def _at(self, t: Array) -> dict[Node, Array]:
        t = self._cast(t)
        return self._fixed | self._named(self.graph.t, t) | self._named(self.graph.t_copy, t)

    def _multipliers(self, t: Array, extra: Array | None, earlier: Outcome | None) -> Outcome:
        graph, loop = self.graph, self.graph.multipliers
        solver = self._solver(loop, fixed := loop.prepare(self._at(t)))

        def evaluate(lam: Array) -> Point:
            residual = flatten(loop.each.run(fixed | self._named(graph.lam, lam))[::-1])
            if extra is not None:
                residual += extra
            return Point(lam, residual)

        def start() -> Array:
            lam = flatten(graph.tau.run(self._at(t)))
            for at, factor in graph.metric:
                lam[at] *= factor
            return lam

        if earlier:
            return solver.solve(evaluate, self._cast(earlier.x), earlier.iterations)
        return solver.solve(evaluate, start())

    def backward(self, t: Array) -> list[Array]:
        """∂/∂ of the integrals, and of F_oo and F_vv. The triples are one more part of E(t)."""
        found, extra, more = None, None, []
        if self._has_triples:
            is_enough = t.dtype == np.float32 and self._task.response_tolerance >= _FINEST
            with self._working_in(np.float32 if is_enough else np.float64):
                own = triples_backward.slopes(self._triples(t))
            extra, more = self.graph.folded(own.t1, own.t2), [own.matrix, *own.fock]
            del own
        for precision in precisions(self.graph):
            with self._working_in(precision):
                if (found := self._multipliers(t, extra, found)).is_converged:
                    inputs = self._at(t) | self._named(self.graph.lam, found.x)
                    slopes = self.graph.densities.run(inputs)
                    break
        for slope, part in zip(slopes, more, strict=False):
            slope += part
        self._integrals = None
        return slopes
