"""Old names of models, results and the values of a calculation's stages."""

from huzinumba._released.forwarding import moved, moved_module, renamed_fields
from huzinumba.chains.job import Job
from huzinumba.formats.values import UserObject
from huzinumba.less.reduction import ReducedBases
from huzinumba.models.single import Single
from huzinumba.results.restart import Restart
from huzinumba.results.result import Result


def forward() -> None:
    moved_module("differences", "numerics.differences")
    moved_module("scf.diis", "numerics.diis")
    moved_module("models.method", "methods.method")
    moved_module("models.result", "results.result")
    moved("less.reduction:Kept", ReducedBases)
    moved("models.carry:Carry", Restart)
    moved("models.records:Foreign", UserObject)
    renamed_fields(Result, _carry="restart")
    # The bench of the first tutorials calls these two.
    Single._job = lambda model, *given: model.chain.job(*given)  # type: ignore[attr-defined]
    Job._fitting = lambda job, *given: job.bases.fitting(*given)  # type: ignore[attr-defined]
