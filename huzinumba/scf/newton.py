"""Trust-region Newton steps: slower than DIIS, but they go downhill however small the gap."""

import numpy as np

from huzinumba.numerics import linalg
from huzinumba.scf.hessian import Expansion
from huzinumba.scf.mean_field import OccupiedVectors
from huzinumba.scf.problem import Iterate, Problem

_LARGEST_RADIUS = 0.6
_LEAST_RADIUS = 0.02  # a short step does not shrink the radius below this
_STEP_ACCURACY = 0.02  # of the gradient; the next step mends what this one leaves
_ROUND_OFF = 1e-10  # Eh
_MOST_HESSIAN_PRODUCTS = 25  # for one step


class Newton:
    """It steps from the lowest state that it has been shown."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._radius = _LARGEST_RADIUS / 2
        self._predicted_lowering = 0.0
        self._lowest_energy = np.inf
        self._hessian: Expansion | None = None

    def step(self, iterate: Iterate) -> OccupiedVectors:
        """The next orbitals, after the last step has led to this iterate."""
        lowering = self._lowest_energy - iterate.energy
        can_be_judged = self._predicted_lowering > _ROUND_OFF
        if can_be_judged:
            self._radius = linalg.next_radius(
                self._radius, lowering, self._predicted_lowering, _LARGEST_RADIUS
            )
        if self._hessian is None or lowering > 0 or not can_be_judged:
            self._lowest_energy = iterate.energy
            self._hessian = self._problem.expansion(iterate)

        hessian = self._hessian
        downhill = -hessian.gradient
        step = linalg.solve(
            hessian,
            downhill,
            hessian.diagonal,
            tolerance=_STEP_ACCURACY * linalg.largest(downhill),
            name="Newton",
            max_iterations=_MOST_HESSIAN_PRODUCTS,
            radius=self._radius,
        )
        self._predicted_lowering = hessian.scale * float(step.x @ (downhill - step.image / 2))
        self._radius = min(self._radius, max(2 * float(np.linalg.norm(step.x)), _LEAST_RADIUS))
        return hessian.rotated(step.x)
