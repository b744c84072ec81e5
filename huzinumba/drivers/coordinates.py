"""Distances, angles and dihedrals, in ångström and degrees, and what an optimization holds."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Real

import numpy as np

from huzinumba.atoms.units import BOHR
from huzinumba.drivers.paths.groups import Skeleton
from huzinumba.errors import InputError, check_between, checked_atoms
from huzinumba.molecule import Molecule, label

Constraints = Mapping[tuple[int, ...], float | None]
"""From two, three or four atoms to their value, or to None for the one that they have."""

_NAMES = {2: "distance", 3: "angle", 4: "dihedral"}
_SHORTEST_DISTANCE = 0.1  # Å
_WIDEST_ANGLE = 170.0  # degrees; a straighter angle has no plane to bend in


def checked(molecule: Molecule, atoms: object) -> tuple[int, ...]:
    """Refuse atoms that define no distance, angle or dihedral, and return them as a tuple."""
    indices = checked_atoms("atoms", atoms, len(molecule))
    if len(indices) not in _NAMES:
        raise InputError(
            f"A coordinate of {len(indices)} atoms is unknown: give 2 for a distance, 3 for an "
            "angle, or 4 for a dihedral."
        )
    if len(indices) == 4:
        angles = measure(molecule, indices[:3]), measure(molecule, indices[1:])
        if any(abs(angle - 90) > 85 for angle in angles):
            raise InputError(
                f"The {name(molecule, indices)} has three atoms in line: choose others."
            )
    return indices


def checked_value(atoms: Sequence[int], value: object) -> float:
    """Refuse a value that the coordinate of these atoms cannot take, and return it as a float."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"The {_NAMES[len(atoms)]} is {value!r}: give a finite number.")
    if len(atoms) == 2:
        check_between("The distance", value, _SHORTEST_DISTANCE)
    elif len(atoms) == 3:
        check_between("The angle", value, 0, 180)
    return float(value)


def name(molecule: Molecule, atoms: Sequence[int]) -> str:
    """The coordinate's name with its unit, as in "distance O1-H2 (Å)"."""
    labels = "-".join(label(molecule, atom) for atom in atoms)
    unit = "Å" if len(atoms) == 2 else "degrees"
    return f"{_NAMES[len(atoms)]} {labels} ({unit})"


def measure(molecule: Molecule, atoms: Sequence[int]) -> float:
    """The distance, angle or dihedral of these atoms, in ångström or degrees."""
    structure = molecule.to_ase()
    getters = {2: structure.get_distance, 3: structure.get_angle, 4: structure.get_dihedral}
    return float(getters[len(atoms)](*atoms))


def with_value(
    molecule: Molecule, atoms: Sequence[int], value: float, frozen: Sequence[int] = ()
) -> Molecule:
    """The molecule with a coordinate set to this value.

    The last atom moves with its whole group, or the first if frozen atoms hold that.
    """
    skeleton = Skeleton(molecule)
    orders = [order for order in (atoms, atoms[::-1]) if order[-1] not in frozen]
    if not orders:
        return molecule
    choices = [(order, skeleton.moving(order)) for order in orders]
    choices += [(order, skeleton.with_substituents(order[-1], order[:-1])) for order in orders]
    atoms, group = min(choices, key=lambda choice: len(choice[1].intersection(frozen)))
    moving = sorted(group.difference(frozen))
    bridge = skeleton.between(*atoms) if len(atoms) == 2 else []
    if len(bridge) == 1:
        corner = atoms[0], bridge[0], atoms[1]
        if group == skeleton.side(atoms[1], bridge) and measure(molecule, corner) < _WIDEST_ANGLE:
            # Across an angle, a distance needs no stretched bond as far as bending reaches.
            a = measure(molecule, corner[:2])
            b = measure(molecule, corner[1:])
            cosine = np.clip((a**2 + b**2 - value**2) / (2 * a * b), -1, 1)
            angle = min(max(math.degrees(math.acos(cosine)), 180 - _WIDEST_ANGLE), _WIDEST_ANGLE)
            molecule = _moved_rigidly(molecule, corner, angle, moving)
    return _moved_rigidly(molecule, atoms, value, moving)


def _moved_rigidly(
    molecule: Molecule, atoms: Sequence[int], value: float, moving: list[int]
) -> Molecule:
    """The molecule with the ``moving`` atoms shifted or rotated as one, to set the coordinate."""
    structure = molecule.to_ase()
    if len(atoms) == 2:
        axis = structure.get_distance(*atoms, vector=True)
        structure.positions[moving] += axis * (value / np.linalg.norm(axis) - 1)
    elif len(atoms) == 4:
        structure.set_dihedral(*atoms, value, indices=moving)
    elif abs(measure(molecule, atoms) - 90) > 89.999:
        raise InputError(f"The {name(molecule, atoms)} is straight: bend it the way it should go.")
    else:
        structure.set_angle(*atoms, value, indices=moving)
    coordinates = molecule.coordinates.copy()
    coordinates[moving] = structure.positions[moving] / BOHR
    return molecule.moved(coordinates)


def frozen_atoms(molecule: Molecule, frozen: object, mobile: object = None) -> tuple[int, ...]:
    """The checked indices of the frozen atoms. With ``mobile``, all others are frozen too."""
    count = len(molecule)
    if isinstance(frozen, Iterable):
        frozen = list(islice(frozen, count + 1))  # any more are wrong, and may have no end
    atoms = () if frozen in ([], None) else checked_atoms("frozen", frozen, count)
    if mobile is not None:
        free = set(checked_atoms("mobile", mobile, count)).difference(atoms)
        atoms = tuple(atom for atom in range(count) if atom not in free)
    if len(atoms) == count:
        raise InputError("All the atoms are frozen: leave some free to move.")
    return tuple(sorted(atoms))


@dataclass(frozen=True)
class FixedCoordinates:
    """What an optimization holds fixed. The fields' names are keys of checkpoints and JSON."""

    frozen: tuple[int, ...]
    """The atoms that stay where they are."""
    values: tuple[tuple[tuple[int, ...], float], ...]
    """The constraints, each as a coordinate's atoms and its value in ångström or degrees."""

    @classmethod
    def of(
        cls, molecule: Molecule, frozen: object, constraints: Constraints | None
    ) -> "FixedCoordinates":
        """Check a driver's ``frozen`` and ``constraints`` arguments, and join them."""
        if not isinstance(constraints, Mapping | None):
            raise InputError(
                f"constraints is {constraints!r}: give a mapping such as {{(0, 1): 1.2}}, in "
                "ångström and degrees, with None to hold the present value."
            )
        held = cls(frozen_atoms(molecule, frozen), ())
        for key, value in (constraints or {}).items():
            atoms = checked(molecule, key)
            target = measure(molecule, atoms) if value is None else value
            held = held.with_constraint(molecule, atoms, checked_value(atoms, target))
        return held

    def starting_structure(self, molecule: Molecule) -> Molecule:
        """The molecule with any nearly straight angles set, which the optimizer cannot reach."""
        for atoms, value in self.values:
            if len(atoms) == 3 and value > _WIDEST_ANGLE > measure(molecule, atoms):
                molecule = with_value(molecule, atoms, value, self.frozen)
        return molecule

    def with_constraint(
        self, molecule: Molecule, atoms: tuple[int, ...], value: float
    ) -> "FixedCoordinates":
        """A copy that also holds the coordinate of these atoms at this value."""
        is_constrained = any(other in (atoms, atoms[::-1]) for other, _ in self.values)
        if is_constrained or set(atoms) <= set(self.frozen):
            raise InputError(f"The {name(molecule, atoms)} is held twice: hold it once.")
        return FixedCoordinates(self.frozen, (*self.values, (atoms, value)))

    def among(self, part: Sequence[int]) -> "FixedCoordinates":
        """The same, with indices counted among some atoms, which include all constrained ones."""
        index = {atom: position for position, atom in enumerate(part)}
        frozen = tuple(index[atom] for atom in self.frozen if atom in index)
        values = [(tuple(index[atom] for atom in atoms), value) for atoms, value in self.values]
        return FixedCoordinates(frozen, tuple(values))


def coordinates_of(atoms: Sequence[int]) -> list[int]:
    """The indices of the atoms' x, y and z in a flattened gradient."""
    return [3 * atom + axis for atom in atoms for axis in range(3)]
