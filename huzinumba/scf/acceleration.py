"""All that makes the SCF and the coupled-perturbed equations fast, and changes no answer.

Most iterations use the Hamiltonian's draft, corrected by its difference to the real one where that
was last measured. Only an iteration on the real grid can end a loop, unless the precision says that
a draft is enough.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.errors import ConvergenceError
from huzinumba.hamiltonian.hamiltonian import Hamiltonian
from huzinumba.numerics import linalg
from huzinumba.numerics.arrays import Array, Matrices, Orbitals
from huzinumba.numerics.diis import Diis
from huzinumba.numerics.linalg import from_triangle, triangle
from huzinumba.scf.aufbau import Aufbau
from huzinumba.scf.exchange import RunningExchange
from huzinumba.scf.hessian import Hessian
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.newton import Newton
from huzinumba.scf.problem import Coordinates, Iterate, Occupy, Problem
from huzinumba.scf.turning import Turning

log = logging.getLogger(__name__)

WhenNewton = Literal["never", "if stalled", "always"]

_GAINING = 0.7  # a residual that falls by less has met round-off
_FIRST_CHECK = 3e-4  # about the draft grid's own error
_WARM_CHECK = 2e-5  # about what is left of that after a correction from the last geometry
_NEXT_CHECK = 3e-3  # about the share of that error which a correction leaves
_NEAR = 1e-3
_PATIENCE = 8  # iterations in which DIIS must halve the residual
_DRAFT_ACCURACY = 2e-3  # about the relative error of a response on the draft grid
_TURNING_FROM = 300  # functions


class _Best(NamedTuple):
    energy: float
    error: float
    occupied: Coordinates


class Acceleration:
    """For one SCF: drafts for as long as they help, DIIS, and Newton steps if that stalls."""

    def __init__(self, problem: Problem, tolerance: float, newton: WhenNewton) -> None:
        self.tolerance, self._problem, self._when = tolerance, problem, newton
        self._goal = tolerance * problem.hamiltonian.system.precision.polish
        self._diis, self._newton = Diis(), Newton(problem.hamiltonian)
        level, has_sketch = problem.hamiltonian, problem.hamiltonian.favours_sketch()
        self._exchange = RunningExchange(level, self._goal) if level.functional.exchange else None
        self._drafts = (level.uses_grid or has_sketch) and newton != "always"
        self._correction: Matrices | float = 0.0
        self._check_below, self._last_draft, self._last_checked = _FIRST_CHECK, np.inf, np.inf
        if problem.draft_error is not None:
            self._correction = problem.draft_error
            self._check_below = _FIRST_CHECK if has_sketch else _WARM_CHECK
        if problem.hamiltonian.system.continuum and np.any(problem.potential):
            self._check_below = np.inf  # a subsystem is highly charged, so its draft is far off
        self._best: _Best | None = None
        self._turning = Turning(problem) if _may_turn(problem) else None
        self._errors: list[float] = []

    def fock(self, occupied: Coordinates) -> Iterate:
        """One iteration's Fock matrix. A new correction goes into DIIS's history too."""
        problem, density = self._problem, self._problem.density(occupied)
        if self._when == "always":  # Newton's steps need the true virtual levels
            self._exchange = None
        level = replace(problem.hamiltonian, running_exchange=self._exchange)
        if not self._drafts:
            return self._with_exchange(Iterate(problem, occupied, density, level.fock(density)))
        fock = level.draft.fock(density)
        draft = Iterate(problem, occupied, density, fock, self._correction)
        at_floor = _GAINING * self._last_draft < draft.error < self.tolerance / 2
        self._last_draft = draft.error
        if draft.error > max(self._check_below, self._goal / 2) and not at_floor:
            return draft
        true = self._with_exchange(draft.on_real_grid())
        self._correction = true.fock.xc - fock.xc
        self._diis.correct(triangle(true.matrices - draft.matrices), true.residual - draft.residual)
        self._drafts = true.error < self._last_checked / 15
        self._check_below, self._last_checked = _NEXT_CHECK * true.error, true.error
        return true

    def _with_exchange(self, now: Iterate) -> Iterate:
        if self._exchange is None:
            return now
        return now.with_fock(self._exchange.checked(now.fock, now.density, now.error))

    def is_converged(self, now: Iterate, *, is_last: bool) -> bool:
        """It goes on past the tolerance, to polish, for as long as it gains."""
        gaining = now.error < _GAINING * min(self._errors[-1:], default=np.inf) and not is_last
        return not now.is_draft and now.error < (self._goal if gaining else self.tolerance)

    def completed(self, now: Iterate) -> Iterate:
        """The last iterate, with its exchange right among the virtual orbitals too."""
        if self._exchange is None:
            return now
        return now.with_fock(self._exchange.completed(now.fock, now.density))

    def occupied(self, now: Iterate, occupy: Occupy) -> Coordinates:
        """What ``occupy`` makes of DIIS's Fock matrices. A large SCF is more careful."""
        mixture = self._diis.extrapolate(triangle(now.matrices), now.residual)
        fock = from_triangle(mixture, now.matrices.shape[-1])
        if self._turning and isinstance(occupy, Aufbau):
            return self._turning.occupied(fock, now.occupied, now.error, occupy)
        return occupy(self._problem.project(fock))

    def rescue(self, now: Iterate) -> Coordinates | None:
        """The next orbitals if DIIS has stalled: the best so far, and then Newton's."""
        best, errors = self._best, self._errors
        errors.append(now.error)
        if self._when == "always":
            log.debug("%s: a Newton step", self._problem.name)
            return self._newton.step(now.state(), now.energy, now.error)
        # Near the end the energy tells less than the residual, and differs between the grids.
        if best is None or now.energy < best.energy or now.error < min(best.error, _NEAR):
            best = self._best = _Best(now.energy, now.error, now.occupied)
        stalled = min(errors[-_PATIENCE:]) > min(errors[:-_PATIENCE], default=np.inf) / 2
        if not stalled or self._when == "never":
            return None
        # Close to a solution, suspect the drafts first: subsystem densities have near-nodes.
        if not (self._drafts and best.error < _NEAR):
            self._when = "always"
        self._drafts, self._diis, self._best, self._errors = False, Diis(), None, []
        self._turning = None
        return best.occupied


def _may_turn(problem: Problem) -> bool:
    return all(len(s.shift) >= _TURNING_FROM and not s.shift.any() for s in problem.spaces)


def solve_response(
    level: Hamiltonian,
    state: MeanField,
    known: Density,
    residual_of: Callable[[Array, Orbitals], Array],
    tolerance: float,
    limit: int,
    start: Array | None,
) -> tuple[Array, Orbitals, int]:
    """The x that makes ``residual_of(x, V[known + d(x)] C_i)`` vanish, that V C_i, and a count."""
    occupied, drafts = state.occupied, level.uses_grid or level.sketch.is_sketch
    if level.system.precision.is_draft_enough and not level.functional.is_rough:
        level, drafts = level.draft, level.sketch.is_sketch
    real, draft = level.response_on(state.density), level.sketch.response_on(state.density)
    hessian = Hessian(state, level.sketch.response(state.density))
    if start is None:
        x, true, response = np.zeros_like(hessian.diagonal), not drafts, draft(known, occupied)
    else:  # a start from nearby is as good as the first round of drafts
        x, true, response = start, True, real(known + hessian.density(start), occupied)
    iterations, last = 0, np.inf
    while (error := linalg.largest(residual := residual_of(x, response))) >= tolerance or not true:
        if true and error > last / (15 if drafts else 3):
            if not drafts:
                raise ConvergenceError(
                    f"The coupled-perturbed equations stall at a residual of {error:.1e}: the "
                    "basis may be nearly dependent. Take one with fewer diffuse functions."
                )
            drafts, hessian = False, Hessian(state, level.response(state.density))
        goal = max(tolerance / 2, _DRAFT_ACCURACY * error * drafts)
        found = linalg.solve(hessian, residual, hessian.diagonal, goal, "coupled-perturbed", limit)
        x, iterations, last = x + found.x, iterations + found.iterations, error if true else np.inf
        if true:
            response = tuple(map(np.add, response, real(hessian.density(found.x), occupied)))
        else:
            response, true = real(known + hessian.density(x), occupied), True
    return x, response, iterations
