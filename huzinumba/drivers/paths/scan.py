"""The energy along a distance, an angle or a dihedral."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from itertools import islice
from typing import Any

from huzinumba.drivers import choices, coordinates, internal
from huzinumba.drivers.coordinates import Constraints, FixedCoordinates
from huzinumba.drivers.kept_results import without_matrices
from huzinumba.drivers.optimization import Search
from huzinumba.drivers.paths.groups import Skeleton
from huzinumba.drivers.profiles import Profile
from huzinumba.drivers.progress import log_count
from huzinumba.drivers.reactions import regions
from huzinumba.drivers.structures import MOST_STRUCTURES, warn_of_outer_bonds
from huzinumba.drivers.surface import Request, Surface, check_job, opened
from huzinumba.errors import InputError, check_count, check_flag, one_of, warn
from huzinumba.formats.files import Place
from huzinumba.models.model import Model
from huzinumba.molecule import Molecule, check_molecule
from huzinumba.results.restart import Restart
from huzinumba.results.result import Result


def scan(
    model: Model,
    molecule: Molecule,
    atoms: Sequence[int],
    values: Iterable[float],
    *,
    relaxed: bool = True,
    frozen: Any = (),
    mobile: Any = None,
    constraints: Constraints | None = None,
    tolerance: str = "default",
    max_steps: int = 200,
    checkpoint: Place | None = None,
    trajectory: Place | None = None,
    executor: Executor | None = None,
) -> Profile:
    """Set a coordinate to each value, in ångström or degrees. docs/drivers.md has the rest."""
    scanned = coordinates.checked(check_molecule(molecule), atoms)
    points = _checked_values(scanned, values)
    check_flag("relaxed", relaxed)
    check_count("max_steps", max_steps)
    tolerance = one_of("tolerance", tolerance, internal.TOLERANCES)
    held = FixedCoordinates.of(
        molecule, coordinates.frozen_atoms(molecule, frozen, mobile), constraints
    )
    if not relaxed and (held.frozen or held.values):
        raise InputError("A rigid scan relaxes nothing: leave frozen atoms and constraints out.")
    held_at_points = [held.with_constraint(molecule, scanned, value) for value in points]
    check_job(model, [molecule], checkpoint, trajectory, executor)
    job = {"driver": "scan", "atoms": scanned, "values": points, "relaxed": relaxed}
    job["held"] = vars(held)
    if model.active_atoms() == "auto":
        ends_and_middle = dict.fromkeys([points[0], points[len(points) // 2], points[-1]])
        samples = [
            coordinates.with_value(molecule, scanned, value, held.frozen)
            for value in ends_and_middle
        ]
        model = regions.chosen(model, samples, regions.TOLERANCE, executor, scanned).model
    axis = coordinates.name(molecule, scanned)
    names = [f"point {number}, {axis} = {value:g}" for number, value in enumerate(points, 1)]
    with opened(model, [molecule], job, checkpoint, trajectory, executor) as surface:
        if relaxed:
            searches = [
                Search(surface, held_at_point, tolerance, max_steps, name, lists_steps=False)
                for held_at_point, name in zip(held_at_points, names, strict=True)
            ]
            results = _relaxed_scan(surface, molecule, searches)
        else:
            results = _rigid_scan(surface, _rigid_structures(molecule, scanned, points), names)
        warn_of_outer_bonds(model, [result.molecule for result in results])
        profile = Profile(tuple(points), tuple(results), axis, _job=job)
        if trajectory is not None:
            profile.write(trajectory)
        return profile


def _checked_values(atoms: Sequence[int], values: Iterable[float]) -> list[float]:
    points = list(islice(values, MOST_STRUCTURES + 1)) if isinstance(values, Iterable) else []
    if not points:
        raise InputError(f"values is {values!r}: list them, as numpy.linspace(1.0, 1.6, 7) does.")
    if len(points) > MOST_STRUCTURES:
        raise InputError(f"A scan takes at most {MOST_STRUCTURES:,} points: give fewer values.")
    return [coordinates.checked_value(atoms, value) for value in points]


def _rigid_structures(
    molecule: Molecule, atoms: Sequence[int], values: Sequence[float]
) -> list[Molecule]:
    """The structures of a rigid scan, with a warning if more than the coordinate changes."""
    structures = [coordinates.with_value(molecule, atoms, value) for value in values]
    skeleton = Skeleton(molecule)
    faults = []
    for value, structure in zip(values, structures, strict=True):
        if damage := skeleton.damage(structure, atoms):
            faults.append(f"{value:g} {damage}")
    if faults:
        warn(
            f"Setting the {coordinates.name(molecule, atoms)} rigidly to {faults[0]}. The energy "
            f"holds such strain at {len(faults)} of {len(values)} points: relax the scan, or "
            "choose other atoms."
        )
    return structures


def _rigid_scan(
    surface: Surface, molecules: Sequence[Molecule], names: Sequence[str]
) -> list[Result]:
    tracks = [f"point {number}" for number in range(1, len(molecules) + 1)]
    choices.choose_even_handedly(surface, tracks, molecules, connected=True)
    sources = [None, *tracks[:-1]]  # a point's SCF starts from its neighbour's
    requests = [
        Request(track, molecule, source, place=name, is_point=True)
        for track, molecule, source, name in zip(tracks, molecules, sources, names, strict=True)
    ]
    results = surface.evaluate(requests, "point", is_trajectory=True)
    choices.review(surface, tracks)
    return results


def _relaxed_scan(surface: Surface, molecule: Molecule, searches: Sequence[Search]) -> list[Result]:
    """Relax point after point, and all once more if the even-handed selection then differs."""
    tracks: list[str] = []
    results: list[Result] = []

    def relax(index: int, track: str, start: Molecule) -> tuple[str, Result]:
        search = searches[index]
        track, result = search.run(track, start)
        surface.finished[search.title or track] = without_matrices(result)
        log_count("point", index + 1, len(searches))
        return track, without_matrices(result, keep_restart=True)

    restart = None
    for index, search in enumerate(searches):
        atoms, value = search.held.values[-1]
        start = coordinates.with_value(molecule, atoms, value, search.held.frozen)
        track = f"point {index + 1}"
        surface.start(track, restart)
        track, result = relax(index, track, start)
        tracks.append(track)
        results.append(result)
        surface.update_trajectory(results)
        molecule = result.molecule
        restart = surface.restart(track)

    carried = [surface.restart(track) for track in tracks]
    molecules = [result.molecule for result in results]
    common = surface.model.chain.even_handed(molecules, carried, connected=True)
    if any(_selection(old) != _selection(new) for old, new in zip(carried, common, strict=True)):
        for index, restart in enumerate(common):
            searches[index].steps.clear()
            track = f"point {index + 1}, even-handed"
            surface.start(track, restart)
            tracks[index], results[index] = relax(index, track, molecules[index])
            surface.update_trajectory(results)
    choices.review(surface, tracks)
    return results


def _selection(restart: Restart | None) -> object:
    """All that an even-handed selection can change, as a value that can be compared."""
    if restart is None or restart.partition is None:
        return None
    masks = (restart.less.shells, *restart.less.fitting_shells.values()) if restart.less else ()
    return (
        restart.partition.counts,
        restart.correlation.virtual_counts,
        [mask.tolist() for mask in masks],
    )
