"""Distances, angles and dihedrals, in ångström and degrees, and what an optimization holds."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from huzinumba.atoms.units import BOHR
from huzinumba.drivers.paths.groups import Skeleton
from huzinumba.errors import InputError, check_between, checked_atoms
from huzinumba.molecule import Molecule, label

Constraints = Mapping[tuple[int, ...], float | None]
"""From two, three or four atoms to their value, or to None for the one that they have."""

_KINDS = {2: "distance", 3: "angle", 4: "dihedral"}
_WIDEST = 170.0  # degrees; a straighter angle has no plane to bend in


def checked(molecule: Molecule, atoms: object) -> tuple[int, ...]:
    """The atoms of one coordinate."""
    found = checked_atoms("atoms", atoms, len(molecule))
    if len(found) not in _KINDS:
        raise InputError(
            f"A coordinate of {len(found)} atoms is unknown: give 2 for a distance, 3 for an "
            "angle, or 4 for a dihedral."
        )
    if len(found) == 4 and any(abs(measure(molecule, found[k : k + 3]) - 90) > 85 for k in (0, 1)):
        raise InputError(f"The {name(molecule, found)} has three atoms in line: choose others.")
    return found


def checked_value(atoms: Sequence[int], value: object) -> float:
    """A value that the coordinate can take."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"The {_KINDS[len(atoms)]} is {value!r}: give a finite number.")
    if len(atoms) < 4:
        check_between(f"The {_KINDS[len(atoms)]}", value, *([0.1] if len(atoms) < 3 else [0, 180]))
    return float(value)


def name(molecule: Molecule, atoms: Sequence[int]) -> str:
    """As in "distance O1-H2 (Å)"."""
    joined = "-".join(label(molecule, atom) for atom in atoms)
    return f"{_KINDS[len(atoms)]} {joined} ({'Å' if len(atoms) == 2 else 'degrees'})"


def measure(molecule: Molecule, atoms: Sequence[int]) -> float:
    """The coordinate's value."""
    own = molecule.to_ase()
    return float((own.get_distance, own.get_angle, own.get_dihedral)[len(atoms) - 2](*atoms))


def with_value(
    molecule: Molecule, atoms: Sequence[int], value: float, frozen: Sequence[int] = ()
) -> Molecule:
    """The last atom moves with its whole group, or the first if frozen atoms hold that."""
    skeleton = Skeleton(molecule)
    choices = [(own, skeleton.moving(own)) for own in (atoms, atoms[::-1])]
    choices += [(own, skeleton.hanging(own[-1], own[:-1])) for own in (atoms, atoms[::-1])]
    choices = [choice for choice in choices if choice[0][-1] not in frozen]
    if not choices:
        return molecule
    atoms, group = min(choices, key=lambda choice: len(choice[1].intersection(frozen)))
    moving = sorted(group.difference(frozen))
    if len(atoms) == 2 and len(way := skeleton.between(*atoms)) == 1:
        corner = atoms[0], way[0], atoms[1]
        if group == skeleton.side(atoms[1], way) and measure(molecule, corner) < _WIDEST:
            # Across an angle, a distance needs no stretched bond as far as bending reaches.
            a, b = measure(molecule, corner[:2]), measure(molecule, corner[1:])
            angle = math.degrees(math.acos(np.clip((a**2 + b**2 - value**2) / (2 * a * b), -1, 1)))
            molecule = _set(molecule, corner, min(max(angle, 180 - _WIDEST), _WIDEST), moving)
    return _set(molecule, atoms, value, moving)


def _set(molecule: Molecule, atoms: Sequence[int], value: float, moving: list[int]) -> Molecule:
    own = molecule.to_ase()
    if len(atoms) == 2:
        along = own.get_distance(*atoms, vector=True)
        own.positions[moving] += along * (value / np.linalg.norm(along) - 1)
    elif len(atoms) == 3 and abs(measure(molecule, atoms) - 90) > 89.999:
        raise InputError(f"The {name(molecule, atoms)} is straight: bend it the way it should go.")
    else:
        (own.set_angle if len(atoms) == 3 else own.set_dihedral)(*atoms, value, indices=moving)
    coordinates = molecule.coordinates.copy()
    coordinates[moving] = own.positions[moving] / BOHR
    return molecule.moved(coordinates)


def frozen_atoms(molecule: Molecule, frozen: object, mobile: object = None) -> tuple[int, ...]:
    """Checked, and with at least one atom left to move. With ``mobile``, all others are frozen."""
    given = list(frozen) if isinstance(frozen, Iterable) else frozen
    atoms = () if given in ([], None) else checked_atoms("frozen", given, len(molecule))
    if mobile is not None:
        free = set(checked_atoms("mobile", mobile, len(molecule))).difference(atoms)
        atoms = tuple(atom for atom in range(len(molecule)) if atom not in free)
    if len(atoms) == len(molecule):
        raise InputError("All the atoms are frozen: leave some free to move.")
    return tuple(sorted(atoms))


@dataclass(frozen=True)
class Held:
    """Atoms that stay where they are, and coordinates that take given values."""

    frozen: tuple[int, ...]
    values: tuple[tuple[tuple[int, ...], float], ...]

    @classmethod
    def of(cls, molecule: Molecule, frozen: object, constraints: Constraints | None) -> "Held":
        """From the user's arguments."""
        if not isinstance(constraints, Mapping | None):
            raise InputError(
                f"constraints is {constraints!r}: give a mapping such as {{(0, 1): 1.2}}, in "
                "ångström and degrees, with None to hold the present value."
            )
        held = cls(frozen_atoms(molecule, frozen), ())
        for given, value in (constraints or {}).items():
            atoms = checked(molecule, given)
            own = measure(molecule, atoms) if value is None else value
            held = held.also(molecule, atoms, checked_value(atoms, own))
        return held

    def start(self, molecule: Molecule) -> Molecule:
        """With its nearly straight angles set at once, since the optimizer cannot bend that far."""
        for atoms, value in self.values:
            if len(atoms) == 3 and value > _WIDEST > measure(molecule, atoms):
                molecule = with_value(molecule, atoms, value, self.frozen)
        return molecule

    def also(self, molecule: Molecule, atoms: tuple[int, ...], value: float) -> "Held":
        """With one more constraint."""
        if set(atoms) <= set(self.frozen) or any(
            own in (atoms, atoms[::-1]) for own, _ in self.values
        ):
            raise InputError(f"The {name(molecule, atoms)} is held twice: hold it once.")
        return Held(self.frozen, (*self.values, (atoms, value)))


def coordinates_of(atoms: Sequence[int]) -> list[int]:
    """The atoms' places in a flattened gradient."""
    return [3 * atom + axis for atom in atoms for axis in range(3)]
