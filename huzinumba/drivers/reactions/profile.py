"""Energies of several structures that can be compared, through an even-handed selection."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from huzinumba.drivers import choices
from huzinumba.drivers.kept_results import without_matrices
from huzinumba.drivers.profiles import Profile
from huzinumba.drivers.reactions import checks, regions
from huzinumba.drivers.structures import Structures, checked_structures, warn_of_outer_bonds
from huzinumba.drivers.surface import Request, Surface, check_job, opened
from huzinumba.drivers.vibrations.frequencies import (
    Vibrations,
    masses_of,
    moving_atoms,
    vibrations_at,
)
from huzinumba.drivers.vibrations.thermochemistry import ATMOSPHERE, Conditions
from huzinumba.errors import check_between, check_flag, warn
from huzinumba.formats.files import Place
from huzinumba.models.model import Model
from huzinumba.report.text import plain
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
    molecules = checked_structures(structures)
    check_job(model, molecules, checkpoint, None, executor)
    check_flag("check", check)
    check_flag("free_energies", free_energies)
    conditions = Conditions.of(temperature, ATMOSPHERE, concentration, "auto")
    if not free_energies and (temperature != 298.15 or concentration is not None):
        warn("The temperature and the concentration have no effect: ask for free energies too.")
    check_between("tolerance (kcal/mol)", tolerance, 0)
    if check:
        checks.check_embedding(model.quantum_model(), "The check")
    moving = []
    if free_energies or mobile is not None:
        moving = moving_atoms(model, molecules[0], mobile)
    choice = regions.Choice(model, (), None)
    if model.active_atoms() == "auto":
        choice = regions.chosen(model, molecules, tolerance, executor)
        model = choice.model
    numbers = range(1, len(molecules) + 1)
    tracks = [f"structure {number}" for number in numbers]
    names = [str(number) for number in numbers]
    places = tracks
    if isinstance(structures, Mapping):
        names = [str(name) for name in structures]
        places = [f"{track} ({plain(name)})" for track, name in zip(tracks, names, strict=True)]
    with opened(model, molecules, {"driver": "profile"}, checkpoint, None, executor) as surface:
        warn_of_outer_bonds(model, molecules)
        for track, restart in zip(tracks, choice.restarts, strict=False):
            surface.start(track, restart)
        choices.choose_even_handedly(surface, tracks, molecules, connected=False)
        requests = [
            Request(track, molecule, backward=False, place=place, is_point=True)
            for track, molecule, place in zip(tracks, molecules, places, strict=True)
        ]
        results = surface.evaluate(requests, "structure")
        choices.review(surface, tracks)
        energies = Profile(tuple(names), tuple(results))
        if check:
            corrected = _corrected(surface, results, choice.reference, tolerance)
            energies = replace(
                energies, corrected_energies=corrected.energies, compared_with=corrected.description
            )
        if free_energies:
            vibrations = [_vibrations(surface, request, moving, conditions) for request in requests]
            energies = replace(energies, vibrations=tuple(vibrations))
    return energies


def _corrected(
    surface: Surface, results: Sequence[Result], known: checks.Reference | None, tolerance: float
) -> checks.Reference:
    """The corrected energies, with a warning if the results are far from them.

    Only the quantum part is checked. What wrappers add, such as a force field, is added again.
    """
    embedding: Any = surface.model.chain.model
    quantum_results = [surface.model.quantum_part(result) for result in results]
    corrected = known or checks.reference(surface, embedding, quantum_results)
    checks.warn_if_off(embedding, quantum_results, corrected, tolerance)
    from_wrappers = checks.energies_of(results) - checks.energies_of(quantum_results)
    return replace(corrected, energies=corrected.energies + from_wrappers)


def _vibrations(
    surface: Surface, structure: Request, atoms: Sequence[int], conditions: Conditions
) -> Vibrations:
    """The vibrations of a structure whose energy has been computed."""
    molecule = structure.molecule
    track = f"gradient of {structure.track}"
    centre = Request(track, molecule, structure.track, place=structure.place)
    (result,) = surface.evaluate([centre])
    result = without_matrices(result, keep_restart=True)
    return vibrations_at(surface, centre, result, atoms, conditions, masses_of(molecule, None))
