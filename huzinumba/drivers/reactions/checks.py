"""How far an embedding's relative energies are off, and which atoms cause that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from huzinumba.chains.check import RELAXATION
from huzinumba.chains.environments import DifferentEnvironments
from huzinumba.correlation.cc.method import CoupledCluster
from huzinumba.correlation.local.method import LocalCoupledCluster
from huzinumba.correlation.solvers import Solved
from huzinumba.drivers.reactions.growth import atoms_to_add, spread
from huzinumba.drivers.reactions.species import (
    even_handed_starts,
    species_embeddings,
    species_models,
)
from huzinumba.drivers.reactions.stages import Reaction
from huzinumba.drivers.surface import Request, Surface
from huzinumba.errors import InputError, warn
from huzinumba.methods.method import resolve
from huzinumba.models.check import Check
from huzinumba.models.embedding import Embedding
from huzinumba.models.model import Model
from huzinumba.molecule import Molecule, label
from huzinumba.numerics.arrays import Array
from huzinumba.results.restart import Restart
from huzinumba.results.result import Result

_LARGER_REGION_BONDS = 2  # by which a correlated high level's region grows for the check


@dataclass(frozen=True, eq=False)
class Reference:
    """The corrected energies of a reaction, in hartree."""

    species_energies: Array
    species_relaxation: Array
    description: str
    reaction: Reaction

    @property
    def energies(self) -> Array:
        """The corrected energy of each stage."""
        return self.reaction.layout.total(self.species_energies)

    @property
    def relaxation(self) -> Array:
        """An estimate of what each stage still lacks, because the density is not relaxed."""
        return self.reaction.layout.total(self.species_relaxation)


def check_embedding(model: object, purpose: str) -> Embedding:
    """Refuse a model that is not an Embedding, with a message that begins with the ``purpose``."""
    if not isinstance(model, Embedding):
        raise InputError(
            f"{purpose} is for an Embedding, such as PBE0-in-PBE, and this is {model!s:.60}: "
            "change the model, or compare with a larger region yourself."
        )
    return model


def even_handed(
    surface: Surface, model: Model, reaction: Reaction, low_restarts: Sequence[Restart], name: str
) -> list[Result]:
    """The species' energies with an even-handed selection, from converged low-level orbitals."""
    starts = even_handed_starts(model, reaction, low_restarts)
    molecules = [restart.molecule for restart in low_restarts]
    return _run_energies(surface, species_models(model, reaction), name, molecules, starts)


def _run_energies(
    surface: Surface,
    models: Sequence[Model],
    name: str,
    molecules: Sequence[Molecule],
    starts: Sequence[Restart | None],
) -> list[Result]:
    """Each species' energy on a track of its own, which has this name and a number."""
    jobs = zip(models, molecules, starts, strict=True)
    requests = [
        Request(f"{name} {number}", molecule, model=model, backward=False, start=start)
        for number, (model, molecule, start) in enumerate(jobs, 1)
    ]
    return surface.evaluate(requests, name)


def energies_of(results: Sequence[Result], reaction: Reaction) -> Array:
    """Each stage's energy in hartree, from the results of all species."""
    return reaction.layout.total([result.energy for result in results])


def low_levels(surface: Surface, model: Model, reaction: Reaction, name: str) -> list[Restart]:
    """Run the low-level SCF of each whole molecule, and return their orbitals."""
    low = model.low_level(reaction.structures[0])
    assert low is not None
    models = species_models(low, reaction)
    return restarts_of(_run_energies(surface, models, name, reaction.species, [None] * len(models)))


def restarts_of(results: Sequence[Result]) -> list[Restart]:
    """The results' orbitals and choices, with the charges and models that a checkpoint lacks."""
    restarts = []
    for result in results:
        assert result.restart is not None
        model = result.model.chain.model
        restarts.append(replace(result.restart, molecule=result.molecule, model=model))
    return restarts


def reference(
    surface: Surface, model: Embedding, reaction: Reaction, results: Sequence[Result]
) -> Reference:
    """The stages' corrected energies, from an embedding's results for all species.

    A mean-field high level is evaluated on the whole molecule, at the embedded density. A
    correlated one runs again with a larger region.
    """
    restarts = restarts_of(results)
    high = resolve(model.high)
    if high.correlation is None:
        models = [Check(embedding) for embedding in species_embeddings(model, reaction)]
        checks = _run_energies(surface, models, "check", reaction.species, restarts)
        by_species = np.array([check.components[RELAXATION] for check in checks])
        corrected = np.array([check.energy for check in checks]) - by_species
        description = f"{high} on the whole molecule, at the embedded density"
        return Reference(corrected, by_species, description, reaction)

    cheaper = model
    if isinstance(high.correlation, CoupledCluster | LocalCoupledCluster | Solved):
        second_order = replace(high, correlation=resolve("MP2").correlation, name="MP2")
        cheaper = replace(model, high=second_order)
    low_restarts = [restart.only_whole_scf() for restart in restarts]
    larger_results, count = _with_larger_region(surface, cheaper, reaction, low_restarts)
    corrected = np.array([result.energy for result in larger_results])
    description = f"{cheaper} with {count} atoms active"
    if cheaper is not model:
        mp2_results = even_handed(surface, cheaper, reaction, low_restarts, "second order")
        corrected += [cc.energy - mp2.energy for cc, mp2 in zip(results, mp2_results, strict=True)]
        description = f"the energy, plus the change in {description}"
    return Reference(corrected, np.zeros(len(corrected)), description, reaction)


def _with_larger_region(
    surface: Surface, model: Embedding, reaction: Reaction, low_restarts: Sequence[Restart]
) -> tuple[list[Result], int]:
    """The species' results with the region grown by two bonds, and how many atoms that has."""
    first = reaction.structures[0]
    regions = (stage.grow(model.active, _LARGER_REGION_BONDS) for stage in reaction.structures)
    atoms = {atom for region in regions for atom in region}
    while True:
        larger = replace(model, active=sorted(atoms), n_active=None)
        if larger.low_level(first) != model.low_level(first):  # the basis has grown too
            name = f"low level with {len(atoms)} atoms active"
            low_restarts = low_levels(surface, larger, reaction, name)
        try:
            return even_handed(surface, larger, reaction, low_restarts, "larger region"), len(atoms)
        except DifferentEnvironments as error:
            if atoms >= set(error.atoms):
                raise
            atoms |= set(error.atoms)


def warn_if_off(
    model: Embedding, results: Sequence[Result], corrected: Reference, tolerance: float
) -> None:
    """Warn if the relative energies, or the corrected ones, err by over ``tolerance`` kcal/mol."""
    reaction = corrected.reaction
    uncertainty = spread(corrected.relaxation)
    if uncertainty > tolerance:
        warn(
            f"The corrected energies are themselves off by about {uncertainty:.2f} kcal/mol, since "
            "the embedded density is poor: take a larger region, or keep more functions in LESS."
        )
    errors = energies_of(results, reaction) - corrected.energies
    error = spread(errors)
    if error > tolerance:
        atoms = sorted(atoms_to_add(model, reaction, restarts_of(results), errors, tolerance))
        labels = (label(reaction.structures[0], atom) for atom in atoms)
        names = ",".join(name for name in labels if "(" not in name)  # a link comes with its atom
        remedy = f"add {names} to the active atoms" if atoms else "keep more functions in LESS"
        warn(
            f"The relative energies differ from the corrected ones by {error:.2f} kcal/mol, more "
            f"than the tolerance of {tolerance:g}: {remedy}, or let choose_active (--choose) do "
            "it."
        )
