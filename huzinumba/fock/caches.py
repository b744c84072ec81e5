"""What the Fock builders of one calculation keep between densities."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from huzinumba.fock.coulomb import IncrementalCoulomb
from huzinumba.fock.grids import EXCHANGE_GRID, NONLOCAL_GRID, cheapest_quadrature
from huzinumba.fock.nonlocal_correlation import RememberingNonlocal
from huzinumba.fock.semilocal import IncrementalSemilocal
from huzinumba.fock.seminumerical import CoarseCosx, IncrementalCosx
from huzinumba.fock.solvent import (
    COARSE_SPHERE_POINTS,
    MEDIUM_SPHERE_POINTS,
    CoarseReactionField,
    IncrementalReactionField,
)
from huzinumba.grid.quadrature import Quadrature
from huzinumba.hamiltonian.cosx import Cosx
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import Level
from huzinumba.hamiltonian.vv10 import Nonlocal
from huzinumba.hamiltonian.xc import Semilocal
from huzinumba.integrals.repulsion import CoulombBuilder
from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.solvent.reaction import Continuum, ReactionField
from huzinumba.solvent.skeleton import Skeleton

Kept = TypeVar("Kept")

_SKELETON_BYTES_PER_PAIR = 0.5  # of IEF-PCM's points, a twentieth of which are members


class Caches:
    """The builders that remember their last density, and those of the approximations.

    Levels with the same integrals share one, and so do an SCF, its CPKS equations and its gradient.
    """

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}

    def _shared(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]  # type: ignore[no-any-return]

    def _coarse_quadratures(self) -> list[Quadrature]:
        """The true grids' are kept by the system, and only the small grids' here."""
        return [kept for kept in self._kept.values() if isinstance(kept, Quadrature)]

    def forget_last_coulomb(self) -> None:
        """Let go of the last J and its density, which no response needs."""
        for kept in self._kept.values():
            if isinstance(kept, IncrementalCoulomb):
                kept.forget()

    def forget_approximations(self) -> None:
        """Let go of what only iterations need, before the gradient's assembly takes its room."""
        self.forget_last_coulomb()
        coarse = self._coarse_quadratures()
        for key, kept in list(self._kept.items()):
            if getattr(kept, "quadrature", kept) in coarse:
                del self._kept[key]

    def coulomb(self, level: Level) -> CoulombBuilder:
        """The level's J."""
        plain = level.repulsion().coulomb
        if not level.system.strategy.incremental_builds.is_taken():
            return plain
        return self._shared(plain, lambda: IncrementalCoulomb(plain))

    def semilocal(self, level: Level, quadrature: Quadrature) -> Semilocal:
        """The level's functional on some grid."""
        functional, system = level.functional, level.system
        if not system.strategy.incremental_builds.is_taken():
            return Semilocal(functional, quadrature)
        # A true grid serves the whole molecule's density and the active region's in turn.
        kept = 1 if quadrature in self._coarse_quadratures() else 2
        key = functional, quadrature
        return self._shared(
            key, lambda: IncrementalSemilocal(functional, quadrature, system.budget, kept)
        )

    def coarse_quadrature(self, system: System) -> Quadrature:
        """The system's basis on the coarse grid."""
        return self._shared(("coarse grid", system.basis), lambda: cheapest_quadrature(system))

    def rough_quadrature(self, system: System) -> Quadrature:
        """The system's basis on the smallest grid."""
        key = "rough grid", system.basis
        return self._shared(key, lambda: cheapest_quadrature(system, EXCHANGE_GRID))

    def nonlocal_correlation(self, level: Level, quadrature: Quadrature) -> Nonlocal:
        """The level's VV10 on some grid."""
        parameters = level.functional.vv10
        assert parameters is not None
        system = level.system
        if not system.strategy.incremental_builds.is_taken():
            return Nonlocal(parameters, quadrature, system)
        key = parameters, quadrature
        return self._shared(key, lambda: RememberingNonlocal(parameters, quadrature, system))

    def coarse_nonlocal_quadrature(self, system: System) -> Quadrature:
        """The system's basis on the coarse grid of VV10."""
        key = "coarse VV10 grid", system.basis
        return self._shared(key, lambda: cheapest_quadrature(system, NONLOCAL_GRID))

    def cosx(self, system: System, omega: float) -> Cosx:
        """The system's seminumerical exchange of one range."""
        plain = system.cosx(omega)
        strategy = system.strategy
        if not (strategy.incremental_builds.is_taken() and strategy.coarse_grid.is_taken()):
            return plain
        parts = plain.fit, plain.potentials, omega, plain.threshold
        return self._shared(parts, lambda: IncrementalCosx(*parts, self.coarse_cosx(system, omega)))

    def coarse_cosx(self, system: System, omega: float) -> CoarseCosx:
        """The same on a small grid. The ranges share all but their last densities."""
        full = self._shared(("coarse COSX", system.basis), lambda: CoarseCosx.of(system))
        key = full.fit, omega
        return self._shared(key, lambda: full.with_settings(omega, full.threshold))

    def reaction_field(self, system: System) -> ReactionField:
        """The solvent's, on its true surface."""
        if not system.strategy.incremental_builds.is_taken():
            return system.reaction_field()
        assert system.continuum is not None
        coarse = None
        if system.strategy.coarse_grid.is_taken() and _can_interpolate(system.continuum):
            coarse = self._interpolated_reaction_field(system, None)
        key = "solvent", system.basis
        return self._shared(key, lambda: IncrementalReactionField(system, coarse))

    def coarse_reaction_field(self, system: System) -> CoarseReactionField:
        """The solvent's, on fewer points, of the finest surface that needs no iteration."""
        continuum = system.continuum
        assert continuum is not None
        if continuum.surface().factorize():
            return self._interpolated_reaction_field(system, None)
        if _can_interpolate(continuum) and continuum.surface(MEDIUM_SPHERE_POINTS).factorize():
            return self._interpolated_reaction_field(system, MEDIUM_SPHERE_POINTS)
        key = "coarse solvent", system.basis
        return self._shared(key, lambda: CoarseReactionField(system, None, COARSE_SPHERE_POINTS))

    def _interpolated_reaction_field(
        self, system: System, sphere_points: int | None
    ) -> CoarseReactionField:
        assert system.continuum is not None
        surface = system.continuum.surface(sphere_points)
        skeleton = self._shared(surface, lambda: Skeleton(surface.cavity.points))
        key = surface, system.basis
        return self._shared(key, lambda: CoarseReactionField(system, skeleton, sphere_points))


def _can_interpolate(continuum: Continuum) -> bool:
    """Whether a skeleton of the true surface pays, and has room. It grows as the points squared."""
    surface = continuum.surface()
    if surface.factorize():
        return True
    count = len(surface.cavity.points)
    fits = _SKELETON_BYTES_PER_PAIR * count**2 < continuum.budget.total / 10
    return not continuum.is_conductor and fits


@dataclass(eq=False)
class Memory:
    """What one level's SCF has learnt that also serves the same SCF at a geometry nearby."""

    coarse_grid_error: Matrices | None = None
    """The true Fock matrix less that of the coarse grid, at the last solution."""
    expected_residual: float = np.inf
    """Of the next SCF's first orbitals, if they were predicted."""

    def forget(self) -> None:
        """Leave nothing for the next SCF."""
        self.coarse_grid_error = None
        self.expected_residual = np.inf

    def mapped(self, rotate: Callable[[Array], Array]) -> "Memory":
        """A copy for a molecule that has been rotated. ``rotate`` acts on an array's AO rows."""
        if self.coarse_grid_error is None:
            return Memory()
        return Memory(np.array([rotate(rotate(matrix).T) for matrix in self.coarse_grid_error]))
