"""The stages that all chains share: the whole SCF, correlation, dispersion and assembly."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from huzinumba.chains import solvation
from huzinumba.chains.job import Job
from huzinumba.correlation import fno
from huzinumba.correlation import stage as correlation
from huzinumba.correlation.local.orbitals import RestrictedWindow
from huzinumba.correlation.mp2 import MP2
from huzinumba.correlation.naf import densities_with_naf
from huzinumba.correlation.stage import Correlated
from huzinumba.correlation.virtuals import Virtuals
from huzinumba.errors import InputError
from huzinumba.fock.builder import FockBuilder
from huzinumba.gradient.assembly import assemble
from huzinumba.hamiltonian import core
from huzinumba.hamiltonian.counterpoise import Counterpoise
from huzinumba.hamiltonian.dispersion import Dispersion
from huzinumba.hamiltonian.grid_check import check_electron_count
from huzinumba.hamiltonian.term import GeometryTerm, Level
from huzinumba.methods import terms
from huzinumba.methods.method import Method
from huzinumba.molecule import Molecule, atomic_numbers, real_atoms
from huzinumba.numerics.arrays import Array
from huzinumba.response.cpks import OrbitalDerivatives
from huzinumba.results.restart import Restart
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.problem import Problem
from huzinumba.scf.space import Space


class Derivatives(NamedTuple):
    """The gradient on every site, nuclei first, and the relaxed dipole moment."""

    gradient: Array
    dipole: Array


def whole_scf(
    job: Job, level: FockBuilder, name: str, stage: str, *, is_restricted: bool = False
) -> MeanField:
    """The SCF of all the job's electrons. ``name`` is for messages, and ``stage`` for timings."""
    if job.system.continuum:
        with job.timed("solvation", large=True):
            job.system.continuum.surface().factorize()
    with job.timed(stage, level):
        spaces = (Space.of(job.system, job.previous.whole.dropped),) * len(job.counts)
        problem = Problem(name, level, spaces, job.counts, job.model.max_iterations)
        state = job.states.restricted(problem) if is_restricted else job.states.whole(problem)
        if not isinstance(job.model.grid, str):  # the presets are known to be fine enough
            check_electron_count(level, state.occupied, state.orbital_energies, job.model.grid)
    return state


def fno_rule(method: Method) -> Virtuals | None:
    """The method's rule for frozen natural orbitals, if they are of any use.

    For MP2 they are not: the correction would give it all its energy back, at a cost.
    """
    return None if type(method.correlation) is MP2 else method.virtuals


def fewest_virtuals(rule: Virtuals, occupied: int, virtual: int) -> int:
    """About the fewest of so many virtual orbitals that the rule will keep, for an estimate."""
    return min(virtual, occupied if rule.count is None else int(np.min(rule.count)))


def for_same_fno_rule(previous: Restart, method: Method, frozen_core: bool) -> Restart:
    """The restart, without a count of frozen natural orbitals that another rule has chosen."""
    before = previous.model.chain
    if before.high.virtuals == method.virtuals and before.model.frozen_core == frozen_core:
        return previous
    return previous.with_virtual_counts(None)


def correlate(
    job: Job, method: Method, level: Level, state: MeanField, atoms: Sequence[int]
) -> Correlated | None:
    """Add the method's correlation energy, if it has one (Csóka 2024 Eqs. 9 and 26).

    ``level`` has the auxiliary basis for correlation. The cores of ``atoms`` may be frozen.
    """
    if method.correlation is None:
        return None
    carried = job.previous.correlation
    with job.timed("correlation", large=True):
        frozen_atoms = atoms if job.model.frozen_core else ()
        frozen, window = correlation.valence(level.system, state, frozen_atoms)
        if method.has_restricted_reference:
            window = RestrictedWindow.of(window, state, level.system.position)
        task = correlation.task_of(level, window, job.model.max_iterations)
    rule = fno_rule(method)
    natural = None
    if rule and window.has_pair:
        with job.timed("virtuals", large=True):
            task, natural = fno.forward(task, rule, carried.virtual_counts)
    with job.timed("correlation", large=True):
        wavefunction = correlation.forward(
            method.correlation, task, level.system, carried.amplitudes
        )
    job.components["correlation"] = wavefunction.energy
    if natural:
        job.components["dropped virtuals, MP2"] = natural.correction
    return Correlated(method.correlation, wavefunction, frozen, task.window, natural)


def correlate_backward(
    job: Job, level: Level, state: MeanField, correlated: Correlated | None
) -> OrbitalDerivatives | None:
    """The backward half of ``correlate``: how the correlation energy depends on the SCF."""
    if correlated is None or not correlated.window.has_pair:
        return None
    task = correlation.task_of(level, correlated.window, job.model.max_iterations)
    with job.timed("correlation densities", large=True):
        densities = densities_with_naf(correlated.method, task, correlated.wavefunction)
    if correlated.virtuals:
        with job.timed("virtuals' multipliers", large=True):
            densities = fno.backward(task, correlated.virtuals, densities)
    return correlation.backward(task, densities, state, correlated, job.effective)


def corrections_of(method: Method) -> list[GeometryTerm]:
    """The method's dispersion and counterpoise terms."""
    corrections: list[GeometryTerm] = []
    if method.dispersion is not None:
        corrections.append(Dispersion(method.dispersion, method.dispersion_model))
    if method.counterpoise is not None:
        corrections.append(Counterpoise(method.counterpoise))
    return corrections


def evaluate_among(
    term: GeometryTerm, molecule: Molecule, atoms: Sequence[int]
) -> tuple[float, Array]:
    """A geometry term among some atoms alone, and its gradient on them.

    They bear the share of the molecule's charge that they have of its protons, which matters to
    D4. No geometry changes that share, so the gradient needs no further term. Ghost atoms take no
    part, and their rows are zero.
    """
    numbers = atomic_numbers(molecule)
    is_real = ~np.isin(atoms, molecule.ghosts)
    indices = np.asarray(atoms)[is_real]
    charge = molecule.charge * (numbers[indices].sum() / numbers[real_atoms(molecule)].sum())
    energy, gradient = term.energy_and_gradient(
        numbers[indices], molecule.coordinates[indices], charge
    )
    if np.shape(gradient) != (len(indices), 3):
        raise InputError(
            f"{type(term).__name__} gave a gradient of shape {np.shape(gradient)}: give "
            f"({len(indices)}, 3), one row for each atom."
        )
    rows = np.zeros((len(atoms), 3))
    rows[is_real] = gradient
    return float(energy), rows


def add_corrections(job: Job, method: Method, atoms: Sequence[int], weight: float = 1.0) -> None:
    """Add the method's dispersion and counterpoise among some atoms, unless the nuclei are bare."""
    if any(job.counts):
        _add_geometry_terms(job, corrections_of(method), atoms, weight)


def add_user_geometry_terms(job: Job) -> None:
    """Add those of the model's ``solvent`` and ``terms``. They count once, for all atoms."""
    solvation.add_cds(job.model.solvent, job.molecule, job.components, job.effective)
    _add_geometry_terms(job, terms.geometry_terms(job.model.terms), range(len(job.molecule)), 1.0)


def _add_geometry_terms(
    job: Job, geometry_terms: Iterable[GeometryTerm], atoms: Sequence[int], weight: float
) -> None:
    for term in geometry_terms:
        energy, gradient = evaluate_among(term, job.molecule, atoms)
        job.components[term.name] = job.components.get(term.name, 0.0) + weight * energy
        job.effective.contracted[list(atoms)] += weight * gradient


def derivatives(job: Job) -> Derivatives:
    """After the backward pass: contract the effective densities (Csóka 2024 Eq. 43)."""
    with job.timed("gradient assembly"):
        job.caches.forget_approximations()
        dipole = core.dipole(job.system.basis, job.effective.one_particle())
        return Derivatives(assemble(job.effective, job.system, job.term_classes), dipole)
