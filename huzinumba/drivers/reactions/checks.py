"""How far an embedding's relative energies are off, and which atoms are to blame."""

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

_WIDER = 2  # bonds


@dataclass(frozen=True, eq=False)
class Reference:
    """Better energies of the same structures."""

    energies: Array
    relaxation: Array
    """About what they still lack."""
    description: str


def check_embedding(model: object, purpose: str) -> Embedding:
    """Refuse any other kind of model."""
    if not isinstance(model, Embedding):
        raise InputError(
            f"{purpose} is for an Embedding, such as PBE0-in-PBE, and this is {model!s:.60}: "
            "change the model, or compare with a larger region yourself."
        )
    return model


def even_handed(surface: Surface, model: Model, lows: Sequence[Restart], name: str) -> list[Result]:
    """Energies on one footing, from low-level orbitals that are converged already."""
    molecules = [low.molecule for low in lows]
    starts = enumerate(model.chain.even_handed(molecules, lows, connected=False))
    return _energies(surface, model, name, [(molecules[k], start) for k, start in starts])


def _energies(
    surface: Surface, model: Model, name: str, starts: Sequence[tuple[Molecule, Restart | None]]
) -> list[Result]:
    requests = [
        Request(f"{name} {k}", molecule, model=model, backward=False, start=start)
        for k, (molecule, start) in enumerate(starts, 1)
    ]
    return surface.evaluate(requests, name)


def low_levels(
    surface: Surface, model: Model, molecules: Sequence[Molecule], name: str
) -> list[Restart]:
    """The whole molecules' SCFs."""
    low = model.low_level(molecules[0])
    assert low is not None
    return restarts(_energies(surface, low, name, [(molecule, None) for molecule in molecules]))


def restarts(results: Sequence[Result]) -> list[Restart]:
    """What they have left, each with all of its molecule."""
    assert all(own.restart for own in results)
    return [replace(own.restart, molecule=own.molecule) for own in results if own.restart]


def reference(surface: Surface, model: Embedding, results: Sequence[Result]) -> Reference:
    """The whole-molecule functional at the embedded density, or else a larger region."""
    found, high = restarts(results), resolve(model.high)
    if high.correlation is None:
        checks = _energies(surface, Check(model), "check", [(r.molecule, r) for r in found])
        relaxation = np.array([own.components[RELAXATION] for own in checks])
        energies = np.array([own.energy for own in checks]) - relaxation
        return Reference(
            energies, relaxation, f"{high} on the whole molecule, at the embedded density"
        )

    molecules = [own.molecule for own in found]
    atoms = sorted({atom for own in molecules for atom in own.grow(model.active, _WIDER)})
    cheaper = model
    if isinstance(high.correlation, CoupledCluster | Solved):
        second_order = replace(high, correlation=resolve("MP2").correlation, name="MP2")
        cheaper = replace(model, high=second_order)
    wider, lows = replace(cheaper, active=atoms, n_active=None), [r.orbitals() for r in found]
    if wider.low_level(molecules[0]) != model.low_level(molecules[0]):  # the basis has grown too
        wide_lows = low_levels(
            surface, wider, molecules, f"low level with {len(atoms)} atoms active"
        )
    else:
        wide_lows = lows
    energies = np.array([r.energy for r in even_handed(surface, wider, wide_lows, "larger region")])
    description = f"{wider} with {len(atoms)} atoms active"
    if cheaper is not model:
        small = even_handed(surface, cheaper, lows, "second order")
        energies += [own.energy - other.energy for own, other in zip(results, small, strict=True)]
        description = f"the energy, plus the change in {cheaper} with {len(atoms)} atoms active"
    return Reference(energies, np.zeros(len(energies)), description)


def warn_if_off(
    model: Embedding, results: Sequence[Result], better: Reference, tolerance: float
) -> None:
    """Name the atoms to add. The corrected energies may be in doubt themselves, too."""
    if (doubt := spread(better.relaxation)) > tolerance:
        warn(
            f"The corrected energies are themselves off by about {doubt:.2f} kcal/mol, since the "
            "embedded density is poor: take a larger region, or keep more functions in LESS."
        )
    errors = np.array([own.energy for own in results]) - better.energies
    if (error := spread(errors)) > tolerance:
        atoms = sorted(atoms_to_add(model, restarts(results), errors, tolerance))
        labels = (label(results[0].molecule, atom) for atom in atoms)
        names = ",".join(own for own in labels if "(" not in own)  # a link comes with its atom
        remedy = f"add {names} to the active atoms" if atoms else "keep more functions in LESS"
        warn(
            f"The relative energies differ from the corrected ones by {error:.2f} kcal/mol, more "
            f"than the tolerance of {tolerance:g}: {remedy}, or let choose_active do it."
        )
