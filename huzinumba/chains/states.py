"""Which solution each of a job's SCFs takes: the one that was carried to it, or the lowest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from huzinumba.atoms.units import KCAL
from huzinumba.errors import warn
from huzinumba.numerics.arrays import Orbitals
from huzinumba.results.restart import (
    HighScfRestart,
    LowerState,
    Restart,
    Stability,
    WholeScfRestart,
)
from huzinumba.scf import guesses, lowest_state, restricted, solver, stability
from huzinumba.scf.mean_field import MeanField, OccupiedVectors
from huzinumba.scf.problem import Problem


@dataclass
class Findings:
    """What is known of the stability of a calculation's SCFs. ONIOM's three jobs share it."""

    is_pending: bool = False
    lower_states: list[LowerState] = field(default_factory=list)

    def frozen(self) -> Stability:
        """As a restart keeps it."""
        return Stability(self.is_pending, tuple(self.lower_states))


@dataclass
class States:
    """Runs a job's SCFs. A state that was carried is kept, so that the surface stays smooth.

    Any other SCF takes the lowest state that a stability analysis finds, if ``stability`` asks.
    """

    stability: bool | str
    previous: Restart
    findings: Findings
    whole_restart: WholeScfRestart = field(default_factory=WholeScfRestart)
    high_restart: HighScfRestart = field(default_factory=HighScfRestart)
    """These two hold what only the SCFs know. The job's stages complete them."""

    def whole(self, problem: Problem) -> MeanField:
        """The SCF of all the electrons."""
        problem.check_size()
        level = problem.hamiltonian
        self.whole_restart = WholeScfRestart(None, level.functional.code, fock_memory=level.memory)
        carried = self.previous.whole
        if carried.solved is not None:
            return carried.solved
        other_guesses = guesses.starts(problem)
        if carried.occupied is None:
            start = next(other_guesses)
        else:
            start = problem.nearest(carried.occupied)
        return self._solve(problem, start, other_guesses, _is_state_of(carried, problem))

    def restricted(self, problem: Problem) -> MeanField:
        """The same with orbitals that both spins share.

        An open shell goes on from the carried orbitals, or else from the unrestricted state.
        """
        is_one_step = self.previous.one_scf_step
        if len(problem.counts) == 1 and not is_one_step:
            return self.whole(problem)
        carried = self.previous.whole.occupied
        start = problem.nearest(carried) if carried else self.whole(problem).occupied_vectors
        self.whole_restart = WholeScfRestart(None, "ROHF" if len(start) == 2 else None)
        return (restricted.one_step if is_one_step else restricted.solve)(problem, start)

    def high(self, problem: Problem, guess: Orbitals) -> MeanField:
        """The SCF of the active electrons, at the high level."""
        problem.check_size()
        level = problem.hamiltonian
        self.high_restart = HighScfRestart(None, level.functional.code, fock_memory=level.memory)
        is_carried = _is_state_of(self.previous.high, problem)
        return self._solve(problem, problem.nearest(guess), (), is_carried)

    def _solve(
        self,
        problem: Problem,
        start: OccupiedVectors,
        other_guesses: Iterable[OccupiedVectors],
        is_carried: bool,
    ) -> MeanField:
        if is_carried:
            state = solver.follow(problem, start)
            if lowest_state.continues(state, start):
                return self._carried(problem, state, other_guesses)
        else:
            may_search = self.stability is not False
            state = lowest_state.solve_or_search(
                problem, start, other_guesses, may_search=may_search
            )
        return self._fresh(problem, state, other_guesses)

    def _carried(
        self, problem: Problem, state: MeanField, other_guesses: Iterable[OccupiedVectors]
    ) -> MeanField:
        """It is never replaced. With ``stability=True`` it is analysed now, and else later."""
        if self.stability is True:
            gap = lowest_state.distance_to_lowest(problem, state, other_guesses)
            if gap:
                description = (
                    f"the {problem.name} has a state {KCAL * gap:.2f} kcal/mol lower than the "
                    "carried one"
                )
                self.findings.lower_states.append(LowerState(description, gap))
            return replace(state, is_stable=not gap)
        if self.previous.stability.is_pending and stability.needs_analysis(
            problem.hamiltonian, state
        ):
            self.findings.is_pending = True
        return state

    def _fresh(
        self, problem: Problem, state: MeanField, other_guesses: Iterable[OccupiedVectors]
    ) -> MeanField:
        """The lowest state, if there is reason to look for one."""
        if state.is_stable:
            return state
        if self.stability is not True and not stability.needs_analysis(problem.hamiltonian, state):
            return state
        if self.stability is False:
            self.findings.is_pending = True
            return state
        return lowest_state.lowest(problem, state, other_guesses)


def _is_state_of(carried: WholeScfRestart | HighScfRestart, problem: Problem) -> bool:
    """Whether carried orbitals are a solution of the same functional, and not merely a guess."""
    functional = problem.hamiltonian.functional.code
    return carried.occupied is not None and carried.functional in (None, functional)


def warn_of_lower_states(where: str, lower_states: Sequence[LowerState]) -> None:
    """Warn that a carried state is not the lowest."""
    if lower_states:
        findings = [state.description for state in lower_states]
        warn(
            f"At {where}, {' and '.join(findings)}. The carried state was kept, for the sake of "
            "one smooth surface: start again from this structure, with no previous result, to "
            "get the lower. A scan keeps the state of its first point, so begin at that end."
        )


def warn_of_other_choices(where: str, findings: Sequence[str]) -> None:
    """Warn that the kept choices no longer suit a structure."""
    if findings:
        warn(
            f"At {where}, {' and '.join(findings)}. The kept choice was used, for the sake of one "
            "smooth surface: check that the active region suits this structure."
        )
