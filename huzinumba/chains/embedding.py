"""One embedding calculation: forward for the energy, and backward for the gradient.

This is DFT-in-DFT, and with a correlated high level WF-in-DFT, as Csóka 2024 has them. ``forward``
and ``backward`` are the whole outline, and each step that they call cites its equation.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from huzinumba.basis.choice import BasisChoice, names_for
from huzinumba.basis.density import Density
from huzinumba.basis.library import Source
from huzinumba.chains import even_handed, finish, shared
from huzinumba.chains.active_region import ActiveRegion, EmbeddingSettings, active_region
from huzinumba.chains.chain import Molecules, Restarts
from huzinumba.chains.job import Job
from huzinumba.chains.size import Size, size_of
from huzinumba.correlation.virtuals import check_channels
from huzinumba.embedding import bonding
from huzinumba.errors import ConvergenceError, InputError, checked_atoms, warn
from huzinumba.hamiltonian.grid_check import check_electron_count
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

_MOST_LEAK = 1e-3  # active electrons in the environment's orbitals


def forward(
    job: Job, settings: EmbeddingSettings, *, for_gradient: bool
) -> tuple[Stages, ActiveRegion]:
    """The energy, E₂[D^AB] − E₂[D^A] + E₁[D̃^A] + Tr{(D̃^A − D^A) v} + E^WF (Eqs. 4 and 9).

    Its parts go to ``job.components``.
    """
    system = job.system
    partitioner = settings.partitioner
    atoms = partitioner.atoms

    # 1. The low level on the whole molecule gives D^AB.
    whole = shared.whole_scf(job, job.hamiltonian(settings.low), "low-level SCF", "low-level SCF")
    _warn_if_spin_is_outside(job, whole, atoms)
    job.components["low level, whole"] = whole.energy + system.sites.repulsion()

    # 2. Its occupied orbitals are localized and split into C^A and C^B. With ``less=`` (local
    #    embedded subsystems, Csóka 2025), the AOs that C^A does not need are then dropped.
    with job.timed("partition"):
        partition = partitioner.forward(system, whole.occupied, job.previous.partition)
        partitioner.check_definite(system, partition, backward=for_gradient)
        if job.previous.partition is None:
            partitioner.warn_if_marginal(partition)
        reduction = None
        if settings.less:
            reduction = Reduction(settings.less, system, partition, atoms, job.previous.less)

    # 3. The high level is solved in the embedding potential v, orthogonal to C^B. That gives D̃^A.
    with job.timed("high-level SCF"), _with_less_as_suspect(settings.less):
        region = active_region(job, settings, whole, partition, reduction)
        high = _high_level_scf(job, region, partition.counts)
        if reduction:
            reduction.check_no_collapse(high)
        _warn_if_shift_leaks(high, settings.level_shift)
    job.components |= region.components(high)

    # 4. Correlation in the high level's orbitals, and the terms that need only the geometry.
    correlated = shared.correlate(job, settings.high, region.correlation_level, high, atoms)
    shared.add_corrections(job, settings.low, range(len(job.molecule)))
    shared.add_corrections(job, settings.low, atoms, weight=-1.0)
    shared.add_corrections(job, settings.high, atoms)
    shared.add_user_geometry_terms(job)

    stages = Stages(
        basis=system.basis,
        whole=whole,
        partition=partition,
        less=reduction.reduced_bases() if reduction else None,
        embedded=region.subsystem.embedded,
        high=high,
        correlated=correlated,
        zones=region.grid_zones,
    )
    return stages, region


def backward(job: Job, settings: EmbeddingSettings, stages: Stages, region: ActiveRegion) -> Stages:
    """The multipliers of the Lagrangian (Eq. 33), from the last stage to the first.

    Each step adds its terms to ``job.effective``, from which Eq. 43 then gives the gradient.
    """
    whole, partition, high = stages.whole, stages.partition, stages.high
    assert partition is not None and high is not None
    effective = job.effective
    max_iterations = job.model.max_iterations

    # 4. The correlation energy's densities say how it depends on the high level's orbitals.
    from_correlation = shared.correlate_backward(
        job, region.correlation_level, high, stages.correlated
    )

    # 3. The high level's z̃ and x̃ (Eqs. A4 to A6), and the projector's y (Eqs. 16 and A7). What is
    #    left depends on the low level only through F₂[D^AB], C^A and C^B (Eqs. 18 and A8).
    with job.timed("high-level multipliers"):
        high_multipliers = cpks.backward(
            region.high, high, from_correlation, effective, max_iterations
        )
        from_region = region.backward(high, high_multipliers, effective)

    # 2. The localization's z^loc (Eq. 23) turns that into a derivative by the canonical orbitals.
    with job.timed("partition multipliers"):
        dL_dC, localization_multipliers = settings.partitioner.backward(
            job.system,
            whole,
            partition,
            from_region.dL_dC_active,
            from_region.dL_dC_environment,
            effective,
        )

    # 1. The low level's z^cv and z from the CPKS equations (Eqs. 24 and 25), and x (Eq. 17).
    low = job.hamiltonian(settings.low)
    job.system.forget_large_matrices()  # this step takes the most memory
    with job.timed("CPKS", low):
        from_partition = cpks.OrbitalDerivatives(dL_dC, partition.cores, from_region.dL_dF_whole)
        guess = _carried_z_vector(job.previous)
        whole_multipliers = cpks.backward(
            low, whole, from_partition, effective, max_iterations, guess=guess
        )

    return replace(
        stages,
        high_multipliers=high_multipliers,
        localization_multipliers=localization_multipliers,
        whole_multipliers=whole_multipliers,
    )


@dataclass(frozen=True)
class EmbeddingChain(EmbeddingSettings):
    """The stages of one embedding calculation, from the low-level SCF to the gradient."""

    environment_basis: BasisChoice
    n_active: tuple[int, ...] | None
    """As the user gave it."""

    def compute(self, molecule: Molecule, previous: Restart | None, with_gradient: bool) -> Result:
        job = self.job(molecule, previous)
        self.size(molecule, job).check(job.system.budget)
        stages, region = forward(job, self, for_gradient=with_gradient)
        derivatives = None
        if with_gradient:
            stages = backward(job, self, stages, region)
            derivatives = shared.derivatives(job)
        assert stages.high is not None and stages.partition is not None
        active_density = stages.high.density.mapped(region.high.system.basis.spread)
        density = active_density + Density.of(stages.partition.environment)  # D̃^A + D^B
        return finish.result(job, stages, density.matrices, derivatives)

    def basis_names(self, molecule: Molecule) -> list[Source]:
        """The basis of each atom: ``basis`` on the active ones, and the environment's elsewhere."""
        active = checked_atoms("active", self.partitioner.atoms, len(molecule))
        if set(active) <= set(molecule.ghosts):
            raise InputError(
                "All the active atoms are ghosts, so the high level has no electrons: add a real "
                "atom, or run the low level alone."
            )
        others = [atom for atom in range(len(molecule)) if atom not in active]
        names = dict(zip(active, names_for(self.model.basis, molecule, active), strict=True))
        names |= zip(others, names_for(self.environment_basis, molecule, others), strict=True)
        return [names[atom] for atom in range(len(molecule))]

    def job(self, molecule: Molecule, previous: Restart | None = None) -> Job:
        """The job for one structure, with those choices of ``previous`` that the same rule made."""
        if previous is not None:
            before = previous.model.chain
            if not isinstance(before, EmbeddingSettings) or before.partitioner != self.partitioner:
                previous = previous.only_whole_scf()
            elif before.less != self.less:
                previous = previous.with_less(None)
            else:
                previous = shared.for_same_fno_rule(previous, self.high, self.model.frozen_core)
        job = Job(self.model, molecule, self.basis_names(molecule), previous)
        _check_n_active(self.n_active, job.counts)
        if self.high.virtuals:
            check_channels(self.high.virtuals, len(job.counts))
        return job

    def size(self, molecule: Molecule, job: Job | None = None) -> Size:
        """Until the partition is known, correlation is counted at its smallest."""
        job = job or self.job(molecule)
        basis = job.system.basis
        atoms = list(self.partitioner.atoms)
        active_functions = int(basis.on_atoms(atoms).sum())
        electron_pairs = int(basis.nuclear_charges[atoms].sum()) // 2
        occupied = self.partitioner.counts[0] if self.partitioner.counts else electron_pairs
        if self.model.frozen_core:
            occupied -= core_count(basis, atoms)
        virtual = active_functions - electron_pairs if self.less else basis.size - job.counts[0]
        rule = shared.fno_rule(self.high)
        if rule:
            virtual = shared.fewest_virtuals(rule, occupied, virtual)
        correlated = max(occupied, 0), max(virtual, 0)
        size = size_of(job, self.low, self.high, correlated=correlated, active=atoms)
        functions = size.functions | {"AOs on active atoms": active_functions}
        notes = ["LESS will keep only part of these for the high level"] if self.less else []
        return replace(size, functions=functions, notes=[*size.notes, *notes])

    def even_handed(self, molecules: Molecules, lows: Restarts, connected: bool) -> Restarts:
        """Restarts with one partition, AO selection and FNO count for all the structures."""
        restarts = [replace(low, model=self.model) for low in lows if low]
        starts = even_handed.select(self.job, self, restarts, connected=connected)
        return even_handed.with_common_virtuals(self, molecules, starts, restarts)

    def review(self, kept: Restart) -> tuple[list[str], Restart | None]:
        """How fresh choices would differ from the kept ones, and wider ones to go on with."""
        return even_handed.review(self.job, self, kept)


def _high_level_scf(job: Job, region: ActiveRegion, counts: tuple[int, ...]) -> MeanField:
    """The SCF of F̃ = F₁[D̃^A] + v (Eq. 7), among orbitals orthogonal to C^B (Eq. 5)."""
    embedded = region.subsystem.embedded
    problem = Problem(
        "high-level SCF",
        region.high,
        region.subsystem.spaces,
        counts,
        job.model.max_iterations,
        embedded.potential,
    )
    guess = region.carried.guess(embedded.active, region.high.system.overlap)
    state = job.states.high(problem, guess)
    if not isinstance(job.model.grid, str) and not region.subsystem.low.functional.components:
        # Only the high level uses the grid, so it has not been checked yet.
        check_electron_count(region.high, state.occupied, state.orbital_energies, job.model.grid)
    return state


def _carried_z_vector(previous: Restart) -> Density | None:
    carried = previous.whole
    if carried.z_vector is None or carried.occupied is None:
        return None
    return Density(carried.z_vector, carried.occupied)


@contextmanager
def _with_less_as_suspect(less: Less | None) -> Iterator[None]:
    """Too few functions are the likeliest reason for a high-level SCF under LESS to fail."""
    try:
        yield
    except ConvergenceError as error:
        if less is None or not (less.ao_threshold or less.fit_reduction):
            raise
        raise ConvergenceError(f"{error} LESS may have dropped too much: {remedy(less)}.") from None


def _warn_if_shift_leaks(high: MeanField, mu: float | None) -> None:
    if mu is None:
        return
    electrons = high.shift_energy / (2 * mu)
    if electrons > _MOST_LEAK:
        warn(
            f"A level shift of {mu:g} Eh lets {electrons:.2g} active electrons into the "
            "environment's orbitals, so the energy is too low: raise level_shift, to 1e6 or so."
        )


def _warn_if_spin_is_outside(job: Job, whole: MeanField, atoms: tuple[int, ...]) -> None:
    if len(whole.counts) == 1:
        return
    spins = bonding.spins(job.system, whole.occupied)
    if job.molecule.multiplicity == 1:  # they would cancel
        spins = np.abs(spins)
    if spins.sum() <= 0.5:
        return
    active_share = spins[list(atoms)].sum() / spins.sum()
    if active_share < 0.5:
        warn(
            f"Only {max(active_share, 0):.0%} of the spin density is on the active atoms, so the "
            "high level hardly sees the unpaired electrons: add the atoms that carry them."
        )


def _check_n_active(n_active: tuple[int, ...] | None, occupied: tuple[int, ...]) -> None:
    if n_active is None:
        return
    if len(n_active) not in (len(occupied), len(set(occupied))):  # a singlet's may be one for both
        if len(occupied) == 1:
            raise InputError("n_active does not fit this closed shell: give one count.")
        raise InputError("n_active does not fit this open shell: give two counts, (alpha, beta).")
    for asked, present in zip(n_active, occupied, strict=False):
        if asked > present:
            raise InputError(f"n_active asks for {asked} of {present} occupied orbitals: lower it.")
