"""The SCF loop: build F, extrapolate it, occupy its eigenvectors, and again."""

import logging

from huzinumba.errors import ConvergenceError
from huzinumba.scf.acceleration import Acceleration
from huzinumba.scf.aufbau import Aufbau
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.problem import Coordinates, Iterate, Occupy, Problem

log = logging.getLogger(__name__)


def solve(problem: Problem, start: Coordinates, occupy: Occupy | None) -> MeanField:
    """The solution that ``start`` leads to. With no way to ``occupy``, only by going downhill."""
    tolerance = problem.hamiltonian.system.precision.orbitals
    faster = Acceleration(problem, tolerance, "if stalled" if occupy else "always")
    last, iterations = converge(problem, start, occupy or Aufbau(problem), faster)
    return last.state(iterations)


def converge(
    problem: Problem, occupied: Coordinates, occupy: Occupy, faster: Acceleration
) -> tuple[Iterate, int]:
    """Roothaan's iteration, until F D − D F vanishes."""
    name, limit = problem.name, problem.max_iterations
    for iteration in range(1, limit + 1):
        now = faster.fock(occupied)
        log.debug("%s %3d  %s", name, iteration, now)
        if faster.is_converged(now, is_last=iteration == limit):
            return faster.completed(now), iteration
        error, occupied = now.error, faster.rescue(now) or faster.occupied(now, occupy)
        del now  # a protein's matrices are large
    raise ConvergenceError(
        f"The {name} did not converge in {limit} iterations (residual {error:.1e}, wanted "
        f"{faster.tolerance:.0e}): raise max_iterations, or check the geometry, charge and "
        "multiplicity."
    )
