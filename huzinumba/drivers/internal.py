"""geomeTRIC's optimizer in internal coordinates (Wang and Song 2016), with no files and no log."""

import logging
import tempfile
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from huzinumba.atoms.units import BOHR
from huzinumba.drivers.coordinates import Held, coordinates_of
from huzinumba.errors import ConvergenceError, InputError
from huzinumba.molecule import Molecule
from huzinumba.numerics.arrays import Array
from huzinumba.results.result import Result

TOLERANCES = {"loose": "GAU_LOOSE", "default": "GAU", "tight": "GAU_TIGHT"}
FORCES = {"loose": 2.5e-3, "default": 4.5e-4, "tight": 1.5e-5}
"""The largest that each of those allows on an atom, in Eh/bohr."""
_PAST_THE_TOP = 5  # steps


@contextmanager
def _quiet() -> Iterator[Any]:
    """The package, silent and repeatable. It draws from NumPy's global generator when stuck."""
    import geometric

    logger = geometric.nifty.logger
    level, state = logger.level, np.random.get_state()  # noqa: NPY002
    logger.setLevel(logging.CRITICAL)
    np.random.seed(0)  # noqa: NPY002
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=RuntimeWarning, module="geometric")
            yield geometric
    finally:
        logger.setLevel(level)
        np.random.set_state(state)  # noqa: NPY002


def _breakdown(error: Exception) -> str:
    """What geomeTRIC gave up over. Its errors are often plain ones, so only the origin tells."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    is_its_own = frame.f_globals.get("__name__", "").startswith("geometric.")
    if not (is_its_own or isinstance(error, np.linalg.LinAlgError)):
        raise error
    return " ".join(str(error).split())[:200]


def _structure(geometric: Any, molecule: Molecule, atoms: Sequence[int]) -> Any:
    structure = geometric.molecule.Molecule()
    structure.elem = [molecule.symbols[atom] for atom in atoms]
    structure.xyzs = [molecule.coordinates[list(atoms)] * BOHR]
    structure.build_topology()
    return structure


def _engine(
    geometric: Any, structure: Any, at: Callable[[Array], Result], atoms: Sequence[int]
) -> Any:
    class Engine(geometric.engine.Engine):  # type: ignore[misc]
        def calc(self, coords: Array, *_: object, **__: object) -> dict[str, Any]:
            result = at(coords.reshape(-1, 3))
            return {"energy": result.energy, "gradient": np.array(result.gradient)[atoms].ravel()}

    return Engine(structure)


def model_hessian(molecule: Molecule) -> Array:
    """A Cartesian Hessian from empirical force constants (Schlegel 1984)."""
    with _quiet() as geometric:
        structure = _structure(geometric, molecule, range(len(molecule)))
        primitives = geometric.internal.PrimitiveInternalCoordinates(structure, connect=True)
        flat = molecule.coordinates.flatten()
        b = primitives.wilsonB(flat)
        return np.asarray(b.T @ primitives.guess_hessian(flat) @ b)


def _constraints(internal: Any, molecule: Molecule, held: Held) -> tuple[list[Any], list[float]]:
    kinds = {2: internal.Distance, 3: internal.Angle, 4: internal.Dihedral}
    pairs = [
        (kinds[len(atoms)](*atoms), value / BOHR if len(atoms) == 2 else np.radians(value))
        for atoms, value in held.values
    ]
    axes = internal.CartesianX, internal.CartesianY, internal.CartesianZ
    for atom in held.frozen:
        pairs += zip((axis(atom, w=1.0) for axis in axes), molecule.coordinates[atom], strict=True)
    return [primitive for primitive, _ in pairs], [value for _, value in pairs]


def check_saddle_search(molecule: Molecule, held: Held) -> None:
    """geomeTRIC climbs under no constraint. Frozen atoms are hidden from it instead."""
    if held.values:
        raise InputError(
            "A transition-state search takes frozen atoms, but no constrained coordinates: "
            "leave them out, or freeze their atoms."
        )
    if len(molecule) - len(held.frozen) < 2:
        raise InputError("A transition-state search needs two free atoms: freeze fewer.")


def relax(
    evaluate: Callable[[Molecule], Result],
    molecule: Molecule,
    held: Held,
    tolerance: str,
    hessian: Array | None = None,
    *,
    is_free: bool = True,
) -> Result:
    """Go to a minimum or, given a Hessian, to a saddle. ``evaluate`` raises to end the search."""
    if len(molecule) == 1:
        return evaluate(molecule)
    hidden = held.frozen if hessian is not None else ()
    free = [atom for atom in range(len(molecule)) if atom not in hidden]
    options = {
        "convergence_set": TOLERANCES[tolerance],
        "convergence_cmax": 1e-4,
        "enforce": 0.1,
        "maxiter": 10**9,
        # Net forces are real where charges or frozen atoms exert them.
        "subfrctor": int(is_free and not (held.frozen or molecule.point_charges)),
    }
    if hessian is not None:
        start = hessian[np.ix_(*[coordinates_of(free)] * 2)].tolist()
        options |= {"transition": True, "hess_data": start, "frequency": False}
        options |= {"trust": 0.03, "tmax": 0.06}
    last: list[Result] = []

    with _quiet() as geometric, tempfile.TemporaryDirectory() as scratch:

        def at(places: Array) -> Result:
            coordinates = molecule.coordinates.copy()
            coordinates[free] = places
            coordinates[list(held.frozen)] = molecule.coordinates[list(held.frozen)]
            last[:] = [evaluate(molecule.moved(coordinates))]
            return last[0]

        structure = _structure(geometric, molecule, free)
        primitives, values = (
            ([], []) if hidden else _constraints(geometric.internal, molecule, held)
        )
        try:
            coordinates = geometric.internal.DelocalizedInternalCoordinates(
                structure, build=True, constraints=primitives or None, cvals=values or None
            )
            engine = _engine(geometric, structure, at, free)
            system = molecule.coordinates[free].flatten(), structure, coordinates, engine
            parameters = geometric.params.OptParams(**options)
            geometric.optimize.Optimizer(*system, scratch, parameters).optimizeGeometry()
        except (geometric.errors.Error, ValueError, RuntimeError) as error:
            remedy = "start again from the last structure"
            if hessian is not None:
                remedy = "start nearer a saddle, as from the top of a band or a scan"
            elif held.values:
                remedy += ", or loosen the constraints"
            raise ConvergenceError(
                f"The optimizer's coordinates broke down ({_breakdown(error)}): {remedy}."
            ) from None
    return last[0]


def follow(
    evaluate: Callable[[Molecule], Result], saddle: Molecule, hessian: Array, way: str, step: float
) -> list[Result]:
    """The points of Gonzalez and Schlegel 1990 on one side of a saddle, until the path is flat."""
    atoms, path, last = list(range(len(saddle))), list[Result](), list[Result]()
    options = {"irc": True, "irc_direction": way, "trust": step, "maxiter": 10**9, "subfrctor": 0}
    options |= {"hess_data": hessian.tolist(), "frequency": False, "convergence_set": "GAU_LOOSE"}

    def at(places: Array) -> Result:
        last[:] = [evaluate(saddle.moved(places))]
        return last[0]

    with _quiet() as geometric, tempfile.TemporaryDirectory() as scratch:
        structure, states = _structure(geometric, saddle, atoms), geometric.optimize.OPT_STATE
        # Separate fragments would get soft coordinates of their own, which these steps mind.
        coordinates = geometric.internal.DelocalizedInternalCoordinates(
            structure, build=True, connect=True
        )
        system = (
            saddle.coordinates.flatten(),
            structure,
            coordinates,
            _engine(geometric, structure, at, atoms),
        )
        walk = geometric.optimize.Optimizer(*system, scratch, geometric.params.OptParams(**options))
        modes = geometric.normal_modes.frequency_analysis(walk.X, hessian, structure.elem)
        walk.TSWavenum, walk.TSNormal_modes_x = modes[:2]
        try:
            walk.calcEnergyForce()
            walk.prepareFirstStep()
            lowest = last[0].energy
            while walk.state not in (states.CONVERGED, states.FAILED) and not walk.IRC_info["opt"]:
                walk.step()
                if walk.state == states.NEEDS_EVALUATION:
                    walk.calcEnergyForce()
                    walk.evaluateStep()
                    if walk.E == last[0].energy < lowest:  # the step was accepted
                        path.append(last[0])
                        lowest = walk.E
                    elif len(path) > _PAST_THE_TOP and last[0].energy > lowest:
                        break  # it has overshot the bottom
        except (geometric.errors.Error, ValueError, RuntimeError) as error:
            cause = _breakdown(error)
            if len(path) <= _PAST_THE_TOP:  # further down, it is an angle that has become straight
                raise ConvergenceError(
                    f"The path could not be followed ({cause}): confirm the saddle with "
                    "frequencies, or take a shorter step."
                ) from None
    if not path:
        raise ConvergenceError(
            "The energy does not fall away from the saddle: take a shorter step."
        )
    return path
