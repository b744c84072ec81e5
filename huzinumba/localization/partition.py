"""The partition stage: from canonical occupied orbitals C to active and environment ones.

The core and the valence orbitals of each spin are localized apart, L = C U (Csóka 2024 Eq. 13).
Those with enough population on the active atoms form C^A, and the others C^B.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from huzinumba.errors import InputError, warn
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.system import System
from huzinumba.numerics.arrays import Array, Atoms, Indices, Mask, Orbitals
from huzinumba.numerics.linalg import nearest_orthonormal
from huzinumba.scf.atoms import CLEAR_CORE, core_likeness, find_cores
from huzinumba.scf.mean_field import MeanField

_MARGINAL_DISTANCE = 0.05  # a population nearer than this to the threshold draws a warning


class MarginalOrbitalWarning(UserWarning):
    """An orbital's population is so near the threshold that it may change sides."""


@dataclass(frozen=True, eq=False)
class Block:
    """The core or the valence orbitals of one spin channel, localized among themselves."""

    columns: Indices
    """The canonical orbitals that they are made of."""
    rotation: Array
    """U, as (orbitals, orbitals)."""
    orbitals: Array
    """L = C[:, columns] U, as (AOs, orbitals)."""
    populations: Array
    """Each orbital's share on the active atoms, from 0 to about 1."""
    active: Mask
    """Which orbitals are active."""

    @property
    def across(self) -> Mask:
        """Which pairs (i, j) have one active and one environment orbital."""
        return np.not_equal.outer(self.active, self.active)


@runtime_checkable
class Criterion(Protocol):
    """A localization: the conditions r_ij = 0 that fix the rotations within a block."""

    def localize(
        self, system: System, orbitals: Array, atoms: Atoms, start: Array | None
    ) -> tuple[Array, Array]:
        """The rotation U, near ``start`` if given, and the populations of C U on ``atoms``."""

    def looseness(self, system: System, block: Block, atoms: Atoms) -> str | None:
        """The cause and the remedy, if a rotation between active and environment is left free."""

    def backward(
        self,
        system: System,
        block: Block,
        atoms: Atoms,
        orbital_gradient: Array,
        effective: EffectiveDensities,
        /,
    ) -> tuple[Array, Array]:
        """The multipliers z^loc, and the derivative of Σ z_ij r_ij by the orbitals L.

        That term makes the Lagrangian stationary to rotations within the block, by cancelling the
        ``orbital_gradient`` A_ij − A_ji, where A = Lᵀ ∂E/∂L.
        """


@runtime_checkable
class DependentCriterion(Criterion, Protocol):
    """A criterion that is made from all the occupied orbitals of a spin, and changes with them."""

    def occupied_backward(
        self, system: System, block: Block, z: Array, effective: EffectiveDensities
    ) -> Array:
        """The derivative of the block's Σ z_ij r_ij by C, through the criterion itself."""


@runtime_checkable
class CriterionMaker(Protocol):
    """A localization that needs all the occupied orbitals of a spin before it can treat a block."""

    def within(self, system: System, occupied: Array) -> DependentCriterion:
        """The criterion for these orbitals, which must not depend on rotations among them."""


@dataclass(frozen=True, eq=False)
class Partition:
    """The localized occupied orbitals, each marked as active or as environment."""

    blocks: tuple[tuple[Block, ...], ...]
    """For each spin channel, its core block and its valence block."""

    def _orbitals(self, *, active: bool) -> Orbitals:
        return tuple(
            np.hstack([block.orbitals[:, block.active == active] for block in channel])
            for channel in self.blocks
        )

    @property
    def active(self) -> Orbitals:
        """The active orbitals C^A of each spin channel."""
        return self._orbitals(active=True)

    @property
    def environment(self) -> Orbitals:
        """The environment orbitals C^B of each spin channel."""
        return self._orbitals(active=False)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of active orbitals in each spin channel."""
        return tuple(sum(int(block.active.sum()) for block in channel) for channel in self.blocks)

    @property
    def cores(self) -> list[Mask]:
        """Which canonical occupied orbitals of each spin channel form its core block."""
        masks = []
        for channel in self.blocks:
            n_occupied = sum(len(block.columns) for block in channel)
            masks.append(np.isin(np.arange(n_occupied), channel[0].columns))
        return masks

    def with_counts(self, counts: Sequence[Sequence[int]]) -> "Partition":
        """A copy with the ``counts[spin][block]`` most populated orbitals of each block active."""
        channels = []
        for channel, block_counts in zip(self.blocks, counts, strict=True):
            blocks = [
                replace(block, active=_highest(block.populations, count))
                for block, count in zip(channel, block_counts, strict=True)
            ]
            channels.append(tuple(blocks))
        return Partition(tuple(channels))

    def mapped(self, function: Callable[[Array], Array]) -> "Partition":
        """A copy with ``function`` applied to the orbitals of every block."""
        channels = [
            tuple(replace(block, orbitals=function(block.orbitals)) for block in channel)
            for channel in self.blocks
        ]
        return Partition(tuple(channels))


@dataclass(frozen=True)
class Partitioner:
    """Localizes the occupied orbitals, and chooses the active ones by their populations."""

    criterion: Criterion | CriterionMaker
    atoms: tuple[int, ...]
    """The active atoms."""
    threshold: float
    """An orbital with more population than this on them is active."""
    counts: tuple[int, ...] | None
    """If given, so many of the most populated orbitals of each spin are active instead."""
    separate_core: bool
    """If not, the core block is empty."""

    def _criterion_for(self, system: System, occupied: Array) -> Criterion:
        if isinstance(self.criterion, CriterionMaker):
            return self.criterion.within(system, occupied)
        return self.criterion

    def forward(self, system: System, whole: Orbitals, previous: Partition | None) -> Partition:
        """The partition of the ``whole`` molecule's occupied orbitals.

        With ``previous``, the active orbitals are those that overlap its active ones most.
        """
        channels = [
            self._channel(system, occupied, spin, previous) for spin, occupied in enumerate(whole)
        ]
        partition = Partition(tuple(channels))
        if not any(partition.counts) and any(occupied.size for occupied in whole):
            highest = max(
                block.populations.max(initial=0) for channel in channels for block in channel
            )
            raise InputError(
                f"The active atoms hold no orbital: their highest population is {highest:.2f}, "
                f"below the threshold of {self.threshold}. Add their neighbours, or set n_active."
            )
        return partition

    def _channel(
        self, system: System, occupied: Array, spin: int, previous: Partition | None
    ) -> tuple[Block, ...]:
        """The core block and the valence block of one spin channel."""
        atoms_with_cores = range(len(system.basis.atoms) if self.separate_core else 0)
        is_core = find_cores(system, occupied, atoms_with_cores)
        previous_core = previous_valence = None
        if previous is not None and len(previous.blocks[spin][0].columns) == is_core.sum():
            previous_core, previous_valence = previous.blocks[spin]

        criterion = self._criterion_for(system, occupied)
        blocks = [
            self._localized_block(criterion, system, occupied, is_core, previous_core),
            self._localized_block(criterion, system, occupied, ~is_core, previous_valence),
        ]
        if previous is not None and previous_core is None:
            # A stored partition may have had other cores. Then only its active space carries over.
            s_active = system.overlap @ previous.active[spin]
            overlaps = [((block.orbitals.T @ s_active) ** 2).sum(axis=1) for block in blocks]
            blocks = _with_highest_active(blocks, overlaps, previous.counts[spin])
        elif previous is None and self.counts is not None:
            populations = [block.populations for block in blocks]
            blocks = _with_highest_active(blocks, populations, self.counts[spin])
        _warn_if_cores_are_mixed(system, blocks[0], atoms_with_cores)
        return tuple(blocks)

    def _localized_block(
        self,
        criterion: Criterion,
        system: System,
        occupied: Array,
        is_member: Mask,
        previous: Block | None,
    ) -> Block:
        """Some of the occupied orbitals, localized so as to resemble any ``previous`` ones."""
        columns = np.flatnonzero(is_member)
        canonical = occupied[:, is_member]
        if not is_member.any():
            return Block(columns, np.eye(0), canonical, np.empty(0), np.zeros(0, dtype=bool))
        if previous is None:
            rotation, populations = criterion.localize(system, canonical, self.atoms, None)
            active = populations > self.threshold
        else:
            start = nearest_orthonormal(canonical.T @ system.overlap @ previous.orbitals)
            rotation, populations = criterion.localize(system, canonical, self.atoms, start)
            overlaps = ((rotation.T @ start[:, previous.active]) ** 2).sum(axis=1)
            active = _highest(overlaps, int(previous.active.sum()))
        return Block(columns, rotation, canonical @ rotation, populations, active)

    def check_definite(self, system: System, partition: Partition, *, backward: bool) -> None:
        """Warn of a partition that the localization leaves arbitrary, or refuse its gradient.

        Such a partition has an energy, of a kind, but no derivative.
        """
        for channel in partition.blocks:
            occupied = np.hstack([block.orbitals for block in channel])
            criterion = self._criterion_for(system, occupied)
            for block in channel:
                if not block.across.any():
                    continue
                if message := criterion.looseness(system, block, self.atoms):
                    if backward:
                        raise InputError(f"{message}.")
                    warn(f"{message}.")

    def warn_if_marginal(self, partition: Partition) -> None:
        """Warn if the threshold has only just decided on an orbital of a new partition."""
        populations = np.concatenate(
            [block.populations for channel in partition.blocks for block in channel]
        )
        if self.counts is not None or not len(populations):
            return
        nearest = populations[abs(populations - self.threshold).argmin()]
        if abs(nearest - self.threshold) < _MARGINAL_DISTANCE:
            warn(
                f"An orbital's population on the active atoms, {nearest:.2f}, is near the "
                f"threshold of {self.threshold}, so the partition may differ between structures: "
                "compare them with profile, set n_active, or move the boundary.",
                MarginalOrbitalWarning,
            )

    def backward(
        self,
        system: System,
        whole: MeanField,
        partition: Partition,
        dE_dactive: Orbitals,
        dE_denvironment: Orbitals,
        effective: EffectiveDensities,
    ) -> tuple[Orbitals, tuple[Array, ...]]:
        """∂E/∂C of the canonical orbitals from ∂E/∂C^A and ∂E/∂C^B, and each block's z^loc.

        With the localization's term Σ z_ij r_ij added to E, U counts as constant, and so
        ∂E/∂C = (∂E/∂L + ∂Σ z r/∂L) Uᵀ (Csóka 2024 Eqs. 21 and 23).
        """
        dE_dC = tuple(np.zeros_like(coefficients) for coefficients in whole.coefficients)
        multipliers: list[Array] = []
        for spin, channel in enumerate(partition.blocks):
            is_active = np.concatenate([block.active for block in channel])
            n_occupied = len(is_active)
            dE_dlocalized = np.empty((system.basis.size, n_occupied))
            dE_dlocalized[:, is_active] = dE_dactive[spin]
            dE_dlocalized[:, ~is_active] = dE_denvironment[spin]
            block_derivatives = np.split(dE_dlocalized, [len(channel[0].columns)], axis=1)
            criterion = self._criterion_for(system, whole.occupied[spin])
            for block, dE_dL in zip(channel, block_derivatives, strict=True):
                a = block.orbitals.T @ dE_dL
                # Only rotations across the boundary change the energy. The rest is round-off.
                orbital_gradient = (a - a.T) * block.across
                if not orbital_gradient.any():
                    dE_dC[spin][:, block.columns] += dE_dL @ block.rotation.T
                    multipliers.append(np.zeros_like(a))
                    continue
                z, dconstraint_dL = criterion.backward(
                    system, block, self.atoms, orbital_gradient, effective
                )
                dE_dC[spin][:, block.columns] += (dE_dL + dconstraint_dL) @ block.rotation.T
                if isinstance(criterion, DependentCriterion):
                    dconstraint_dC = criterion.occupied_backward(system, block, z, effective)
                    dE_dC[spin][:, :n_occupied] += dconstraint_dC
                multipliers.append(z)
        return dE_dC, tuple(multipliers)


def _with_highest_active(
    blocks: Sequence[Block], scores: Sequence[Array], count: int
) -> list[Block]:
    """The two blocks, with the ``count`` orbitals of the highest ``scores`` in both active."""
    is_active = _highest(np.concatenate(scores), count)
    masks = np.split(is_active, [len(scores[0])])
    return [replace(block, active=mask) for block, mask in zip(blocks, masks, strict=True)]


def _warn_if_cores_are_mixed(system: System, cores: Block, atoms: Atoms) -> None:
    """Warn of valence character in the core block, which does harm only across the boundary."""
    lies_across = np.minimum(cores.populations, 1 - cores.populations) > 1 - CLEAR_CORE
    if not lies_across.any():
        return
    core_share = core_likeness(system, cores.orbitals[:, lies_across], atoms).min()
    if core_share < CLEAR_CORE:
        warn(
            f"An orbital of the core block is only {core_share:.0%} core, and lies across the "
            "boundary, so the energy may jump between structures: set separate_core=False."
        )


def _highest(values: Array, count: int) -> Mask:
    """Which are the ``count`` highest values. Among equal ones, the first go first."""
    return np.isin(np.arange(len(values)), np.argsort(-values, kind="stable")[:count])
