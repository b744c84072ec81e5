"""How an SCF gets from one iterate to the next: DIIS, and Newton steps if that stalls."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np

from huzinumba.fock.scf import STILL_FALLING, ScfBuilds
from huzinumba.numerics.diis import Diis
from huzinumba.numerics.linalg import from_triangle, triangle
from huzinumba.scf.aufbau import Aufbau, Occupy
from huzinumba.scf.mean_field import OccupiedVectors
from huzinumba.scf.newton import Newton
from huzinumba.scf.problem import Iterate, Problem
from huzinumba.scf.pseudodiagonalization import Pseudodiagonalization

log = logging.getLogger(__name__)

_NEARLY_CONVERGED = 1e-3  # a residual
_PATIENCE = 8  # iterations in which DIIS must halve the residual


class _Best(NamedTuple):
    energy: float
    residual: float
    occupied: OccupiedVectors


class Accelerator:
    """All that one SCF remembers of its earlier iterations.

    With no way to ``occupy`` orbitals it takes Newton steps from the start. With ``may_switch``
    off it keeps to DIIS, however slow that is.
    """

    def __init__(
        self, problem: Problem, occupy: Occupy | None, tolerance: float, *, may_switch: bool = True
    ) -> None:
        self.tolerance = tolerance
        """The residual that counts as converged. The tighter goal is met if that is cheap."""
        self._goal = tolerance * problem.hamiltonian.system.precision.polish
        self._problem = problem
        self._occupy = occupy
        self._may_switch = may_switch
        is_subsystem = problem.potential is not None and bool(problem.potential.any())
        self._builds = ScfBuilds(
            problem.hamiltonian, tolerance, self._goal, is_subsystem=is_subsystem
        )
        self._is_exact = False
        """Whether the last Fock matrix was the true one, and no approximation."""
        self._diis = self._new_diis()
        self._newton = Newton(problem)
        self._pseudodiagonalization = None
        if isinstance(occupy, Aufbau) and Pseudodiagonalization.suits(problem):
            self._pseudodiagonalization = Pseudodiagonalization(problem, occupy)
        self._best: _Best | None = None
        self._residuals: list[float] = []
        if occupy is None:
            self._switch_to_newton()

    def build_fock(self, occupied: OccupiedVectors) -> Iterate:
        """The Fock matrix of these orbitals, from the Fock builder."""
        density = self._problem.density(occupied)
        build = self._builds.build(density, partial(Iterate, self._problem, occupied, density))
        iterate, superseded = build.iterate, build.superseded
        if superseded is not None:  # DIIS holds approximate matrices: add what the true one adds
            fock_error = triangle(iterate.matrices - superseded.matrices)
            self._diis.correct(fock_error, iterate.residual - superseded.residual)
        self._is_exact = build.is_exact
        return iterate

    def is_converged(self, iterate: Iterate, *, is_last: bool) -> bool:
        """Whether to stop. It goes past the tolerance, to the goal, while the residual falls."""
        previous_residual = self._residuals[-1] if self._residuals else np.inf
        is_falling = iterate.error < STILL_FALLING * previous_residual and not is_last
        return self._is_exact and iterate.error < (self._goal if is_falling else self.tolerance)

    def finish(self, iterate: Iterate) -> Iterate:
        """The converged iterate, with every block of its Fock matrix exact."""
        make_iterate = partial(Iterate, self._problem, iterate.occupied, iterate.density)
        return self._builds.finish(iterate, iterate.density, make_iterate)

    def next_orbitals(self, iterate: Iterate) -> OccupiedVectors:
        """The orbitals to try next."""
        self._residuals.append(iterate.error)
        if self._occupy is None:
            log.debug("%s: a Newton step", self._problem.name)
            return self._newton.step(iterate)
        best = self._remember_if_best(iterate)
        if self._may_switch and self._has_stalled():
            self._start_again(best)
            return self._problem.allowed(best.occupied)

        extrapolated = self._diis.extrapolate(triangle(iterate.matrices), iterate.residual)
        fock = from_triangle(extrapolated, iterate.matrices.shape[-1])
        if self._pseudodiagonalization:
            return self._pseudodiagonalization.occupied(fock, iterate.occupied, iterate.error)
        return self._occupy(self._problem.project(fock))

    def _new_diis(self) -> Diis:
        sizes = [space.vectors.shape[1] for space in self._problem.spaces]
        elements = sum(size * (size + 1) // 2 for size in sizes)
        shortcut = self._problem.hamiltonian.system.strategy.single_precision_diis
        return Diis(single_precision=shortcut.is_taken(elements))

    def _remember_if_best(self, iterate: Iterate) -> _Best:
        """Near the end the residual decides, since the energies are then too close to tell."""
        best = self._best
        if (
            best is None
            or iterate.energy < best.energy
            or iterate.error < min(best.residual, _NEARLY_CONVERGED)
        ):
            best = self._best = _Best(iterate.energy, iterate.error, iterate.occupied)
        return best

    def _has_stalled(self) -> bool:
        earlier = min(self._residuals[:-_PATIENCE], default=np.inf)
        return min(self._residuals[-_PATIENCE:]) > earlier / 2

    def _start_again(self, best: _Best) -> None:
        """Close to a solution, suspect the approximate Fock matrices first, and only then DIIS."""
        are_suspect = self._builds.approximates and best.residual < _NEARLY_CONVERGED
        if are_suspect and not self._problem.has_cheap_newton_steps:
            self._builds.stop_approximating(virtuals_too=False)
        else:
            self._switch_to_newton()
        self._diis = self._new_diis()
        self._pseudodiagonalization = None
        self._best = None
        self._residuals = []

    def _switch_to_newton(self) -> None:
        self._occupy = None
        self._builds.stop_approximating(virtuals_too=True)  # the steps need true orbital energies
