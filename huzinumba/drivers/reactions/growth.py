"""Which atoms a region should take next, each with its reason."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from huzinumba.atoms import bonds
from huzinumba.atoms.units import KCAL
from huzinumba.chains.check import bonds_left_out, forecast
from huzinumba.models.embedding import Embedding
from huzinumba.molecule import Molecule, atomic_numbers, label
from huzinumba.numerics.arrays import Array, Atoms, Indices
from huzinumba.results.restart import Restart

Reasons = dict[int, str]

_ALMOST = 0.7  # of the highest blame
_LONGEST_BRIDGE = 2  # atoms
_REACH = 3  # bonds, as far as one forecast looks
_AIM = 0.7  # of the tolerance, since a forecast errs too
_WORTHWHILE = 0.15  # the least share of the error that a step must remove


def spread(differences: Array) -> float:
    """The largest error between any two structures, in kcal/mol."""
    return KCAL * float(np.ptp(differences))


def _bonds(molecules: Sequence[Molecule]) -> Indices:
    return bonds.compared(atomic_numbers(molecules[0]), [own.coordinates for own in molecules])[0]


def neighbours(molecules: Sequence[Molecule], atoms: Atoms) -> list[int]:
    """Those that are bound to these in any structure."""
    return np.unique(bonds.leaving(_bonds(molecules), atoms)[:, 1]).tolist()


def atoms_to_add(
    model: Embedding, found: Sequence[Restart], errors: Array, tolerance: float
) -> Reasons:
    """For a region that has left these results, with these ``errors`` in their energies."""
    blamed = _blamed(model, found)
    if model.chain.high.correlation or not blamed or spread(errors) < _AIM * tolerance:
        return blamed
    molecules, near = [own.molecule for own in found], [*model.active, *blamed]
    for _ in range(_REACH):
        near += neighbours(molecules, near)
    energies = functools.cache(forecast(model.chain, found, near))
    offset = errors - energies(tuple(model.active))

    def error_with(atoms: Iterable[int]) -> float:
        return spread(offset + energies((*model.active, *sorted(atoms))))

    more = _descend(molecules, model.active, list(blamed), near, error_with, _AIM * tolerance)
    before, after = error_with(()), error_with(more)
    why = f"should take the error from {before:.2f} to {after:.2f} kcal/mol"
    heavy = [atom for atom in more if molecules[0].symbols[atom] != "H"]
    return with_hydrogens(molecules, dict.fromkeys(heavy, why), model.active) or blamed


def _descend(
    molecules: Sequence[Molecule],
    active: Atoms,
    blamed: Atoms,
    near: Atoms,
    error_with: Callable[[Iterable[int]], float],
    goal: float,
) -> set[int]:
    """Take the step that gains most for each atom, and at the end give back what is not needed."""
    more: set[int] = set()
    while (error := error_with(more)) > goal:
        steps = (own for own in _steps(molecules, [*active, *more], blamed) if own <= set(near))
        left = {step: error_with(more | step) for step in steps}
        if not (useful := [step for step in left if left[step] < (1 - _WORTHWHILE) * error]):
            return more
        more |= max(useful, key=lambda step: (error - max(left[step], goal)) / len(step))
    for atom in sorted(more, reverse=True):
        fewer = (
            more
            - {atom}
            - {a for a in neighbours(molecules, [atom]) if molecules[0].symbols[a] == "H"}
        )
        is_end = len({*neighbours(molecules, [atom])} & {*active, *fewer}) <= 1
        if molecules[0].symbols[atom] != "H" and is_end and error_with(fewer) <= goal:
            more = fewer
    return more


def _steps(molecules: Sequence[Molecule], region: Atoms, blamed: Atoms) -> Iterator[frozenset[int]]:
    """Each neighbour, alone and with those behind it; all of them; and those most to blame."""
    groups = [blamed, around := neighbours(molecules, region)]
    for atom in around:
        groups += [atom], [atom, *neighbours(molecules, [atom])]
    for group in groups:
        if new := {a: "" for a in group if a not in region and molecules[0].symbols[a] != "H"}:
            yield frozenset(with_hydrogens(molecules, new, region))


def _blamed(model: Embedding, found: Sequence[Restart]) -> Reasons:
    """The outer atoms whose bonding changes most beyond the active orbitals, each with its reason.

    That is what the low level alone describes, and what does not cancel between the structures.
    """
    molecules, chain = [own.molecule for own in found], model.chain
    numbers = atomic_numbers(molecules[0])
    pairs = _bonds(molecules)
    change = np.ptp([bonds_left_out(chain, own) for own in found], axis=0).sum(axis=1)
    blame, outer = change.copy(), np.setdiff1d(np.arange(len(numbers)), model.active)
    for hydrogen, bearer in bonds.leaving(pairs, np.flatnonzero(numbers == 1)):
        if bearer in outer:
            blame[bearer], blame[hydrogen] = blame[bearer] + change[hydrogen], 0.0
    reasons: Reasons = {}
    for atom in outer[np.argsort(-blame[outer], kind="stable")].tolist():
        if blame[atom] < _ALMOST * blame[outer].max():
            break
        name = label(molecules[0], atom)
        reasons[atom] = f"its bond orders outside the region change by {blame[atom]:.2f}"
        if len(way := bonds.way_to(pairs, len(numbers), atom, model.active)) <= _LONGEST_BRIDGE:
            reasons = dict.fromkeys(way, f"joins {name} to the region") | reasons
    return with_hydrogens(molecules, reasons, model.active)


def with_hydrogens(
    molecules: Sequence[Molecule], reasons: Reasons, active: Sequence[int] = ()
) -> Reasons:
    """No bond to a hydrogen is cut, in any structure."""
    numbers, reasons = atomic_numbers(molecules[0]), dict(reasons)
    pairs = _bonds(molecules)
    pairs = pairs[(numbers[pairs] == 1).any(axis=1)]
    while len(cuts := bonds.leaving(pairs, [*active, *reasons])):
        reasons |= {int(b): f"is bound to {label(molecules[0], a)}" for a, b in cuts}
    return reasons
