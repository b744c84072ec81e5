"""From a job's stages to its result, and to what the next geometry will take over."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from huzinumba.chains import solvation
from huzinumba.chains.job import Job
from huzinumba.chains.shared import Derivatives
from huzinumba.correlation.stage import Amplitudes, Correlated
from huzinumba.numerics.arrays import Matrices, Orbitals
from huzinumba.results.prediction import Solved, extended
from huzinumba.results.restart import CorrelationRestart, HighScfRestart, Restart, WholeScfRestart
from huzinumba.results.result import Result
from huzinumba.results.stages import Stages
from huzinumba.scf.mean_field import spin_squared

ScfRestart = TypeVar("ScfRestart", WholeScfRestart, HighScfRestart)


def result(job: Job, stages: Stages, density: Matrices, derivatives: Derivatives | None) -> Result:
    """The job's result. ``density`` is that of the final determinant, with no correlation."""
    system = job.system
    optional: dict[str, Any] = {}
    if system.continuum:
        with job.timed("solvation"):
            total_density = density.sum(axis=0)
            field = job.caches.reaction_field(system)
            solvation.split_off_solvation(field, system, total_density, job.components)
            optional |= solvation.cavity_fields(system, total_density)
    if derivatives:
        on_nuclei, on_charges = np.split(derivatives.gradient, [len(job.molecule)])
        optional |= {"gradient": on_nuclei, "dipole": derivatives.dipole}
        if job.molecule.point_charges is not None:
            optional["point_charge_gradient"] = on_charges
    populations = [system.basis.by_atom((d * system.overlap).sum(axis=1)) for d in density]
    timings = job.timed.timings
    return Result(
        energy=float(sum(job.components.values())),
        components=job.components,
        timings=timings | {"high-level SCF": timings.get("high-level SCF", 0.0)},
        n_active=stages.partition.counts if stages.partition else None,
        spin_squared=spin_squared(density, system.overlap),
        charges=system.basis.nuclear_charges - sum(populations),
        spin_populations=populations[0] - populations[-1],
        model=job.model,
        molecule=job.molecule,
        stages=stages,
        restart=restart(job, stages),
        **diagnostics(stages),
        **optional,
    )


def diagnostics(stages: Stages) -> dict[str, Any]:
    """The fields of a result that say how the iterations went, and where they ended."""
    wavefunction = stages.correlated.wavefunction if stages.correlated else None
    natural = stages.correlated.virtuals if stages.correlated else None
    iterated = {
        "low-level SCF": stages.whole,
        "high-level SCF": stages.high,
        "amplitudes": wavefunction,
        "high-level Z-vector": stages.high_multipliers,
        "CPKS": stages.whole_multipliers,
    }
    if stages.high:
        frontier = {"low level": stages.whole.frontier, "high level": stages.high.frontier}
    else:
        frontier = {"SCF": stages.whole.frontier}
    return {
        "iterations": {
            name: stage.iterations for name, stage in iterated.items() if stage and stage.iterations
        },
        "t1_diagnostic": wavefunction.t1_diagnostic if wavefunction else None,
        "correlation_series": wavefunction.series if wavefunction else None,
        "n_virtual": natural.counts if natural else None,
        "frontier_levels": frontier,
    }


def restart(job: Job, stages: Stages) -> Restart:
    """Each stage's orbitals, multipliers and discrete choices."""
    z_vector = stages.whole_multipliers.z_vector if stages.whole_multipliers else None
    whole = replace(
        job.states.whole_restart,
        occupied=stages.whole.occupied,
        dropped=stages.whole.spaces[0].dropped,
        z_vector=z_vector.left if z_vector else None,
    )
    whole = _with_history(job, job.previous.whole, whole, whole.z_vector)
    return Restart(
        job.model,
        job.molecule,
        bases=tuple(atom.name for atom in stages.basis.atoms),
        whole=whole,
        partition=stages.partition,
        less=stages.less.selection if stages.less else None,
        grid_zones=stages.zones,
        high=_high_restart(job, stages),
        correlation=_correlation_restart(stages.correlated),
        stability=job.states.findings.frozen(),
    )


def _high_restart(job: Job, stages: Stages) -> HighScfRestart:
    if stages.high is None or stages.embedded is None:
        return HighScfRestart()
    functions = (stages.less.basis if stages.less else stages.basis).functions
    overlap = job.system.overlap[np.ix_(functions, functions)]
    channels = zip(stages.high.occupied, stages.embedded.active, strict=True)
    beyond_active = tuple(high - active @ (active.T @ overlap @ high) for high, active in channels)
    high = replace(
        job.states.high_restart, occupied=stages.high.occupied, beyond_active=beyond_active
    )
    return _with_history(job, job.previous.high, high, beyond_active)


def _with_history(
    job: Job, before: ScfRestart, now: ScfRestart, attached: Orbitals | None
) -> ScfRestart:
    assert now.occupied is not None
    if not job.system.strategy.predicted_orbitals.suits(job.system.basis.size):
        return now
    occupied = tuple(np.array(orbitals) for orbitals in now.occupied)  # no view of all the orbitals
    solved = Solved(job.molecule.coordinates, occupied, attached, job.system.precision.orbitals)
    history = before.history if before.functional == now.functional else ()
    return replace(now, occupied=occupied, history=extended(history, solved))


def _correlation_restart(correlated: Correlated | None) -> CorrelationRestart:
    if correlated is None:
        return CorrelationRestart()
    amplitudes = None
    if correlated.wavefunction.amplitudes:
        amplitudes = Amplitudes.of(correlated.wavefunction.amplitudes, correlated.window)
    if correlated.virtuals is None:
        return CorrelationRestart(amplitudes)
    natural = correlated.virtuals
    return CorrelationRestart(amplitudes, natural.counts, natural.occupations)
