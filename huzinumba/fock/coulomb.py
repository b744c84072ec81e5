"""Faster ways to the Coulomb matrix: from the change of the density, or to fewer digits."""

from typing import NamedTuple

from huzinumba.integrals.repulsion import CoulombBuilder
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest, trace

_LOOSE_THRESHOLD = 2e-7  # of the integrals, relative to the density
ROUGH_THRESHOLD = 2e-5


class LastBuild(NamedTuple):
    """What an incremental builder of J or K keeps of a density."""

    density: Array
    energy: float
    matrix: Array


class IncrementalCoulomb(CoulombBuilder):
    """J[D] = J[D_last] + J[D − D_last], where the small change needs far fewer integrals."""

    def __init__(self, plain: CoulombBuilder) -> None:
        self._plain = plain
        self._last: LastBuild | None = None

    @property
    def is_direct(self) -> bool:
        return self._plain.is_direct

    def forget(self) -> None:
        """Build the next J afresh."""
        self._last = None

    def matrix(self, density: Array, scale: float | None = None) -> Array:
        return self._plain.matrix(density, scale)

    def energy_and_matrix(self, density: Array) -> tuple[float, Array]:
        if not self._plain.is_direct:
            self._last = None
            return self._plain.energy_and_matrix(density)
        last = self._last
        if last and largest(change := density - last.density) < largest(density):
            matrix: Array = last.matrix + self.matrix(change)
            # The first order comes from the last J, which is screened less than the change is.
            energy = last.energy + 0.5 * trace(change, last.matrix + matrix)
        else:
            energy, matrix = self._plain.energy_and_matrix(density)
        self._last = LastBuild(density, energy, matrix)
        return energy, matrix


class LooseCoulomb(CoulombBuilder):
    """Beside a coarse grid, the response of J needs few digits. J itself keeps them all."""

    def __init__(
        self, accurate: CoulombBuilder, threshold: float, loose: float = _LOOSE_THRESHOLD
    ) -> None:
        self._accurate = accurate
        self._largest_scale = threshold / loose

    @property
    def is_direct(self) -> bool:
        return self._accurate.is_direct

    def matrix(self, density: Array, scale: float | None = None) -> Array:
        return self._accurate.matrix(density, min(largest(density), self._largest_scale))

    def energy_and_matrix(self, density: Array) -> tuple[float, Array]:
        return self._accurate.energy_and_matrix(density)
