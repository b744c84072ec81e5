"""Molecules and the point charges around them, checked when they are built."""

import copy
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from huzinumba.atoms import bonds, elements
from huzinumba.atoms.units import BOHR
from huzinumba.errors import InputError, check_count, checked_atoms, one_of, warn
from huzinumba.formats import ase_writing, files, foreign, ghosts, html, structures, writers
from huzinumba.formats import charges as charge_files
from huzinumba.formats.coordinates import xyz
from huzinumba.formats.frame import Frame, Naming, check_atom_count
from huzinumba.formats.selection import Selector
from huzinumba.formats.state import whole
from huzinumba.formats.text import LARGEST
from huzinumba.numerics.arrays import Array, Indices, read_only

_ON_TOP = 0.1 / BOHR
_CLOSE_CHARGE = 1.0 / BOHR
_ROWS = 500  # in a notebook


def _finite(values: ArrayLike, what: str) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The {what} are not an array of numbers: check each row.") from None
    if not np.isfinite(array).all():
        raise InputError(f"The {what} hold a NaN or an infinity: give finite numbers.")
    if np.abs(array).max(initial=0) > LARGEST:
        raise InputError(f"The {what} hold a number too large to mean anything: correct it.")
    return array


def _positions(coordinates: ArrayLike, count: int, unit: str) -> Array:
    array = _finite(coordinates, "coordinates")
    if array.shape != (count, 3) and (count or array.size):
        raise InputError(
            f"The coordinates have shape {array.shape}: give x, y and z for each, ({count}, 3)."
        )
    in_bohr = one_of("unit", unit, ("angstrom", "bohr")) == "bohr"
    return read_only(array.reshape(count, 3) / (1.0 if in_bohr else BOHR))


def _from(value: Any, *paths: Path) -> Any:
    """Note the files that a value was read from, so that no output overwrites them."""
    object.__setattr__(value, "_sources", paths)
    return value


@dataclass(frozen=True, eq=False, init=False)
class PointCharges:
    """Fixed charges (e) that act on the electrons and nuclei.

    ``coordinates`` are given in ångström, unless ``unit`` is "bohr", and are kept in bohr.
    """

    charges: Array
    coordinates: Array
    _sources: tuple[Path, ...] = field(default=(), repr=False)

    def __init__(self, charges: ArrayLike, coordinates: ArrayLike, unit: str = "angstrom") -> None:
        values = _finite(charges, "charges")
        if values.ndim != 1:
            raise InputError(f"The charges have shape {values.shape}: give a flat list.")
        charge_files.check_charge_count(len(values), "The list")
        object.__setattr__(self, "charges", read_only(values))
        object.__setattr__(self, "coordinates", _positions(coordinates, len(values), unit))

    @classmethod
    def read(
        cls, path: str | os.PathLike[str], *, columns: str | None = None, unit: str | None = None
    ) -> "PointCharges":
        """Read a table of ``q x y z`` in ångström, PQR, or Gaussian's, Q-Chem's or Turbomole's.

        ``columns``, such as "xyzq", and ``unit`` say how a table of another kind is to be read.
        """
        rows, unit = charge_files.read(path, columns, unit)
        return _from(cls(rows[:, 0], rows[:, 1:], unit), Path(path).resolve())

    def __len__(self) -> int:
        return len(self.charges)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Molecule:
    """Atoms, their charge and spin, and any point charges.

    ``coordinates`` are given in ångström, unless ``unit`` is "bohr", and are kept in bohr.
    """

    symbols: tuple[str, ...]
    coordinates: Array
    charge: int
    multiplicity: int
    point_charges: PointCharges | None
    _sources: tuple[Path, ...] = ()
    _namings: tuple[Naming, ...] = ()

    def __init__(
        self,
        symbols: Iterable[str | int],
        coordinates: ArrayLike,
        unit: str | None = None,
        charge: int = 0,
        multiplicity: int = 1,
        point_charges: PointCharges | str | os.PathLike[str] | None = None,
    ) -> None:
        if isinstance(symbols, str) or not isinstance(symbols, Iterable):
            raise InputError(f"The symbols are {symbols!r}: give a list, such as ['O', 'H', 'H'].")
        check_atom_count(len(symbols := list(symbols)), "The molecule")
        ghosts.check(symbols, "The molecule")
        names = tuple(elements.SYMBOLS[elements.atomic_number(s) - 1] for s in symbols)
        if not names:
            raise InputError("The molecule has no atoms: give at least one.")
        if isinstance(point_charges, str | os.PathLike):
            point_charges = PointCharges.read(point_charges)
        if not isinstance(point_charges, PointCharges | None):
            raise InputError("point_charges must be a PointCharges value or the path of a file.")
        object.__setattr__(self, "symbols", names)
        places = _positions(coordinates, len(names), "angstrom" if unit is None else unit)
        object.__setattr__(self, "coordinates", places)
        object.__setattr__(self, "charge", whole(charge, "The charge"))
        object.__setattr__(self, "multiplicity", whole(multiplicity, "The multiplicity"))
        object.__setattr__(self, "point_charges", point_charges)
        numbers = atomic_numbers(self)
        if not may_have(numbers, self.charge, self.multiplicity):
            _refuse_spin(self, int(numbers.sum()))
        _check_distances(self)
        is_telling = unit is None and len(numbers) > 2 and (numbers > 1).any()
        if is_telling and structures.seems_in_bohr(numbers, places * BOHR):
            warn(
                "The coordinates are taken as ångström, and leave no two atoms bonded. A "
                "molecule's own are in bohr: say which, with unit='bohr' or unit='angstrom'."
            )

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        charge: int | None = None,
        multiplicity: int | None = None,
        point_charges: PointCharges | str | os.PathLike[str] | None = None,
        frame: int | None = None,
        unit: str | None = None,
    ) -> "Molecule":
        """Read any format of docs/formats.md. ``frame`` counts from 0.

        The file's charge and multiplicity hold unless they are passed here. Where it does not fix
        its unit, that is ångström, and refused if it looks like bohr, unless ``unit`` says which.
        """
        found = structures.read(path, frame, check_unit=unit is None)
        return molecule_of(found, unit, charge, multiplicity, point_charges, Path(path), cls)

    @classmethod
    def from_ase(
        cls,
        atoms: Any,
        *,
        charge: int | None = None,
        multiplicity: int | None = None,
        point_charges: PointCharges | None = None,
    ) -> "Molecule":
        """From ASE's ``Atoms``, whose ``info``, initial charges or moments give the defaults."""
        found = foreign.of_atoms(atoms, "The Atoms")
        return molecule_of(found, None, charge, multiplicity, point_charges, "the Atoms", cls)

    @classmethod
    def from_pyscf(cls, mole: Any) -> "Molecule":
        """From a PySCF ``Mole``: its atoms, charge and spin, but not its basis."""
        return molecule_of(foreign.of_mole(mole), "bohr", source="the Mole", kind=cls)

    def to_ase(self) -> Any:
        """As ASE's ``Atoms``, with the charge and multiplicity in its ``info``."""
        return ase_writing.atoms_of(_frame(self))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the extension names, or else extended XYZ."""
        write_frames(path, [self])

    def moved(self, coordinates: ArrayLike) -> "Molecule":
        """The same molecule at new coordinates, in bohr. Point charges stay where they are."""
        return _changed(self, coordinates=_positions(coordinates, len(self), "bohr"))

    def select(self, text: str) -> list[int]:
        """Indices from 0 for a selection of the command line, as "O1,HIS27,within 3 of Zn12"."""
        if not isinstance(text, str):
            raise InputError(f"The selection is {text!r}: give text, such as 'O1,H2'.")
        return selector(self, "the molecule")(text)

    def grow(self, atoms: Iterable[int], by: int = 1) -> list[int]:
        """The atoms, those within ``by`` bonds of them, and the hydrogens on all of these."""
        chosen = set(checked_atoms("atoms", atoms, len(self)))
        check_count("by", by, 0)
        numbers = atomic_numbers(self)
        pairs = bonds.bonds(numbers, self.coordinates)
        for _ in range(min(by, len(self))):
            chosen |= set(bonds.leaving(pairs, chosen)[:, 1].tolist())
        chosen |= {int(atom) for atom in bonds.leaving(pairs, chosen)[:, 1] if numbers[atom] == 1}
        return sorted(chosen)

    def _repr_html_(self) -> str:
        atoms = enumerate(self.coordinates[:_ROWS] * BOHR)
        rows = [(label(self, atom), *(f"{value:z.6f}" for value in row)) for atom, row in atoms]
        rows += [(f"and {len(self) - _ROWS} more", "", "", "")] * (len(self) > _ROWS)
        return html.table(repr(self), ["atom", "x / Å", "y / Å", "z / Å"], rows)

    def __len__(self) -> int:
        return len(self.symbols)

    def __repr__(self) -> str:
        around = f", {len(self.point_charges)} point charges" if self.point_charges else ""
        state = f"charge {self.charge}, multiplicity {self.multiplicity}"
        return f"<Molecule {formula(self)}, {state}{around}>"


def _changed(molecule: Molecule, **fields: object) -> Molecule:
    vars(other := copy.copy(molecule)).update(fields)
    _check_distances(other)
    return other


def standing_for(
    molecule: Molecule, labels: Sequence[str], point_charges: PointCharges | None
) -> Molecule:
    """A piece of a larger structure, whose atoms go by that one's labels in messages."""
    return _changed(molecule, _labels=tuple(labels), point_charges=point_charges)


def named(molecule: Molecule, names: Iterable[Sequence[str]]) -> Molecule:
    """With these ``namings``."""
    return _changed(molecule, _namings=tuple(Naming(*own) for own in names))


def molecule_of(
    found: Frame,
    unit: str | None = None,
    charge: int | None = None,
    multiplicity: int | None = None,
    point_charges: PointCharges | str | os.PathLike[str] | None = None,
    source: Path | str = "the input",
    kind: type[Molecule] = Molecule,
) -> Molecule:
    """From a reader's frame. The arguments overrule its state, but not a unit that it fixes."""
    if charge is None:
        charge = whole(found.charge or 0, f"The charge in {source}")
    if multiplicity is None:
        written = 1 if found.multiplicity is None else found.multiplicity
        multiplicity = whole(written, f"The multiplicity in {source}")
    unit = one_of("unit", unit or "angstrom", ("angstrom", "bohr"))
    unit = "angstrom" if found.has_unit else unit
    molecule = kind(found.symbols, found.coordinates, unit, charge, multiplicity, point_charges)
    object.__setattr__(molecule, "_namings", found.namings)
    paths = (source, *found.sources) if isinstance(source, Path) else ()
    return _from(molecule, *dict.fromkeys(path.resolve() for path in paths))


def read_frames(
    path: str | os.PathLike[str],
    *,
    charge: int | None = None,
    multiplicity: int | None = None,
    point_charges: PointCharges | str | os.PathLike[str] | None = None,
    frame: int | None = None,
    unit: str | None = None,
) -> list[Molecule]:
    """As ``Molecule.read``, but every frame, unless one is picked. An output gives its last."""
    if frame is None:
        found = structures.read_all(path, check_unit=unit is None)
    else:
        found = [structures.read(path, frame, check_unit=unit is None)]
    if isinstance(point_charges, str | os.PathLike):
        point_charges = PointCharges.read(point_charges)
    given = unit, charge, multiplicity, point_charges, Path(path)
    return [molecule_of(own, *given) for own in found]


def write_frames(
    path: str | os.PathLike[str],
    molecules: Sequence[Molecule],
    energies: Sequence[float | None] | None = None,
    gradients: Sequence[Array | None] | None = None,
) -> None:
    """As ``Molecule.write``, for a trajectory. XYZ and ASE's .traj keep energies and forces."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The path is a {type(path).__name__}: give a file's name.")
    if not molecules:
        raise InputError(f"There is no structure to write to {path}: give at least one.")
    nothing = [None] * len(molecules)
    numbers = (nothing if own is None else own for own in (energies, gradients))
    frames = [_frame(*own) for own in zip(molecules, *numbers, strict=True)]
    files.write(path, writers.content(path, frames), sources(*molecules))


def _frame(molecule: Molecule, energy: Any = None, gradient: Any = None) -> Frame:
    state = molecule.charge, molecule.multiplicity, namings(molecule)
    coordinates = molecule.coordinates * BOHR
    return Frame(list(molecule.symbols), coordinates, *state, energy=energy, gradient=gradient)


def check_molecule(molecule: object) -> Molecule:
    """Refuse anything else, such as a path."""
    if not isinstance(molecule, Molecule):
        raise InputError(
            f"The molecule is a {type(molecule).__name__}: give a Molecule, as from Molecule.read."
        )
    return molecule


def sources(*molecules: Molecule) -> list[Path]:
    """The files that the molecules and their point charges came from."""
    values = [*molecules, *(m.point_charges for m in molecules if m.point_charges is not None)]
    return [path for value in values for path in vars(value).get("_sources", ())]


def namings(molecule: Molecule) -> tuple[Naming, ...]:
    """What its file called each atom, if that had residues."""
    return vars(molecule).get("_namings", ())


def selector(molecule: Molecule, title: str, noun: str = "Atom") -> Selector:
    """The last two are for messages."""
    return Selector(molecule.symbols, molecule.coordinates, namings(molecule), title, noun)


def xyz_text(molecule: Molecule, energy: float | None = None, gradient: Array | None = None) -> str:
    """One frame of extended XYZ."""
    return xyz.text_of(_frame(molecule, energy, gradient))


def atomic_numbers(molecule: Molecule) -> Indices:
    """Z of each atom."""
    numbers = {symbol: elements.atomic_number(symbol) for symbol in set(molecule.symbols)}
    return np.array([numbers[symbol] for symbol in molecule.symbols])


def label(molecule: Molecule, atom: int) -> str:
    """The printed name of an atom, counted from 1: O1."""
    labels = vars(molecule).get("_labels")
    return labels[atom] if labels else f"{molecule.symbols[atom]}{atom + 1}"


def formula(molecule: Molecule) -> str:
    """The formula in Hill's order."""
    counts = Counter(molecule.symbols)
    first = ("C", "H") if "C" in counts else ()
    order = sorted(counts, key=lambda symbol: (symbol not in first, symbol))
    return "".join(symbol + (str(counts[symbol]) if counts[symbol] > 1 else "") for symbol in order)


def may_have(numbers: Indices, charge: int, multiplicity: int) -> bool:
    """Whether these atoms can be in this state, as far as that is known without their ECPs."""
    paired = int(numbers.sum()) - charge - (multiplicity - 1)
    parity_is_open = bool(np.isin(numbers, elements.OPEN_F_CORES).any())
    return multiplicity > 0 and paired >= 0 and (paired % 2 == 0 or parity_is_open)


def electrons_by_spin(molecule: Molecule, nuclear_charge: int) -> tuple[int, ...]:
    """Occupied orbitals in each spin channel. ECPs make ``nuclear_charge`` less than ΣZ."""
    unpaired = molecule.multiplicity - 1
    pairs, odd = divmod(nuclear_charge - molecule.charge - unpaired, 2)
    if pairs < 0 or odd:
        _refuse_spin(molecule, nuclear_charge)
    return (pairs + unpaired, pairs) if unpaired else (pairs,)


def _refuse_spin(molecule: Molecule, nuclear_charge: int) -> NoReturn:
    electrons = nuclear_charge - molecule.charge
    replaced = int(atomic_numbers(molecule).sum()) - nuclear_charge
    finding = f"Charge {molecule.charge} leaves {'no' if electrons < 0 else electrons} electrons"
    finding += f" outside the {replaced} in ECPs" if replaced else ""
    if electrons < 0:
        raise InputError(f"{finding}, and takes {-electrons} more: lower it to {nuclear_charge}.")
    raise InputError(
        f"{finding}, which cannot have multiplicity {molecule.multiplicity} (2S + 1): change the "
        f"charge, or use multiplicity {electrons % 2 + 1}."
    )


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
    apart, name = distances[closest] * BOHR, label(molecule, int(nearest[closest]))
    finding = f"Point charge {closest + 1} is {apart:.3f} Å from atom {name}"
    if distances[closest] < _ON_TOP:
        raise InputError(f"{finding}, on top of it: remove the charges of the quantum atoms.")
    if distances[closest] < _CLOSE_CHARGE:
        warn(f"{finding}, close enough to overpolarize it: consider moving or removing it.")
