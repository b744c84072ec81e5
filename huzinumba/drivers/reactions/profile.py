"""Energies of the stages of a reaction that can be compared, through an even-handed selection."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from huzinumba.chains.composite import joined, whole_scf_of
from huzinumba.drivers import choices
from huzinumba.drivers.profiles import Profile
from huzinumba.drivers.reactions import checks, regions
from huzinumba.drivers.reactions.free_energies import checked_request, vibrations_of, warn_of_flaws
from huzinumba.drivers.reactions.refinement.refine import Refiner
from huzinumba.drivers.reactions.species import check_region, even_handed_starts, species_models
from huzinumba.drivers.reactions.stages import AtomMap, Reaction, Stages, reaction_of
from huzinumba.drivers.structures import warn_of_outer_bonds
from huzinumba.drivers.surface import Request, Surface, check_job, opened
from huzinumba.drivers.vibrations.thermochemistry import ATMOSPHERE, Conditions
from huzinumba.errors import check_between, check_flag, warn
from huzinumba.formats import values
from huzinumba.formats.files import Place
from huzinumba.machine.memory import Budget
from huzinumba.models.composite import Composite
from huzinumba.models.embedding import Embedding
from huzinumba.models.model import Model, check_model_type
from huzinumba.numerics.arrays import Array
from huzinumba.report.text import plain
from huzinumba.results.restart import Restart
from huzinumba.results.result import Result


def profile(
    model: Model,
    structures: Stages,
    *,
    check: bool = False,
    refine: str | None = None,
    tolerance: float = regions.TOLERANCE,
    free_energies: Any = False,
    mobile: Any = None,
    temperature: float = 298.15,
    concentration: float | None = None,
    atom_map: AtomMap | None = None,
    checkpoint: Place | None = None,
    executor: Executor | None = None,
) -> Profile:
    """The energies of a reaction's stages, all with one region and one environment.

    Each of the ``structures`` is a stage: a molecule, or a list of molecules. Atoms count through
    the first stage's molecules in order, and are found in the others by their bonds.

    Args:
        model: The level of theory of ``energies``.
        structures: The stages, in a list or in a mapping from their names.
        check: Whether to measure an embedding's error, and give ``corrected_energies``.
        refine: "CCSD(T)/CBS", "CCSD/CBS" or "MP2/CBS", for ``refined_energies`` on the same
            structures, with their ``refined_uncertainties``. It chooses its own settings.
        tolerance: The error that ``check``, ``refine`` and active="auto" allow in the relative
            energies, in kcal/mol. Half the tolerance lets ``refine`` spend eight times as much.
        free_energies: True, a cheaper model for the frequencies, or finished frequencies.
        mobile: The atoms that vibrate in the free energies. By default all do.
        temperature: Of the free energies, in K.
        concentration: Their standard state, in mol/L. By default it is a gas at 1 atm.
        atom_map: For a stage's name or index, a mapping from atoms of the stage before to those
            that they become. By default the bonds decide.
        checkpoint: A file that keeps each finished calculation, from which the job resumes.
        executor: A ``concurrent.futures.Executor`` for the calculations that are independent.

    Example:
        >>> def hydrogen(length):
        ...     return hz.Molecule(["H", "H"], [[0, 0, 0], [0, 0, length]])
        >>> model = hz.Single(method="HF", basis="STO-3G")
        >>> stretch = hz.profile(model, {"relaxed": hydrogen(0.71), "stretched": hydrogen(1.0)})
        >>> round(stretch.barrier, 3)
        0.051
    """
    check_model_type(model)
    reaction = reaction_of(model, structures, atom_map)
    check_job(model, reaction.species, checkpoint, None, executor)
    check_flag("check", check)
    conditions = Conditions.of(temperature, ATMOSPHERE, concentration, "auto")
    thermochemistry = checked_request(free_energies, model, reaction, mobile, conditions)
    if not thermochemistry and (temperature != 298.15 or concentration is not None):
        warn("The temperature and the concentration have no effect: ask for free energies too.")
    check_between("tolerance (kcal/mol)", tolerance, 0)
    if check:
        checks.check_embedding(model.quantum_model(), "The check")
    refiner = None
    if refine is not None:
        refiner = Refiner(refine, model, reaction, tolerance)
        refiner.announce()
    choice = regions.Choice(model, (), None)
    if model.active_atoms() == "auto":
        choice = regions.chosen_for(model, reaction, tolerance, executor)
    model = choice.model.with_registered_terms()
    check_region(model, reaction)
    models = species_models(model, reaction)
    requests = _requests(models, reaction, is_named=isinstance(structures, Mapping))
    job = _job(model, reaction)
    with opened(models[0], reaction.species, job, checkpoint, None, executor) as surface:
        for request, restart in zip(requests, choice.restarts, strict=False):
            surface.start(request.track, restart)
        results = _energies(surface, model, reaction, requests)
        energies = Profile(reaction.names, tuple(results), _reaction=reaction, _model=model)
        if check:
            corrected = _corrected(surface, model, reaction, results, choice.reference, tolerance)
            energies = replace(
                energies,
                corrected_energies=corrected.energies,
                compared_with=corrected.description,
                _corrected_species=corrected.species_energies,
            )
        if thermochemistry:
            vibrations = vibrations_of(surface, reaction, requests, thermochemistry)
            warn_of_flaws(reaction, vibrations, energies.energies)
            energies = replace(energies, vibrations=tuple(vibrations))
        if refiner:  # last, so that a flawed structure is told of before the long wait
            refinement = refiner.run(surface)
            refined = refinement.species_energies + _from_wrappers(model, results)
            energies = replace(energies, refinement=replace(refinement, species_energies=refined))
    return replace(energies, gradient_calls=surface.gradient_calls)


def _job(model: Model, reaction: Reaction) -> dict[str, Any]:
    """What identifies the checkpoint, beside the species and the first one's model."""
    if reaction.is_alike:
        return {"driver": "profile"}
    layout = reaction.layout
    mapped = {"model": values.encode(model), "stages": layout.stages, "atom_map": layout.atoms}
    return {"driver": "profile"} | mapped


def _requests(models: Sequence[Model], reaction: Reaction, *, is_named: bool) -> list[Request]:
    """The request for each species' energy."""
    requests = []
    for species, name in enumerate(reaction.species_names()):
        track = place = f"structure {species + 1}"
        if is_named or not reaction.is_alike:
            place = f"{track} ({plain(name)})"
        if species and not reaction.is_alike:  # the surface takes a "structure" for its model's
            track = f"species {species + 1}"
        molecule = reaction.species[species]
        model = None if reaction.is_alike else models[species]
        is_point = reaction.is_alike  # a list of finished points shows their differences
        requests.append(
            Request(track, molecule, model=model, backward=False, place=place, is_point=is_point)
        )
    return requests


def _energies(
    surface: Surface, model: Model, reaction: Reaction, requests: Sequence[Request]
) -> list[Result]:
    """Each species' result, with one set of discrete choices for all."""
    tracks = [request.track for request in requests]
    if reaction.is_alike:
        warn_of_outer_bonds(model, reaction.species)
        choices.choose_even_handedly(surface, tracks, reaction.species, connected=False)
        results = surface.evaluate(requests, "structure")
        choices.review(surface, tracks)
        return results
    models = species_models(model, reaction)
    for member, molecule in zip(models, reaction.species, strict=True):
        member.chain.size(molecule).check(Budget(member.chain.model.memory))
    if not all(surface.has_started(track) for track in tracks):
        for track, start in zip(tracks, _starts(surface, model, reaction), strict=True):
            surface.start(track, start)
    for track, member in zip(tracks, models, strict=True):
        surface.assign(track, member)
    results = surface.evaluate(requests, "species")
    choices.review(surface, tracks, [request.place or "" for request in requests], models)
    return results


def _starts(surface: Surface, model: Model, reaction: Reaction) -> Sequence[Restart | None]:
    """Each species' start, with an even-handed selection for every embedding in the model."""
    parts = model.models if isinstance(model, Composite) else (model,)
    low_restarts: dict[str, list[Restart]] = {}  # by the name of their tracks
    scfs = []
    starts_by_part = []
    for part in parts:
        if not isinstance(part, Embedding):
            continue
        scfs.append(whole_scf_of(part, reaction.structures[0]))
        first = scfs.index(scfs[-1])
        name = f"low level {first + 1} of species" if first else "low level of species"
        if name not in low_restarts:
            low_restarts[name] = checks.low_levels(surface, part, reaction, name)
        starts_by_part.append(even_handed_starts(part, reaction, low_restarts[name]))
    for name, number in product(low_restarts, range(1, len(reaction.species) + 1)):
        surface.forget(f"{name} {number}")
    if not starts_by_part:
        return [None] * len(reaction.species)
    if not isinstance(model, Composite):
        return starts_by_part[0]
    starts = []
    for species, member in enumerate(species_models(model, reaction)):
        chosen = [of_part[species] for of_part in starts_by_part]
        summands = [
            next((s for s in chosen if s.model == part), Restart(part, reaction.species[species]))
            for part in member.models
        ]
        starts.append(joined(member, summands))
    return starts


def _from_wrappers(model: Model, results: Sequence[Result]) -> Array:
    """What wrappers, such as a force field, add to each result's quantum energy."""
    return np.array([result.energy - model.quantum_part(result).energy for result in results])


def _corrected(
    surface: Surface,
    model: Model,
    reaction: Reaction,
    results: Sequence[Result],
    known: checks.Reference | None,
    tolerance: float,
) -> checks.Reference:
    """The corrected energies, with a warning if the results are far from them.

    Only the quantum part is checked. What wrappers add, such as a force field, is added again.
    """
    embedding: Any = model.chain.model
    quantum_results = [model.quantum_part(result) for result in results]
    if reaction.is_alike:
        reaction = Reaction.of_alike([result.molecule for result in quantum_results])
    corrected = known or checks.reference(surface, embedding, reaction, quantum_results)
    checks.warn_if_off(embedding, quantum_results, corrected, tolerance)
    pairs = zip(results, quantum_results, strict=True)
    from_wrappers = np.array([whole.energy - quantum.energy for whole, quantum in pairs])
    return replace(corrected, species_energies=corrected.species_energies + from_wrappers)
