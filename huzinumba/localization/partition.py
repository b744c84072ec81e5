"""The partition stage: from canonical occupied orbitals to active and environment ones."""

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

_NEAR_THRESHOLD = 0.05


class MarginalOrbitalWarning(UserWarning):
    """An orbital's population is so near the threshold that it may change sides."""


@dataclass(frozen=True, eq=False)
class Block:
    """The core or the valence orbitals of one spin channel, localized among themselves."""

    columns: Indices
    """Which canonical orbitals they are made of."""
    rotation: Array
    orbitals: Array
    """L = C[:, columns] @ rotation."""
    populations: Array
    """Each orbital's share on the active atoms."""
    active: Mask

    @property
    def across(self) -> Mask:
        """The pairs of an active and an environment orbital."""
        return np.not_equal.outer(self.active, self.active)


@runtime_checkable
class Criterion(Protocol):
    """A rule that fixes the rotations within a block, and its backward half."""

    def localize(
        self, system: System, orbitals: Array, atoms: Atoms, start: Array | None
    ) -> tuple[Array, Array]:
        """The rotation, near ``start`` if there is one, and the new orbitals' populations."""

    def looseness(self, system: System, block: Block, atoms: Atoms) -> str | None:
        """If the rule leaves a rotation across the boundary free: the cause and the remedy."""

    def backward(
        self,
        system: System,
        block: Block,
        atoms: Atoms,
        torque: Array,
        effective: EffectiveDensities,
    ) -> tuple[Array, Array]:
        """Multipliers z that cancel ``torque``, A_ij − A_ji, and ∂/∂L of their constraint term."""


@runtime_checkable
class DependentCriterion(Criterion, Protocol):
    """One that was made from all the occupied orbitals of a spin, and so changes with them."""

    def occupied_backward(
        self, system: System, block: Block, z: Array, effective: EffectiveDensities
    ) -> Array:
        """∂/∂C of the block's constraint term, through the criterion itself."""


@runtime_checkable
class CriterionMaker(Protocol):
    """Stands in for a criterion that must know more than one block."""

    def within(self, system: System, occupied: Array) -> DependentCriterion:
        """It may not depend on rotations among these orbitals."""


@dataclass(frozen=True, eq=False)
class Partition:
    """For each spin channel, its core block and its valence block."""

    blocks: tuple[tuple[Block, ...], ...]

    def _gather(self, active: bool) -> Orbitals:
        return tuple(
            np.hstack([block.orbitals[:, block.active == active] for block in channel])
            for channel in self.blocks
        )

    @property
    def active(self) -> Orbitals:
        """C^A."""
        return self._gather(True)

    @property
    def environment(self) -> Orbitals:
        """C^B."""
        return self._gather(False)

    @property
    def counts(self) -> tuple[int, ...]:
        """Of active orbitals."""
        return tuple(sum(int(block.active.sum()) for block in channel) for channel in self.blocks)

    @property
    def cores(self) -> list[Mask]:
        """Which canonical orbitals form the core block."""
        sizes = [sum(len(block.columns) for block in channel) for channel in self.blocks]
        return [
            np.isin(np.arange(n), c[0].columns) for n, c in zip(sizes, self.blocks, strict=True)
        ]

    def with_counts(self, counts: Sequence[Sequence[int]]) -> "Partition":
        """With so many of the most populated orbitals active, in each block of each channel."""

        def chosen(block: Block, count: int) -> Block:
            return replace(block, active=_highest(block.populations, count))

        channels = zip(self.blocks, counts, strict=True)
        return Partition(tuple(tuple(map(chosen, *own)) for own in channels))

    def mapped(self, function: Callable[[Array], Array]) -> "Partition":
        """With ``function`` applied to all the orbitals."""
        return Partition(
            tuple(tuple(replace(b, orbitals=function(b.orbitals)) for b in c) for c in self.blocks)
        )


@dataclass(frozen=True)
class Partitioner:
    """Orbitals are active if their population exceeds ``threshold``, or is among the highest."""

    criterion: Criterion | CriterionMaker
    atoms: tuple[int, ...]
    threshold: float
    counts: tuple[int, ...] | None
    separate_core: bool

    def _within(self, system: System, occupied: Array) -> Criterion:
        rule = self.criterion
        return rule.within(system, occupied) if isinstance(rule, CriterionMaker) else rule

    def forward(self, system: System, whole: Orbitals, previous: Partition | None) -> Partition:
        """With ``previous``, the active orbitals are those that overlap its active ones most."""
        channels = []
        for s, occupied in enumerate(whole):
            with_cores = range(len(system.basis.atoms) if self.separate_core else 0)
            cores = find_cores(system, occupied, with_cores)
            # A stored partition may have had other cores. Then only its active space carries over.
            fits = previous is not None and len(previous.blocks[s][0].columns) == cores.sum()
            before = previous.blocks[s] if previous and fits else (None, None)
            rule, kinds = self._within(system, occupied), zip((cores, ~cores), before, strict=True)
            blocks = [self._block(rule, system, occupied, members, own) for members, own in kinds]
            if previous is not None and not fits:
                old = system.overlap @ previous.active[s]
                likeness = [((block.orbitals.T @ old) ** 2).sum(axis=1) for block in blocks]
                blocks = _choosing(blocks, likeness, previous.counts[s])
            elif previous is None and self.counts is not None:
                blocks = _choosing(blocks, [b.populations for b in blocks], self.counts[s])
            _warn_if_mixed(system, blocks[0], with_cores)
            channels.append(tuple(blocks))
        partition = Partition(tuple(channels))
        if not any(partition.counts) and any(occupied.size for occupied in whole):
            highest = max(b.populations.max(initial=0) for channel in channels for b in channel)
            raise InputError(
                f"The active atoms hold no orbital: their highest population is {highest:.2f}, "
                f"below the threshold of {self.threshold}. Add their neighbours, or set n_active."
            )
        return partition

    def check_definite(self, system: System, partition: Partition, *, backward: bool) -> None:
        """An arbitrary partition has an energy, of a kind, but no derivative."""
        for channel in partition.blocks:
            rule = self._within(system, np.hstack([block.orbitals for block in channel]))
            for block in channel:
                if block.across.any() and (finding := rule.looseness(system, block, self.atoms)):
                    if backward:
                        raise InputError(f"{finding}.")
                    warn(f"{finding}.")

    def warn_if_marginal(self, partition: Partition) -> None:
        """For a fresh choice by the threshold."""
        populations = np.concatenate([b.populations for blocks in partition.blocks for b in blocks])
        nearest = min(populations, key=lambda own: abs(own - self.threshold), default=np.inf)
        if self.counts is None and abs(nearest - self.threshold) < _NEAR_THRESHOLD:
            warn(
                f"An orbital's population on the active atoms, {nearest:.2f}, is near the "
                f"threshold of {self.threshold}, so the partition may differ between structures: "
                "compare them with profile, set n_active, or move the boundary.",
                MarginalOrbitalWarning,
            )

    def _block(
        self,
        rule: Criterion,
        system: System,
        occupied: Array,
        members: Mask,
        previous: Block | None,
    ) -> Block:
        canonical = occupied[:, members]
        if not members.any():
            return Block(np.flatnonzero(members), np.eye(0), canonical, np.empty(0), members[:0])
        start = None
        if previous is not None:
            start = nearest_orthonormal(canonical.T @ system.overlap @ previous.orbitals)
        rotation, populations = rule.localize(system, canonical, self.atoms, start)
        active = populations > self.threshold
        if previous is not None and start is not None:
            likeness = ((rotation.T @ start[:, previous.active]) ** 2).sum(axis=1)
            active = _highest(likeness, int(previous.active.sum()))
        return Block(np.flatnonzero(members), rotation, canonical @ rotation, populations, active)

    def backward(
        self,
        system: System,
        whole: MeanField,
        partition: Partition,
        by_active: Orbitals,
        by_environment: Orbitals,
        effective: EffectiveDensities,
    ) -> tuple[Orbitals, tuple[Array, ...]]:
        """From ∂E/∂C^A and ∂E/∂C^B to ∂E/∂C of the canonical orbitals, and each block's z^loc."""
        by_canonical, multipliers = tuple(map(np.zeros_like, whole.coefficients)), []
        for s, channel in enumerate(partition.blocks):
            active = np.concatenate([block.active for block in channel])
            by_local = np.empty((system.basis.size, len(active)))
            by_local[:, active], by_local[:, ~active] = by_active[s], by_environment[s]
            parts = np.split(by_local, [len(channel[0].columns)], axis=1)
            rule = self._within(system, whole.occupied[s])
            for block, derivative in zip(channel, parts, strict=True):
                a = block.orbitals.T @ derivative
                # Only rotations across the boundary change the energy. The rest is round-off.
                torque = (a - a.T) * block.across
                z, by_constraint = (
                    rule.backward(system, block, self.atoms, torque, effective)
                    if torque.any()
                    else (torque, 0.0)
                )
                by_canonical[s][:, block.columns] += (derivative + by_constraint) @ block.rotation.T
                if isinstance(rule, DependentCriterion) and torque.any():
                    by_occupied = rule.occupied_backward(system, block, z, effective)
                    by_canonical[s][:, : len(active)] += by_occupied
                multipliers.append(z)
        return by_canonical, tuple(multipliers)


def _choosing(blocks: Sequence[Block], merits: Sequence[Array], count: int) -> list[Block]:
    chosen = np.split(_highest(np.concatenate(merits), count), [len(merits[0])])
    return [replace(block, active=own) for block, own in zip(blocks, chosen, strict=True)]


def _warn_if_mixed(system: System, cores: Block, atoms: Atoms) -> None:
    """Valence orbitals in the core block do harm only where they lie across the boundary."""
    astride = np.minimum(cores.populations, 1 - cores.populations) > 1 - CLEAR_CORE
    if not astride.any():
        return
    if (least := core_likeness(system, cores.orbitals[:, astride], atoms).min()) < CLEAR_CORE:
        warn(
            f"An orbital of the core block is only {least:.0%} core, and lies across the boundary, "
            "so the energy may jump between structures: set separate_core=False."
        )


def _highest(values: Array, count: int) -> Mask:
    return np.isin(np.arange(len(values)), np.argsort(-values, kind="stable")[:count])
