"""One method on all of a job's atoms, forwards and backwards: ``Single``, or a third of ONIOM."""

import copy
from dataclasses import replace

import numpy as np

from huzinumba.basis.choice import names_for
from huzinumba.chains import finish, shared
from huzinumba.chains.chain import Chain
from huzinumba.chains.job import Job
from huzinumba.chains.size import Size, size_of
from huzinumba.correlation.stage import Correlated
from huzinumba.correlation.virtuals import check_channels
from huzinumba.fock.builder import FockBuilder
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import Level
from huzinumba.methods.method import Method
from huzinumba.molecule import Molecule
from huzinumba.numerics.arrays import Array
from huzinumba.response import cpks
from huzinumba.results.restart import Restart
from huzinumba.results.result import Result
from huzinumba.results.stages import Stages
from huzinumba.scf import restricted, solver
from huzinumba.scf.atoms import core_count
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.problem import Problem


class SingleChain(Chain):
    """The stages of a calculation with no embedding: an SCF, and perhaps correlation."""

    def job(self, molecule: Molecule, previous: Restart | None = None) -> Job:
        """The job for one structure. Another kind of model lends it only its orbitals."""
        if previous and isinstance(previous.model.chain, SingleChain):
            previous = shared.for_same_fno_rule(previous, self.high, self.model.frozen_core)
        elif previous:
            previous = previous.only_orbitals()
        return Job(self.model, molecule, names_for(self.model.basis, molecule), previous)

    def size(self, molecule: Molecule) -> Size:
        return _size(self.job(molecule), self.high)

    def compute(self, molecule: Molecule, previous: Restart | None, with_gradient: bool) -> Result:
        job = self.job(molecule, previous)
        calculation = Calculation(job, self.high, "SCF", "low-level SCF")
        calculation.solve()
        calculation.add_up_energy()
        shared.add_user_geometry_terms(job)
        derivatives = None
        if with_gradient:
            calculation.backward()
            derivatives = shared.derivatives(job)
        density = calculation.state.density.matrices
        return finish.result(job, calculation.stages(), density, derivatives)


def _size(job: Job, method: Method) -> Size:
    """Until the frozen natural orbitals are known, they are counted at their fewest."""
    rule = shared.fno_rule(method)
    if rule is None:
        return size_of(job, method)
    check_channels(rule, len(job.counts))
    basis = job.system.basis
    cores = core_count(basis, range(len(basis.atoms))) if job.model.frozen_core else 0
    occupied = max(job.counts[0] - cores, 0)
    virtual = shared.fewest_virtuals(rule, occupied, basis.size - job.counts[0])
    return size_of(job, method, correlated=(occupied, max(virtual, 0)))


class Calculation:
    """One method on one job, step by step. Building it checks the input.

    ``name`` is the SCF's in messages, and ``stage`` in timings.
    """

    state: MeanField

    def __init__(self, job: Job, method: Method, name: str, stage: str) -> None:
        self.job = job
        self.method = method
        self._name = name
        self._stage = stage
        self.size = _size(job, method)
        self.size.check(job.system.budget)
        self._correlated: Correlated | None = None
        self._multipliers: cpks.Multipliers | None = None

    @property
    def level(self) -> FockBuilder:
        """The method's mean-field part, among the job's present charges."""
        return self.job.hamiltonian(self.method)

    @property
    def _correlation_level(self) -> Level:
        auxiliary = self.job.bases.for_correlation(self.method)
        return Level(self.job.system, self.level.functional, auxiliary)

    def solve(self) -> None:
        """Run the SCF."""
        self.state = shared.whole_scf(
            self.job,
            self.level,
            self._name,
            self._stage,
            is_restricted=self.method.has_restricted_reference,
        )

    def branch(self, system: System) -> "Calculation":
        """After ``solve``: a copy in ``system``, with energy terms and densities of its own."""
        other = copy.copy(self)
        other.job = copy.copy(self.job)
        other.job.system = system
        other.job.components = {}
        return other

    def follow(self) -> None:
        """Run the SCF again, in the same state, after the charges around it have changed."""
        old = self.state
        level = replace(self.level, memory=copy.copy(self.level.memory))
        problem = Problem(self._name, level, old.spaces, old.counts, self.job.model.max_iterations)
        with self.job.timed(self._stage, level):
            if self.method.has_restricted_reference and len(old.counts) == 2:
                self.state = restricted.solve(problem, old.occupied_vectors)
            else:
                self.state = solver.follow(problem, old.occupied_vectors)

    def add_up_energy(self, *, correlate: bool = True) -> float:
        """Add the nuclei, correlation and dispersion to the SCF's energy, and return the sum."""
        job = self.job
        atoms = range(len(job.molecule))
        job.components |= {"nuclear repulsion": job.system.sites.repulsion(), **self.state.energies}
        if correlate:
            level = self._correlation_level
            self._correlated = shared.correlate(job, self.method, level, self.state, atoms)
        shared.add_corrections(job, self.method, atoms)
        return sum(job.components.values())

    def backward(self, operator: Array | None = None) -> None:
        """Find the multipliers of the energy, plus Tr(D O) of the SCF's density and an operator."""
        job = self.job
        energy_derivatives = shared.correlate_backward(
            job, self._correlation_level, self.state, self._correlated
        )
        if operator is not None and np.any(operator):
            energy_derivatives = energy_derivatives or cpks.OrbitalDerivatives.of_nothing(
                self.state
            )
            energy_derivatives = energy_derivatives.plus_expectation(self.state, operator)
        with job.timed("CPKS", self.level):
            self._multipliers = cpks.backward(
                self.level, self.state, energy_derivatives, job.effective, job.model.max_iterations
            )

    def stages(self) -> Stages:
        """What has been found so far."""
        return Stages(
            self.job.system.basis,
            self.state,
            correlated=self._correlated,
            whole_multipliers=self._multipliers,
        )
