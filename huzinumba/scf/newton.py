"""Trust-region Newton steps: slower than DIIS, but they go downhill however small the gap."""

import numpy as np

from huzinumba.fock.builder import FockBuilder
from huzinumba.numerics import linalg
from huzinumba.numerics.arrays import occupancy
from huzinumba.scf.hessian import OrbitalHessian
from huzinumba.scf.mean_field import MeanField, OccupiedVectors

_LARGEST_RADIUS = 0.6
_LEAST_RADIUS = 0.02  # a short step does not shrink the radius below this
_STEP_ACCURACY = 0.02  # of the gradient; the next step mends what this one leaves
_ROUND_OFF = 1e-10  # Eh
_MOST_HESSIAN_PRODUCTS = 25  # for one step
_EXACT_HESSIAN_BELOW = 2e-3  # a residual


class Newton:
    """It steps from the lowest state that it has been shown."""

    def __init__(self, hamiltonian: FockBuilder) -> None:
        self._hamiltonian = hamiltonian
        self._radius = _LARGEST_RADIUS / 2
        self._predicted_lowering = 0.0
        self._lowest_energy = np.inf
        self._hessian: OrbitalHessian | None = None

    def step(self, state: MeanField, energy: float, residual: float) -> OccupiedVectors:
        """The next orbitals, after the last step has led to ``state``."""
        lowering = self._lowest_energy - energy
        can_be_judged = self._predicted_lowering > _ROUND_OFF
        if can_be_judged:
            self._radius = linalg.next_radius(
                self._radius, lowering, self._predicted_lowering, _LARGEST_RADIUS
            )
        if self._hessian is None or lowering > 0 or not can_be_judged:
            self._lowest_energy = energy
            self._hessian = self._hessian_at(state, residual)

        hessian = self._hessian
        downhill = -hessian.state.orbital_gradient
        step = linalg.solve(
            hessian,
            downhill,
            hessian.diagonal,
            tolerance=_STEP_ACCURACY * linalg.largest(downhill),
            name="Newton",
            max_iterations=_MOST_HESSIAN_PRODUCTS,
            radius=self._radius,
        )
        n = occupancy(state.fock)
        self._predicted_lowering = 2 * n * float(step.x @ (downhill - step.image / 2))
        self._radius = min(self._radius, max(2 * float(np.linalg.norm(step.x)), _LEAST_RADIUS))
        return hessian.state.rotated(step.x)

    def _hessian_at(self, state: MeanField, residual: float) -> OrbitalHessian:
        if residual > _EXACT_HESSIAN_BELOW:
            return OrbitalHessian(state, self._hamiltonian.approximate_response(state.density))
        return OrbitalHessian(state, self._hamiltonian.response(state.density))
