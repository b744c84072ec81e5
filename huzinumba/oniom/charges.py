"""The charge z on the links, which balances the active atoms' charge (Tripathy 2023 §2.1)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from huzinumba.errors import ConvergenceError
from huzinumba.fock.builder import FockBuilder
from huzinumba.hamiltonian.system import System
from huzinumba.numerics.arrays import Array, Indices
from huzinumba.oniom import electrostatics
from huzinumba.oniom.populations import ChargeModel
from huzinumba.response import cpks
from huzinumba.scf import solver
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.problem import Problem

_RESPONSE_TOLERANCE = 1e-4  # a Newton step needs only a rough slope
_LONGEST_STEP = 0.5  # e
_LARGEST_CHARGE = 4.0


def with_added(system: System, sites: Indices, charges: Array | float) -> System:
    """The system with more charge on some of its sites."""
    total = system.sites.charges.copy()
    total[sites] += charges
    return system.among(replace(system.sites, charges=total))


def link_response(
    level: FockBuilder, state: MeanField, links: Indices, tolerance: float, max_iterations: int
) -> Array:
    """∂P/∂z, for both spins. The paper takes what it needs of this from SCF runs at z ± Δ."""
    operator = electrostatics.operator(level.system, links, np.ones(len(links)))
    change = cpks.first_order_density(level, state, operator, tolerance, max_iterations)
    return np.asarray(change.matrices.sum(axis=0))


class Balanced(NamedTuple):
    """The model system's low level with the charge z on its links, and the steps that it took."""

    system: System
    state: MeanField
    z: float
    steps: int


@dataclass(frozen=True, eq=False)
class Balance:
    """The ONIOM-CT condition: the region I has the same charge q_I in both systems."""

    charge_model: ChargeModel
    in_region: Array
    """One on each atom of the region I, and zero on the links."""
    links: Indices
    target: float
    """q_I of the real system."""

    def slope(self, system: System, dP_dz: Array) -> float:
        """∂q_I/∂z, which is 1/B (Eq. 9)."""
        return float(np.vdot(self.charge_model.operator(system, self.in_region), dP_dz))

    def solve(self, level: FockBuilder, state: MeanField, z: float, max_steps: int) -> Balanced:
        """Newton steps on z, from the model system's low-level SCF at that z."""
        for steps in range(max_steps):
            system = level.system
            error = self.target - self.in_region @ self.charge_model.charges(system, state)
            if abs(error) < system.precision.link_charge:
                return Balanced(system, state, z, steps)
            dP_dz = link_response(level, state, self.links, _RESPONSE_TOLERANCE, max_steps)
            slope = self.slope(system, dP_dz)
            step = float(np.clip(error / slope, -_LONGEST_STEP, _LONGEST_STEP)) if slope else np.inf
            z += step
            if abs(z) > _LARGEST_CHARGE:
                break
            level = replace(level, system=with_added(system, self.links, step))
            problem = Problem(
                "SCF of the link charge", level, state.spaces, state.counts, max_steps
            )
            followed = solver.follow(problem, state.occupied_vectors)
            state = replace(followed, is_stable=state.is_stable)
        raise ConvergenceError(
            f"The link charge did not converge (z = {z:.3f}, and the active atoms' charge is off "
            f"by {error:.1e}): check active_charge, move the boundary, or use scheme='ee'."
        )
