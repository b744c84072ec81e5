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
from huzinumba.drivers.coordinates import FixedCoordinates, coordinates_of
from huzinumba.errors import ConvergenceError, InputError
from huzinumba.molecule import Molecule
from huzinumba.numerics.arrays import Array
from huzinumba.results.result import Result

TOLERANCES = {"loose": "GAU_LOOSE", "default": "GAU", "tight": "GAU_TIGHT"}
"""geomeTRIC's names of the sets of convergence criteria."""
LARGEST_FORCES = {"loose": 2.5e-3, "default": 4.5e-4, "tight": 1.5e-5}
"""The largest force that each of those allows on an atom, in Eh/bohr."""
_STEPS_NEAR_THE_TOP = 5  # of an IRC, in which the energy may fail to fall


@contextmanager
def _quiet_geometric() -> Iterator[Any]:
    """geomeTRIC, made silent and repeatable. It draws from NumPy's global generator when stuck."""
    import geometric

    logger = geometric.nifty.logger
    log_level = logger.level
    random_state = np.random.get_state()  # noqa: NPY002
    logger.setLevel(logging.CRITICAL)
    np.random.seed(0)  # noqa: NPY002
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=RuntimeWarning, module="geometric")
            yield geometric
    finally:
        logger.setLevel(log_level)
        np.random.set_state(random_state)  # noqa: NPY002


def _cause_in_geometric(error: Exception) -> str:
    """The message of an error that arose in geomeTRIC. Any other error is raised again.

    Its errors are often of built-in classes, so only their origin tells them from ours.
    """
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    is_from_geometric = frame.f_globals.get("__name__", "").startswith("geometric.")
    if not (is_from_geometric or isinstance(error, np.linalg.LinAlgError)):
        raise error
    return " ".join(str(error).split())[:200]


def _structure(geometric: Any, molecule: Molecule, atoms: Sequence[int]) -> Any:
    """These atoms as geomeTRIC's molecule."""
    structure = geometric.molecule.Molecule()
    structure.elem = [molecule.symbols[atom] for atom in atoms]
    structure.xyzs = [molecule.coordinates[list(atoms)] * BOHR]
    structure.build_topology()
    return structure


def _engine(
    geometric: Any, structure: Any, evaluate_at: Callable[[Array], Result], atoms: Sequence[int]
) -> Any:
    """geomeTRIC's source of energies and gradients, which sees only these atoms."""

    class Engine(geometric.engine.Engine):  # type: ignore[misc]
        def calc(self, coords: Array, *_: object, **__: object) -> dict[str, Any]:
            result = evaluate_at(coords.reshape(-1, 3))
            return {"energy": result.energy, "gradient": np.array(result.gradient)[atoms].ravel()}

    return Engine(structure)


def model_hessian(molecule: Molecule) -> Array:
    """A Cartesian Hessian from empirical force constants (Schlegel 1984)."""
    with _quiet_geometric() as geometric:
        structure = _structure(geometric, molecule, range(len(molecule)))
        primitives = geometric.internal.PrimitiveInternalCoordinates(structure, connect=True)
        cartesians = molecule.coordinates.flatten()
        wilson_b = primitives.wilsonB(cartesians)
        return np.asarray(wilson_b.T @ primitives.guess_hessian(cartesians) @ wilson_b)


def _constraints(
    internal: Any, molecule: Molecule, held: FixedCoordinates
) -> tuple[list[Any], list[float]]:
    """geomeTRIC's constrained coordinates, and their values in bohr and radians."""
    classes = {2: internal.Distance, 3: internal.Angle, 4: internal.Dihedral}
    primitives = []
    targets = []
    for atoms, value in held.values:
        primitives.append(classes[len(atoms)](*atoms))
        targets.append(value / BOHR if len(atoms) == 2 else np.radians(value))
    axes = internal.CartesianX, internal.CartesianY, internal.CartesianZ
    for atom in held.frozen:
        primitives += [axis(atom, w=1.0) for axis in axes]
        targets += list(molecule.coordinates[atom])
    return primitives, targets


def check_transition_state_search(molecule: Molecule, held: FixedCoordinates) -> None:
    """Refuse constraints, with which geomeTRIC cannot climb. Frozen atoms are hidden from it."""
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
    held: FixedCoordinates,
    tolerance: str,
    hessian: Array | None = None,
    *,
    is_free: bool = True,
) -> Result:
    """Go to a minimum or, given a Hessian, to a transition state, and return the last result.

    ``evaluate`` raises to end the search early. ``is_free`` is False if atoms that are not in
    ``molecule`` exert forces on it.
    """
    if len(molecule) == 1:
        return evaluate(molecule)
    hidden = held.frozen if hessian is not None else ()
    visible = [atom for atom in range(len(molecule)) if atom not in hidden]
    options = {
        "convergence_set": TOLERANCES[tolerance],
        "convergence_cmax": 1e-4,
        "enforce": 0.1,
        "maxiter": 10**9,
        # Net forces are real where charges or frozen atoms exert them.
        "subfrctor": int(is_free and not (held.frozen or molecule.point_charges)),
    }
    if hessian is not None:
        rows = coordinates_of(visible)
        first_hessian = hessian[np.ix_(rows, rows)].tolist()
        options |= {"transition": True, "hess_data": first_hessian, "frequency": False}
        options |= {"trust": 0.03, "tmax": 0.06}
    last_result: Any = None

    def evaluate_at(positions: Array) -> Result:
        nonlocal last_result
        coordinates = molecule.coordinates.copy()
        coordinates[visible] = positions
        coordinates[list(held.frozen)] = molecule.coordinates[list(held.frozen)]
        result = evaluate(molecule.moved(coordinates))
        last_result = result
        return result

    with _quiet_geometric() as geometric, tempfile.TemporaryDirectory() as scratch:
        structure = _structure(geometric, molecule, visible)
        constrained = FixedCoordinates((), ()) if hidden else held
        primitives, targets = _constraints(geometric.internal, molecule, constrained)
        try:
            internals = geometric.internal.DelocalizedInternalCoordinates(
                structure, build=True, constraints=primitives or None, cvals=targets or None
            )
            engine = _engine(geometric, structure, evaluate_at, visible)
            cartesians = molecule.coordinates[visible].flatten()
            parameters = geometric.params.OptParams(**options)
            optimizer = geometric.optimize.Optimizer(
                cartesians, structure, internals, engine, scratch, parameters
            )
            optimizer.optimizeGeometry()
        except (geometric.errors.Error, ValueError, RuntimeError) as error:
            remedy = "start again from the last structure"
            if hessian is not None:
                remedy = "start nearer a transition state, as from the top of an NEB or a scan"
            elif held.values:
                remedy += ", or loosen the constraints"
            raise ConvergenceError(
                f"The optimizer's coordinates broke down ({_cause_in_geometric(error)}): {remedy}."
            ) from None
    assert isinstance(last_result, Result)
    return last_result


def follow_irc(
    evaluate: Callable[[Molecule], Result],
    transition_state: Molecule,
    hessian: Array,
    direction: str,
    step: float,
) -> list[Result]:
    """The IRC's points (Gonzalez and Schlegel 1990) on one side, until the path is flat.

    The ``direction`` is "forward" or "backward", and the ``step`` is in ångström.
    """
    atoms = list(range(len(transition_state)))
    options = {
        "irc": True,
        "irc_direction": direction,
        "trust": step,
        "maxiter": 10**9,
        "subfrctor": 0,
        "hess_data": hessian.tolist(),
        "frequency": False,
        "convergence_set": "GAU_LOOSE",
    }
    path: list[Result] = []
    last_result: Any = None

    def evaluate_at(positions: Array) -> Result:
        nonlocal last_result
        result = evaluate(transition_state.moved(positions))
        last_result = result
        return result

    with _quiet_geometric() as geometric, tempfile.TemporaryDirectory() as scratch:
        structure = _structure(geometric, transition_state, atoms)
        # Separate fragments would get soft coordinates of their own, which disturb these steps.
        internals = geometric.internal.DelocalizedInternalCoordinates(
            structure, build=True, connect=True
        )
        engine = _engine(geometric, structure, evaluate_at, atoms)
        cartesians = transition_state.coordinates.flatten()
        parameters = geometric.params.OptParams(**options)
        optimizer = geometric.optimize.Optimizer(
            cartesians, structure, internals, engine, scratch, parameters
        )
        modes = geometric.normal_modes.frequency_analysis(optimizer.X, hessian, structure.elem)
        optimizer.TSWavenum, optimizer.TSNormal_modes_x = modes[:2]
        states = geometric.optimize.OPT_STATE
        final_states = states.CONVERGED, states.FAILED
        try:
            optimizer.calcEnergyForce()
            optimizer.prepareFirstStep()
            lowest_energy = last_result.energy
            while optimizer.state not in final_states and not optimizer.IRC_info["opt"]:
                optimizer.step()
                if optimizer.state == states.NEEDS_EVALUATION:
                    optimizer.calcEnergyForce()
                    optimizer.evaluateStep()
                    is_accepted = last_result.energy == optimizer.E
                    if is_accepted and last_result.energy < lowest_energy:
                        path.append(last_result)
                        lowest_energy = last_result.energy
                    elif len(path) > _STEPS_NEAR_THE_TOP and last_result.energy > lowest_energy:
                        break  # it has overshot the bottom
        except (geometric.errors.Error, ValueError, RuntimeError) as error:
            cause = _cause_in_geometric(error)
            if len(path) <= _STEPS_NEAR_THE_TOP:  # further down, an angle has become straight
                raise ConvergenceError(
                    f"The path could not be followed ({cause}): confirm the transition state with "
                    "frequencies, or take a shorter step."
                ) from None
    if not path:
        raise ConvergenceError(
            "The energy does not fall away from the transition state: take a shorter step."
        )
    return path
