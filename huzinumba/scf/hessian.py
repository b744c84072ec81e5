"""The orbital Hessian, which Newton steps, the stability analysis and the CPKS equations share."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.term import Response
from huzinumba.machine.parallel import product
from huzinumba.numerics.arrays import Array, Matrices, occupancy
from huzinumba.numerics.linalg import flatten, unflatten
from huzinumba.scf.mean_field import MeanField, OccupiedVectors

LEAST_DIAGONAL = 0.05  # Eh; dividing by a vanishing gap would swamp every other direction


class Expansion(Protocol):
    """The energy after a rotation κ, to second order: scale × (g·κ + ½ κ·H κ)."""

    @property
    def scale(self) -> float:
        """The factor that g and H lack."""

    @property
    def gradient(self) -> Array:
        """g."""

    @property
    def diagonal(self) -> Array:
        """A positive guess at that of H."""

    def __call__(self, kappa: Array) -> Array:
        """H κ."""

    def rotated(self, kappa: Array) -> OccupiedVectors:
        """The occupied orbitals after the rotation."""


def rotation_density(state: MeanField, kappa: Array) -> Density:
    """d(κ) = n (C_a κ C_iᵀ + its transpose): the change in D when κ_ai mixes a into i."""
    scale = 2 * occupancy(state.fock)  # a ``Density`` is half the sum with its transpose
    channels = zip(state.virtual, unflatten(kappa, state.gaps), strict=True)
    return Density(tuple(product(c_a, scale * block) for c_a, block in channels), state.occupied)


def virtual_occupied(state: MeanField, matrices: Matrices) -> Array:
    """M_ai = C_aᵀ M C_i of symmetric AO matrices, with all the channels in one vector."""
    channels = zip(state.virtual, matrices, state.occupied, strict=True)
    return flatten([product(c_i.T, matrix, c_a).T for c_a, matrix, c_i in channels])


@dataclass(frozen=True, eq=False)
class OrbitalHessian:
    """∂²E/∂κ² divided by 2n, where n is an orbital's occupation.

    It acts on rotations κ_ai of the occupied orbitals, with all the channels in one vector.
    """

    state: MeanField
    response: Response
    """d ↦ V[d] at the state's density."""

    def __call__(self, kappa: Array) -> Array:
        """(ε_a − ε_i) κ_ai + V[d(κ)]_ai."""
        potential = self.response(rotation_density(self.state, kappa))
        return flatten(self.state.gaps) * kappa + virtual_occupied(self.state, potential)

    @property
    def diagonal(self) -> Array:
        """The gaps between orbital energies, kept positive for use as a preconditioner."""
        return np.maximum(flatten(self.state.gaps), 0.0) + LEAST_DIAGONAL

    @property
    def scale(self) -> float:
        """2n."""
        return 2 * occupancy(self.state.fock)

    @property
    def gradient(self) -> Array:
        """∂E/∂κ divided by 2n."""
        return self.state.orbital_gradient

    def rotated(self, kappa: Array) -> OccupiedVectors:
        """The occupied orbitals after the rotation."""
        return self.state.rotated(kappa)
