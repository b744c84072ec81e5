"""The intrinsic reaction coordinate: steepest descent in mass-weighted coordinates."""

import itertools
import warnings
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from huzinumba.atoms.units import BOHR
from huzinumba.drivers import choices, internal
from huzinumba.drivers.coordinates import FixedCoordinates
from huzinumba.drivers.kept_results import without_matrices
from huzinumba.drivers.optimization import Search
from huzinumba.drivers.profiles import Profile
from huzinumba.drivers.progress import log
from huzinumba.drivers.structures import warn_of_outer_bonds
from huzinumba.drivers.surface import Request, Surface, opened
from huzinumba.drivers.vibrations import hessian as hessians
from huzinumba.drivers.vibrations.frequencies import (
    MOST_QMMM_ATOMS_MOVED,
    masses_of,
    warn_if_not_stationary,
)
from huzinumba.errors import ConvergenceError, InputError, check_between, check_count, one_of
from huzinumba.formats import values
from huzinumba.formats.files import Place
from huzinumba.models.model import Model, check_model_type, restart_of
from huzinumba.molecule import Molecule, check_molecule
from huzinumba.numerics.arrays import Array
from huzinumba.results.result import Result

_TOP_TRACK = "the saddle"  # as checkpoints have it
_TOP_NAME = "the transition state"


def irc(
    model: Model,
    saddle: Molecule,
    *,
    step: float = 0.1,
    tolerance: str = "default",
    max_steps: int = 200,
    hessian: Model | None = None,
    previous: Result | None = None,
    checkpoint: Place | None = None,
    trajectory: Place | None = None,
    executor: Executor | None = None,
) -> Profile:
    """Follow the path from one minimum through the transition state ``saddle`` to the other.

    The ``step`` is in ångström. docs/drivers.md has all the arguments.
    """
    if len(check_molecule(saddle)) < 3:
        raise InputError("A reaction path needs three atoms: scan the distance instead.")
    check_model_type(model)
    if model.has_force_field() and len(saddle) > MOST_QMMM_ATOMS_MOVED:
        raise InputError(
            f"irc moves every atom, and QM/MM has {len(saddle)} here: use neb, or optimize from "
            "either side of the transition state, with a mobile region."
        )
    check_between("step (Å)", step, 0, 1)
    check_count("max_steps", max_steps)
    tolerance = one_of("tolerance", tolerance, internal.TOLERANCES)
    if not isinstance(hessian, Model | None):
        raise InputError("hessian is the model for the first Hessian: give one, or None.")
    job = {"driver": "irc", "step": step, "hessian": values.encode(hessian)}
    with opened(model, [saddle], job, checkpoint, trajectory, executor) as surface:
        surface.start(_TOP_TRACK, restart_of(previous))
        (top,) = surface.evaluate([Request(_TOP_TRACK, saddle, place=_TOP_NAME, is_point=True)])
        warn_if_not_stationary(np.array(top.gradient))
        if hessian is None:
            surface.start(f"Hessian of {_TOP_TRACK}", surface.restart(_TOP_TRACK))
        first_hessian = hessians.first_hessian(
            surface, _TOP_TRACK, saddle, (), hessian or model, all_atoms=True
        )
        if np.linalg.eigvalsh(first_hessian)[0] >= 0:
            raise InputError(
                "The structure has no imaginary mode: find the transition state with "
                "optimize(..., transition_state=True), and start from that."
            )
        backward = _Branch(surface, "backward", top, tolerance, max_steps)
        forward = _Branch(surface, "forward", top, tolerance, max_steps)
        backward_path = backward.descend(first_hessian, step)
        forward_path = forward.descend(first_hessian, step)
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
        lengths = _path_lengths(molecules)
        positions = lengths - lengths[len(backward_path)]
        path = Profile(tuple(positions.tolist()), results, "path (Å √u)", _job=job)
        if trajectory is not None:
            path.write(trajectory)
        return path


class _Branch:
    """The path on one side of the transition state, with its own orbitals and choices."""

    def __init__(
        self, surface: Surface, direction: str, top: Result, tolerance: str, max_steps: int
    ) -> None:
        self._surface = surface
        self._direction = direction
        self._top = top
        self._tolerance = tolerance
        self._max_steps = max_steps
        self._steps = [without_matrices(top)]
        self.final_track = direction
        """The track that holds the orbitals of the branch's last structure."""

    def _place(self, step: int) -> str:
        return f"step {step} of the {self._direction} path"

    def _evaluate(self, molecule: Molecule) -> Result:
        if np.array_equal(molecule.coordinates, self._top.molecule.coordinates):
            return self._top
        step = len(self._steps)
        if step > self._max_steps:
            raise ConvergenceError(
                f"The path did not reach its {self._direction} end in {self._max_steps} steps: "
                "raise max_steps and resume, or take a longer step."
            )
        place = self._place(step)
        request = Request(self._direction, molecule, _TOP_TRACK, place=place, is_point=True)
        (result,) = self._surface.evaluate([request])
        self._steps.append(without_matrices(result))
        self._surface.update_trajectory(self._steps)
        log.info("%s, step %3d  energy %.8f", self._direction, step, result.energy)
        return self._steps[-1]

    def descend(self, hessian: Array, step: float) -> list[Result]:
        """The path's points, and last the minimum that they lead to."""
        surface = self._surface
        start = self._top.molecule
        try:
            path = internal.follow_irc(self._evaluate, start, hessian, self._direction, step)
        except ConvergenceError:
            surface.place = surface.place or self._place(len(self._steps) - 1)
            raise
        track = f"{self._direction} minimum"
        surface.start(track, surface.restart(self._direction))
        search = Search(
            surface, FixedCoordinates((), ()), self._tolerance, self._max_steps, f"the {track}"
        )
        self.final_track, minimum = search.run(track, path[-1].molecule)
        # The points keep no orbitals of their own. Each is lent those of the nearer end in energy.
        halfway = (self._top.energy + minimum.energy) / 2
        points = [
            replace(point, restart=(self._top if point.energy > halfway else minimum).restart)
            for point in path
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


def _path_lengths(molecules: list[Molecule]) -> Array:
    """Mass-weighted distances from the first structure along the path, in Å √u.

    Rotations, which internal coordinates leave in the structures, do not count.
    """
    masses = masses_of(molecules[0], None)
    centred = [
        BOHR * (molecule.coordinates - np.average(molecule.coordinates, 0, masses))
        for molecule in molecules
    ]
    with warnings.catch_warnings(action="ignore"):  # any rotation about a linear molecule will do
        steps = [Rotation.align_vectors(a, b, masses)[1] for a, b in itertools.pairwise(centred)]
    return np.cumsum([0.0, *steps])
