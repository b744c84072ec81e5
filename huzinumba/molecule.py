"""Molecules and the point charges around them, checked when they are built."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
import scipy.constants
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from huzinumba import elements
from huzinumba.arrays import Array, Indices, read_only
from huzinumba.errors import InputError, one_of, warn
from huzinumba.formats import charges as charge_files
from huzinumba.formats import xyz

BOHR = scipy.constants.value("Bohr radius") / scipy.constants.angstrom
"""One bohr in ångström."""

_ON_TOP = 0.1 / BOHR
_CLOSE_CHARGE = 1.0 / BOHR


def _finite(values: ArrayLike, what: str) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The {what} are not an array of numbers: check each row.") from None
    if not np.isfinite(array).all():
        raise InputError(f"The {what} hold a NaN or an infinity: give finite numbers.")
    return array


def _positions(coordinates: ArrayLike, count: int, unit: str) -> Array:
    array = _finite(coordinates, "coordinates")
    if array.shape != (count, 3) and (count or array.size):
        raise InputError(
            f"The coordinates have shape {array.shape}: give x, y and z for each, ({count}, 3)."
        )
    in_bohr = one_of("unit", unit, ("angstrom", "bohr")) == "bohr"
    return read_only(array.reshape(count, 3) / (1.0 if in_bohr else BOHR))


def _whole(value: object, what: str) -> int:
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        return int(float(value))
    raise InputError(f"The {what} is {value!r}: give a whole number.")


@dataclass(frozen=True, eq=False, init=False)
class PointCharges:
    """Fixed charges (e) that act on the electrons and nuclei. ``coordinates`` are kept in bohr."""

    charges: Array
    coordinates: Array

    def __init__(self, charges: ArrayLike, coordinates: ArrayLike, unit: str = "angstrom") -> None:
        values = _finite(charges, "charges")
        if values.ndim != 1:
            raise InputError(f"The charges have shape {values.shape}: give a flat list.")
        object.__setattr__(self, "charges", read_only(values))
        object.__setattr__(self, "coordinates", _positions(coordinates, len(values), unit))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "PointCharges":
        """Read lines of ``q x y z`` in ångström, with or without a count before them."""
        rows = np.reshape(charge_files.read_rows(path), (-1, 4))
        return cls(rows[:, 0], rows[:, 1:])

    def __len__(self) -> int:
        return len(self.charges)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Molecule:
    """Atoms, their charge and spin, and any point charges. ``coordinates`` are kept in bohr."""

    symbols: tuple[str, ...]
    coordinates: Array
    charge: int
    multiplicity: int
    point_charges: PointCharges | None

    def __init__(
        self,
        symbols: Iterable[str | int],
        coordinates: ArrayLike,
        unit: str = "angstrom",
        charge: int = 0,
        multiplicity: int = 1,
        point_charges: PointCharges | str | os.PathLike[str] | None = None,
    ) -> None:
        if isinstance(symbols, str) or not isinstance(symbols, Iterable):
            raise InputError(f"The symbols are {symbols!r}: give a list, such as ['O', 'H', 'H'].")
        names = tuple(elements.SYMBOLS[elements.atomic_number(s) - 1] for s in symbols)
        if not names:
            raise InputError("The molecule has no atoms: give at least one.")
        if isinstance(point_charges, str | os.PathLike):
            point_charges = PointCharges.read(point_charges)
        if not isinstance(point_charges, PointCharges | None):
            raise InputError("point_charges must be a PointCharges value or the path of a file.")
        object.__setattr__(self, "symbols", names)
        object.__setattr__(self, "coordinates", _positions(coordinates, len(names), unit))
        object.__setattr__(self, "charge", _whole(charge, "charge"))
        object.__setattr__(self, "multiplicity", _whole(multiplicity, "multiplicity"))
        object.__setattr__(self, "point_charges", point_charges)
        electrons_by_spin(self, int(atomic_numbers(self).sum()))
        _check_distances(self)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        charge: int | None = None,
        multiplicity: int | None = None,
        point_charges: PointCharges | str | os.PathLike[str] | None = None,
        frame: int | None = None,
    ) -> "Molecule":
        """Read an XYZ file in ångström. ``frame`` counts from 0, or from the end if negative.

        ``charge=`` and ``multiplicity=`` on the comment line hold unless they are passed here.
        """
        frames = xyz.read_frames(path)
        if frame is None:
            frame = 0
            if len(frames) > 1:
                warn(f"{path} holds {len(frames)} frames. The first is used: pick one with frame.")
        if not isinstance(frame, Integral) or not -len(frames) <= frame < len(frames):
            raise InputError(f"There is no such frame: {path} holds {len(frames)}.")
        found = frames[frame]
        if charge is None:
            charge = _whole(found.charge or 0, f"charge in {path}")
        if multiplicity is None:
            written = 1 if found.multiplicity is None else found.multiplicity
            multiplicity = _whole(written, f"multiplicity in {path}")
        return cls(
            found.symbols, found.coordinates, "angstrom", charge, multiplicity, point_charges
        )

    def moved(self, coordinates: ArrayLike) -> "Molecule":
        """The same molecule at new coordinates, in bohr. Point charges stay where they are."""
        return Molecule(
            self.symbols, coordinates, "bohr", self.charge, self.multiplicity, self.point_charges
        )

    def __len__(self) -> int:
        return len(self.symbols)

    def __repr__(self) -> str:
        around = f", {len(self.point_charges)} point charges" if self.point_charges else ""
        state = f"charge {self.charge}, multiplicity {self.multiplicity}"
        return f"<Molecule {formula(self)}, {state}{around}>"


def atomic_numbers(molecule: Molecule) -> Indices:
    """Z of each atom."""
    return np.array([elements.atomic_number(symbol) for symbol in molecule.symbols])


def label(molecule: Molecule, atom: int) -> str:
    """The printed name of an atom, counted from 1: O1."""
    return f"{molecule.symbols[atom]}{atom + 1}"


def formula(molecule: Molecule) -> str:
    """The formula in Hill's order."""
    counts = Counter(molecule.symbols)
    first = ("C", "H") if "C" in counts else ()
    order = sorted(counts, key=lambda symbol: (symbol not in first, symbol))
    return "".join(symbol + (str(counts[symbol]) if counts[symbol] > 1 else "") for symbol in order)


def electrons_by_spin(molecule: Molecule, nuclear_charge: int) -> tuple[int, ...]:
    """Occupied orbitals in each spin channel. ECPs make ``nuclear_charge`` less than ΣZ."""
    electrons, unpaired = nuclear_charge - molecule.charge, molecule.multiplicity - 1
    if electrons < 1:
        raise InputError(f"Charge {molecule.charge} leaves no electrons: lower the charge.")
    if not 0 <= unpaired <= electrons or (electrons - unpaired) % 2:
        raise InputError(
            f"Charge {molecule.charge} leaves {electrons} electrons, which cannot have "
            f"multiplicity {molecule.multiplicity} (2S + 1): change the charge, or use "
            f"multiplicity {electrons % 2 + 1}."
        )
    paired = (electrons - unpaired) // 2
    return (paired + unpaired, paired) if unpaired else (paired,)


def _check_distances(molecule: Molecule) -> None:
    atoms = KDTree(molecule.coordinates)
    distances, neighbours = atoms.query(molecule.coordinates, k=2)
    atom = int(distances[:, 1].argmin())
    if distances[atom, 1] < _ON_TOP:
        other = next(int(n) for n in neighbours[atom] if n != atom)
        raise InputError(
            f"Atoms {label(molecule, atom)} and {label(molecule, other)} are on top of each other "
            f"({distances[atom, 1] * BOHR:.3f} Å apart): remove one, or check the unit."
        )
    if not molecule.point_charges:
        return
    distances, nearest = atoms.query(molecule.point_charges.coordinates)
    closest = int(distances.argmin())
    finding = (
        f"Point charge {closest + 1} is {distances[closest] * BOHR:.3f} Å from atom "
        f"{label(molecule, int(nearest[closest]))}"
    )
    if distances[closest] < _ON_TOP:
        raise InputError(f"{finding}, on top of it: remove the charges of the quantum atoms.")
    if distances[closest] < _CLOSE_CHARGE:
        warn(f"{finding}, close enough to overpolarize it: consider moving or removing it.")
