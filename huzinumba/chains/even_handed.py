"""Even-handed selection: one set of orbitals and functions for all structures (Lee 2019 §III)."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from huzinumba.chains import shared
from huzinumba.chains.active_region import EmbeddingSettings, auxiliary_bases
from huzinumba.chains.chain import Molecules
from huzinumba.chains.job import Job
from huzinumba.correlation import virtuals
from huzinumba.correlation.solvers import Deferred
from huzinumba.embedding import quadrature
from huzinumba.less.projection import directions_to_keep
from huzinumba.less.reduction import Reduction, Selection
from huzinumba.localization.partition import Partition
from huzinumba.molecule import Molecule
from huzinumba.results.restart import Restart

MakeJob = Callable[[Molecule, Restart], Job]
"""Each job is made when it is needed and then let go, so that one is in memory at a time."""

_LEAST_OVERLAP = 0.7  # between two active spaces that count as the same


def select(
    make_job: MakeJob, settings: EmbeddingSettings, lows: Sequence[Restart], *, connected: bool
) -> list[Restart]:
    """As many active orbitals as any structure asks for, and every function that any one needs.

    Along a ``connected`` path, the orbitals are followed outwards from the one with the most.
    """
    partitions = []
    zones = np.zeros(len(lows[0].molecule), dtype=np.int64)
    for low in lows:
        job = make_job(low.molecule, low)
        partitions.append(_partition(job, settings))
        needed = quadrature.zones(job.system, partitions[-1].active, settings.partitioner.atoms)
        zones = np.maximum(zones, needed)
    is_fixed = settings.partitioner.counts is not None
    partitions, anchor = with_common_counts(partitions, is_fixed=is_fixed)
    starts = [
        replace(_with_partition(low, partition), grid_zones=zones)
        for low, partition in zip(lows, partitions, strict=True)
    ]
    if connected:
        for k in (*range(anchor + 1, len(lows)), *range(anchor - 1, -1, -1)):
            neighbour = starts[k - 1 if k > anchor else k + 1]
            followed = _partition(make_job(lows[k].molecule, lows[k]), settings, neighbour)
            starts[k] = replace(starts[k], partition=followed)
    return _with_common_functions(make_job, settings, starts) if settings.less else starts


def with_common_counts(
    partitions: Sequence[Partition], *, is_fixed: bool
) -> tuple[list[Partition], int]:
    """The partitions with as many active orbitals as any has, and which one had the most."""
    counts = np.array(
        [
            [[block.active.sum() for block in channel] for channel in partition.blocks]
            for partition in partitions
        ]
    )
    anchor = int(counts.sum(axis=(1, 2)).argmax())
    common = counts[anchor] if is_fixed else counts.max(axis=0)
    return [partition.with_counts(common.tolist()) for partition in partitions], anchor


def with_common_virtuals(
    settings: EmbeddingSettings | Sequence[EmbeddingSettings],
    molecules: Molecules,
    starts: Sequence[Restart],
    before: Sequence[Restart],
) -> Sequence[Restart]:
    """As many frozen natural orbitals as any structure needs, or as all had ``before`` if enough.

    It takes each one's high-level SCF, which the restarts hand on. There are ``settings`` for
    each structure if they list their atoms in different orders.
    """
    if isinstance(settings, EmbeddingSettings):
        settings = [settings] * len(molecules)
    rule = shared.fno_rule(settings[0].high)
    if rule is None or rule.count is not None:
        return starts
    restarts = []
    for chain, molecule, start in zip(settings, molecules, starts, strict=True):
        up_to_the_fnos = chain.correlated_by(Deferred())
        result = up_to_the_fnos.run(molecule, start.with_virtual_counts(None), backward=False)
        assert result.restart is not None
        restarts.append(result.restart)
    spectra = [r.correlation.occupations for r in restarts if r.correlation.occupations]
    counts, *other_counts = {restart.correlation.virtual_counts for restart in before}
    if other_counts or not counts or not all(virtuals.is_enough(rule, s, counts) for s in spectra):
        counts = virtuals.common_counts(rule, spectra) or None
    return [restart.with_virtual_counts(counts) for restart in restarts]


def review(
    make_job: MakeJob, settings: EmbeddingSettings, kept: Restart
) -> tuple[list[str], Restart | None]:
    """How a fresh choice differs from the kept one, and a wider one if more is needed now."""
    findings = _partition_differences(make_job(kept.molecule, kept), settings, kept)
    if kept.less is not None:
        (wider,) = _with_common_functions(make_job, settings, [kept], [kept.less])
        assert wider.less is not None
        more = wider.less.size - kept.less.size
        if more > 0:
            return [*findings, f"LESS would keep {more} more shells"], wider
    rule = shared.fno_rule(settings.high)
    carried = kept.correlation.virtual_counts
    occupations = kept.correlation.occupations
    if rule and carried and occupations and not virtuals.is_enough(rule, occupations, carried):
        counts = tuple(map(max, virtuals.common_counts(rule, [occupations]), carried))
        findings.append(f"a fresh choice keeps {sum(counts) - sum(carried)} more virtual orbitals")
        return findings, kept.with_virtual_counts(counts)
    return findings, None


def _partition_differences(job: Job, settings: EmbeddingSettings, kept: Restart) -> list[str]:
    assert kept.partition is not None
    fresh = _partition(job, settings)
    if fresh.counts != kept.partition.counts:
        new, old = sum(fresh.counts), sum(kept.partition.counts)
        return [f"a fresh partition has {new} active orbitals, not {old}"]
    channels = zip(fresh.active, kept.partition.active, strict=True)
    overlaps = [np.linalg.svd(a.T @ job.system.overlap @ b, compute_uv=False) for a, b in channels]
    if np.concatenate(overlaps).min(initial=1.0) < _LEAST_OVERLAP:
        return ["a fresh partition makes other orbitals active"]
    return []


def _partition(
    job: Job, settings: EmbeddingSettings, neighbour: Restart | None = None
) -> Partition:
    """The partition of the job's carried orbitals: afresh, or following a neighbour's."""
    before = neighbour.moved(job.molecule, job.system.basis).partition if neighbour else None
    return settings.partitioner.forward(job.system, job.previous.whole.occupied or (), before)


def _with_partition(restart: Restart, partition: Partition) -> Restart:
    """High-level orbitals of another number are no guess, and are dropped."""
    if restart.partition is not None and restart.partition.counts != partition.counts:
        restart = restart.with_less(restart.less)
    return replace(restart, partition=partition)


def reduction(
    make_job: MakeJob, settings: EmbeddingSettings, start: Restart, selection: Selection | None
) -> Reduction:
    """LESS for a start's partition, with this selection of functions or else with a fresh one."""
    assert settings.less is not None and start.partition is not None
    job = make_job(start.molecule, start)
    atoms = settings.partitioner.atoms
    reduced = Reduction(settings.less, job.system, start.partition, atoms, selection)
    auxiliary_bases(job, settings, reduced)
    return reduced


def _with_common_functions(
    make_job: MakeJob,
    settings: EmbeddingSettings,
    starts: Sequence[Restart],
    also: Sequence[Selection] = (),
) -> list[Restart]:
    """The union of what LESS keeps for each structure, and of the selections ``also``."""
    selections = [
        reduction(make_job, settings, start, None).reduced_bases().selection for start in starts
    ]
    union = functools.reduce(Selection.union, [*selections, *also], selections[0])
    norms_by_structure = [
        reduction(make_job, settings, start, union).environment_norms for start in starts
    ]
    directions = []
    for norms in zip(*norms_by_structure, strict=True):
        geometric_mean = np.exp(np.log(np.maximum(norms, 1e-30)).mean(axis=0))
        directions.append(directions_to_keep(geometric_mean))
    common = replace(union, directions=tuple(directions))
    return [start.with_less(common) for start in starts]
