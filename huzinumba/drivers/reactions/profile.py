"""Energies of several structures on one footing."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from huzinumba.drivers.profiles import Profile
from huzinumba.drivers.reactions import checks, regions
from huzinumba.drivers.surface import (
    Request,
    Structures,
    Surface,
    light,
    listed,
    opened,
    warn_of_outer_bonds,
)
from huzinumba.drivers.vibrations.frequencies import (
    Vibrations,
    masses_of,
    moving_atoms,
    vibrations_at,
)
from huzinumba.drivers.vibrations.thermochemistry import ATMOSPHERE, Conditions
from huzinumba.errors import check_between, check_flag, warn
from huzinumba.formats import files
from huzinumba.formats.files import Place
from huzinumba.models.model import Model
from huzinumba.models.qmmm import QMMM
from huzinumba.molecule import sources
from huzinumba.results.result import Result


def profile(
    model: Model,
    structures: Structures,
    *,
    check: bool = False,
    tolerance: float = regions.TOLERANCE,
    free_energies: bool = False,
    mobile: Any = None,
    temperature: float = 298.15,
    concentration: float | None = None,
    checkpoint: Place | None = None,
    executor: Executor | None = None,
) -> Profile:
    """Energies with the same count of active orbitals, and every function that any one needs.

    The ``tolerance``, in kcal/mol, is that of the ``check`` and of active="auto". The
    ``temperature`` is in K, and the ``concentration`` in mol/L. Only the ``mobile`` atoms count in
    the free energies.
    """
    molecules, choice = listed(structures), None
    check_flag("check", check)
    check_flag("free_energies", free_energies)
    conditions = Conditions.of(temperature, ATMOSPHERE, concentration, "auto")
    if not free_energies and (temperature != 298.15 or concentration is not None):
        warn("The temperature and the concentration have no effect: ask for free energies too.")
    check_between("tolerance (kcal/mol)", tolerance, 0)
    if check:
        checks.check_embedding(model.model if isinstance(model, QMMM) else model, "The check")
    moving = (
        moving_atoms(model, molecules[0], mobile) if free_energies or mobile is not None else []
    )
    if getattr(model, "active", None) == "auto":
        files.check_writable([checkpoint], sources(*molecules))
        choice = regions.chosen(model, molecules, tolerance, executor)
        model = choice.model
    tracks, better = [f"structure {number}" for number in range(1, len(molecules) + 1)], None
    with opened(model, molecules, {"driver": "profile"}, checkpoint, None, executor) as surface:
        warn_of_outer_bonds(model, molecules)
        for track, restart in zip(tracks, choice.restarts if choice else (), strict=False):
            surface.start(track, restart)
        surface.choose_even_handedly(tracks, molecules, connected=False)
        requests = [Request(*own, backward=False) for own in zip(tracks, molecules, strict=True)]
        results = surface.evaluate(requests, "structure")
        surface.review(tracks)
        if check:
            better = _checked(surface, results, choice.reference if choice else None, tolerance)
        vibrations = tuple(
            _vibrations(surface, own, moving, conditions) for own in requests if free_energies
        )
    names = structures if isinstance(structures, Mapping) else range(1, len(molecules) + 1)
    found = Profile(tuple(map(str, names)), tuple(results), vibrations=vibrations)
    if better:
        return replace(found, corrected_energies=better.energies, compared_with=better.description)
    return found


def _checked(
    surface: Surface, results: Sequence[Result], known: checks.Reference | None, tolerance: float
) -> checks.Reference:
    """In QM/MM it is the quantum part that is checked, and the force field's is added again."""
    model: Any = surface.model
    inner = results
    if isinstance(model, QMMM):
        model, inner = model.inner_model, list(map(model.quantum_part, results))
    better = known or checks.reference(surface, model, inner)
    checks.warn_if_off(model, inner, better, tolerance)
    classical = [whole.energy - own.energy for whole, own in zip(results, inner, strict=True)]
    return replace(better, energies=better.energies + classical)


def _vibrations(
    surface: Surface, energy: Request, atoms: Sequence[int], conditions: Conditions
) -> Vibrations:
    centre = Request(f"gradient of {energy.track}", energy.molecule, energy.track)
    (result,) = surface.evaluate([centre])
    return vibrations_at(
        surface, centre, light(result), atoms, conditions, masses_of(energy.molecule, None)
    )
