"""One set of an embedding's choices for a complex and for its fragments, in either basis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from huzinumba.chains.active_region import auxiliary_bases
from huzinumba.chains.embedding import EmbeddingChain
from huzinumba.errors import InputError, warn
from huzinumba.less.reduction import Reduction, Selection
from huzinumba.localization.partition import Partition
from huzinumba.numerics.arrays import Indices
from huzinumba.results.restart import Restart
from huzinumba.scf.atoms import core_count


@dataclass
class Part:
    """One calculation of a counterpoise correction."""

    atoms: Sequence[int]
    """The indices in the complex of its atoms, ghosts included, in rising order."""
    start: Restart
    """Its low-level orbitals and its model. The shared choices are added to it."""


def share_choices(whole: Part, fragments: Sequence[tuple[Part, Part]]) -> None:
    """Put the choices into the parts. Each fragment comes in its own basis and in the complex's.

    A fragment keeps the same environment orbitals in both, and they add up to the complex's. One
    with no active atom is all environment, and its parts have the low level for their model.
    """
    separate_core = whole.start.model.separate_core
    environments = [_fragment_environment(parts, separate_core) for parts in fragments]
    partition = _partition(whole)
    environment = np.sum(environments, axis=0)
    unpaired = sum(parts[0].start.molecule.multiplicity - 1 for parts in fragments)
    is_high_spin = unpaired == whole.start.molecule.multiplicity - 1
    if not is_high_spin and any((counts[0] != counts[1]).any() for counts in environments):
        raise InputError(
            "The fragments' spins pair up in the complex, but an unpaired electron is in the "
            "environment: make the atoms that carry them active."
        )
    if not np.array_equal(environment, _environment_counts(partition)):
        warn(
            "On its own the complex would have other active orbitals than its fragments have. "
            "Theirs are used: check that the active region holds all the atoms that interact."
        )
    _set_environment(whole, partition, environment)
    embedded = [whole, *(part for parts in fragments for part in parts if part.start.partition)]
    if whole.start.model.less:
        _share_shells(embedded)


def _partition(part: Part) -> Partition:
    chain = part.start.model.chain
    job = chain.job(part.start.molecule, part.start)
    partition: Partition = chain.partitioner.forward(job.system, job.previous.whole.occupied, None)
    return partition


def _environment_counts(partition: Partition) -> Indices:
    """The numbers of environment orbitals, as (alpha and beta, core and valence)."""
    counts = [[(~block.active).sum() for block in channel] for channel in partition.blocks]
    return np.array([counts[0], counts[-1]])


def _fragment_environment(parts: Sequence[Part], separate_core: bool) -> Indices:
    """The environment's counts that both parts get: the fewest that either asks for."""
    start = parts[0].start
    if not isinstance(start.model.chain, EmbeddingChain):
        job = start.model.chain.job(start.molecule)
        cores = core_count(job.system.basis, range(len(start.molecule) if separate_core else 0))
        occupied = np.array([job.counts[0], job.counts[-1]])
        return np.column_stack([np.minimum(occupied, cores), np.maximum(occupied - cores, 0)])
    partitions = [_partition(part) for part in parts]
    environment = np.min([_environment_counts(partition) for partition in partitions], axis=0)
    for part, partition in zip(parts, partitions, strict=True):
        _set_environment(part, partition, environment)
    return np.asarray(environment)


def _set_environment(part: Part, partition: Partition, environment: Indices) -> None:
    sizes = np.array([[len(block.columns) for block in channel] for channel in partition.blocks])
    active = sizes - environment[: len(sizes)]
    if active.min() < 0:
        raise InputError(
            "The fragments have more environment orbitals than the complex has room for: check "
            "their charges, or set separate_core=False."
        )
    part.start = replace(part.start, partition=partition.with_counts(active.tolist()))


def _share_shells(parts: Sequence[Part]) -> None:
    """Give each atom every AO and auxiliary shell that LESS keeps on it in any of the parts."""
    needed: dict[tuple[str, int], np.ndarray] = {}  # by a basis's use and the complex's atom
    choices = []
    for part in parts:
        chain = part.start.model.chain
        job = chain.job(part.start.molecule, part.start)
        assert part.start.partition is not None
        atoms = chain.partitioner.atoms
        reduction = Reduction(chain.less, job.system, part.start.partition, atoms, None)
        auxiliary_bases(job, chain, reduction)
        reduced = reduction.reduced_bases()
        bases = {"AO": reduced.basis} | {use: aux.basis for use, aux in reduced.fittings.items()}
        masks = {"AO": reduced.selection.shells} | reduced.selection.fitting_shells
        for key, mask in masks.items():
            use = key.split()[0]
            shell_atoms = bases[use].keeping(None).shells.atom
            for index, atom in enumerate(part.atoms):
                needed[use, atom] = mask[shell_atoms == index] | needed.get((use, atom), False)
        choices.append(list(masks))
    for part, keys in zip(parts, choices, strict=True):
        common = {
            key: np.concatenate([needed[key.split()[0], atom] for atom in part.atoms])
            for key in keys
        }
        part.start = part.start.with_less(Selection(common.pop("AO"), fitting_shells=common))
