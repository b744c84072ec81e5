"""The energy of a refinement as a sum of parts, and its uncertainty from their convergence.

    E = MP2/CBS + Δ,    Δ = local coupled cluster − MP2, in triple or quadruple zeta.

What a setting still lacks is judged by the change that its last step made. That step may be small
by accident, so each setting also has a floor from an independent quantity. Between molecules that
touch it is so as a rule: a small basis lacks dispersion, and its superposition error makes that up.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from huzinumba.atoms.units import KCAL
from huzinumba.basis.extrapolation import Extrapolation
from huzinumba.correlation.local.method import THRESHOLD_STEP, LocalCoupledCluster
from huzinumba.numerics.arrays import Array

THRESHOLDS = tuple(LocalCoupledCluster.threshold / THRESHOLD_STEP**k for k in range(-1, 5))
"""The least occupations of the natural orbitals that a domain keeps."""
LARGEST_CARDINAL = 4
SOURCES = {
    "mp2_basis": "basis of MP2",
    "basis": "basis of coupled cluster",
    "domains": "regions and virtual orbitals",
}
"""What reports call the uncertainty that is left in each of a recipe's settings."""

_LAST_STEP = 0.5  # the share of it that may still be lacking
_MP2_FLOORS = {3: 1.0 / KCAL, 4: 0.1 / KCAL}  # Eh, by the larger basis
_SHARE_OF_MP2 = 0.02  # of its correlation; what its limit errs by for stacked π systems
_SHARE_OF_DELTA = 0.05
_SHARES_OF_THE_DISPERSION = {3: 0.1, 4: 0.05}  # that Δ may lack, by its basis
_LEAST_ERROR_OF_DELTA = 0.3 / KCAL  # Eh, from its basis and from its domains, in the usual recipe
_SHARE_OF_THE_DROPPED = 0.1  # half of what MP2 errs by for stacked π systems
_SHARE_OF_MP2S_BASIS_ERROR = 0.25  # by which higher orders screen it (Petersson and others 1988)


class Part(NamedTuple):
    """One calculation that every species has."""

    cardinal: int
    threshold: float | None = None
    """That of local coupled cluster, or None for MP2 alone."""

    @property
    def has_one_scf_step(self) -> bool:
        """Whether its SCF is a dual-basis one. That is enough for MP2 in the largest basis."""
        return self.cardinal == LARGEST_CARDINAL and self.threshold is None


class Energies(NamedTuple):
    """What a part gives, each with an entry for every species."""

    scf: Array
    mp2: Array
    """Its correlation energy."""
    delta: Array
    dropped: Array
    """The part of MP2's correlation that lies beyond the domains."""
    extrapolation: Array
    """What the extrapolation to no threshold added."""


@dataclass(frozen=True)
class Recipe:
    """How far a refinement goes."""

    mp2_basis: int = 4
    """The cardinal number of the larger basis from which MP2 is extrapolated."""
    basis: int = 3
    """That of coupled cluster's basis."""
    domains: int = 1
    """An index into ``THRESHOLDS``."""

    @property
    def share_beyond_the_domains(self) -> float:
        """What its domains drop, relative to the usual ones. Each step halves it."""
        return 2.0 ** (1 - self.domains)

    def stepped(self, setting: str) -> "Recipe | None":
        """One step further in a setting, unless it is at its end."""
        end = len(THRESHOLDS) - 1 if setting == "domains" else LARGEST_CARDINAL
        if getattr(self, setting) >= end:
            return None
        further = replace(self, **{setting: getattr(self, setting) + 1})
        return replace(further, mp2_basis=max(further.mp2_basis, further.basis))


ROUGH = Recipe(mp2_basis=3, domains=0)
"""The least that gives an uncertainty."""


@dataclass(frozen=True)
class Formula:
    """The sums that a recipe stands for, in hartree."""

    energies_of: Callable[[Part], Energies]
    by_stage: Callable[[Array], Array]
    extrapolations: Mapping[int, Extrapolation]
    """By the larger basis's cardinal number."""
    has_coupled_cluster: bool = True

    def part(self, recipe: Recipe, cardinal: int) -> Part:
        """The recipe's calculation in one basis. Coupled cluster gives MP2 too."""
        if self.has_coupled_cluster and 3 <= cardinal <= recipe.basis:
            return Part(cardinal, THRESHOLDS[recipe.domains])
        return Part(cardinal)

    def parts(self, recipe: Recipe) -> list[Part]:
        """All that the recipe's energy and its uncertainty are made of, the smaller basis first."""
        return [self.part(recipe, x) for x in (recipe.mp2_basis - 1, recipe.mp2_basis)]

    def energy(self, recipe: Recipe) -> Array:
        """The refined energy of each species."""
        larger = self._in_basis(recipe, recipe.mp2_basis)
        scf_beyond, mp2_beyond = self._beyond_the_larger_basis(recipe)
        delta = self._in_basis(recipe, recipe.basis).delta
        return larger.scf + scf_beyond + larger.mp2 + mp2_beyond + delta

    def uncertainties(self, recipe: Recipe) -> dict[str, Array]:
        """What each setting may lack in the difference between two stages, as (stages, stages)."""
        sources = {"mp2_basis": self._of_mp2_basis(recipe)}
        if not self.has_coupled_cluster:
            return sources
        return sources | {"basis": self._of_basis(recipe), "domains": self._of_domains(recipe)}

    def _in_basis(self, recipe: Recipe, cardinal: int) -> Energies:
        return self.energies_of(self.part(recipe, cardinal))

    def _beyond_the_larger_basis(self, recipe: Recipe) -> tuple[Array, Array]:
        """What the extrapolation adds to the SCF's energy, and to MP2's correlation."""
        smaller, larger = map(self.energies_of, self.parts(recipe))
        weights = self.extrapolations[recipe.mp2_basis]
        return (
            weights.scf_weight * (larger.scf - smaller.scf),
            weights.correlation_weight * (larger.mp2 - smaller.mp2),
        )

    def _size(self, by_species: Array) -> Array:
        """How much an energy differs between any two stages."""
        by_stage = self.by_stage(by_species)
        return np.abs(np.subtract.outer(by_stage, by_stage))

    def _of_mp2_basis(self, recipe: Recipe) -> Array:
        """From the lengths of the two extrapolations, which must not cancel."""
        scf, mp2 = map(self._size, self._beyond_the_larger_basis(recipe))
        share = _LAST_STEP if recipe.mp2_basis == LARGEST_CARDINAL else 1.0
        of_correlation = _SHARE_OF_MP2 * self._size(self._in_basis(recipe, recipe.mp2_basis).mp2)
        largest = np.maximum(share * (scf + mp2), of_correlation)
        return _at_least(largest, _MP2_FLOORS[recipe.mp2_basis])

    def _of_basis(self, recipe: Recipe) -> Array:
        """Δ misses shares of what MP2 misses in the same basis, of the dispersion and of itself."""
        energies = self._in_basis(recipe, recipe.basis)
        limit = self._in_basis(recipe, recipe.mp2_basis).mp2
        limit = limit + self._beyond_the_larger_basis(recipe)[1]
        # What the usual domains drop is mostly dispersion.
        dispersion = self._size(energies.dropped) / recipe.share_beyond_the_domains
        floor = np.maximum(
            _SHARE_OF_MP2S_BASIS_ERROR * self._size(limit - energies.mp2),
            _SHARES_OF_THE_DISPERSION[recipe.basis] * dispersion,
        )
        if recipe.basis < LARGEST_CARDINAL:
            return np.maximum(floor, self._floor_of_delta(energies))
        last_step = energies.delta - self._in_basis(recipe, recipe.basis - 1).delta
        return np.maximum(floor, self._size(last_step))

    def _of_domains(self, recipe: Recipe) -> Array:
        """The floor halves with each step."""
        energies = self._in_basis(recipe, recipe.basis)
        of_dropped = _SHARE_OF_THE_DROPPED * self._size(energies.dropped)
        floor = recipe.share_beyond_the_domains * self._floor_of_delta(energies)
        return np.max([floor, of_dropped, _LAST_STEP * self._size(energies.extrapolation)], axis=0)

    def _floor_of_delta(self, energies: Energies) -> Array:
        return _at_least(_SHARE_OF_DELTA * self._size(energies.delta), _LEAST_ERROR_OF_DELTA)


def _at_least(uncertainties: Array, floor: float) -> Array:
    """With this floor between any two stages that are not the same one."""
    return np.maximum(uncertainties, floor * (1 - np.eye(len(uncertainties))))


def total(uncertainties: Mapping[str, Array]) -> Array:
    """The root of the sum of the squares, as for errors that are independent."""
    return np.asarray(np.linalg.norm(list(uncertainties.values()), axis=0))
