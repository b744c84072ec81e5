"""Looking for an SCF's lowest state.

The search goes downhill from other guesses, along any instability, and from the far side of each
soft mode, where an electron has changed its orbital. It starts again from whatever is lower.
"""

import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from huzinumba.errors import ConvergenceError, InputError
from huzinumba.numerics.linalg import flatten
from huzinumba.scf import guesses, solver, stability
from huzinumba.scf.aufbau import Aufbau
from huzinumba.scf.descent import descend
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.neighbours import Neighbours
from huzinumba.scf.problem import Coordinates, Problem

log = logging.getLogger(__name__)

_LOWER = 1e-5  # Eh; closer states count as one, since the grid splits degenerate ones as much
_DOUBTFUL, _DOUBTFUL_WITH_EXCHANGE = 0.025, 0.045  # Eh, of the lowest excitation
_NEW = 1e-4  # Eh; a state that is lower by less is not worth a search of its own
_SETTLED, _ROUGH = 2e-5, 5e-3  # residuals
_STILL_TO_GAIN = 20.0  # at most, for each unit of the residual
_ALIKE, _LOST = 0.97, 0.3  # of the least overlap between two sets of occupied orbitals


def check_room(problem: Problem) -> None:
    """Refuse more orbitals than there are functions."""
    if any(n > len(space.shift) for n, space in zip(problem.counts, problem.spaces, strict=True)):
        raise InputError("The basis has too few functions for the electrons: take a larger one.")


def follow(problem: Problem, start: Coordinates) -> MeanField:
    """The state that continues these orbitals, even if another is lower."""
    return solver.solve(problem, start, Aufbau(problem, start))


def continues(state: MeanField, start: Coordinates) -> bool:
    """Whether that has succeeded. After a long step there may be no such state."""
    return _overlap(state.coordinates, start) > _LOST


def from_start(
    problem: Problem, start: Coordinates, others: Iterable[Coordinates], may_search: bool
) -> MeanField:
    """The state that the SCF comes to. If it comes to none, the search may still find one."""
    try:
        return solver.solve(problem, start, Aufbau(problem))
    except ConvergenceError:
        if not may_search:
            raise
    log.info("%s: no convergence, so going downhill instead", problem.name)
    return _finished(_search(_bottom(problem, start), others))


def is_doubtful(problem: Problem, state: MeanField) -> bool:
    """An open shell, a d or f metal, or a low excitation is reason to look for a lower state."""
    if len(state.counts) > 1 or guesses.metals(problem.hamiltonian.system.basis):
        return True
    lowest_excitation = flatten(stability.excitations(problem.hamiltonian, state)).min(initial=1.0)
    exchange = problem.hamiltonian.functional.exchange_share
    return bool(lowest_excitation < _DOUBTFUL + _DOUBTFUL_WITH_EXCHANGE * exchange)


def lowest(problem: Problem, state: MeanField, others: Iterable[Coordinates]) -> MeanField:
    """The lowest state that the search finds. That is ``state`` itself if none is lower."""
    first = _Found.of(problem, state)
    found = _search(first, others)
    return replace(state, is_tested=True) if found is first else _finished(found)


def test(
    problem: Problem, state: MeanField, others: Iterable[Coordinates]
) -> tuple[MeanField, float]:
    """The state, and how far below it the search gets."""
    first = _Found.of(problem, state)
    gain = first.energy - _search(first, others).energy
    return replace(state, is_tested=not gain), gain


@dataclass(frozen=True, eq=False)
class _Found:
    """A solution, or nearly one."""

    problem: Problem
    state: MeanField
    energy: float

    @classmethod
    def of(cls, problem: Problem, state: MeanField) -> "_Found":
        energy = problem.energy(state.coordinates, state.density, state.energy)
        return cls(replace(problem, draft_error=state.draft_error), state, energy)

    @cached_property
    def draft_energy(self) -> float:
        return next(descend(self.problem, self.state.coordinates)).energy


def _search(best: _Found, others: Iterable[Coordinates]) -> _Found:
    """Where one lower state has been found there are often more, so the search is then wider."""
    first = best
    for start in others:
        best = _lower(best, start) or best
    while flatten(best.state.gaps).size:
        near = Neighbours(best.problem, best.state, wide=best.energy < first.energy - _NEW)
        here = best
        for start in near.downhill():
            best = _lower(best, start) or best
        if best.energy > here.energy - _NEW:
            for start in near.beyond():
                if (best := _lower(best, start) or best).energy < here.energy - _NEW:
                    break
        if best.energy > here.energy - _NEW:
            break
    return best


def _lower(best: _Found, start: Coordinates) -> _Found | None:
    """What lies below a start, if that is lower than the best so far."""
    found = _bottom(best.problem, start, best)
    if found.energy > best.energy - _LOWER:
        return None
    log.info("%s: a state lies %.6f Eh lower", best.problem.name, best.energy - found.energy)
    return found


def _bottom(problem: Problem, start: Coordinates, rival: _Found | None = None) -> _Found:
    """The descent ends early if it leads back to the ``rival``, or settles far above it."""
    for now in descend(problem, start):
        if now.error < _SETTLED:
            break
        if rival and now.error < _ROUGH and (above := now.energy - rival.draft_energy) > 0:
            is_back = _overlap(now.occupied, rival.state.coordinates) > _ALIKE
            if is_back or above > _STILL_TO_GAIN * now.error:
                return rival
    return _Found.of(problem, now.on_real_grid().state())


def _finished(found: _Found) -> MeanField:
    """Converge it. DIIS is quick, but may slide back to a saddle close by."""
    problem, start, state = found.problem, found.state.coordinates, None
    with suppress(ConvergenceError):
        state = follow(problem, start)
    if state is None or _Found.of(problem, state).energy > found.energy + _LOWER / 2:
        state = solver.solve(problem, start, None)
    return replace(state, is_tested=True)


def _overlap(first: Coordinates, second: Coordinates) -> float:
    """The cosine of the widest angle between two sets of occupied orbitals."""
    cosines = [np.linalg.svd(a.T @ b, compute_uv=False) for a, b in zip(first, second, strict=True)]
    return float(np.concatenate(cosines).min(initial=1.0))
