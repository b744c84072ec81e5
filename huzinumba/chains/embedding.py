"""The stages of an embedding, forwards for the energy and backwards for the gradient."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from huzinumba.basis.choice import BasisChoice, names_for
from huzinumba.basis.density import Density
from huzinumba.basis.library import Source
from huzinumba.chains import finish, shared, survey
from huzinumba.chains.chain import Molecules, Restarts
from huzinumba.chains.job import Job
from huzinumba.chains.region import Recipe, region
from huzinumba.chains.size import Size, size_of
from huzinumba.correlation.virtuals import check_channels
from huzinumba.embedding import bonding
from huzinumba.errors import ConvergenceError, InputError, checked_atoms, warn
from huzinumba.less.options import Less, remedy
from huzinumba.less.reduction import Reduction
from huzinumba.molecule import Molecule
from huzinumba.response import cpks
from huzinumba.results.restart import Restart
from huzinumba.results.result import Result
from huzinumba.results.stages import Stages
from huzinumba.scf.atoms import core_count
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.problem import Problem

_LEAK = 1e-3  # electrons


@dataclass(frozen=True)
class EmbeddingChain(Recipe):
    """A recipe that runs."""

    environment_basis: BasisChoice
    n_active: tuple[int, ...] | None
    """As it was given."""

    def basis_names(self, molecule: Molecule) -> list[Source]:
        """One for each atom."""
        active = checked_atoms("active", self.partitioner.atoms, len(molecule))
        rest = [atom for atom in range(len(molecule)) if atom not in active]
        names = names_for(self.model.basis, molecule, active)
        names += names_for(self.environment_basis, molecule, rest)
        return [name for _, name in sorted(zip([*active, *rest], names, strict=True))]

    def job(self, molecule: Molecule, previous: Restart | None = None) -> Job:
        """Choices that were made by other rules are not this model's, and are made afresh."""
        if previous is not None:
            before, cores = previous.model.chain, self.model.frozen_core
            if not isinstance(before, Recipe) or before.partitioner != self.partitioner:
                previous = previous.orbitals()
            elif before.less != self.less:
                previous = previous.choosing(None)
            elif before.virtuals != self.virtuals or before.model.frozen_core != cores:
                previous = replace(previous, virtuals=None)
        job = Job(self.model, molecule, self.basis_names(molecule), previous)
        _check_counts(self.n_active, job.counts)
        if self.virtuals:
            check_channels(self.virtuals, len(job.counts))
        return job

    def size(self, molecule: Molecule, job: Job | None = None) -> Size:
        """Until the partition is known, correlation is counted at its smallest."""
        job, atoms = job or self.job(molecule), list(self.partitioner.atoms)
        basis = job.system.basis
        own, pairs = int(basis.on_atoms(atoms).sum()), int(basis.nuclear_charges[atoms].sum()) // 2
        cores = core_count(basis, atoms) * self.model.frozen_core
        occupied = (self.partitioner.counts or (pairs,))[0] - cores
        virtual = own - pairs if self.less else basis.size - job.counts[0]
        if rule := self.truncation:
            virtual = min(virtual, occupied if rule.count is None else int(np.min(rule.count)))
        size = size_of(job, self.low, self.high, correlated=(max(occupied, 0), max(virtual, 0)))
        notes = ["LESS will keep only part of these for the high level"] if self.less else []
        return replace(size, functions=size.functions | {"AOs on active atoms": own}, notes=notes)

    def _walk(self, molecule: Molecule, previous: Restart | None, backward: bool) -> Result:
        self.size(molecule, job := self.job(molecule, previous)).check(job.system.budget)
        return walk(job, self, backward)

    def even_handed(self, molecules: Molecules, lows: Restarts, connected: bool) -> Restarts:
        ours = [replace(low, model=self.model) for low in lows if low]
        starts = survey.even_handed(self.job, self, ours, connected=connected)
        return survey.with_common_virtuals(self, molecules, starts, ours)

    def review(self, kept: Restart) -> tuple[list[str], Restart | None]:
        return survey.review(self.job, self, kept)


def walk(job: Job, recipe: Recipe, backward: bool) -> Result:
    """Csóka 2024 Eqs. 4 and 9, and the Lagrangian of Eq. 33."""
    system, effective, limit = job.system, job.effective, job.model.max_iterations
    partitioner, atoms, less = recipe.partitioner, recipe.partitioner.atoms, recipe.less
    low, carried = job.hamiltonian(recipe.low), job.previous

    whole = shared.whole_scf(job, low, "low-level SCF", "low-level SCF")
    _check_spin(job, whole, atoms)
    with job.timed("partition"):
        partition = partitioner.forward(system, whole.occupied, carried.partition)
        partitioner.check_definite(system, partition, backward=backward)
        if carried.partition is None:
            partitioner.warn_if_marginal(partition)
        reduction = Reduction(less, system, partition, atoms, carried.less) if less else None
    with job.timed("high-level SCF"), _blaming(less):
        inner = region(job, recipe, whole, partition, reduction)
        subsystem, embedded = inner.subsystem, inner.subsystem.embedded
        problem = Problem("high-level SCF", inner.high, subsystem.spaces, partition.counts, limit)
        known = carried.high_draft_error
        problem = replace(problem, potential=embedded.potential, draft_error=known)
        start = carried.high_guess(embedded.active, inner.high.system.overlap)
        high = job.states.high(problem, start)
        if reduction:
            reduction.check(high)
        _check_leak(high, recipe.level_shift)
    job.components["low level, whole"] = whole.energy + system.sites.repulsion()
    job.components |= inner.components(high)
    correlated = shared.correlate(job, recipe.high, inner.pairs, high, atoms, recipe.truncation)
    shared.add_dispersion(job, recipe.low, range(len(job.molecule)))
    shared.add_dispersion(job, recipe.low, atoms, -1.0)
    shared.add_dispersion(job, recipe.high, atoms)
    kept = reduction.kept() if reduction else None
    stages = Stages(system.basis, whole, partition, kept, embedded, high, correlated)
    stages = replace(stages, zones=inner.zones)

    if backward:
        later = shared.correlate_backward(job, inner.pairs, high, correlated)
        with job.timed("high-level multipliers"):
            high_z = cpks.backward(inner.high, high, later, effective, limit)
            by = inner.backward(high, high_z, effective)
        with job.timed("partition multipliers"):
            by_orbitals, local_z = partitioner.backward(
                system, whole, partition, by.active, by.environment, effective
            )
        with job.timed("CPKS", low):
            guess = Density(carried.mixing, carried.occupied or ()) if carried.mixing else None
            later = cpks.OrbitalDerivatives(by_orbitals, partition.cores, fock=by.fock, guess=guess)
            whole_z = cpks.backward(low, whole, later, effective, limit)
        stages = replace(stages, high_multipliers=high_z, whole_multipliers=whole_z)
        stages = replace(stages, localization_multipliers=local_z)
    final = high.density.mapped(inner.high.system.basis.spread) + Density.of(partition.environment)
    return finish.result(job, stages, final.matrices, shared.derivatives(job) if backward else None)


@contextmanager
def _blaming(less: Less | None) -> Iterator[None]:
    """Too few functions are the likeliest reason for a high-level SCF under LESS to fail."""
    try:
        yield
    except ConvergenceError as error:
        if less is None or not (less.ao_threshold or less.fit_reduction):
            raise
        raise ConvergenceError(f"{error} LESS may have dropped too much: {remedy(less)}.") from None


def _check_leak(high: MeanField, mu: float | None) -> None:
    if mu is not None and (electrons := high.shift_energy / (2 * mu)) > _LEAK:
        warn(
            f"A level shift of {mu:g} Eh lets {electrons:.2g} active electrons into the "
            "environment's orbitals, so the energy is too low: raise level_shift, to 1e6 or so."
        )


def _check_spin(job: Job, whole: MeanField, atoms: tuple[int, ...]) -> None:
    if len(whole.counts) == 1:
        return
    spins = bonding.spins(job.system, whole.occupied)
    if job.molecule.multiplicity == 1:  # they cancel
        spins = np.abs(spins)
    if spins.sum() > 0.5 and (share := spins[list(atoms)].sum() / spins.sum()) < 0.5:
        warn(
            f"Only {max(share, 0):.0%} of the spin density is on the active atoms, so the high "
            "level hardly sees the unpaired electrons: add the atoms that carry them."
        )


def _check_counts(active: tuple[int, ...] | None, occupied: tuple[int, ...]) -> None:
    if active is None:
        return
    if len(active) not in (len(occupied), len(set(occupied))):  # a singlet's may be one for both
        wanted = "one count" if len(occupied) == 1 else "two counts, (alpha, beta)"
        shell = "closed" if len(occupied) == 1 else "open"
        raise InputError(f"n_active does not fit this {shell} shell: give {wanted}.")
    for asked, present in zip(active, occupied, strict=False):
        if asked > present:
            raise InputError(f"n_active asks for {asked} of {present} occupied orbitals: lower it.")
