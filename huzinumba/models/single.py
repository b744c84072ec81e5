"""One level of theory for the whole molecule: the chain with no partition."""

from dataclasses import dataclass

from huzinumba.basis.choice import name_for
from huzinumba.models.job import Job
from huzinumba.models.method import Method, resolve
from huzinumba.models.model import Model
from huzinumba.models.result import Result, Stages
from huzinumba.molecule import Molecule
from huzinumba.response import cpks


@dataclass(frozen=True, kw_only=True)
class Single(Model):
    """``Single(method="PBE0", basis="def2-SVP")``. docs/reference.md has all the arguments."""

    method: str | Method

    def __post_init__(self) -> None:
        super().__post_init__()
        resolve(self.method)

    def _run(self, molecule: Molecule, previous: Result | None, *, backward: bool) -> Result:
        method, atoms = resolve(self.method), range(len(molecule))
        job = Job(self, molecule, [name_for(self.basis, molecule, a) for a in atoms], previous)
        level, fitting = job.hamiltonian(method), job.correlation_fitting(method)

        whole = job.whole_scf(level, "SCF")
        job.components |= {"nuclear repulsion": job.system.sites.repulsion(), **whole.energies}
        correlated = job.correlate(method, job.system, fitting, whole, atoms)
        job.add_dispersion(method, atoms)

        multipliers = None
        if backward:
            demand = job.correlate_backward(job.system, fitting, whole, correlated)
            with job.timed("CPKS"):
                multipliers = cpks.backward(
                    level, whole, demand, job.effective, self.max_iterations
                )
        stages = Stages(
            job.system.basis, whole, correlated=correlated, whole_multipliers=multipliers
        )
        return job.result(stages, whole.density.matrices)
