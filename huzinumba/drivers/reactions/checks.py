"""How far an embedding's relative energies are off, and which atoms cause that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from huzinumba.chains.check import RELAXATION
from huzinumba.correlation.cc.method import CoupledCluster
from huzinumba.correlation.solvers import Solved
from huzinumba.drivers.reactions.growth import atoms_to_add, spread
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
    """The corrected energies of some structures, in hartree."""

    energies: Array
    relaxation: Array
    """An estimate of what each still lacks, because the density is not relaxed."""
    description: str


def check_embedding(model: object, purpose: str) -> Embedding:
    """Refuse a model that is not an Embedding, with a message that begins with the ``purpose``."""
    if not isinstance(model, Embedding):
        raise InputError(
            f"{purpose} is for an Embedding, such as PBE0-in-PBE, and this is {model!s:.60}: "
            "change the model, or compare with a larger region yourself."
        )
    return model


def even_handed(
    surface: Surface, model: Model, low_restarts: Sequence[Restart], name: str
) -> list[Result]:
    """The model's energies with an even-handed selection, from converged low-level orbitals."""
    molecules = [restart.molecule for restart in low_restarts]
    starts = model.chain.even_handed(molecules, low_restarts, connected=False)
    return _run_energies(surface, model, name, molecules, starts)


def _run_energies(
    surface: Surface,
    model: Model,
    name: str,
    molecules: Sequence[Molecule],
    starts: Sequence[Restart | None],
) -> list[Result]:
    """Each structure's energy on a track of its own, which has this name and a number."""
    requests = [
        Request(f"{name} {number}", molecule, model=model, backward=False, start=start)
        for number, (molecule, start) in enumerate(zip(molecules, starts, strict=True), 1)
    ]
    return surface.evaluate(requests, name)


def energies_of(results: Sequence[Result]) -> Array:
    """The results' energies as an array, in hartree."""
    return np.array([result.energy for result in results])


def low_levels(
    surface: Surface, model: Model, molecules: Sequence[Molecule], name: str
) -> list[Restart]:
    """Run the low-level SCF of each whole molecule, and return their orbitals."""
    low = model.low_level(molecules[0])
    assert low is not None
    return restarts_of(_run_energies(surface, low, name, molecules, [None] * len(molecules)))


def restarts_of(results: Sequence[Result]) -> list[Restart]:
    """The results' orbitals and choices, with the point charges that a checkpoint leaves out."""
    restarts = []
    for result in results:
        assert result.restart is not None
        restarts.append(replace(result.restart, molecule=result.molecule))
    return restarts


def reference(surface: Surface, model: Embedding, results: Sequence[Result]) -> Reference:
    """The corrected energies for an embedding's results.

    A mean-field high level is evaluated on the whole molecule, at the embedded density. A
    correlated one runs again with a larger region.
    """
    restarts = restarts_of(results)
    molecules = [result.molecule for result in results]
    high = resolve(model.high)
    if high.correlation is None:
        checks = _run_energies(surface, Check(model), "check", molecules, restarts)
        relaxation = np.array([check.components[RELAXATION] for check in checks])
        description = f"{high} on the whole molecule, at the embedded density"
        return Reference(energies_of(checks) - relaxation, relaxation, description)

    regions = (molecule.grow(model.active, _LARGER_REGION_BONDS) for molecule in molecules)
    atoms = sorted({atom for region in regions for atom in region})
    cheaper = model
    if isinstance(high.correlation, CoupledCluster | Solved):
        second_order = replace(high, correlation=resolve("MP2").correlation, name="MP2")
        cheaper = replace(model, high=second_order)
    larger = replace(cheaper, active=atoms, n_active=None)
    low_restarts = [restart.only_whole_scf() for restart in restarts]
    larger_low_restarts = low_restarts
    if larger.low_level(molecules[0]) != model.low_level(molecules[0]):  # the basis has grown too
        name = f"low level with {len(atoms)} atoms active"
        larger_low_restarts = low_levels(surface, larger, molecules, name)
    energies = energies_of(even_handed(surface, larger, larger_low_restarts, "larger region"))
    description = f"{larger} with {len(atoms)} atoms active"
    if cheaper is not model:
        mp2_results = even_handed(surface, cheaper, low_restarts, "second order")
        energies += energies_of(results) - energies_of(mp2_results)
        description = f"the energy, plus the change in {cheaper} with {len(atoms)} atoms active"
    return Reference(energies, np.zeros(len(energies)), description)


def warn_if_off(
    model: Embedding, results: Sequence[Result], corrected: Reference, tolerance: float
) -> None:
    """Warn if the relative energies, or the corrected ones, err by over ``tolerance`` kcal/mol."""
    uncertainty = spread(corrected.relaxation)
    if uncertainty > tolerance:
        warn(
            f"The corrected energies are themselves off by about {uncertainty:.2f} kcal/mol, since "
            "the embedded density is poor: take a larger region, or keep more functions in LESS."
        )
    errors = energies_of(results) - corrected.energies
    error = spread(errors)
    if error > tolerance:
        atoms = sorted(atoms_to_add(model, restarts_of(results), errors, tolerance))
        labels = (label(results[0].molecule, atom) for atom in atoms)
        names = ",".join(name for name in labels if "(" not in name)  # a link comes with its atom
        remedy = f"add {names} to the active atoms" if atoms else "keep more functions in LESS"
        warn(
            f"The relative energies differ from the corrected ones by {error:.2f} kcal/mol, more "
            f"than the tolerance of {tolerance:g}: {remedy}, or let choose_active do it."
        )
