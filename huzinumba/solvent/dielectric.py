"""IEF-PCM: the surface charges of a dielectric (Cancès, Mennucci and Tomasi 1997).

They solve (1 − f M) S q = −f (1 − M) v, with f = (ε − 1)/(ε + 1) and the matrices of ``layers.py``.
That is q = −S⁻¹ v + (1 − f) S⁻¹ (1 − f M)⁻¹ v. On a discrete surface this operator is not quite
symmetric. The energy ½ qᵀv has only its symmetric part, so that part is the response:

    q = t + y − s,    S s = v,    (1 − f M) x = h v,    S t = x,    (1 − f Mᵀ) y = h s,

with h = (1 − f)/2. A "solution" is the array of the rows s, t, x and y.
"""

from collections import deque
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from huzinumba.errors import ConvergenceError
from huzinumba.machine import ranks
from huzinumba.machine.memory import Budget
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.strategy import Strategy
from huzinumba.solvent.cavity import Cavity
from huzinumba.solvent.layers import Layers
from huzinumba.solvent.medium import Derivatives, Polarization
from huzinumba.solvent.preconditioner import inverse_factor

_RESIDUAL_OVER_TOLERANCE = 10  # an orbital sees the residual's average over hundreds of points
_SINGLE_PRECISION_GAIN = 2e-5  # the share of a residual below which its rounding would show
_ROUND_OFF = 1e-14
_MOST_DIRECTIONS = 40  # of the search, before it starts again
_MOST_RESTARTS = 25
_REMEMBERED_SOLUTIONS = 48
_MOST_INHERITED_ERROR = 5.0  # in tolerances, of a sum of old solutions that is taken unchecked


class _Factors(NamedTuple):
    cholesky: Any
    """Of S."""
    lu: Any
    """Of 1 − f Mᵀ."""


class Dielectric:
    """IEF-PCM on one cavity: by factorization if it is small, and by iteration if not."""

    def __init__(
        self, cavity: Cavity, constant: float, budget: Budget, tolerance: float, strategy: Strategy
    ) -> None:
        self.cavity = cavity
        self._f = (constant - 1) / (constant + 1)
        self._h = (1 - self._f) / 2
        self._budget = budget
        self._residual_bound = _RESIDUAL_OVER_TOLERANCE * tolerance * np.sqrt(len(cavity.points))
        self._strategy = strategy
        self._remembered: deque[tuple[Array, Array]] = deque(maxlen=_REMEMBERED_SOLUTIONS)

    @cached_property
    def _layers(self) -> Layers:
        return Layers(self.cavity)

    @cached_property
    def _factors(self) -> _Factors | csr_array:
        """The factors of both matrices, or else a sparse G with GᵀG ≈ S⁻¹."""
        count = len(self.cavity.points)
        fits = 4 * count**2 <= min(ranks.gathered(self._budget.free))
        if self._strategy.iterative_dielectric.is_taken(count) or not fits:
            return inverse_factor(self.cavity, self._layers.diagonal)
        self._budget.lend(2 * count**2, self._forget)
        s, m = self._layers.matrices()
        m *= -self._f
        m[np.diag_indices(count)] += 1
        in_place = {"overwrite_a": True, "check_finite": False}
        try:
            cholesky = scipy.linalg.cho_factor(s.T, lower=True, **in_place)
        except np.linalg.LinAlgError:
            raise ConvergenceError(
                "The solvent's surface is singular: move an atom slightly."
            ) from None
        return _Factors(cholesky, scipy.linalg.lu_factor(m.T, **in_place))

    def _forget(self) -> None:
        del self._factors

    def factorize(self) -> bool:
        """Do the work that all solves share. Returns whether they then need no iteration."""
        return isinstance(self._factors, _Factors)

    def induced(self, v: Array) -> Array:
        """The charges q that a potential induces."""
        s, t, _, y = self._solution(v)
        return t + y - s

    def backward(self, pairs: Sequence[tuple[Polarization, Array]]) -> Derivatives:
        """The derivatives of Σ v_aᵀ q_b at fixed potentials.

        Each pair's change is (s_a − t_a)ᵀ dS s_b − s_aᵀ dS t_b + f/h (y_aᵀ dM x_b + y_bᵀ dM x_a).
        """
        s_a, t_a, x_a, y_a = np.stack([self._solution(a.v) for a, _ in pairs], axis=1)
        s_b, t_b, x_b, y_b = np.stack([self._solution(v_b) for _, v_b in pairs], axis=1)
        left_of_s = np.vstack([s_a - t_a, -s_a])
        right_of_s = np.vstack([s_b, t_b])
        y = np.vstack([y_a, y_b])
        x = np.vstack([x_b, x_a])
        on_points = self._layers.gradient(left_of_s, right_of_s, self._f / self._h * y, x)
        # A column of M is proportional to its point's exposure, and f Mᵀ y = y − h s.
        through_m = x * (y / self._h - np.vstack([s_a, s_b]))
        through_s = -left_of_s * right_of_s * self._layers.diagonal
        return Derivatives(list(t_b + y_b - s_b), on_points, (through_m + through_s).sum(axis=0))

    def _solution(self, v: Array) -> Array:
        factors = self._factors
        if not isinstance(factors, _Factors):
            return self._iterated(v, factors)
        x = scipy.linalg.lu_solve(factors.lu, self._h * v, trans=1, check_finite=False)
        potentials = np.column_stack([v, x])
        s, t = scipy.linalg.cho_solve(factors.cholesky, potentials, check_finite=False).T
        y = scipy.linalg.lu_solve(factors.lu, self._h * s, check_finite=False)
        return np.array([s, t, x, y])

    def _left_sides(self, solution: Array, dtype: Any) -> Array:
        """Those of the four equations. The last is scaled to be a potential like the others."""
        s, t, x, y = solution
        s_s, s_t, m_x, m_y = self._layers.products(s, t, x, y, dtype)
        charges = y - self._f * m_y - self._h * s
        return np.array([s_s, s_t - x, x - self._f * m_x, self._layers.self_potentials * charges])

    def _right_sides(self, v: Array) -> Array:
        return np.outer([1, 0, self._h, 0], v)

    def _preconditioned(self, residual: Array, g: csr_array) -> Array:
        """The solution for these right sides, were M zero and GᵀG the inverse of S."""
        x = residual[2]
        s = (g @ residual[0]) @ g
        t = (g @ (residual[1] + x)) @ g
        return np.array([s, t, x, residual[3] / self._layers.self_potentials + self._h * s])

    def _iterated(self, v: Array, g: csr_array) -> Array:
        """The solution: what earlier ones give of it, and the rest by iteration."""
        bound = max(self._residual_bound, _ROUND_OFF * float(np.linalg.norm(v)))
        guess, v_left, inherited_error = self._from_remembered(v, bound)
        if inherited_error > _MOST_INHERITED_ERROR:  # a smaller sum may spare the check below
            damping = max(bound, float(np.linalg.norm(v_left)))
            guess, v_left, inherited_error = self._from_remembered(v, damping)
        if inherited_error > _MOST_INHERITED_ERROR:
            residual = self._right_sides(v) - self._left_sides(guess, np.float64)
            solution = guess + self._refined(residual, g, bound)
            self._remembered.append((v.copy(), solution))
            return solution
        rest = self._refined(self._right_sides(v_left), g, bound)
        if rest.any():
            self._remembered.append((v_left, rest))
        return guess + rest

    def _from_remembered(self, v: Array, damping: float) -> tuple[Array, Array, float]:
        """The best sum of earlier solutions, the potential it leaves, and its coefficients' norm.

        Large coefficients c would magnify their errors, so it minimizes |left|² + |damping × c|².
        """
        guess = np.zeros((4, len(v)))
        if not self._remembered:
            return guess, v.copy(), 0.0
        potentials = np.array([potential for potential, _ in self._remembered])
        damped = np.hstack([potentials, damping * np.eye(len(potentials))])
        target = np.pad(v, (0, len(potentials)))
        projection, triangle = scipy.linalg.qr_multiply(damped.T, target)
        coefficients = scipy.linalg.solve_triangular(triangle, projection)
        for coefficient, (_, solution) in zip(coefficients, self._remembered, strict=True):
            guess += coefficient * solution
        return guess, v - coefficients @ potentials, float(np.linalg.norm(coefficients))

    def _refined(self, right_sides: Array, g: csr_array, bound: float) -> Array:
        """Solve in single precision, and correct that by the residual in double precision."""
        solution = np.zeros_like(right_sides)
        residual = right_sides
        for _ in range(_MOST_RESTARTS):
            rounding = _SINGLE_PRECISION_GAIN * float(np.linalg.norm(residual))
            step, is_converged = self._conjugate_residuals(residual, g, max(bound, rounding))
            solution += step
            if is_converged and rounding <= bound:
                return solution
            residual = right_sides - self._left_sides(solution, np.float64)
        raise ConvergenceError(
            "The solvent's surface charges did not converge: check the structure, or set "
            "shortcuts=False and raise memory, so that they are solved for directly."
        )

    def _conjugate_residuals(
        self, residual: Array, g: csr_array, bound: float
    ) -> tuple[Array, bool]:
        """The step that leaves the least residual (Eisenstat, Elman and Schultz 1983).

        Also returns whether that residual's norm is within the bound.
        """
        step = np.zeros_like(residual)
        searched: list[tuple[Array, Array]] = []
        while np.linalg.norm(residual) > bound:
            if len(searched) == _MOST_DIRECTIONS:
                return step, False
            direction = self._preconditioned(residual, g)
            image = self._left_sides(direction, np.float32)
            for old_direction, old_image in searched:
                overlap = np.vdot(old_image, image)
                direction -= overlap * old_direction
                image -= overlap * old_image
            norm = np.linalg.norm(image)
            direction /= norm
            image /= norm
            searched.append((direction, image))
            length = np.vdot(image, residual)
            step += length * direction
            residual = residual - length * image
        return step, True
