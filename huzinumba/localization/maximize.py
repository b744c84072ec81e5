"""Finding a true maximum of Σ_α Σ_i (Q^α_ii)^p over rotations, and its second derivatives.

Jacobi sweeps for p = 2 get near. They converge slowly at the end and can stop at a saddle point, so
Newton steps finish, and the curvature is checked.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from huzinumba.errors import ConvergenceError
from huzinumba.machine.compiling import cached_njit
from huzinumba.numerics import linalg
from huzinumba.numerics.arrays import Array, Indices, Mask

_MAX_SWEEPS = 100
_SMALLEST_SWEEP_GAIN = 1e-6  # a sweep that gains less is the last
_MAX_STEPS = 500
_LONGEST_STEP = 0.3  # radians
_FLAT_CURVATURE = 1e-7  # curvature of the wrong sign that is too slight to follow
_LONGEST_LAST_STEP = 1e4  # in units of the tolerance
_SOLVER_ITERATIONS = 1000


@dataclass(frozen=True, eq=False)
class Objective:
    """The function −Σ (Q_ii)^p / 2p of rotations L → L exp(K) of the present orbitals.

    Its vectors hold K_ij for i > j, and ``q`` is (operators, orbitals, orbitals).
    """

    q: Array
    power: int = 2

    @cached_property
    def _lower(self) -> tuple[Indices, ...]:
        return np.tril_indices(self.q.shape[1], -1)

    def antisymmetric(self, vector: Array) -> Array:
        """Return the matrix K from its lower triangle."""
        matrix = np.zeros(self.q.shape[1:])
        matrix[self._lower] = vector
        return matrix - matrix.T

    @cached_property
    def centres(self) -> Array:
        """The diagonal elements Q_ii, as (operators, orbitals)."""
        return np.einsum("aii->ai", self.q)

    @cached_property
    def differences(self) -> Array:
        """The differences g_i − g_j, with g_i = (Q_ii)^(p − 1)."""
        return _pair_differences(self.centres ** (self.power - 1))

    @cached_property
    def _slopes(self) -> Array:
        """The derivatives ∂g_i/∂Q_ii."""
        return (self.power - 1) * self.centres ** (self.power - 2)

    @cached_property
    def conditions(self) -> Array:
        """r_ij = Σ_α (g_i − g_j) Q_ij (Csóka 2024 Eq. 11, which misprints the first factor)."""
        return np.asarray((self.differences * self.q).sum(axis=0))

    @cached_property
    def diagonal(self) -> Array:
        """The Hessian's diagonal, kept positive."""
        slopes = self._slopes[:, :, None] + self._slopes[:, None, :]
        exact = self.differences * _pair_differences(self.centres) - 2 * slopes * self.q**2
        return np.asarray(np.abs(exact.sum(axis=0)[self._lower]) + 1e-4)

    @property
    def gradient(self) -> Array:
        """The orbital gradient: the conditions r_ij for i > j."""
        return np.asarray(self.conditions[self._lower])

    def hessian(self, vector: Array) -> Array:
        """Return Hessian · vector: the change in r, less the part from rotations not commuting."""
        k = self.antisymmetric(vector)
        change = 2 * linalg.symmetric(self.q @ k)
        through_centres = np.einsum(
            "ai,aij->ij", self._slopes * np.einsum("aii->ai", change), self.q
        )
        rotated = self.conditions @ k
        total = (self.differences * change).sum(axis=0) + through_centres - through_centres.T
        return np.asarray((total - 0.5 * (rotated - rotated.T))[self._lower])

    def gain(self, rotation: Array) -> float:
        """Return how far a rotation lowers the objective, factored to keep its digits."""
        old = self.centres
        p = self.power
        new = np.einsum("aij,ij->aj", self.q @ rotation, rotation)
        factor = sum(new**k * old ** (p - 1 - k) for k in range(p))
        return float(np.sum((new - old) * factor)) / (2 * p)

    def weights(self, z: Array) -> Array:
        """Return ∂/∂Q of Σ_i>j z_ij r_ij (Csóka 2024 Eq. 35, whose first J_ii should be J_ij)."""
        weights = 0.5 * z * self.differences
        diagonal = np.arange(len(z))
        weights[:, diagonal, diagonal] += self._slopes * (z * self.q).sum(axis=2)
        return weights

    def solve(self, rhs: Array, tolerance: float) -> Array:
        """Return the antisymmetric z with Hessian · z = rhs. Free rotations make that singular."""
        name = "localization multiplier"
        limit = _SOLVER_ITERATIONS
        solution = linalg.solve(
            self.hessian, rhs[self._lower], self.diagonal, tolerance, name, limit
        )
        return self.antisymmetric(solution.x)

    def compliance(self, pairs: Mask) -> float:
        """Return how far these pairs rotate under the worst orbital gradient of unit norm.

        It is found by inverse iteration.
        """
        chosen = pairs[self._lower]
        angles = chosen * np.random.default_rng(0).normal(size=len(chosen))
        for _ in range(2):
            perturbation = angles / np.linalg.norm(angles)
            # Tightly, since the perturbation may have little of the softest direction in it.
            response = self.solve(
                self.antisymmetric(perturbation), 1e-4 * linalg.largest(perturbation)
            )
            angles = chosen * response[self._lower]
        return float(np.linalg.norm(angles))

    def step(self, radius: float, tolerance: float) -> linalg.Solution:
        """Return a trust-region Newton step."""
        rhs = -self.gradient
        goal = max(1e-3 * linalg.largest(self.gradient), tolerance / 10)
        return linalg.solve(self.hessian, rhs, self.diagonal, goal, "localization", radius=radius)

    def negative_curvature(self) -> Array | None:
        """Return a unit vector of negative curvature, or None if this is no saddle point.

        A trust-region solution for a tiny generic force stays tiny unless it finds one.
        """
        force = 1e-12 * np.random.default_rng(0).normal(size=len(self.diagonal))
        shifted = lambda x: self.hessian(x) + _FLAT_CURVATURE * x  # noqa: E731
        solution = linalg.solve(shifted, force, self.diagonal, 1e-14, "localization", radius=1.0)
        return solution.x / np.linalg.norm(solution.x) if solution.x @ solution.image < 0 else None


def _pair_differences(values: Array) -> Array:
    return values[:, :, None] - values[:, None, :]


def maximize(q: Array, start: Array | None, tolerance: float, power: int = 2) -> Array:
    """Return the rotation U that maximizes the sum for Uᵀ Q U, near ``start`` if there is one."""
    rotation = np.eye(q.shape[1]) if start is None else start
    if start is None:
        swept = np.ascontiguousarray(q.transpose(1, 2, 0)).copy()
        for _ in range(_MAX_SWEEPS):
            if _sweep(swept, rotation) < _SMALLEST_SWEEP_GAIN:
                break

    radius = _LONGEST_STEP
    for _ in range(_MAX_STEPS):
        objective = Objective(linalg.symmetric(rotation.T @ q @ rotation), power)
        # Distant orbitals have steep conditions, which round-off keeps from vanishing.
        if linalg.largest(objective.gradient / np.maximum(objective.diagonal, 1.0)) < tolerance:
            descent = objective.negative_curvature()
            if descent is None:
                return rotation @ _last_rotation(objective, tolerance)
            rotation = rotation @ linalg.rotation(objective.antisymmetric(_LONGEST_STEP * descent))
            radius = _LONGEST_STEP
            continue
        step = objective.step(radius, tolerance)
        step_rotation = linalg.rotation(objective.antisymmetric(step.x))
        predicted = -float(step.x @ (objective.gradient + step.image / 2))
        gained = objective.gain(step_rotation)
        measurable = predicted > 1e-14 * np.sum(objective.centres**power)
        if measurable:
            radius = linalg.next_radius(radius, gained, predicted, _LONGEST_STEP)
        if gained > 0 or not measurable:
            rotation = rotation @ step_rotation
    raise ConvergenceError(
        f"The localization did not converge in {_MAX_STEPS} steps: use partition='spade', which "
        "needs no iteration."
    )


def _last_rotation(objective: Objective, tolerance: float) -> Array:
    """Return one Newton step past the tolerance, as the energy is first order in what is left.

    Along a flat direction that step could be long, and is then not taken.
    """
    step = objective.step(_LONGEST_STEP, tolerance / 100).x
    if not linalg.largest(step) < _LONGEST_LAST_STEP * tolerance:
        step = np.zeros_like(step)
    return linalg.rotation(objective.antisymmetric(step))


@cached_njit(nogil=True, error_model="numpy")
def _sweep(q: Array, rotation: Array) -> float:
    """Rotate each pair of orbitals to its best angle, for q[i, j, α]. Return the largest gain."""
    count, operators = q.shape[1:]
    largest_gain = 0.0
    for i in range(count):
        for j in range(i):
            a = b = 0.0
            for x in range(operators):
                difference = q[i, i, x] - q[j, j, x]
                a += 0.25 * difference**2 - q[i, j, x] ** 2
                b += difference * q[i, j, x]
            gain = np.hypot(a, b) - a
            if gain < 1e-12:
                continue
            largest_gain = max(largest_gain, gain)
            angle = 0.25 * np.arctan2(b, a)
            c, s = np.cos(angle), np.sin(angle)
            for k in range(count):
                first, second = rotation[k, i], rotation[k, j]
                rotation[k, i] = c * first + s * second
                rotation[k, j] = c * second - s * first
                for x in range(operators):
                    first, second = q[i, k, x], q[j, k, x]
                    q[i, k, x] = c * first + s * second
                    q[j, k, x] = c * second - s * first
            for k in range(count):
                for x in range(operators):
                    first, second = q[k, i, x], q[k, j, x]
                    q[k, i, x] = c * first + s * second
                    q[k, j, x] = c * second - s * first
    return largest_gain
