"""Even-handed selection for stages whose molecules differ in atoms, charge or spin.

The active space may change from stage to stage, as electrons come and go. The environment may not:
every stage keeps as many environment orbitals of each spin, and the same functions on each atom.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from huzinumba.chains import even_handed
from huzinumba.chains.embedding import EmbeddingChain
from huzinumba.embedding import quadrature
from huzinumba.errors import InputError
from huzinumba.less.projection import directions_to_keep
from huzinumba.less.reduction import Selection
from huzinumba.localization.partition import Partition
from huzinumba.numerics.arrays import Array, Indices, Mask, Orbitals
from huzinumba.results.restart import Restart

_MOST_MOVED_ELECTRONS = 0.7  # of one spin's active ones on outer atoms; a swapped orbital moves 1
_POLARIZATION = 0.05  # an atom's population may change by this without counting as moved
_LEAST_KEPT_NORM = 5e-4  # squared, of an environment direction in the kept AOs
_MOST_DROPPED_NORM = 0.2  # likewise
_SPINS = (0, -1)  # the channels of alpha and beta, which in a closed shell are one


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each species of a reaction belongs. Common indices count through the first stage."""

    stages: tuple[int, ...]
    """The stage of each species."""
    atoms: tuple[Indices, ...]
    """For each species, the common index of each of its atoms."""

    def members(self) -> list[list[int]]:
        """The species of each stage."""
        members: list[list[int]] = [[] for _ in range(self.stages[-1] + 1)]
        for species, stage in enumerate(self.stages):
            members[stage].append(species)
        return members

    def local(self, species: int, atoms: Iterable[int]) -> list[int]:
        """The indices in one species of those of these common atoms that it has."""
        return np.flatnonzero(np.isin(self.atoms[species], list(atoms))).tolist()

    def total(self, by_species: Any) -> Array:
        """Each stage's sum of a number that every species has."""
        return np.asarray(np.bincount(self.stages, by_species), dtype=float)

    def by_atom(self, by_species: Sequence[Array]) -> Array:
        """As (stages, common atoms), a number that every species has for each of its atoms."""
        table = np.zeros((self.stages[-1] + 1, max(atoms.max() for atoms in self.atoms) + 1))
        for stage, atoms, numbers in zip(self.stages, self.atoms, by_species, strict=True):
            table[stage, atoms] = numbers
        return table


class DifferentEnvironments(InputError):
    """A region leaves the stages with environments that do not cancel."""

    atoms: Sequence[int] = ()
    """The outer atoms on which they differ most."""


def select(
    chains: Sequence[EmbeddingChain | None], lows: Sequence[Restart], layout: Layout
) -> list[Restart]:
    """Each species' start, from its low-level orbitals. One with no active atom has no chain."""
    embedded = {species: chain for species, chain in enumerate(chains) if chain}
    starts = list(lows)
    partitions: list[Partition | None] = [None] * len(lows)
    zones: list[Any] = [np.zeros(len(low.molecule)) for low in lows]
    for species, chain in embedded.items():
        starts[species] = replace(lows[species].only_whole_scf(), model=chain.model)
        job = chain.job(lows[species].molecule, starts[species])
        partition = chain.partitioner.forward(job.system, job.previous.whole.occupied or (), None)
        partitions[species] = partition
        zones[species] = quadrature.zones(job.system, partition.active, chain.partitioner.atoms)
    partitions = with_common_environment(partitions, lows, layout)
    common_zones = layout.by_atom(zones).max(axis=0).astype(np.int64)
    for species in embedded:
        species_zones = common_zones[layout.atoms[species]]
        starts[species] = replace(
            starts[species], partition=partitions[species], grid_zones=species_zones
        )
    _check_environments(embedded, starts, layout)
    if next(iter(embedded.values())).less:
        starts = _with_common_functions(embedded, starts, layout)
    for isomers in _isomers(embedded, starts, layout):
        if len(isomers) > 1:
            restarts = [starts[species] for species in isomers]
            settings = [embedded[species] for species in isomers]
            molecules = [restart.molecule for restart in restarts]
            common = even_handed.with_common_virtuals(settings, molecules, restarts, restarts)
            for species, start in zip(isomers, common, strict=True):
                starts[species] = start
    return starts


def _isomers(
    embedded: Iterable[int], starts: Sequence[Restart], layout: Layout
) -> Iterable[list[int]]:
    """Groups of species that have the same atoms, charge and spin, and so can share a count."""
    groups = defaultdict(list)
    for species in embedded:
        molecule = starts[species].molecule
        atoms = frozenset(layout.atoms[species].tolist())
        groups[atoms, molecule.charge, molecule.multiplicity].append(species)
    return groups.values()


def _environment(partition: Partition | None, low: Restart) -> Orbitals:
    """A species' environment orbitals, which are all if it has no partition."""
    return partition.environment if partition else low.whole.occupied or ()


def _environment_counts(
    partitions: Sequence[Partition | None], lows: Sequence[Restart], layout: Layout
) -> Array:
    """The number of environment orbitals, as (spins, stages)."""
    orbitals = [_environment(*species) for species in zip(partitions, lows, strict=True)]
    return np.array([layout.total([c[spin].shape[1] for c in orbitals]) for spin in _SPINS])


def with_common_environment(
    partitions: Sequence[Partition | None], lows: Sequence[Restart], layout: Layout
) -> list[Partition | None]:
    """The partitions with as few environment orbitals of each spin as any stage has.

    A stage with more makes those active that have the most population on the active atoms.
    """
    partitions = list(partitions)
    while True:
        counts = _environment_counts(partitions, lows, layout)
        in_excess = np.argwhere(counts > counts.min(axis=1, keepdims=True))
        if not len(in_excess):
            return partitions
        row, stage = in_excess[0]
        spin = _SPINS[row]
        candidates = [
            (block.populations[~block.active].max(), species, number)
            for species in layout.members()[stage]
            if (partition := partitions[species])
            for number, block in enumerate(partition.blocks[spin])
            if not block.active.all()
        ]
        if not candidates:
            return partitions
        _, species, number = max(candidates)
        partition = partitions[species]
        assert partition is not None
        active = [[int(block.active.sum()) for block in channel] for channel in partition.blocks]
        active[spin][number] += 1
        partitions[species] = partition.with_counts(active)


def _check_environments(
    embedded: dict[int, EmbeddingChain], starts: Sequence[Restart], layout: Layout
) -> None:
    """Refuse stages in which other orbitals, or other numbers of them, are left to the low level.

    Equal counts are not enough: an electron may have left from beyond the region. So the active
    orbitals must also reach the outer atoms alike.
    """
    shapes = [(len(_SPINS), len(start.molecule)) for start in starts]
    active_populations: list[Array] = [np.zeros(shape) for shape in shapes]
    spin_populations = [np.zeros(len(start.molecule)) for start in starts]
    is_outer = np.ones(layout.by_atom(spin_populations).shape[1], dtype=bool)
    for species, chain in embedded.items():
        start = starts[species]
        assert start.partition is not None and start.whole.occupied is not None
        system = chain.job(start.molecule).system
        active, occupied = (
            np.array(
                [system.basis.by_atom(((system.overlap_root @ c) ** 2).sum(axis=1)) for c in cs]
            )
            for cs in (start.partition.active, start.whole.occupied)
        )
        active_populations[species] = active[list(_SPINS)]
        spin_populations[species] = occupied[0] - occupied[-1]
        is_outer[layout.atoms[species][list(chain.partitioner.atoms)]] = False
    by_spin = np.array([layout.by_atom([p[spin] for p in active_populations]) for spin in _SPINS])
    changes = np.abs(by_spin - by_spin[:, :1]) * is_outer  # (spins, stages, atoms)
    moved = np.where(changes > _POLARIZATION, changes, 0).sum(axis=2).max()
    counts = _environment_counts([start.partition for start in starts], starts, layout)
    if moved <= _MOST_MOVED_ELECTRONS and not np.ptp(counts, axis=1).any():
        return
    suspicion = changes.max(axis=(0, 1)) + np.ptp(layout.by_atom(spin_populations), axis=0)
    for species in range(len(starts)):
        if species not in embedded and np.ptp(counts, axis=1).any():
            suspicion[layout.atoms[species]] = max(suspicion.max(), 1.0)
    error = DifferentEnvironments(
        "The stages have different environments, since electrons move beyond the active atoms, so "
        "their energies cannot be subtracted"
    )
    is_suspect = is_outer & (suspicion >= 0.5 * suspicion[is_outer].max(initial=0))
    error.atoms = np.flatnonzero(is_suspect).tolist()
    raise error


def _with_common_functions(
    embedded: dict[int, EmbeddingChain], starts: Sequence[Restart], layout: Layout
) -> list[Restart]:
    """On each atom, every AO and auxiliary shell that LESS keeps there for any species."""
    selections: dict[int, Selection] = {}
    shell_atoms: dict[tuple[int, str], Indices] = {}  # by the species, and "AOs" or a basis's use
    kept_on_atom: dict[tuple[str, int], Mask] = {}
    for species, chain in embedded.items():
        reduced = even_handed.reduction(chain.job, chain, starts[species], None).reduced_bases()
        selection = selections[species] = reduced.selection
        masks = {"AOs": selection.shells} | selection.fitting_shells
        for key, is_kept in masks.items():
            use = key.split()[0]
            basis = reduced.basis if use == "AOs" else reduced.fittings[use].basis
            atoms = layout.atoms[species][basis.keeping(None).shells.atom]
            shell_atoms[species, use] = atoms
            for atom in layout.atoms[species].tolist():
                on_atom = is_kept[atoms == atom]
                kept_on_atom[use, atom] = on_atom | kept_on_atom.get((use, atom), on_atom)

    def union(species: int, key: str) -> Mask:
        use = key.split()[0]
        return np.concatenate([kept_on_atom[use, atom] for atom in layout.atoms[species].tolist()])

    for isomers in _isomers(embedded, starts, layout):
        # Natural auxiliary functions belong to no atom. Only isomers can share their counts.
        counts = [list(selections[species].natural_counts.values()) for species in isomers]
        most = np.max(counts, axis=0).tolist()
        for species in isomers:
            selection = selections[species]
            selections[species] = Selection(
                union(species, "AOs"),
                fitting_shells={key: union(species, key) for key in selection.fitting_shells},
                natural_counts=dict(zip(selection.natural_counts, most, strict=True)),
            )
    norms: list[list[Array]] = [
        [np.zeros(c.shape[1]) for c in _environment(s.partition, s)] for s in starts
    ]
    for species, chain in embedded.items():
        reduction = even_handed.reduction(chain.job, chain, starts[species], selections[species])
        norms[species] = reduction.environment_norms
    by_spin = [_directions([channels[spin] for channels in norms], layout) for spin in _SPINS]
    starts = list(starts)
    for species, selection in selections.items():
        directions = tuple(counts[species] for counts in by_spin[: len(norms[species])])
        starts[species] = starts[species].with_less(replace(selection, directions=directions))
    return starts


def _directions(norms: Sequence[Array], layout: Layout) -> list[int]:
    """How many environment directions of one spin each species keeps, from their squared norms.

    Every stage keeps as many, unless it would then drop a large one or keep a nearly null one.
    """
    members = layout.members()
    pooled = np.array([np.sort(np.concatenate([norms[s] for s in stage])) for stage in members])
    common = directions_to_keep(np.exp(np.log(np.maximum(pooled, 1e-30)).mean(axis=0)))
    counts = []
    for species, stage in enumerate(layout.stages):
        dropped, kept = np.split(pooled[stage], [pooled.shape[1] - common])
        least_kept = kept.min(initial=1.0)
        most_dropped = dropped.max(initial=0.0)
        if least_kept > _LEAST_KEPT_NORM and most_dropped < _MOST_DROPPED_NORM:
            counts.append(int(np.sum(norms[species] > (least_kept + most_dropped) / 2)))
        else:
            counts.append(directions_to_keep(norms[species]))
    return counts
