"""The energy along a distance, an angle or a dihedral."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

from huzinumba.drivers import coordinates, internal
from huzinumba.drivers.coordinates import Constraints, Held
from huzinumba.drivers.optimization import Descent
from huzinumba.drivers.paths.groups import Skeleton
from huzinumba.drivers.profiles import Profile
from huzinumba.drivers.reactions import regions
from huzinumba.drivers.surface import (
    Request,
    Surface,
    light,
    opened,
    show_count,
    warn_of_outer_bonds,
)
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
    given = list(values) if isinstance(values, Iterable) else []
    if not (points := [coordinates.checked_value(scanned, value) for value in given]):
        raise InputError(f"values is {values!r}: list them, as numpy.linspace(1.0, 1.6, 7) does.")
    check_flag("relaxed", relaxed)
    check_count("max_steps", max_steps)
    tolerance = one_of("tolerance", tolerance, internal.TOLERANCES)
    held = Held.of(molecule, coordinates.frozen_atoms(molecule, frozen, mobile), constraints)
    if not relaxed and (held.frozen or held.values):
        raise InputError("A rigid scan relaxes nothing: leave frozen atoms and constraints out.")
    each = [held.also(molecule, scanned, value) for value in points]
    job = {"driver": "scan", "atoms": scanned, "values": points, "relaxed": relaxed}
    job["held"] = vars(held)
    if getattr(model, "active", None) == "auto":
        samples = dict.fromkeys(points[k] for k in (0, len(points) // 2, -1))
        moved = [coordinates.with_value(molecule, scanned, own, held.frozen) for own in samples]
        model = regions.chosen(model, moved, regions.TOLERANCE, executor, scanned).model
    with opened(model, [molecule], job, checkpoint, trajectory, executor) as surface:
        if relaxed:
            descents = [Descent(surface, own, tolerance, max_steps, shown=False) for own in each]
            results = _relaxed(surface, molecule, descents)
        else:
            results = _rigid(surface, _structures(molecule, scanned, points))
        warn_of_outer_bonds(model, [own.molecule for own in results])
        found = Profile(
            tuple(points), tuple(results), coordinates.name(molecule, scanned), _job=job
        )
        if trajectory is not None:
            found.write(trajectory)
        return found


def _structures(
    molecule: Molecule, atoms: Sequence[int], values: Sequence[float]
) -> list[Molecule]:
    """Those of a rigid scan, with a warning if more than the coordinate changes."""
    found = [coordinates.with_value(molecule, atoms, value) for value in values]
    skeleton = Skeleton(molecule)
    damage = ((v, skeleton.damage(moved, atoms)) for v, moved in zip(values, found, strict=True))
    faults = [f"{value:g} {fault}" for value, fault in damage if fault]
    if faults:
        warn(
            f"Setting the {coordinates.name(molecule, atoms)} rigidly to {faults[0]}. The energy "
            f"holds such strain at {len(faults)} of {len(values)} points: relax the scan, or "
            "choose other atoms."
        )
    return found


def _rigid(surface: Surface, molecules: Sequence[Molecule]) -> list[Result]:
    tracks = [f"point {number}" for number in range(1, len(molecules) + 1)]
    surface.choose_even_handedly(tracks, molecules, connected=True)
    each = zip(tracks, molecules, [None, *tracks], strict=False)
    requests = [Request(*own) for own in each]
    results = surface.evaluate(requests, "point", shown=True)
    surface.review(tracks)
    return results


def _relaxed(surface: Surface, molecule: Molecule, descents: Sequence[Descent]) -> list[Result]:
    """Point after point. Where the even-handed choice then differs, once more with that."""
    tracks, results, restart = [], list[Result](), None

    def settle(k: int, track: str, start: Molecule, restart: Restart | None) -> tuple[str, Result]:
        surface.start(track, restart)
        track, result = descents[k].run(track, start)
        show_count("point", k + 1, len(descents))
        return track, light(result, keep=True)

    for k, descent in enumerate(descents):
        start = coordinates.with_value(molecule, *descent.held.values[-1], descent.held.frozen)
        track, result = settle(k, f"point {k + 1}", start, restart)
        tracks.append(track)
        results.append(result)
        surface.show(results)
        molecule, restart = result.molecule, surface.restart(track)

    kept = list(map(surface.restart, tracks))
    common = surface.model.chain.even_handed([r.molecule for r in results], kept, connected=True)
    if any(_choice(old) != _choice(new) for old, new in zip(kept, common, strict=True)):
        for k, restart in enumerate(common):
            descents[k].steps.clear()
            name = f"point {k + 1}, even-handed"
            tracks[k], results[k] = settle(k, name, results[k].molecule, restart)
            surface.show(results)
    surface.review(tracks)
    return results


def _choice(restart: Restart | None) -> object:
    """What an even-handed choice can change."""
    if restart is None or restart.partition is None:
        return None
    masks = (restart.less.shells, *restart.less.fitting_shells.values()) if restart.less else ()
    return restart.partition.counts, restart.virtuals, [mask.tolist() for mask in masks]
