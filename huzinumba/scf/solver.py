"""The SCF loop: build F, extrapolate it, occupy its eigenvectors, and again."""

import logging

from huzinumba.errors import ConvergenceError
from huzinumba.scf.acceleration import Accelerator
from huzinumba.scf.aufbau import Aufbau, Occupy
from huzinumba.scf.mean_field import MeanField, OccupiedVectors
from huzinumba.scf.problem import Iterate, Problem

log = logging.getLogger(__name__)


def converge(
    problem: Problem, occupied: OccupiedVectors, accelerator: Accelerator
) -> tuple[Iterate, int]:
    """Roothaan's iteration, until F D − D F vanishes. Returns the last iterate, and their count."""
    for iteration in range(1, problem.max_iterations + 1):
        iterate = accelerator.build_fock(occupied)
        log.debug("%s %3d  %s", problem.name, iteration, iterate)
        if accelerator.is_converged(iterate, is_last=iteration == problem.max_iterations):
            return accelerator.finish(iterate), iteration
        residual = iterate.error
        occupied = accelerator.next_orbitals(iterate)
        del iterate  # a protein's matrices are large
    raise ConvergenceError(
        f"The {problem.name} did not converge in {problem.max_iterations} iterations (residual "
        f"{residual:.1e}, wanted {accelerator.tolerance:.0e}): raise max_iterations, or check the "
        "geometry, charge and multiplicity."
    )


def solve(problem: Problem, start: OccupiedVectors, occupy: Occupy | None) -> MeanField:
    """The solution that ``start`` leads to. With no way to ``occupy``, by Newton steps alone."""
    tolerance = problem.hamiltonian.system.precision.orbitals
    iterate, iterations = converge(problem, start, Accelerator(problem, occupy, tolerance))
    return iterate.state(iterations)


def follow(problem: Problem, start: OccupiedVectors) -> MeanField:
    """The state that continues these orbitals, even if another is lower."""
    return solve(problem, start, Aufbau(problem, like=start))
