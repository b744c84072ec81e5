"""Checks of the several structures that one job compares."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

import numpy as np

from huzinumba.atoms import bonds
from huzinumba.errors import InputError, warn
from huzinumba.models.model import Model
from huzinumba.molecule import Molecule, atomic_numbers, check_molecule, label

Structures = Sequence[Molecule] | Mapping[str, Molecule]

MOST_STRUCTURES = 10_000
"""The limit on the points of a scan and the structures of a profile."""


def check_alike(molecules: Sequence[Molecule]) -> None:
    """Refuse structures that are not of one molecule."""
    for number, molecule in enumerate(molecules, 1):
        check_molecule(molecule)
        for attribute in ("symbols", "charge", "multiplicity"):
            if getattr(molecule, attribute) != getattr(molecules[0], attribute):
                raise InputError(
                    f"Structure {number} differs from the first in its {attribute}: give the same "
                    "atoms in the same order, with one charge and multiplicity."
                )


def checked_structures(structures: Structures) -> list[Molecule]:
    """The structures of one molecule as a list, from a sequence or a mapping from names."""
    molecules: list[Molecule] = []
    if isinstance(structures, Molecule):
        molecules = [structures]
    elif isinstance(structures, Mapping):
        molecules = list(structures.values())
    elif isinstance(structures, Iterable):
        molecules = list(islice(structures, MOST_STRUCTURES + 1))
    if not molecules:
        raise InputError("There are no structures: give a list of them, or a mapping from names.")
    if len(molecules) > MOST_STRUCTURES:
        raise InputError(f"A job takes at most {MOST_STRUCTURES:,} structures: give fewer.")
    check_alike(molecules)
    return molecules


def warn_of_outer_bonds(model: Model, molecules: Sequence[Molecule]) -> None:
    """Warn of bonds that are made or broken outside the active region."""
    active = model.active_atoms()
    if active is None:
        return
    first = molecules[0]
    geometries = [molecule.coordinates for molecule in molecules]
    changing = bonds.changing(atomic_numbers(first), geometries)
    # Bonds among classical atoms do not count: an ion and its waters come and go.
    changing = changing[np.isin(changing, model.quantum_atoms(first)).any(axis=1)]
    missed = changing[~np.isin(changing, active).all(axis=1)]
    if len(missed):
        names = ", ".join("-".join(label(first, atom) for atom in bond) for bond in missed[:8])
        atoms = ",".join(label(first, atom) for atom in np.setdiff1d(missed, active)[:16])
        warn(
            f"The active region misses a bond that changes ({names}), which can be worse than the "
            f"low level alone: add {atoms} to the active atoms."
        )
