"""The orbital Hessian, which Newton steps and the coupled-perturbed equations share."""

from dataclasses import dataclass

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.term import Response
from huzinumba.machine.parallel import product
from huzinumba.numerics.arrays import Array, Matrices, occupancy
from huzinumba.numerics.linalg import flatten, unflatten
from huzinumba.scf.mean_field import MeanField


@dataclass(frozen=True, eq=False)
class Hessian:
    """On vectors x_ai that mix virtual orbitals into occupied ones, all channels in one."""

    state: MeanField
    response: Response

    @property
    def diagonal(self) -> Array:
        """The orbital-energy gaps, kept positive for use as a preconditioner."""
        return np.maximum(flatten(self.state.gaps), 0.0) + 0.05

    def density(self, x: Array) -> Density:
        """The change in D: n (C_a x C_iᵀ + transpose)."""
        state, scale = self.state, 2 * occupancy(self.state.fock)
        mixed = zip(state.virtual, unflatten(x, state.gaps), strict=True)
        return Density(
            tuple(product(virtual, scale * block) for virtual, block in mixed), state.occupied
        )

    def virtual_occupied(self, matrices: Matrices) -> Array:
        """C_aᵀ M C_i."""
        channels = zip(self.state.virtual, matrices, self.state.occupied, strict=True)
        return flatten([product(i.T, matrix, a).T for a, matrix, i in channels])

    def __call__(self, x: Array) -> Array:
        """(ε_a − ε_i) x_ai + V[d(x)]_ai."""
        return flatten(self.state.gaps) * x + self.virtual_occupied(self.response(self.density(x)))
