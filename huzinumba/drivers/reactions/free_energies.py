"""Each species' thermochemistry: from the model itself, a cheaper one, or finished frequencies."""

import hashlib
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist, pdist

from huzinumba.atoms.matching import BondGraph
from huzinumba.atoms.units import BOHR
from huzinumba.drivers.kept_results import without_matrices
from huzinumba.drivers.reactions.species import check_region, species_models
from huzinumba.drivers.reactions.stages import Reaction
from huzinumba.drivers.reactions.summary import level_of
from huzinumba.drivers.surface import Request, Surface
from huzinumba.drivers.vibrations.frequencies import (
    moving_atoms,
    vibrations_at,
)
from huzinumba.drivers.vibrations.normal_modes import isotopes_of, masses_of
from huzinumba.drivers.vibrations.spectrum import Vibrations
from huzinumba.drivers.vibrations.stationary import NotStationaryWarning, warn_if_not_stationary
from huzinumba.drivers.vibrations.thermochemistry import Conditions
from huzinumba.errors import InputError, check_flag, warn
from huzinumba.formats import values
from huzinumba.models.model import Model
from huzinumba.molecule import Molecule, atomic_numbers, formula
from huzinumba.numerics.arrays import Array
from huzinumba.results import records

_SAME_DISTANCE = 0.02  # bohr; two structures whose distances differ by less are one
_WIDEST_CONTACT = 4.0 / BOHR  # molecules that are further apart do not vibrate against each other
_SOFT_WAVENUMBER = 200.0  # cm⁻¹; an imaginary mode below it may be a torsion that was missed
_NAMES_A_TRANSITION_STATE = re.compile(r"(?<![A-Za-z])ts(?![a-z])|TS|(?i:transition|saddle)|‡")
_NAMES_A_MINIMUM = re.compile(r"reactant|product|minimum|complex|adduct|intermediate", re.I)


@dataclass(frozen=True)
class Thermochemistry:
    """The checked request for free energies. Its lists have an entry for each species."""

    conditions: Conditions
    moving: Sequence[Sequence[int]] = ()
    """The atoms that vibrate."""
    cheaper: Model | None = None
    """The model that gives the frequencies, if it is not the profile's."""
    finished: Sequence[Vibrations] = ()


def checked_request(
    source: Any, model: Model, reaction: Reaction, mobile: Any, conditions: Conditions
) -> Thermochemistry | None:
    """What ``free_energies=source`` asks for, or None if nothing."""
    if isinstance(source, Vibrations | Mapping | list | tuple | os.PathLike) or _is_file(source):
        if mobile is not None:
            raise InputError("Finished frequencies have their own mobile atoms: leave mobile out.")
        return Thermochemistry(conditions, finished=_matched(_flattened(source), reaction))
    cheaper = source if isinstance(source, Model) else None
    if cheaper is None and isinstance(source, str):
        raise InputError(
            f"free_energies is {source!r}: give True or False, a cheaper model such as "
            "Single(method='PBE', basis='def2-SVP'), or finished frequencies."
        )
    if cheaper is None:
        check_flag("free_energies", source)
    elif not reaction.is_alike and cheaper.quantum_model() is not cheaper:
        raise InputError(f"{cheaper} needs stages that are alike: take another for free_energies.")
    elif cheaper.active_atoms() == "auto":
        raise InputError("The model in free_energies has active='auto': name its active atoms.")
    else:
        check_region(cheaper, reaction)
    if not source and mobile is None:
        return None
    if source and (cheaper or model).active_atoms() != "auto":
        (cheaper or model).quantum_model().chain.check_gradient()
    atoms = moving_atoms(cheaper or model, reaction.structures[0], mobile)
    moving = [reaction.layout.local(species, atoms) for species in range(len(reaction.species))]
    for name, species_atoms in zip(reaction.species_names(), moving, strict=True):
        if not species_atoms:
            raise InputError(f"No atom of {name} is mobile: add some, counted in the first stage.")
    return Thermochemistry(conditions, moving, cheaper) if source else None


def _is_file(source: object) -> bool:
    return isinstance(source, str) and (os.path.exists(source) or source.endswith(".json"))


def _flattened(source: Any) -> list[Vibrations]:
    """All the frequencies in lists and mappings of any depth, with files read."""
    if isinstance(source, Vibrations):
        return [source]
    if isinstance(source, str | os.PathLike):
        return [Vibrations.load(source)]
    if not isinstance(source, Mapping | list | tuple):
        raise InputError(
            f"free_energies holds {source!r:.40}: give what frequencies returns, or its JSON file."
        )
    entries = source.values() if isinstance(source, Mapping) else source
    return [vibrations for entry in entries for vibrations in _flattened(entry)]


def _matched(finished: Sequence[Vibrations], reaction: Reaction) -> list[Vibrations]:
    """For each species, the frequencies of its structure, in any atom order and orientation."""

    def state(molecule: Molecule) -> tuple[str, int, int]:
        return formula(molecule), molecule.charge, molecule.multiplicity

    def distance(one: Molecule, other: Molecule) -> float:
        first, second = np.sort(pdist(one.coordinates)), np.sort(pdist(other.coordinates))
        return float(np.abs(first - second).max(initial=0))

    matched = []
    for name, molecule in zip(reaction.species_names(), reaction.species, strict=True):
        isomers = [entry for entry in finished if state(entry.result.molecule) == state(molecule)]
        distances = [distance(entry.result.molecule, molecule) for entry in isomers]
        if min(distances, default=np.inf) > _SAME_DISTANCE:
            lack = "structure" if isomers else "formula, charge and multiplicity"
            raise InputError(
                f"None of the finished frequencies has the {lack} of {name}: give those of every "
                "molecule, at the structures of the profile."
            )
        matched.append(isomers[int(np.argmin(distances))])
    _check_isotopes(matched, reaction)
    levels = dict.fromkeys(level_of(entry.result.model) for entry in matched)
    if len(levels) > 1:
        warn(
            f"The finished frequencies are from different levels ({'; '.join(levels)}), so their "
            "errors do not cancel: compute all with one model."
        )
    return matched


def _check_isotopes(finished: Sequence[Vibrations], reaction: Reaction) -> None:
    """Refuse stages whose isotopes do not balance, as their atoms must."""
    by_stage = []
    for members in reaction.layout.members():
        isotopes = []
        for modes in (finished[species] for species in members):
            molecule = modes.result.molecule
            for atom, mass in isotopes_of(molecule, modes.masses).items():
                isotopes.append(f"{molecule.symbols[atom]} of {mass:.2f} u")
        by_stage.append(", ".join(sorted(isotopes)) or "only the commonest")
    for name, listed in zip(reaction.names, by_stage, strict=True):
        if listed != by_stage[0]:
            raise InputError(
                f"The isotopes of the finished frequencies do not balance: {reaction.names[0]} has "
                f"{by_stage[0]}, and {name} has {listed}. Give every stage the same masses."
            )


def vibrations_of(
    surface: Surface, reaction: Reaction, energies: Sequence[Request], request: Thermochemistry
) -> list[Vibrations]:
    """Each species' frequencies and thermochemistry. ``energies`` gave the species' energies."""
    if request.finished:
        return [_at_conditions(entry, request.conditions) for entry in request.finished]
    centres = [
        Request(
            f"gradient of {done.track}", done.molecule, done.track, done.model, place=done.place
        )
        for done in energies
    ]
    if request.cheaper is not None:
        # A checkpoint does not know this model, so the tracks' names tell one from another.
        record = records.dumps({"model": values.encode(request.cheaper.with_registered_terms())})
        digest = hashlib.sha256(record.encode()).hexdigest()[:12]
        centres = [
            Request(
                f"Hessian {digest} of {done.track}", done.molecule, None, model, place=done.place
            )
            for done, model in zip(energies, species_models(request.cheaper, reaction), strict=True)
        ]
    vibrations = []
    for centre, atoms in zip(centres, request.moving, strict=True):
        surface.assign(centre.track, centre.model or surface.model)
        (result,) = surface.evaluate([centre])
        result = without_matrices(result, keep_restart=True)
        masses = masses_of(centre.molecule, None)
        with warnings.catch_warnings(action="ignore", category=NotStationaryWarning):
            vibrations.append(
                vibrations_at(surface, centre, result, atoms, request.conditions, masses)
            )
    return vibrations


def _at_conditions(finished: Vibrations, conditions: Conditions) -> Vibrations:
    """Finished frequencies at the profile's temperature and standard state.

    A symmetry number that was left at 1 becomes the point group's.
    """
    is_chosen = finished.symmetry_number not in (None, 1)
    return finished.at(
        conditions.temperature,
        pressure=None if conditions.concentration else conditions.pressure,
        concentration=conditions.concentration,
        symmetry_number=finished.symmetry_number if is_chosen else "auto",
    )


def warn_of_flaws(reaction: Reaction, vibrations: Sequence[Vibrations], energies: Array) -> None:
    """Warn of all that makes a harmonic free energy wrong. ``energies`` are the stages'."""
    for species, name in enumerate(reaction.species_names()):
        modes = vibrations[species]
        result = modes.result
        if result.gradient is not None:
            has_moved = list(modes.moving_atoms())
            subject = f" for {name} with {result.model}, which gives its frequencies"
            remedy = "optimize the structure with that, or take the frequencies from its own level"
            warn_if_not_stationary(np.array(result.gradient)[has_moved], subject, remedy)
        if modes.symmetry_number is not None:  # so it is not held in place
            _warn_if_separate(reaction.species[species], name)
        imaginary = -modes.frequencies[modes.frequencies < 0]
        is_steep = imaginary.max(initial=0) > _SOFT_WAVENUMBER
        expected = int(_may_be_transition_state(reaction, species, energies, is_steep=is_steep))
        if len(imaginary) > expected:
            listed = ", ".join(f"{wavenumber:.0f}i" for wavenumber in imaginary)
            role = "a transition state" if expected else "a minimum"
            remedy = "" if expected else ", or put TS in the stage's name if it is one"
            warn(
                f"{name} is taken as {role}, but has imaginary modes ({listed} 1/cm), which its "
                f"free energy leaves out: displace it along them and optimize again{remedy}."
            )
    for name, members in zip(reaction.names, reaction.layout.members(), strict=True):
        is_real = all((vibrations[species].frequencies > 0).all() for species in members)
        if is_real and _NAMES_A_TRANSITION_STATE.search(name):
            warn(
                f"{name!r} is named as a transition state, but has no imaginary mode: search for "
                "it with the model that gives the frequencies."
            )


def _may_be_transition_state(
    reaction: Reaction, species: int, energies: Array, *, is_steep: bool
) -> bool:
    """By its stage's name, or else by a partial bond or by lying above its neighbours.

    The last stage has only one neighbour, so its imaginary mode must be steep too.
    """
    stage = reaction.layout.stages[species]
    if _NAMES_A_TRANSITION_STATE.search(reaction.names[stage]):
        return True
    if _NAMES_A_MINIMUM.search(reaction.names[stage]):
        return False
    is_peak = stage > 0 and energies[stage] == energies[stage - 1 : stage + 2].max()
    if is_peak and (is_steep or stage < len(energies) - 1):
        return True
    molecule = reaction.species[species]
    return bool(BondGraph(atomic_numbers(molecule), molecule.coordinates).partly_bonded.any())


def _warn_if_separate(molecule: Molecule, name: str) -> None:
    touches = cdist(molecule.coordinates, molecule.coordinates) < _WIDEST_CONTACT
    count = connected_components(touches, directed=False)[0]
    if count > 1:
        warn(
            f"{name} holds {count} separate molecules, over {_WIDEST_CONTACT * BOHR:g} Å apart, "
            "whose translations and rotations count as vibrations, so its free energy is wrong: "
            "give the stage as a list of molecules (a.xyz + b.xyz)."
        )
