"""Minima and transition states."""

import itertools
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from huzinumba.atoms.units import KCAL
from huzinumba.chains.states import warn_of_lower_states, warn_of_other_choices
from huzinumba.drivers import internal, microiterations
from huzinumba.drivers.coordinates import Constraints, FixedCoordinates, frozen_atoms
from huzinumba.drivers.kept_results import without_matrices
from huzinumba.drivers.outcome import Outcome, Table
from huzinumba.drivers.progress import log
from huzinumba.drivers.surface import Diverged, Request, Surface, opened
from huzinumba.drivers.trajectory import write_results
from huzinumba.drivers.vibrations import hessian as hessians
from huzinumba.errors import ConvergenceError, InputError, check_count, check_flag, one_of
from huzinumba.formats import values
from huzinumba.formats.files import Place
from huzinumba.models.model import Model, check_model_type, restart_of
from huzinumba.molecule import Molecule, check_molecule, xyz_text
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest
from huzinumba.results import records
from huzinumba.results.restart import Restart
from huzinumba.results.result import Result, numbers_of

# A search is far from convergence, and may use loose thresholds, while its largest force and its
# change in energy exceed these. Both are far more than the errors of such a step.
_FAR_FORCE = 1e-3  # Eh/bohr
_FAR_ENERGY = 2e-5  # Eh


def _largest_gradient(result: Result, frozen: Sequence[int]) -> float:
    """The largest component on any atom that may move, in Eh/bohr."""
    return largest(np.delete(np.array(result.gradient), frozen, axis=0))


@dataclass(frozen=True, eq=False)
class Optimization(Outcome):
    """A converged structure, and the steps that led to it."""

    result: Result
    """The result at that structure. It serves as ``previous=``."""
    _steps: tuple[Result, ...] = field(repr=False)
    _frozen: tuple[int, ...] = field(default=(), repr=False)
    _job: dict[str, Any] | None = field(default=None, repr=False)

    molecule = property(lambda self: self.result.molecule, doc="The converged structure.")
    energy = property(lambda self: self.result.energy, doc="Its energy, in hartree.")

    @property
    def trajectory(self) -> tuple[Molecule, ...]:
        """Every structure that was evaluated, from the first to ``molecule``."""
        return tuple(step.molecule for step in self._steps)

    @property
    def energies(self) -> Array:
        """The energy of each structure of the trajectory, in hartree."""
        return np.array([step.energy for step in self._steps])

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the trajectory, in the format of the extension."""
        write_results(path, self._steps)

    @property
    def _main(self) -> Result:
        return self.result

    def _forces(self) -> list[float]:
        return [_largest_gradient(step, self._frozen) for step in self._steps]

    def _tables(self) -> list[Table]:
        steps = enumerate(zip(self.energies, self._forces(), strict=True))
        rows = [(str(k), f"{energy:.8f}", f"{force:.1e}") for k, (energy, force) in steps]
        return [("Optimization, converged", ("step", "hartree", "largest gradient"), rows)]

    def _closing(self) -> Iterator[str]:
        model = self.result.model
        if model.has_force_field():
            yield f"{len(self.molecule) - len(self._frozen)} atoms were mobile."
            yield "Final quantum atoms and links (angstrom); --output writes the whole structure"
            yield xyz_text(model.quantum_molecule(self.molecule), self.energy).rstrip()
            return
        yield "Final structure (angstrom)"
        yield xyz_text(self.molecule, self.energy).rstrip()

    def _numbers(self) -> dict[str, Any]:
        return numbers_of(self.result) | {
            "energies": self.energies,
            "trajectory": [molecule.coordinates for molecule in self.trajectory],
            "units": {"trajectory": records.UNITS["coordinates"]},
        }

    def _figure(self) -> Any:
        from huzinumba.report import plots

        relative_energies = KCAL * (self.energies - self.energy)
        return plots.optimization(relative_energies, self._forces(), str(self.result.model))


def _may_loosen_thresholds(model: Model, restart: Restart) -> bool:
    """Whether the model has default convergence, and its strategy loosens jobs of this size."""
    chain = model.chain
    functions = len(restart.whole.occupied[0]) if restart.whole.occupied else 0
    return chain.model.convergence == "default" and chain.strategy.loose_steps.suits(functions)


@dataclass
class Search:
    """The steps of one geometry optimization, which may run through several tracks."""

    surface: Surface
    held: FixedCoordinates
    tolerance: str
    max_steps: int
    title: str | None = None
    """What messages call it, if it is a part of a larger job."""
    lists_steps: bool = True
    """Whether its steps count among the finished points, if the job stops."""
    steps: list[Result] = field(default_factory=list)

    def _place(self, step: int) -> str:
        return f"step {step} of {self.title}" if self.title else f"step {step}"

    def _evaluate(self, track: str, molecule: Molecule, loose_thresholds: bool) -> Result:
        step = len(self.steps)
        request = Request(
            track,
            molecule,
            loose_thresholds=loose_thresholds,
            place=self._place(step),
            is_point=self.lists_steps,
        )
        (result,) = self.surface.evaluate([request], strict=True)
        self.steps.append(without_matrices(result))
        self.surface.last_good = molecule
        if self.title is None:  # a larger job has a trajectory of its own
            self.surface.update_trajectory(self.steps)
        force = _largest_gradient(result, self.held.frozen)
        log.info("step %3d  energy %.8f  largest gradient %.1e", step, result.energy, force)
        return result

    def run(
        self, track: str, molecule: Molecule, hessian: Array | None = None
    ) -> tuple[str, Result]:
        """Converge a minimum or, given a Hessian, a transition state.

        It returns the track that the search ended in, and the result there.
        """
        try:
            return track, self._converge(track, molecule, hessian)
        except Diverged:  # lose the optimizer's memory, but not its progress
            new_track = f"{track}, again"
            self.surface.start(new_track, self.surface.restart(track))
            last_structure = molecule.moved(self.surface.last_coordinates(track))
            return self.run(new_track, last_structure, hessian)
        except ConvergenceError:
            if self.surface.place is None and self.steps:  # it is the optimizer that has stopped
                self.surface.place = self._place(len(self.steps) - 1)
            raise

    def _converge(self, track: str, molecule: Molecule, hessian: Array | None) -> Result:
        model = self.surface.model
        max_force = internal.LARGEST_FORCES[self.tolerance]
        first_step = len(self.steps)
        next_is_loose = False
        last_was_loose = False

        def take_step(structure: Molecule) -> Result:
            nonlocal next_is_loose, last_was_loose
            step = len(self.steps)
            if step > self.max_steps:
                raise ConvergenceError(
                    f"The optimization did not converge in {self.max_steps} steps: raise max_steps "
                    "and resume, or start again from the last structure."
                )
            last_was_loose = next_is_loose
            result = self._evaluate(track, structure, next_is_loose)
            if step == first_step:
                next_is_loose = _may_loosen_thresholds(model, self.surface.restart(track))
            elif abs(result.energy - self.steps[-2].energy) < _FAR_ENERGY:
                next_is_loose = False
            if _largest_gradient(result, self.held.frozen) <= max(_FAR_FORCE, 2 * max_force):
                next_is_loose = False
            return result

        def relax(start: Molecule) -> Result:
            return microiterations.relax(
                model, take_step, start, self.held, self.tolerance, hessian
            )

        result = relax(molecule)
        if last_was_loose:  # the result must meet the full thresholds
            next_is_loose = False
            loose_gradient = np.array(result.gradient)
            result = self._evaluate(track, result.molecule, loose_thresholds=False)
            if largest(np.array(result.gradient) - loose_gradient) > max_force / 10:
                result = relax(result.molecule)
        return result


def optimize(
    model: Model,
    molecule: Molecule,
    transition_state: bool = False,
    *,
    frozen: Any = (),
    mobile: Any = None,
    constraints: Constraints | None = None,
    tolerance: str = "default",
    max_steps: int = 200,
    hessian: Model | None = None,
    previous: Result | None = None,
    checkpoint: Place | None = None,
    trajectory: Place | None = None,
    executor: Executor | None = None,
) -> Optimization:
    """Find the nearest minimum, or transition state. docs/drivers.md has all the arguments.

    The values of ``constraints`` are in ångström or degrees.
    """
    check_model_type(model)
    model = model.with_region(molecule, previous)
    held = FixedCoordinates.of(
        check_molecule(molecule), frozen_atoms(molecule, frozen, mobile), constraints
    )
    tolerance = one_of("tolerance", tolerance, internal.TOLERANCES)
    check_flag("transition_state", transition_state)
    check_count("max_steps", max_steps)
    if transition_state:
        internal.check_transition_state_search(molecule, held)
    if not (hessian is None or (isinstance(hessian, Model) and transition_state)):
        raise InputError(
            "hessian is the model for a transition state's first Hessian: give one, or None."
        )
    job = {"driver": "optimize", "transition_state": transition_state, "held": vars(held)}
    job["hessian"] = values.encode(hessian)
    with opened(model, [molecule], job, checkpoint, trajectory, executor) as surface:
        search = Search(surface, held, tolerance, max_steps)
        restart = restart_of(previous)
        molecule = held.starting_structure(molecule)
        # If the final structure needs more functions, the search goes on with them (Lee 2019 §III).
        for round_number in itertools.count(1):
            track = f"round {round_number}"
            surface.start(track, restart)
            first_hessian = None
            if transition_state:
                first_hessian = hessians.first_hessian(
                    surface, track, molecule, held.frozen, hessian
                )
            track, result = search.run(track, molecule, first_hessian)
            differences, restart = model.chain.review(surface.restart(track))
            if restart is None:
                break
            log.info("%s: going on with them", differences[-1])
            molecule = result.molecule
        warn_of_other_choices("the final structure", differences)
        surface.place = "the stability analysis of the final structure"
        warn_of_lower_states(
            "the final structure", model.chain.lower_states(surface.restart(track))
        )
        surface.place = None
        optimization = Optimization(result, tuple(search.steps), held.frozen, job)
        if trajectory is not None:
            optimization.write(trajectory)
        return optimization
