"""Old names of models, results and the values of a calculation's stages."""

from typing import Any

from huzinumba._released.forwarding import alias, moved, moved_module, renamed_fields
from huzinumba.chains.job import Job
from huzinumba.fitting.auxiliary import AuxiliaryBasis
from huzinumba.formats.values import UserObject
from huzinumba.hamiltonian.term import Level
from huzinumba.integrals.tensor import PairTensor
from huzinumba.less.reduction import ReducedBases
from huzinumba.models.single import Single
from huzinumba.response.cpks import Multipliers
from huzinumba.results.restart import Restart
from huzinumba.results.restart_records import from_flat
from huzinumba.results.result import Result
from huzinumba.scf.mean_field import MeanField


def _set_restart_state(restart: Restart, state: dict[str, Any]) -> None:
    """The releases up to 0.2 had one flat list of fields."""
    vars(restart).update(state if "whole" in state else vars(from_flat(state)))


def forward() -> None:
    moved_module("differences", "numerics.differences")
    moved_module("scf.diis", "numerics.diis")
    moved_module("models.method", "methods.method")
    moved_module("models.result", "results.result")
    moved("less.reduction:Kept", ReducedBases)
    moved("models.carry:Carry", Restart)
    moved("models.records:Foreign", UserObject)
    moved("fitting.choice:Fitting", AuxiliaryBasis)
    renamed_fields(
        MeanField,
        frames="eigenvectors",
        is_tested="is_stable",
        levels="orbital_energies",
        draft_error=None,
    )
    alias(MeanField, levels="orbital_energies", is_tested="is_stable")
    renamed_fields(Multipliers, mixing="z_vector")
    alias(Level, fitting="auxiliary")
    alias(PairTensor, stored="in_core")
    Restart.__setstate__ = _set_restart_state  # type: ignore[attr-defined]
    renamed_fields(Result, _carry="restart")
    # The bench of the first tutorials calls these two.
    Single._job = lambda model, *arguments: model.chain.job(*arguments)  # type: ignore[attr-defined]
    Job._fitting = lambda job, *arguments: job.bases.auxiliary(*arguments)  # type: ignore[attr-defined]
