"""The iterations for t and for Λ, and the Lagrangian's derivatives at their solution.

Large jobs start in single precision, and stay there if its round-off lies below their tolerance
(Pokhilko, Epifanovsky and Krylov 2018). Energies are always summed in double precision.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from huzinumba.correlation.cc import blocks, triples_backward, triples_tiles
from huzinumba.correlation.cc.footprint import Footprint, Precision
from huzinumba.correlation.cc.iteration import JacobiSolver, Outcome
from huzinumba.correlation.cc.lagrangian import lagrangian_of
from huzinumba.correlation.cc.solvers import Limits, amplitude_residual, jacobi_solver
from huzinumba.correlation.cc.triples import Triples
from huzinumba.correlation.contractions.graph import Node
from huzinumba.correlation.contractions.plan import Loop, Values
from huzinumba.correlation.stage import Task
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import flatten

_MEMORY_REMEDY = "use LESS, fewer active atoms, a smaller basis or a frozen core"
_FINEST_SINGLE_PRECISION_TOLERANCE = 1e-7


class Solution:
    """Solves the coupled-cluster equations of one task, in the memory that its budget allows.

    It holds the integrals in the precision that is in use.
    """

    def __init__(self, task: Task, has_triples: bool) -> None:
        self._task = task
        self._has_triples = has_triples
        self._budget = task.repulsion.budget
        self.lagrangian = lagrangian_of(blocks.layout_of(task))
        self._smallest_footprints = {
            precision: Footprint(self.lagrangian, precision, has_triples)
            for precision in (np.float32, np.float64)
        }
        self._integrals: blocks.Integrals | None = None

    def forward(self) -> tuple[float, Outcome]:
        """The correlation energy with any triples, and the outcome of the CCSD iterations."""
        if self._task.tolerance < _FINEST_SINGLE_PRECISION_TOLERANCE:
            self._check_memory(np.float64)  # or else single precision would run in vain
        amplitudes = None
        triples_energy = 0.0
        for precision in self._precisions():
            with self._working_in(precision):
                amplitudes = self._solve_amplitudes(amplitudes)
                if amplitudes.is_converged:
                    if self._has_triples:
                        triples_energy = self._triples_energy(amplitudes.x)
                    break
        assert amplitudes is not None
        return amplitudes.energy + triples_energy, amplitudes

    def backward(self, t: Array) -> list[Array]:
        """The Lagrangian's derivatives by the integrals, and by F_oo and F_vv of each channel.

        The triples are one more part of E(t). So they enter the Λ equations and the densities.
        """
        dtriples_dt = None
        triples_densities: list[Array] = []
        if self._has_triples:
            dtriples_dt, triples_densities = self._triples_derivatives(t)
        multipliers = None
        for precision in self._precisions():
            with self._working_in(precision):
                multipliers = self._solve_multipliers(t, dtriples_dt, multipliers)
                if multipliers.is_converged:
                    inputs = self._inputs_at(t) | self._as_inputs(
                        self.lagrangian.lam, multipliers.x
                    )
                    densities = self.lagrangian.densities.run(inputs)
                    break
        for density, triples_density in zip(densities, triples_densities, strict=False):
            density += triples_density
        self._integrals = None
        return densities

    def reserving(self, numbers: int) -> AbstractContextManager[None]:
        """Reserve so many numbers of eight bytes in the budget, or refuse the job."""
        return self._budget.require(numbers, "The coupled-cluster arrays", _MEMORY_REMEDY)

    def _precisions(self) -> list[Precision]:
        """The precisions to iterate in, one after the other, until one converges."""
        if self._task.strategy.single_precision_amplitudes.is_taken(self.lagrangian.size):
            return [np.float32, np.float64]
        return [np.float64]

    def _check_memory(self, precision: Precision) -> None:
        """Refuse, before any work, a job that cannot fit in this precision."""
        with self.reserving(self._smallest_footprints[precision].numbers_to_reserve(self._budget)):
            pass

    @contextmanager
    def _working_in(self, precision: Precision) -> Iterator[None]:
        """Make the integrals in this precision, and reserve all the memory that is of use."""
        self._check_memory(precision)
        if self._integrals is None or self._integrals.matrix.dtype != precision:
            self._integrals = None  # free the old ones first
            with self.reserving(self.lagrangian.matrix.size * np.dtype(precision).itemsize // 8):
                self._integrals = blocks.transformed(self._task, self.lagrangian.layout, precision)
        self._precision = precision
        self._footprint = self._smallest_footprints[precision].grown(self._budget)
        self.lagrangian = self._footprint.lagrangian
        self._hamiltonian = self.lagrangian.inputs(self._integrals, self._task.window)
        numbers = self._footprint.numbers_to_reserve(self._budget)
        with self.reserving(numbers), parallel.serial_blas():
            yield
        del self._hamiltonian

    def _cast(self, vector: Array) -> Array:
        """The vector in the precision that is in use."""
        return vector.astype(self._precision, copy=False)

    def _as_inputs(self, nodes: Sequence[Node], vector: Array) -> dict[Node, Array]:
        """The blocks of a vector, as the arrays of these inputs."""
        return dict(zip(nodes, self.lagrangian.split(self._cast(vector)), strict=True))

    def _inputs_at(self, t: Array) -> dict[Node, Array]:
        """The arrays of all the graph's inputs but λ."""
        t = self._cast(t)
        amplitudes = self._as_inputs(self.lagrangian.t, t)
        return self._hamiltonian | amplitudes | self._as_inputs(self.lagrangian.t_copy, t)

    def _solver(self, loop: Loop, prepared: Values) -> JacobiSolver:
        """The solver for one of the Lagrangian's two loops, whose setup has been run."""
        task = self._task
        limits = Limits(self._footprint.amplitude_history, task.tolerance, task.max_iterations)
        if loop is self.lagrangian.multipliers:
            history = self._footprint.lambda_history
            limits = Limits(history, task.response_tolerance, task.max_iterations)
        denominators = self.lagrangian.denominators(task.window, self._precision)
        return jacobi_solver(self.lagrangian, loop, prepared, denominators, limits)

    def _solve_amplitudes(self, earlier: Outcome | None) -> Outcome:
        """Solve R(t) = 0, going on from an ``earlier`` outcome in single precision if any."""
        lagrangian = self.lagrangian
        loop = lagrangian.amplitudes
        prepared = loop.prepare(self._hamiltonian)
        solver = self._solver(loop, prepared)
        evaluate = amplitude_residual(lagrangian, prepared, solver)

        def guess() -> Array:
            """The amplitudes of an earlier geometry, or else MP2's."""
            if lagrangian.fits(self._task.guess):
                return self._cast(lagrangian.from_conventional(self._task.guess))
            singles = np.zeros(solver.singles_count, self._precision)
            doubles = lagrangian.first_residual.run(self._hamiltonian)
            return -flatten([singles, *doubles]) / solver.metric.denominators

        if earlier:
            return solver.solve(evaluate, self._cast(earlier.x), earlier.iterations)
        return solver.solve(evaluate, guess())

    def _solve_multipliers(
        self, t: Array, dtriples_dt: Array | None, earlier: Outcome | None
    ) -> Outcome:
        """Solve the Λ equations ∂E/∂t + λ · ∂R/∂t = 0, where E has any triples in it."""
        lagrangian = self.lagrangian
        loop = lagrangian.multipliers
        prepared = loop.prepare(self._inputs_at(t))
        solver = self._solver(loop, prepared)

        def evaluate(lam: Array) -> tuple[Array, float]:
            inputs = prepared | self._as_inputs(lagrangian.lam, lam)
            residual = flatten(loop.iteration.run(inputs)[::-1])
            if dtriples_dt is not None:
                residual += dtriples_dt
            return residual, 0.0

        def guess() -> Array:
            """λ to first order, from t₁ and τ."""
            lam = flatten(lagrangian.tau.run(self._inputs_at(t)))
            for segment, ratio in lagrangian.metric:
                lam[segment] *= ratio
            return lam

        if earlier:
            return solver.solve(evaluate, self._cast(earlier.x), earlier.iterations)
        return solver.solve(evaluate, guess())

    def _triples(self, t: Array) -> Triples:
        assert self._integrals is not None
        t1, t2 = self.lagrangian.unpacked(self._cast(t))
        return Triples(self._integrals, t1, t2, self._task.window)

    def _triples_energy(self, t: Array) -> float:
        triples = self._triples(t)
        o, v = triples.layout.largest_counts
        if self._task.strategy.tiled_triples.is_taken((o * v) ** 3):
            return triples_tiles.energy(triples)
        return triples.energy()

    def _triples_derivatives(self, t: Array) -> tuple[Array, list[Array]]:
        """The derivative of (T) by the vector t, and those by the integrals and the Fock blocks."""
        is_loose = self._task.response_tolerance >= _FINEST_SINGLE_PRECISION_TOLERANCE
        with self._working_in(np.float32 if t.dtype == np.float32 and is_loose else np.float64):
            derivatives = triples_backward.derivatives(self._triples(t))
        dtriples_dt = self.lagrangian.packed(derivatives.t1, derivatives.t2)
        return dtriples_dt, [derivatives.integrals, *derivatives.fock]
