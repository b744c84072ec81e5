"""Faster ways to seminumerical exchange (COSX): from the change of the density, or on a small grid.

The small grid's is right to two or three digits. That is enough to guide the iterations towards
either kind of exchange, the fitted one or that of a larger grid.
"""

from collections import deque
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from huzinumba.coulomb.pointwise import HIGHEST_ELL, PointPotentials
from huzinumba.fitting.repulsion import FittedRepulsion
from huzinumba.fock.coulomb import LastBuild
from huzinumba.fock.grids import EXCHANGE_GRID, FINER_EXCHANGE_GRID
from huzinumba.grid.quadrature import Quadrature
from huzinumba.hamiltonian.cosx import Cosx
from huzinumba.hamiltonian.overlap_fit import OverlapFit
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import Level
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest, trace
from huzinumba.numerics.precision import NEAR_LINEAR_DEPENDENCE

_COARSE_AO_VALUES = 1e-4
_COARSE_LEAST_CHARGE = 1e-6
_ROUGH_THRESHOLD = 2e-4
_TINY_CHANGE = 1e6
"""In thresholds. The small grid errs by a thousandth, and the screening by a thousand of them."""


def is_possible(level: Level) -> bool:
    """Whether the level has analytic exchange that it can stand in for."""
    return bool(level.analytic_exchange) and level.system.basis.shells.ell.max() <= HIGHEST_ELL


def is_worthwhile(level: Level, relative_cost: float = 1.0) -> bool:
    """Whether it is much cheaper than an analytic build that has this cost relative to an SCF's."""
    system = level.system
    if not is_possible(level):
        return False
    repulsion = level.repulsion()
    if isinstance(repulsion, FittedRepulsion):
        operations = relative_cost * repulsion.integrals.metric_operations
        return system.strategy.seminumerical_exchange.is_taken(operations)
    return system.strategy.seminumerical_exchange_unfitted.is_taken(system.basis.size)


@dataclass(frozen=True, eq=False)
class IncrementalCosx(Cosx):
    """K[D] = K[D_last] + K[D − D_last]. It keeps the last two, which may be of different spins."""

    coarse: "CoarseCosx | None" = None
    """It serves for a change so small that its error there is below that of the screening."""
    _builds: deque[LastBuild] = field(default_factory=lambda: deque(maxlen=2))

    def of_change(self, change: Array) -> Array:
        """A small change needs few digits."""
        if self.coarse and self._is_tiny(change):
            return self.coarse.of_change(change)
        return self._summed(change, partial(self.fit.quadrature.integrate_change, change[None], 1))

    def energy_and_matrix(self, density: Array) -> tuple[float, Array]:
        last = min(self._builds, key=lambda build: largest(density - build.density), default=None)
        if last and largest(change := density - last.density) < largest(density) / 4:
            matrix = last.matrix + self.of_change(change) if change.any() else last.matrix
            # The first order comes from the last K, which is screened less than the change is.
            energy = last.energy + 0.5 * trace(change, last.matrix + matrix)
            if self._is_tiny(change):  # not kept, or many such changes could add up to a large one
                return energy, matrix
        else:
            energy, matrix = super().energy_and_matrix(density)
        self._builds.append(LastBuild(density, energy, matrix))
        return energy, matrix

    def _is_tiny(self, change: Array) -> bool:
        return self.coarse is not None and largest(change) < _TINY_CHANGE * self.threshold


@dataclass(frozen=True, eq=False)
class CoarseCosx(IncrementalCosx):
    """It is in single precision, and its threshold is relative to the density's largest element."""

    dependent: Array = field(kw_only=True)
    """The overlap's eigenvectors that are near linear dependence, which it leaves out. Its errors
    along them would swell the density's elements, and with those the next errors."""

    @classmethod
    def of(cls, system: System) -> "CoarseCosx":
        """For 1/r, with the grid and the threshold that pay for this basis."""
        is_finer = system.strategy.finer_exchange_grid.is_taken(system.basis.size)
        grid = system.grid(FINER_EXCHANGE_GRID if is_finer else EXCHANGE_GRID)
        fit = OverlapFit(Quadrature(system.basis, grid, _COARSE_AO_VALUES), system.overlap)
        potentials = PointPotentials(system.basis, _COARSE_LEAST_CHARGE, single_precision=True)
        values, vectors = system.overlap_spectrum
        dependent = vectors[:, values < NEAR_LINEAR_DEPENDENCE]
        return cls(fit, potentials, 0.0, 1e-7 if is_finer else 7e-7, dependent=dependent)

    def with_settings(self, omega: float, threshold: float) -> "CoarseCosx":
        """The same for another range or threshold, and with no last densities."""
        return CoarseCosx(self.fit, self.potentials, omega, threshold, dependent=self.dependent)

    def roughened(self) -> "CoarseCosx":
        """The same, screened so that it is right to two digits."""
        return self.with_settings(self.omega, _ROUGH_THRESHOLD)

    def of_density(self, density: Array) -> Array:
        density = self._without_dependent(density)
        scale = largest(density) or 1.0
        sweep = partial(self.fit.quadrature.integrate_aos, dtype=np.float32)
        return self._without_dependent(scale * self._summed(density / scale, sweep))

    def of_change(self, change: Array) -> Array:
        return self.of_density(change)

    def _without_dependent(self, matrix: Array) -> Array:
        vectors = self.dependent
        if not vectors.size:
            return matrix
        matrix = matrix - vectors @ (vectors.T @ matrix)
        return matrix - (matrix @ vectors) @ vectors.T
