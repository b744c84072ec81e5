"""Which atoms a region should take next, each with its reason."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from huzinumba.atoms import bonds
from huzinumba.atoms.units import KCAL
from huzinumba.chains.check import bonds_left_out, forecast
from huzinumba.drivers.reactions.species import species_embeddings
from huzinumba.drivers.reactions.stages import Reaction
from huzinumba.drivers.structures import Reasons, bonds_of, neighbours, with_hydrogens
from huzinumba.models.embedding import Embedding
from huzinumba.molecule import Molecule, atomic_numbers, label
from huzinumba.numerics.arrays import Array, Atoms
from huzinumba.results.restart import Restart

_SHARE_OF_LARGEST_CHANGE = 0.7  # atoms whose bond orders change by this much are taken too
_LONGEST_BRIDGE = 2  # atoms that are added to join such an atom to the region
_FORECAST_BONDS = 3  # as far as one forecast looks beyond the region
_SHARE_OF_TOLERANCE = 0.7  # a forecast aims at this, since it errs too
_LEAST_GAIN = 0.15  # the share of the error that a step must remove


def spread(differences: Array) -> float:
    """The largest error between any two structures in kcal/mol, from each one's in hartree."""
    return KCAL * float(np.ptp(differences))


def atoms_to_add(
    model: Embedding,
    reaction: Reaction,
    restarts: Sequence[Restart],
    errors: Array,
    tolerance: float,
) -> Reasons:
    """The atoms that should bring the stages' ``errors`` (hartree) within ``tolerance`` (kcal/mol).

    ``restarts`` holds the orbitals of each species with the model's present region.
    """
    suspects = _with_changing_bond_orders(model, reaction, restarts)
    goal = _SHARE_OF_TOLERANCE * tolerance
    if model.chain.high.correlation or not suspects or spread(errors) < goal:
        return suspects
    molecules = reaction.structures
    near = [*model.active, *suspects]
    for _ in range(_FORECAST_BONDS):
        near += neighbours(molecules, near)
    chains = [embedding.chain for embedding in species_embeddings(model, reaction)]
    by_species = forecast(chains, restarts, near, None if reaction.is_alike else reaction.layout)

    @functools.cache
    def forecast_energies(atoms: tuple[int, ...]) -> Array:
        return reaction.layout.total(by_species(atoms))

    offset = errors - forecast_energies(tuple(model.active))

    def error_with(atoms: Iterable[int]) -> float:
        return spread(offset + forecast_energies((*model.active, *sorted(atoms))))

    added = _greedy_additions(molecules, model.active, list(suspects), near, error_with, goal)
    reason = f"should take the error from {error_with(()):.2f} to {error_with(added):.2f} kcal/mol"
    heavy_atoms = [atom for atom in added if molecules[0].symbols[atom] != "H"]
    return with_hydrogens(molecules, dict.fromkeys(heavy_atoms, reason), model.active) or suspects


def _greedy_additions(
    molecules: Sequence[Molecule],
    active: Atoms,
    suspects: Atoms,
    near: Atoms,
    error_with: Callable[[Iterable[int]], float],
    goal: float,
) -> set[int]:
    """Add the group that gains most per atom until the goal is met, then drop needless atoms."""
    symbols = molecules[0].symbols
    added: set[int] = set()
    while (error := error_with(added)) > goal:
        groups = _candidate_groups(molecules, [*active, *added], suspects)
        errors = {group: error_with(added | group) for group in groups if group <= set(near)}
        useful = [group for group in errors if errors[group] < (1 - _LEAST_GAIN) * error]
        if not useful:
            return added
        added |= max(useful, key=lambda group: (error - max(errors[group], goal)) / len(group))
    for atom in sorted(added, reverse=True):
        bonded = set(neighbours(molecules, [atom]))
        hydrogens = {other for other in bonded if symbols[other] == "H"}
        fewer = added - {atom} - hydrogens
        is_terminal = len(bonded & {*active, *fewer}) <= 1
        if symbols[atom] != "H" and is_terminal and error_with(fewer) <= goal:
            added = fewer
    return added


def _candidate_groups(
    molecules: Sequence[Molecule], region: Atoms, suspects: Atoms
) -> Iterator[frozenset[int]]:
    """The suspects, all the region's neighbours, and each of those alone and with its own."""
    bordering = neighbours(molecules, region)
    groups = [suspects, bordering]
    for atom in bordering:
        groups.append([atom])
        groups.append([atom, *neighbours(molecules, [atom])])
    for group in groups:
        new = [atom for atom in group if atom not in region and molecules[0].symbols[atom] != "H"]
        if new:
            yield frozenset(with_hydrogens(molecules, dict.fromkeys(new, ""), region))


def _with_changing_bond_orders(
    model: Embedding, reaction: Reaction, restarts: Sequence[Restart]
) -> Reasons:
    """The outer atoms whose bonding changes most beyond the active orbitals, each with its reason.

    That is what the low level alone describes, and what does not cancel between the structures.
    """
    molecules = reaction.structures
    numbers = atomic_numbers(molecules[0])
    pairs = bonds_of(molecules)
    outer = np.setdiff1d(np.arange(len(numbers)), model.active)
    orders = np.zeros((len(molecules), len(numbers), len(numbers)))
    for species, embedding in enumerate(species_embeddings(model, reaction)):
        atoms = reaction.layout.atoms[species]
        of_stage = orders[reaction.layout.stages[species]]
        of_stage[np.ix_(atoms, atoms)] = bonds_left_out(embedding.chain, restarts[species])
    by_atom = np.ptp(orders, axis=0).sum(axis=1)
    change = by_atom.copy()  # with each outer hydrogen's counted for the atom that bears it
    for hydrogen, bearer in bonds.leaving(pairs, np.flatnonzero(numbers == 1)):
        if bearer in outer:
            change[bearer] += by_atom[hydrogen]
            change[hydrogen] = 0.0
    reasons: Reasons = {}
    for atom in outer[np.argsort(-change[outer], kind="stable")].tolist():
        if change[atom] < _SHARE_OF_LARGEST_CHANGE * change[outer].max():
            break
        reasons[atom] = f"its bond orders outside the region change by {change[atom]:.2f}"
        bridge = bonds.atoms_between(pairs, len(numbers), atom, model.active)
        if len(bridge) <= _LONGEST_BRIDGE:
            name = label(molecules[0], atom)
            reasons = dict.fromkeys(bridge, f"joins {name} to the region") | reasons
    return with_hydrogens(molecules, reasons, model.active)
