"""The intrinsic reaction coordinate: steepest descent in mass-weighted coordinates."""

import itertools
import warnings
from concurrent.futures import Executor

import numpy as np
from scipy.spatial.transform import Rotation

from huzinumba.atoms.units import BOHR
from huzinumba.drivers import internal
from huzinumba.drivers.coordinates import Held
from huzinumba.drivers.optimization import Descent
from huzinumba.drivers.profiles import Profile
from huzinumba.drivers.surface import Request, Surface, light, log, opened, warn_of_outer_bonds
from huzinumba.drivers.vibrations import hessian as hessians
from huzinumba.drivers.vibrations.frequencies import MOST_UNASKED, masses_of, warn_if_not_stationary
from huzinumba.errors import ConvergenceError, InputError, check_between, check_count, one_of
from huzinumba.formats import values
from huzinumba.formats.files import Place
from huzinumba.models.model import Model, restart_of
from huzinumba.models.qmmm import qmmm_in
from huzinumba.molecule import Molecule, check_molecule
from huzinumba.numerics.arrays import Array
from huzinumba.results.result import Result

_SADDLE = "the saddle"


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
    """From one minimum through the saddle to the other. docs/drivers.md has all the arguments.

    The ``step`` is in ångström.
    """
    if len(check_molecule(saddle)) < 3:
        raise InputError("A reaction path needs three atoms: scan the distance instead.")
    if qmmm_in(model) and len(saddle) > MOST_UNASKED:
        raise InputError(
            f"irc moves every atom, and QM/MM has {len(saddle)} here: use neb, or optimize from "
            "either side of the saddle, with a mobile region."
        )
    check_between("step (Å)", step, 0, 1)
    check_count("max_steps", max_steps)
    tolerance = one_of("tolerance", tolerance, internal.TOLERANCES)
    if not isinstance(hessian, Model | None):
        raise InputError("hessian is the model for the saddle's Hessian: give one, or None.")
    job = {"driver": "irc", "step": step, "hessian": values.encode(hessian)}
    with opened(model, [saddle], job, checkpoint, trajectory, executor) as surface:
        surface.start(_SADDLE, restart_of(previous))
        (top,) = surface.evaluate([Request(_SADDLE, saddle)])
        warn_if_not_stationary(np.array(top.gradient))
        if hessian is None:
            surface.start(f"Hessian of {_SADDLE}", surface.restart(_SADDLE))
        start = hessians.for_saddle_search(
            surface, _SADDLE, saddle, (), hessian or model, whole=True
        )
        if np.linalg.eigvalsh(start)[0] >= 0:
            raise InputError(
                "The structure has no imaginary mode: find the saddle with optimize(..., "
                "transition_state=True), and start from that."
            )
        ways = [_Way(surface, way, top, tolerance, max_steps) for way in ("backward", "forward")]
        back, forth = (way.descend(start, step) for way in ways)
        surface.review([_SADDLE, *(way.track for way in ways)])
        results = (*reversed(back), light(top, keep=True), *forth)
        warn_of_outer_bonds(model, [own.molecule for own in results])
        lengths = _lengths([own.molecule for own in results])
        found = Profile(
            tuple((lengths - lengths[len(back)]).tolist()), results, "path (Å √u)", _job=job
        )
        if trajectory is not None:
            found.write(trajectory)
        return found


class _Way:
    """One side of the saddle, with its orbitals and choices."""

    def __init__(
        self, surface: Surface, name: str, top: Result, tolerance: str, max_steps: int
    ) -> None:
        self._surface, self._name, self._top, self.track = surface, name, top, name
        self._descent = Descent(surface, Held.of(top.molecule, (), None), tolerance, max_steps)
        self._steps = [light(top)]

    def _evaluate(self, molecule: Molecule) -> Result:
        if np.array_equal(molecule.coordinates, self._top.molecule.coordinates):
            return self._top
        if len(self._steps) > self._descent.max_steps:
            raise ConvergenceError(
                f"The path did not reach its {self._name} end in {self._descent.max_steps} steps: "
                "raise max_steps and resume, or take a longer step."
            )
        (result,) = self._surface.evaluate([Request(self._name, molecule, _SADDLE)])
        self._steps.append(light(result))
        self._surface.last_good = molecule
        self._surface.show(self._steps)
        log.info("%s, step %3d  energy %.8f", self._name, len(self._steps) - 1, result.energy)
        return self._steps[-1]

    def descend(self, hessian: Array, step: float) -> list[Result]:
        """The path's points, and last the minimum that they lead to."""
        path = internal.follow(self._evaluate, self._top.molecule, hessian, self._name, step)
        self._descent.shown, track = False, f"{self._name} minimum"
        self._surface.start(track, self._surface.restart(self._name))
        self.track, minimum = self._descent.run(track, path[-1].molecule)
        return _without_repeats(
            [*(own for own in path if own.energy > minimum.energy), light(minimum, keep=True)]
        )


def _without_repeats(path: list[Result]) -> list[Result]:
    """A structure that is evaluated again can seem lower, by round-off."""
    places = itertools.pairwise(own.molecule.coordinates for own in path)
    moves = [not np.allclose(here, there, rtol=0, atol=1e-7) for here, there in places]
    return list(itertools.compress(path, [*moves, True]))


def _lengths(molecules: list[Molecule]) -> Array:
    """Mass-weighted, without the turns that internal coordinates leave in the structures."""
    masses = masses_of(molecules[0], None)
    centred = [BOHR * (m.coordinates - np.average(m.coordinates, 0, masses)) for m in molecules]
    with warnings.catch_warnings(action="ignore"):  # any turn about a straight molecule will do
        steps = [Rotation.align_vectors(a, b, masses)[1] for a, b in itertools.pairwise(centred)]
    return np.cumsum([0.0, *steps])
