"""Stability analysis: the search for an SCF's lowest state.

The search goes downhill from other guesses, along any instability of the orbital Hessian, and from
the far side of each soft mode, where an electron has changed its orbital. It starts again from
whatever is lower.
"""

import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from huzinumba.errors import ConvergenceError
from huzinumba.fock.search import SearchFock
from huzinumba.numerics.linalg import flatten
from huzinumba.scf import solver
from huzinumba.scf.aufbau import Aufbau
from huzinumba.scf.descent import descend
from huzinumba.scf.mean_field import MeanField, OccupiedVectors
from huzinumba.scf.perturbations import Perturbations
from huzinumba.scf.problem import Iterate, Problem

log = logging.getLogger(__name__)

_SAME_STATE = 1e-5  # Eh; closer states count as one, since the grid splits degenerate ones as much
_NEW_STATE = 1e-4  # Eh; a state that is lower by less is not worth a search of its own
_SETTLED_RESIDUAL = 2e-5
_TRUSTED_RESIDUAL = 3e-4  # the energy is then within _SAME_STATE of its minimum
_PREDICTIVE_RESIDUAL = 5e-3  # from here on, the residual tells how much a descent can still gain
_MOST_GAIN_PER_RESIDUAL = 20.0  # Eh
_SAME_ORBITALS = 0.97  # of the least overlap between two sets of occupied orbitals
_UNRELATED_ORBITALS = 0.3

Guesses = Iterable[OccupiedVectors]


def solve_or_search(
    problem: Problem, start: OccupiedVectors, other_guesses: Guesses, *, may_search: bool
) -> MeanField:
    """The state that the SCF comes to. If it comes to none, the search may still find one."""
    try:
        return solver.solve(problem, start, Aufbau(problem))
    except ConvergenceError:
        if not may_search:
            raise
    log.info("%s: no convergence, so going downhill instead", problem.name)
    first = _minimum_below(problem, start, SearchFock.of(problem.hamiltonian), lambda _: False)
    assert first is not None
    return _converged(_search(first, other_guesses))


def lowest(problem: Problem, state: MeanField, other_guesses: Guesses) -> MeanField:
    """The lowest state that the search finds. That is ``state`` itself if none is lower."""
    first = _Candidate.of(problem, state)
    best = _search(first, other_guesses)
    return replace(state, is_stable=True) if best is first else _converged(best)


def distance_to_lowest(problem: Problem, state: MeanField, other_guesses: Guesses) -> float:
    """How far below this state the search gets, in hartree. It is zero if none is lower."""
    first = _Candidate.of(problem, state)
    return first.energy - _search(first, other_guesses).energy


def continues(state: MeanField, start: OccupiedVectors) -> bool:
    """Whether an SCF has stayed in the state of ``start``. After a long step there may be none."""
    return _least_overlap(state.occupied_vectors, start) > _UNRELATED_ORBITALS


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A solution, or nearly one, with the cheap Fock matrix that the descents around it use."""

    problem: Problem
    state: MeanField
    approximation: SearchFock

    @classmethod
    def of(cls, problem: Problem, state: MeanField) -> "_Candidate":
        uncorrected = SearchFock.of(problem.hamiltonian)
        true_fock = state.fock if problem.potential is None else state.fock - problem.potential
        return cls(
            problem, state, uncorrected.corrected(uncorrected.fock(state.density), true_fock)
        )

    @cached_property
    def energy(self) -> float:
        return _energy(self.problem, self.state)

    @cached_property
    def approximate_energy(self) -> float:
        """Its energy as those descents would see it."""
        state = self.state
        mean_field = self.approximation.fock(state.density).energy
        return self.problem.energy(state.occupied_vectors, state.density, mean_field)


def _energy(problem: Problem, state: MeanField) -> float:
    return problem.energy(state.occupied_vectors, state.density, state.energy)


def _search(first: _Candidate, other_guesses: Guesses) -> _Candidate:
    """Where one lower state has been found there are often more, so the search is then wider."""
    best = first
    for start in other_guesses:
        best = _lower_of(best, start)
    while flatten(best.state.gaps).size:
        is_wide = best.energy < first.energy - _NEW_STATE
        perturbations = Perturbations(best.problem, best.state, wide=is_wide)
        to_beat = best.energy - _NEW_STATE
        for start in perturbations.along_instabilities():
            best = _lower_of(best, start, starts_nearby=True)
        if best.energy > to_beat:
            for start in perturbations.other_occupations():
                best = _lower_of(best, start)
                if best.energy < to_beat:
                    break
        if best.energy > to_beat:
            break
    return best


def _lower_of(
    best: _Candidate, start: OccupiedVectors, *, starts_nearby: bool = False
) -> _Candidate:
    """The minimum below ``start`` if that is lower than the best so far, and else the best."""
    is_hopeless = partial(_cannot_beat, best, starts_nearby=starts_nearby)
    candidate = _minimum_below(best.problem, start, best.approximation, is_hopeless)
    if candidate is None or candidate.energy > best.energy - _SAME_STATE:
        return best
    log.info("%s: a state lies %.6f Eh lower", best.problem.name, best.energy - candidate.energy)
    return candidate


def _minimum_below(
    problem: Problem,
    start: OccupiedVectors,
    approximation: SearchFock,
    is_hopeless: Callable[[Iterate], bool],
) -> _Candidate | None:
    """None if the descent is given up. It goes on once more if the approximation has misled it."""
    for iterate in descend(problem, start, approximation.fock):
        if iterate.error < _SETTLED_RESIDUAL:
            break
        if is_hopeless(iterate):
            return None
    exact, approximation = _with_true_fock(problem, iterate, approximation)
    if approximation.uncertainty and exact.error > _TRUSTED_RESIDUAL:
        for iterate in descend(problem, exact.occupied, approximation.fock):
            if iterate.error < _SETTLED_RESIDUAL:
                break
        exact, approximation = _with_true_fock(problem, iterate, approximation)
    return _Candidate(problem, exact.state(), approximation)


def _with_true_fock(
    problem: Problem, iterate: Iterate, approximation: SearchFock
) -> tuple[Iterate, SearchFock]:
    """The same orbitals with their true Fock matrix, and an approximation that is exact there."""
    fock = problem.hamiltonian.fock(iterate.density)
    exact = Iterate(problem, iterate.occupied, iterate.density, fock)
    return exact, approximation.corrected(iterate.fock, fock.matrices)


def _cannot_beat(rival: _Candidate, iterate: Iterate, *, starts_nearby: bool) -> bool:
    """Whether a descent is on its way back to the rival, or is settling far above it.

    One from afar is back as soon as its orbitals are: other descents try the rival's instabilities.
    """
    is_settling = iterate.error < _PREDICTIVE_RESIDUAL
    above = iterate.energy - rival.approximate_energy
    if above <= 0 or (starts_nearby and not is_settling):
        return False
    if _least_overlap(iterate.occupied, rival.state.occupied_vectors) > _SAME_ORBITALS:
        return True
    most_gain = _MOST_GAIN_PER_RESIDUAL * iterate.error + rival.approximation.uncertainty
    return is_settling and above > most_gain


def _converged(candidate: _Candidate) -> MeanField:
    """DIIS is quick, but may slide back to a saddle point close by. Newton steps then take over."""
    problem = candidate.problem
    start = candidate.state.occupied_vectors
    problem.hamiltonian.memory.forget()  # it is of another state
    state = None
    with suppress(ConvergenceError):
        state = solver.follow(problem, start)
    if state is None or _energy(problem, state) > candidate.energy + _SAME_STATE / 2:
        state = solver.solve(problem, start, None)
    return replace(state, is_stable=True)


def _least_overlap(first: OccupiedVectors, second: OccupiedVectors) -> float:
    """The cosine of the widest angle between two sets of occupied orbitals."""
    cosines = [np.linalg.svd(a.T @ b, compute_uv=False) for a, b in zip(first, second, strict=True)]
    return float(np.concatenate(cosines).min(initial=1.0))
