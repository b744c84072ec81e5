"""One method on all of a job's atoms, forwards and backwards: ``Single``, or a third of ONIOM."""

import numpy as np

from huzinumba.arrays import Array
from huzinumba.correlation.stage import Correlated
from huzinumba.hamiltonian.hamiltonian import Hamiltonian
from huzinumba.models.job import Job
from huzinumba.models.method import Method
from huzinumba.models.result import Stages
from huzinumba.response import cpks
from huzinumba.scf.mean_field import MeanField


class Whole:
    """Building one checks the input. ``name`` is the SCF's in messages, ``stage`` in timings."""

    state: MeanField

    def __init__(self, job: Job, method: Method, name: str, stage: str) -> None:
        self.job, self._method, self._name, self._stage = job, method, name, stage
        job.size(method).check(job.system.budget)
        self._fitting = job.correlation_fitting(method)
        self._correlated: Correlated | None = None
        self._multipliers: cpks.Multipliers | None = None

    @property
    def level(self) -> Hamiltonian:
        """The SCF part, among the job's present charges."""
        return self.job.hamiltonian(self._method)

    def solve(self) -> None:
        """The SCF."""
        self.state = self.job.whole_scf(self.level, self._name, self._stage)

    def finish(self) -> float:
        """Add the nuclei, correlation and dispersion, and return the energy."""
        job, atoms = self.job, range(len(self.job.molecule))
        job.components |= {"nuclear repulsion": job.system.sites.repulsion(), **self.state.energies}
        self._correlated = job.correlate(self._method, job.system, self._fitting, self.state, atoms)
        job.add_dispersion(self._method, atoms)
        return sum(job.components.values())

    def backward(self, operator: Array | None = None) -> None:
        """The multipliers of the energy. A mean field may add Tr(D O) of an ``operator`` to it."""
        job = self.job
        demand = job.correlate_backward(job.system, self._fitting, self.state, self._correlated)
        if operator is not None and np.any(operator):
            demand = cpks.Demand.of_operator(self.state, operator)
        with job.timed("CPKS", self.level):
            self._multipliers = cpks.backward(
                self.level, self.state, demand, job.effective, job.model.max_iterations
            )

    def stages(self) -> Stages:
        """What has been found so far."""
        basis, z = self.job.system.basis, self._multipliers
        return Stages(basis, self.state, correlated=self._correlated, whole_multipliers=z)
