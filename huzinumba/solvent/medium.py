"""What the reaction field asks of the medium outside a cavity, and C-PCM's answers."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from huzinumba.numerics.arrays import Array
from huzinumba.solvent.cavity import Cavity
from huzinumba.solvent.surface import Surface


class Polarization(NamedTuple):
    """The solute's potential v at the surface points, and the charges q that it induces there."""

    v: Array
    q: Array

    @property
    def energy(self) -> float:
        """½ qᵀv."""
        return 0.5 * float(self.q @ self.v)


class Derivatives(NamedTuple):
    """The derivatives of Σ v_aᵀ q_b, a sum over pairs of solutes."""

    charges: list[Array]
    """By each v_a, which is q_b."""
    on_points: Array
    """By the place of each point, as (points, 3)."""
    on_log_exposures: Array


class Medium(Hashable, Protocol):
    """A symmetric linear map from the potential on a cavity's surface to the charges there."""

    @property
    def cavity(self) -> Cavity:
        """The surface."""

    def factorize(self) -> bool:
        """Do the work that all solves share. Returns whether they then need no iteration."""

    def induced(self, v: Array) -> Array:
        """The charges q that a potential induces."""

    def backward(self, pairs: Sequence[tuple[Polarization, Array]]) -> Derivatives:
        """The derivatives of Σ v_aᵀ q_b, for pairs of a's polarization and b's potential."""


@dataclass(frozen=True, eq=False)
class Conductor:
    """C-PCM: q = −f S⁻¹ v, a conductor's charges scaled by f (Barone and Cossi 1998)."""

    surface: Surface
    screening: float
    """f."""

    @property
    def cavity(self) -> Cavity:
        return self.surface.cavity

    def factorize(self) -> bool:
        return self.surface.factorize()

    def induced(self, v: Array) -> Array:
        return -self.screening * self.surface.solve(v)

    def backward(self, pairs: Sequence[tuple[Polarization, Array]]) -> Derivatives:
        """At fixed potentials, each pair changes by q_aᵀ dS q_b / f."""
        charges = []
        on_points = np.zeros_like(self.cavity.points)
        on_log_exposures = np.zeros(len(on_points))
        for a, v_b in pairs:
            solved_b = self.surface.solve(v_b)
            through_points, through_exposures = self.surface.backward(-a.q, solved_b)
            on_points += through_points
            on_log_exposures += through_exposures
            charges.append(-self.screening * solved_b)
        return Derivatives(charges, on_points, on_log_exposures)
