"""The stages of an embedding, forwards for the energy and backwards for the gradient."""

from dataclasses import dataclass, replace

import numpy as np

from huzinumba.density import Density
from huzinumba.embedding import energy
from huzinumba.embedding.projectors import Huzinaga, LevelShift
from huzinumba.errors import warn
from huzinumba.hamiltonian.functional import functional
from huzinumba.hamiltonian.hamiltonian import Hamiltonian
from huzinumba.localization.partition import Partitioner
from huzinumba.models.job import Job
from huzinumba.models.method import Method
from huzinumba.models.previous import Previous
from huzinumba.models.result import Result, Stages
from huzinumba.response import cpks
from huzinumba.scf import solver
from huzinumba.scf.mean_field import MeanField


@dataclass(frozen=True)
class Recipe:
    """An ``Embedding`` with its names resolved."""

    high: Method
    low: Method
    partitioner: Partitioner
    level_shift: float | None
    """None means the Huzinaga projector."""


def run(job: Job, recipe: Recipe, before: Previous | None, *, backward: bool) -> Result:
    """Csóka 2024 Eqs. 4 and 9, and the Lagrangian of Eq. 33."""
    system, effective, limit = job.system, job.effective, job.model.max_iterations
    partitioner, atoms = recipe.partitioner, recipe.partitioner.atoms
    whole_level = job.hamiltonian(recipe.low)
    # The subsystem terms share one fitting basis, so that their fitting errors cancel.
    fitting, pair_fitting = (
        job.fitting(recipe.high, recipe.low),
        job.correlation_fitting(recipe.high),
    )
    low_level = Hamiltonian(system, functional(recipe.low.functional), fitting)
    high_level = Hamiltonian(system, functional(recipe.high.functional), fitting)

    whole = job.whole_scf(whole_level, "low-level SCF")
    _check_spin(job, whole, atoms)
    with job.timed("partition"):
        partition = partitioner.forward(system, whole, before.partition if before else None)
    with job.timed("high-level SCF"):
        embedded = energy.embed(low_level, whole.fock, partition.active)
        projector = (
            Huzinaga(system, partition.environment)
            if recipe.level_shift is None
            else LevelShift(system, partition.environment, recipe.level_shift)
        )
        spaces = projector.spaces(whole.spaces[0])
        problem = solver.Problem("high-level SCF", high_level, spaces, embedded.potential)
        guess = before.occupied(before.stages.high) if before and before.stages.high else None
        high = solver.solve(problem, partition.counts, guess or embedded.active, limit)
    job.components["low level, whole"] = whole.energy + system.sites.repulsion()
    job.components |= energy.components(embedded, high)
    if recipe.level_shift is not None:
        job.components["level shift"] = high.shift_energy
    correlated = job.correlate(recipe.high, system, pair_fitting, high, atoms)
    job.add_dispersion(recipe.low, range(len(job.molecule)))
    job.add_dispersion(recipe.low, atoms, -1.0)
    job.add_dispersion(recipe.high, atoms)
    stages = Stages(system.basis, whole, partition, embedded, high, correlated)

    if backward:
        demand = job.correlate_backward(system, pair_fitting, high, correlated)
        with job.timed("high-level multipliers"):
            high_z = cpks.backward(high_level, high, demand, effective, limit)
            by_environment = projector.backward(high, high_z, effective)
            by_fock, by_active = energy.backward(low_level, embedded, high, high_z, effective)
        with job.timed("partition multipliers"):
            by_orbitals, local_z = partitioner.backward(
                system, whole, partition, by_active, by_environment, effective
            )
        with job.timed("CPKS"):
            demand = cpks.Demand(by_orbitals, partition.cores, fock=by_fock)
            whole_z = cpks.backward(whole_level, whole, demand, effective, limit)
        stages = replace(
            stages,
            high_multipliers=high_z,
            localization_multipliers=local_z,
            whole_multipliers=whole_z,
        )
    return job.result(stages, (high.density + Density.of(partition.environment)).matrices)


def _check_spin(job: Job, whole: MeanField, atoms: tuple[int, ...]) -> None:
    if len(whole.counts) == 1:
        return
    alpha, beta = (whole.density.matrices * job.system.overlap).sum(axis=2)
    share = np.sum((alpha - beta)[job.system.basis.on_atoms(atoms)]) / np.sum(alpha - beta)
    if share < 0.5:
        warn(
            f"Only {max(share, 0):.0%} of the spin density is on the active atoms, so the high "
            "level hardly sees the unpaired electrons: add the atoms that carry them."
        )
