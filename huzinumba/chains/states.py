"""Which state each of a job's SCFs takes, and what remains in doubt."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from huzinumba.atoms.units import KCAL
from huzinumba.errors import warn
from huzinumba.numerics.arrays import Orbitals
from huzinumba.results.restart import Restart
from huzinumba.scf import guesses, search
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.problem import Coordinates, Problem


@dataclass
class States:
    """A state that was carried is kept. Any other SCF takes the lowest that it finds."""

    stability: bool | str
    previous: Restart
    doubts: list[str] = field(default_factory=list)
    """The SCFs that gave reason for a test, and had none."""
    lower: list[str] = field(default_factory=list)
    """What the tests of carried states have found. ONIOM's jobs share these two lists."""
    _functionals: list[str | None] = field(default_factory=lambda: [None, None])

    def whole(self, problem: Problem) -> MeanField:
        """The SCF of all the electrons."""
        return self._solve(0, problem, self.previous.occupied, guesses.starts(problem))

    def high(self, problem: Problem, guess: Orbitals) -> MeanField:
        """That of the active ones."""
        return self._solve(1, problem, guess, ())

    def _solve(
        self, level: int, problem: Problem, guess: Orbitals | None, others: Iterable[Coordinates]
    ) -> MeanField:
        search.check_room(problem)
        self._functionals[level] = functional = problem.hamiltonian.functional.code
        is_carried = (self.previous.high if level else guess) is not None
        others, option = iter(others), self.stability
        start = next(others) if guess is None else problem.nearest(guess)
        if is_carried and self.previous.functionals[level] in (None, functional):
            state = search.follow(problem, start)
            is_carried = search.continues(state, start)
        else:
            state = search.from_start(problem, start, others, option is not False)
            is_carried = False
        is_known = state.is_tested or (is_carried and not self.previous.in_doubt)
        in_doubt = not is_known and search.is_doubtful(problem, state)
        if is_carried and option is True:
            state, gain = search.test(problem, state, others)
            if gain:
                by = f"{KCAL * gain:.2f} kcal/mol"
                self.lower.append(f"the {problem.name} has a state {by} lower than the carried one")
        elif not is_carried and not is_known and (option is True or (option and in_doubt)):
            state = search.lowest(problem, state, others)
        elif in_doubt:
            self.doubts.append(problem.name)
        return state

    def findings(self) -> dict[str, Any]:
        """The fields of a ``Restart``."""
        states = {"in_doubt": bool(self.doubts), "lower_states": tuple(self.lower)}
        return states | {"functionals": tuple(self._functionals)}


def widest_gap(findings: Iterable[str]) -> float:
    """Of the sentences in ``States.lower``, in kcal/mol. Checkpoints hold them as text."""
    return max(map(float, re.findall(r"([\d.]+) kcal/mol", " ".join(findings))), default=0.0)


def say_lower(where: str, findings: Iterable[str]) -> None:
    """Warn that a carried state is not the lowest."""
    if findings := list(findings):
        warn(
            f"At {where}, {' and '.join(findings)}. The carried state was kept, for the sake of "
            "one smooth surface: start again from this structure, with no previous result, to "
            "get the lower. A scan keeps the state of its first point, so begin at that end."
        )


def say_drift(where: str, findings: Sequence[str]) -> None:
    """Warn that the kept choices no longer suit a structure."""
    if findings:
        warn(
            f"At {where}, {' and '.join(findings)}. The kept choice was used, for the sake of one "
            "smooth surface: check that the active region suits this structure."
        )
