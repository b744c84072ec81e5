"""The intrinsic reaction coordinate: steepest descent in mass-weighted coordinates."""

import itertools
import warnings
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from huzinumba.atoms.units import BOHR, KCAL
from huzinumba.drivers import choices, first_hessian, internal
from huzinumba.drivers.coordinates import FixedCoordinates, frozen_atoms
from huzinumba.drivers.first_hessian import Hessian
from huzinumba.drivers.kept_results import without_matrices
from huzinumba.drivers.microiterations import Core
from huzinumba.drivers.optimization import Search
from huzinumba.drivers.profiles import Profile
from huzinumba.drivers.progress import log
from huzinumba.drivers.stepping.descent import Descent, mass_metric
from huzinumba.drivers.stepping.frame import Frame
from huzinumba.drivers.stepping.quadratic import NEGATIVE_CURVATURE, Quadratic
from huzinumba.drivers.stepping.search import probe_likely_reaction
from huzinumba.drivers.structures import warn_of_outer_bonds
from huzinumba.drivers.surface import Request, Surface, opened
from huzinumba.drivers.vibrations import hessian as hessians
from huzinumba.drivers.vibrations.frequencies import masses_of
from huzinumba.drivers.vibrations.spectrum import Vibrations
from huzinumba.drivers.vibrations.stationary import warn_if_not_stationary
from huzinumba.errors import ConvergenceError, InputError, check_between, check_count, one_of, warn
from huzinumba.formats.files import Place
from huzinumba.models.model import Model, check_model_type, restart_of
from huzinumba.molecule import Molecule, check_molecule
from huzinumba.numerics.arrays import Array
from huzinumba.results.result import Result

_TOP_TRACK = "the saddle"  # as checkpoints have it
_TOP_NAME = "the transition state"
_MOST_PROBES = 40
_MODE_TOLERANCE = 0.05  # the share of the imaginary mode that may be left unprobed
_MOST_LEFT_TO_MINIMIZER = 1.0  # kcal/mol, below a path that has become flat


def irc(
    model: Model,
    saddle: Molecule,
    *,
    step: float = 0.1,
    frozen: Any = (),
    mobile: Any = None,
    tolerance: str = "default",
    max_steps: int = 200,
    hessian: Hessian | None = None,
    previous: Result | None = None,
    checkpoint: Place | None = None,
    trajectory: Place | None = None,
    executor: Executor | None = None,
) -> Profile:
    """Follow the path from one minimum through a transition state to the other.

    In QM/MM it is the path of the quantum atoms, and the other mobile ones relax around each point.

    Args:
        model: Any model.
        saddle: The transition state, converged on that model.
        step: About the furthest that any atom moves between points, in ångström.
        frozen: Atoms that stay in place.
        mobile: The only atoms that move, as in QM/MM.
        tolerance: Of the two minima: "loose", "default" or "tight", as for ``optimize``.
        max_steps: The most points on each side, and the most steps to each minimum.
        hessian: A first Hessian: a cheaper model, what ``frequencies`` returned, or its file.
        previous: A result to take the first orbitals and choices from.
        checkpoint: A file that holds every finished step. The same call resumes from it.
        trajectory: A file for the structures, in the format of its extension.
        executor: Shares out the gradients of a cheaper model's Hessian.

    Returns:
        The path. Its first and last structures are the minima, and its ``positions`` are
        mass-weighted distances from the transition state.

    Example:
        >>> saddle = hz.Molecule.read("tests/molecules/trans-peroxide-saddle.xyz")
        >>> path = hz.irc(hz.Single(method="HF", basis="STO-3G"), saddle)  # doctest: +SKIP
    """
    if len(check_molecule(saddle)) < 3:
        raise InputError("A reaction path needs three atoms: scan the distance instead.")
    check_model_type(model)
    held = FixedCoordinates(frozen_atoms(saddle, frozen, mobile), ())
    check_between("step (Å)", step, 0, 1)
    check_count("max_steps", max_steps)
    tolerance = one_of("tolerance", tolerance, internal.TOLERANCES)
    hessian = first_hessian.checked(hessian, saddle)
    job = {"driver": "irc", "step": step, "hessian": first_hessian.identity(hessian)}
    if held.frozen:
        job["frozen"] = held.frozen
    with opened(model, [saddle], job, checkpoint, trajectory, executor) as surface:
        surface.start(_TOP_TRACK, restart_of(previous))
        (top,) = surface.evaluate([Request(_TOP_TRACK, saddle, place=_TOP_NAME, is_point=True)])
        warn_if_not_stationary(np.delete(np.array(top.gradient), held.frozen, axis=0))
        backward = _Branch(surface, "backward", top, held, tolerance, max_steps)
        forward = _Branch(surface, "forward", top, held, tolerance, max_steps)
        core = Core(model, saddle, held, internal.LARGEST_FORCES["default"])
        frame = Frame(core.part_of(saddle), core.held, core.is_isolated)
        at_top = Quadratic(frame, core.result_of(top))
        if not (backward.path and forward.path):
            mode = _imaginary_mode(surface, core, at_top, hessian)
            if backward.path:
                first_step, _ = frame.locate(core.part_of(backward.path[0].molecule))
                if first_step @ mode > 0:
                    mode = -mode
        else:  # both sides are under way
            mode = np.zeros_like(at_top.gradient)
        backward_path = backward.descend(at_top, -mode, step / BOHR)
        forward_path = forward.descend(at_top, mode, step / BOHR)
        choices.review(
            surface,
            [_TOP_TRACK, backward.final_track, forward.final_track],
            [_TOP_NAME, "the backward minimum", "the forward minimum"],
        )
        results = (
            *reversed(backward_path),
            without_matrices(top, keep_restart=True),
            *forward_path,
        )
        molecules = [result.molecule for result in results]
        warn_of_outer_bonds(model, molecules)
        parts = [core.part_of(molecule) for molecule in molecules]
        lengths = _path_lengths(parts, is_free=not (held.frozen or saddle.point_charges))
        positions = lengths - lengths[len(backward_path)]
        path = Profile(
            tuple(positions.tolist()),
            results,
            "path (Å √u)",
            _job=job,
            gradient_calls=surface.gradient_calls,
            _notes=(("Backward", backward.note), ("Forward", forward.note)),
        )
        if trajectory is not None:
            path.write(trajectory)
        return path


def _imaginary_mode(
    surface: Surface, core: Core, at_top: Quadratic, hessian: Model | Vibrations | None
) -> Array:
    """The mass-weighted mode of negative curvature. The probes for it improve ``at_top``."""
    frame = at_top.frame
    probe = partial(core.probed, hessians.Probes(surface, _TOP_TRACK, _TOP_NAME))
    if hessian is None:
        probe_likely_reaction(at_top, probe)
    else:
        mobile = [core.atoms[atom] for atom in frame.mobile]
        whole = at_top.result.molecule
        at_top.adopt(*first_hessian.columns(surface, _TOP_TRACK, whole, mobile, hessian))
    at_top.refine(probe, 0, _MOST_PROBES, _MODE_TOLERANCE)
    # A soft mode can hide behind many others, so look further before refusing.
    while at_top.measured_modes()[0][0] > NEGATIVE_CURVATURE:
        if at_top.probe_count >= min(frame.space.shape[1], _MOST_PROBES):
            raise InputError(
                "The structure has no imaginary mode: find the transition state with "
                "optimize(..., transition_state=True), and start from that."
            )
        lowest = at_top.modes(frame.model_hessian)[1][:, 0]
        is_covered = at_top.unprobed(lowest)[1] < _MODE_TOLERANCE / 10
        remaining = max(frame.space.T, key=lambda direction: at_top.unprobed(direction)[1])
        at_top.probe(probe, remaining if is_covered else lowest)
    mode = at_top.modes(mass_metric(frame, frame.molecule))[1][:, 0]
    sizes = np.abs(mode)
    leading = np.flatnonzero(sizes > 0.9 * sizes.max())[0]  # equal ones must not vie by round-off
    return np.asarray(mode * np.sign(mode[leading]))


class _Branch:
    """The path on one side of the transition state, with its own orbitals and choices."""

    def __init__(
        self,
        surface: Surface,
        direction: str,
        top: Result,
        held: FixedCoordinates,
        tolerance: str,
        max_steps: int,
    ) -> None:
        self._surface = surface
        self._direction = direction
        self._top = top
        self._max_steps = max_steps
        self._search = Search(surface, held, tolerance, max_steps, f"the {direction} minimum")
        self._core = Core(surface.model, top.molecule, held, internal.LARGEST_FORCES["default"])
        self._last_result = top
        self._steps_taken = 0
        self._point_count = 0  # without corrections and rejected steps, of which each has few
        self.path = self._points_of_release_0_2()
        """The points so far, each lower than the one before."""
        self._inherited_count = len(self.path)
        self.final_track = f"{direction} path"
        """The track that holds the orbitals of the branch's last structure."""
        self.note = ""
        """Where path following ended, for the report."""

    def _points_of_release_0_2(self) -> list[Result]:
        """The falling steps of a checkpoint whose path another method began, on its own track."""
        points = [self._top]
        for coordinates in self._surface.stored_coordinates(self._direction):
            request = Request(self._direction, self._top.molecule.moved(coordinates))
            (result,) = self._surface.evaluate([request])
            if result.energy < points[-1].energy:
                points.append(without_matrices(result))
        return points[1:]

    def _place(self) -> str:
        return f"step {self._steps_taken} of the {self._direction} path"

    def _evaluate(self, part: Molecule) -> Result:
        """The result for a structure of the core."""
        if self._point_count == self._max_steps:
            raise ConvergenceError(
                f"The path did not reach its {self._direction} end in {self._max_steps} steps: "
                "raise max_steps and resume, or take a longer step."
            )
        self._steps_taken += 1
        request = Request(self.final_track, self._core.whole_around(part), place=self._place())
        (result,) = self._surface.evaluate([request])
        log.info("%s, step %3d  energy %.8f", self._direction, self._steps_taken, result.energy)
        self._last_result = without_matrices(result)
        return self._core.result_of(self._last_result)

    def _accept_last_step(self) -> None:
        self._point_count += 1
        point = self._last_result
        if self.path and point.energy >= self.path[-1].energy:
            return  # its classical atoms are further from relaxed than the path has fallen
        self.path.append(point)
        self._surface.finished[self._place()] = point
        self._surface.last_good = point.molecule
        self._surface.update_trajectory([self._top, *self.path])

    def _follow(self, at_top: Quadratic, mode: Array, step: float) -> bool:
        """Add points to the path down to its bottom, and return whether it got there."""
        start = self._core.result_of(self.path[-1] if self.path else self._top)
        if self.path:
            frame = at_top.frame.at(self._core.part_of(start.molecule))
            descent = Descent(self._evaluate, Quadratic(frame, start), step)
        else:
            descent = Descent(self._evaluate, at_top, step)
            if descent.leave_top(mode) is None:
                raise ConvergenceError(
                    "The energy does not fall away from the transition state: converge that with "
                    'tolerance="tight", and confirm it with frequencies.'
                )
            self._accept_last_step()
        for _ in descent.points():
            self._accept_last_step()
        return not descent.has_stalled

    def _describe_end(self, minimum: Result, has_reached_bottom: bool) -> None:
        """Set the note, and warn if the minimizer did more than finish the path."""
        fallen = KCAL * (self._top.energy - self.path[-1].energy)
        remaining = max(KCAL * (self.path[-1].energy - minimum.energy), 0)
        self.note = (
            f"the path was followed {fallen:.2f} kcal/mol down, and a minimization took the last "
            f"{remaining:.2f}"
        )
        if self._inherited_count:
            self.note += f"; {self._inherited_count} points are from an older release, uncorrected"
        if remaining > (_MOST_LEFT_TO_MINIMIZER if has_reached_bottom else 0.1):
            warn(
                f"The {self._direction} path was followed only to {remaining:.2f} kcal/mol above "
                "its end. A minimization did the rest, and may have left the path: look at the "
                "trajectory, and if it stalled, take a shorter step or tighter SCF convergence."
            )

    def descend(self, at_top: Quadratic, mode: Array, step: float) -> list[Result]:
        """The path's points, and last the minimum that they lead to. The ``step`` is in bohr."""
        surface = self._surface
        source = self._direction if self.path else _TOP_TRACK
        surface.start(self.final_track, surface.restart(source))
        track = f"{self._direction} minimum"
        minimization = surface.stored_coordinates(track)
        has_reached_bottom = True
        if self.path and minimization and not surface.stored_coordinates(self.final_track):
            last_structure = self._top.molecule.moved(minimization[0])
        else:
            try:
                has_reached_bottom = self._follow(at_top, mode, step)
            except ConvergenceError:
                surface.place = surface.place or self._place()
                raise
            last_structure = self.path[-1].molecule
        surface.start(track, surface.restart(self.final_track))
        self.final_track, minimum = self._search.run_past_symmetric_saddles(track, last_structure)
        self._describe_end(minimum, has_reached_bottom)
        # The points keep no orbitals of their own. Each is lent those of the nearer end in energy.
        halfway = (self._top.energy + minimum.energy) / 2
        points = [
            replace(point, restart=(self._top if point.energy > halfway else minimum).restart)
            for point in self.path
            if point.energy > minimum.energy
        ]
        return _without_repeats([*points, without_matrices(minimum, keep_restart=True)])


def _without_repeats(path: list[Result]) -> list[Result]:
    """The path with each structure once. One that is evaluated again may seem a little lower."""
    distinct = [
        point
        for point, following in itertools.pairwise(path)
        if np.abs(point.molecule.coordinates - following.molecule.coordinates).max() > 1e-7
    ]
    return [*distinct, path[-1]]


def _path_lengths(molecules: list[Molecule], *, is_free: bool) -> Array:
    """Mass-weighted distances from the first structure along the path, in Å √u.

    Rotations, which internal coordinates leave in the structures, do not count if it ``is_free``.
    """
    masses = masses_of(molecules[0], None)
    if not is_free:
        moves = BOHR * np.diff([molecule.coordinates for molecule in molecules], axis=0)
        return np.cumsum([0.0, *np.sqrt((moves**2).sum(axis=2) @ masses)])
    centred = [
        BOHR * (molecule.coordinates - np.average(molecule.coordinates, 0, masses))
        for molecule in molecules
    ]
    with warnings.catch_warnings(action="ignore"):  # any rotation about a linear molecule will do
        steps = [Rotation.align_vectors(a, b, masses)[1] for a, b in itertools.pairwise(centred)]
    return np.cumsum([0.0, *steps])
