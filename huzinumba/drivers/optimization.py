"""Minima and transition states."""

import functools
import itertools
import os
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from huzinumba.atoms.units import KCAL
from huzinumba.chains.states import say_drift, say_lower
from huzinumba.drivers import internal, microiterations
from huzinumba.drivers.coordinates import Constraints, Held, frozen_atoms
from huzinumba.drivers.outcome import Outcome, Table
from huzinumba.drivers.surface import (
    Diverged,
    Request,
    Surface,
    light,
    log,
    opened,
    write_results,
)
from huzinumba.drivers.vibrations import hessian as hessians
from huzinumba.errors import ConvergenceError, InputError, check_count, check_flag, one_of
from huzinumba.formats import values
from huzinumba.formats.files import Place
from huzinumba.models.model import Model, restart_of
from huzinumba.models.qmmm import qmmm_in
from huzinumba.molecule import Molecule, check_molecule, xyz_text
from huzinumba.numerics import precision
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest
from huzinumba.results import records
from huzinumba.results.restart import Restart
from huzinumba.results.result import Result, numbers_of

_FAR_FORCE, _FAR_ENERGY = 1e-3, 2e-5  # far more than a step on the way errs by


@dataclass(frozen=True, eq=False)
class Optimization(Outcome):
    """A converged structure, and the way there."""

    result: Result
    """At that structure. It serves as ``previous=``."""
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
        """Along the trajectory, in hartree."""
        return np.array([step.energy for step in self._steps])

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the trajectory, in the format of the extension."""
        write_results(path, self._steps)

    @property
    def _main(self) -> Result:
        return self.result

    def _forces(self) -> list[float]:
        return [
            largest(np.delete(np.array(step.gradient), self._frozen, axis=0))
            for step in self._steps
        ]

    def _tables(self) -> list[Table]:
        steps = enumerate(zip(self.energies, self._forces(), strict=True))
        rows = [(str(k), f"{energy:.8f}", f"{force:.1e}") for k, (energy, force) in steps]
        return [("Optimization, converged", ("step", "hartree", "largest gradient"), rows)]

    def _closing(self) -> Iterator[str]:
        if layered := qmmm_in(self.result.model):
            yield f"{len(self.molecule) - len(self._frozen)} atoms were mobile."
            yield "Final quantum atoms and links (angstrom); --output writes the whole structure"
            yield xyz_text(layered.inner(self.molecule), self.energy).rstrip()
            return
        yield "Final structure (angstrom)"
        yield xyz_text(self.molecule, self.energy).rstrip()

    def _numbers(self) -> dict[str, Any]:
        way = {"energies": self.energies, "trajectory": [m.coordinates for m in self.trajectory]}
        units = {"trajectory": records.UNITS["coordinates"]}
        return numbers_of(self.result) | way | {"units": units}

    def _figure(self) -> Any:
        from huzinumba.report import plots

        above = KCAL * (self.energies - self.energy)
        return plots.descent(above, self._forces(), str(self.result.model))


def _gains_by_haste(model: Model, restart: Restart) -> bool:
    """Not if tight convergence was asked for, nor in a small job, which would save little."""
    size = len(restart.occupied[0]) if restart.occupied else 0
    return model.chain.model.convergence == "default" and size > precision.LARGE


@dataclass
class Descent:
    """The steps of one search, which may run through several tracks."""

    surface: Surface
    held: Held
    tolerance: str
    max_steps: int
    shown: bool = True
    """Whether they make the trajectory."""
    steps: list[Result] = field(default_factory=list)

    def run(
        self, track: str, molecule: Molecule, hessian: Array | None = None
    ) -> tuple[str, Result]:
        """The converged result, and the track that it ended in."""
        criterion, first = internal.FORCES[self.tolerance], len(self.steps)
        is_far = was_far = False

        def evaluate(moved: Molecule, *, is_step: bool = True) -> Result:
            nonlocal is_far, was_far
            if is_step and len(self.steps) > self.max_steps:
                raise ConvergenceError(
                    f"The optimization did not converge in {self.max_steps} steps: raise max_steps "
                    "and resume, or start again from the last structure."
                )
            request = Request(track, moved, on_the_way=(was_far := is_far))
            (result,) = self.surface.evaluate([request], strict=True)
            self.steps.append(light(result))
            self.surface.last_good = moved
            if self.shown:
                self.surface.show(self.steps)
            force = largest(np.delete(np.array(result.gradient), self.held.frozen, axis=0))
            step = len(self.steps) - 1
            log.info("step %3d  energy %.8f  largest gradient %.1e", step, result.energy, force)
            if step == first:
                is_far = _gains_by_haste(self.surface.model, self.surface.restart(track))
            elif abs(result.energy - self.steps[-2].energy) < _FAR_ENERGY:
                is_far = False
            is_far &= force > max(_FAR_FORCE, 2 * criterion)
            return result

        layered = qmmm_in(self.surface.model)
        relax = (
            functools.partial(microiterations.relax, layered.layers) if layered else internal.relax
        )
        try:
            found = relax(evaluate, molecule, self.held, self.tolerance, hessian)
            if was_far:  # the result must meet the full thresholds
                is_far, hasty = False, found
                found = evaluate(hasty.molecule, is_step=False)
                if largest(np.array(found.gradient) - np.array(hasty.gradient)) > criterion / 10:
                    found = relax(evaluate, found.molecule, self.held, self.tolerance, hessian)
            return track, found
        except Diverged:  # lose the optimizer's memory, but not its progress
            self.surface.start(again := f"{track}, again", self.surface.restart(track))
            return self.run(again, molecule.moved(self.surface.last_place(track)), hessian)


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
    held = Held.of(check_molecule(molecule), frozen_atoms(molecule, frozen, mobile), constraints)
    tolerance = one_of("tolerance", tolerance, internal.TOLERANCES)
    check_flag("transition_state", transition_state)
    check_count("max_steps", max_steps)
    if transition_state:
        internal.check_saddle_search(molecule, held)
    if not (hessian is None or (isinstance(hessian, Model) and transition_state)):
        raise InputError(
            "hessian is the model for a transition state's first Hessian: give one, or None."
        )
    job = {"driver": "optimize", "transition_state": transition_state, "held": vars(held)}
    job["hessian"] = values.encode(hessian)
    with opened(model, [molecule], job, checkpoint, trajectory, executor) as surface:
        descent, restart = Descent(surface, held, tolerance, max_steps), restart_of(previous)
        molecule = held.start(molecule)
        for track in (f"round {number}" for number in itertools.count(1)):
            surface.start(track, restart)
            start = None
            if transition_state:
                start = hessians.for_saddle_search(surface, track, molecule, held.frozen, hessian)
            track, result = descent.run(track, molecule, start)
            findings, restart = model.chain.review(surface.restart(track))
            if restart is None:
                break
            log.info("%s: going on with them", findings[-1])  # Lee 2019 §III
            molecule = result.molecule
        say_drift("the final structure", findings)
        say_lower("the final structure", model.chain.lower_states(surface.restart(track)))
        found = Optimization(result, tuple(descent.steps), held.frozen, job)
        if trajectory is not None:
            found.write(trajectory)
        return found
