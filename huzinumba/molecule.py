"""A molecule: its atoms, charge and spin, checked when it is built."""

import copy
import itertools
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from huzinumba.atoms import bonds, elements
from huzinumba.atoms.units import BOHR
from huzinumba.errors import InputError, check_count, checked_atoms, one_of, warn
from huzinumba.formats import arrays, ase_writing, files, foreign, html, structures, writers
from huzinumba.formats import ghosts as ghost_labels
from huzinumba.formats.coordinates import xyz
from huzinumba.formats.frame import Frame, Naming, check_atom_count
from huzinumba.formats.selection import Selector
from huzinumba.formats.state import whole
from huzinumba.numerics.arrays import Array, Indices
from huzinumba.point_charges import PointCharges as PointCharges  # pickles look for it here

_SHORTEST_DISTANCE = 0.1 / BOHR
_OVERPOLARIZING_DISTANCE = 1.0 / BOHR
_MOST_NOTEBOOK_ROWS = 500


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Molecule:
    """Atoms, their charge and spin, and any point charges.

    ``coordinates`` are given in ångström, unless ``unit`` is "bohr", and are kept in bohr.
    ``ghosts`` are the indices of atoms that have basis functions, but no nucleus and no electrons.
    """

    symbols: tuple[str, ...]
    coordinates: Array
    charge: int
    multiplicity: int
    point_charges: PointCharges | None
    ghosts: tuple[int, ...] = ()
    _sources: tuple[Path, ...] = ()
    """The files that it was read from, which no output may overwrite."""
    _namings: tuple[Naming, ...] = ()

    def __init__(
        self,
        symbols: Iterable[str | int],
        coordinates: ArrayLike,
        unit: str | None = None,
        charge: int = 0,
        multiplicity: int = 1,
        point_charges: PointCharges | str | os.PathLike[str] | None = None,
        ghosts: Iterable[int] = (),
    ) -> None:
        if isinstance(symbols, str) or not isinstance(symbols, Iterable):
            raise InputError(f"The symbols are {symbols!r}: give a list, such as ['O', 'H', 'H'].")
        symbols = list(symbols)
        check_atom_count(len(symbols), "The molecule")
        ghost_labels.check(symbols, "The molecule")
        names = tuple(elements.SYMBOLS[elements.atomic_number(symbol) - 1] for symbol in symbols)
        if not names:
            raise InputError("The molecule has no atoms: give at least one.")
        if isinstance(point_charges, str | os.PathLike):
            point_charges = PointCharges.read(point_charges)
        if not isinstance(point_charges, PointCharges | None):
            raise InputError("point_charges must be a PointCharges value or the path of a file.")
        object.__setattr__(self, "symbols", names)
        object.__setattr__(self, "ghosts", _checked_ghosts(ghosts, len(names)))
        stated_unit = "angstrom" if unit is None else unit
        in_bohr = arrays.coordinates_in_bohr(coordinates, len(names), stated_unit)
        object.__setattr__(self, "coordinates", in_bohr)
        object.__setattr__(self, "charge", whole(charge, "The charge"))
        object.__setattr__(self, "multiplicity", whole(multiplicity, "The multiplicity"))
        object.__setattr__(self, "point_charges", point_charges)
        numbers = atomic_numbers(self)
        nuclei = numbers[real_atoms(self)]
        if not may_have(nuclei, self.charge, self.multiplicity):
            _refuse_spin(self, int(nuclei.sum()))
        _check_distances(self)
        # A diatomic or a chain of hydrogens may be stretched on purpose.
        can_tell_unit = len(numbers) > 2 and (numbers > 1).any()
        if unit is None and can_tell_unit and structures.seems_in_bohr(numbers, in_bohr * BOHR):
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
        structure = structures.read(path, frame, check_unit=unit is None)
        return molecule_of(structure, unit, charge, multiplicity, point_charges, Path(path), cls)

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
        frame = foreign.frame_of_atoms(atoms, "The Atoms")
        return molecule_of(frame, None, charge, multiplicity, point_charges, "the Atoms", cls)

    @classmethod
    def from_pyscf(cls, mole: Any) -> "Molecule":
        """From a PySCF ``Mole``: its atoms, ghosts, charge and spin, but not its basis."""
        return molecule_of(foreign.frame_of_mole(mole), "bohr", source="the Mole", cls=cls)

    def to_ase(self) -> Any:
        """As ASE's ``Atoms``, with the charge and multiplicity in its ``info``."""
        refuse_ghosts(self, "ASE's Atoms")
        return ase_writing.atoms_of(_frame(self))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the extension names, or extended XYZ if it names none.

        A format that cannot be written is refused. docs/outputs.md lists those that can.
        """
        write_frames(path, [self])

    def moved(self, coordinates: ArrayLike) -> "Molecule":
        """The same molecule at new coordinates, in bohr. Point charges stay where they are."""
        in_bohr = arrays.coordinates_in_bohr(coordinates, len(self), "bohr")
        return _changed(self, coordinates=in_bohr)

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
        pairs = bonded_pairs(self)
        for _ in range(min(by, len(self))):
            chosen |= set(bonds.leaving(pairs, chosen)[:, 1].tolist())
        chosen |= {int(atom) for atom in bonds.leaving(pairs, chosen)[:, 1] if numbers[atom] == 1}
        return sorted(chosen)

    def _repr_html_(self) -> str:
        atoms = enumerate(self.coordinates[:_MOST_NOTEBOOK_ROWS] * BOHR)
        rows = [(label(self, atom), *(f"{x:z.6f}" for x in position)) for atom, position in atoms]
        if len(self) > len(rows):
            rows.append((f"and {len(self) - len(rows)} more", "", "", ""))
        return html.table(repr(self), ["atom", "x / Å", "y / Å", "z / Å"], rows)

    def __len__(self) -> int:
        return len(self.symbols)

    def __repr__(self) -> str:
        around = f", {len(self.point_charges)} point charges" if self.point_charges else ""
        state = f"charge {self.charge}, multiplicity {self.multiplicity}"
        noun = "ghost atom" if len(self.ghosts) == 1 else "ghost atoms"
        ghosts = f", {len(self.ghosts)} {noun}" if self.ghosts else ""
        return f"<Molecule {formula(self)}, {state}{ghosts}{around}>"


def _checked_ghosts(ghosts: Iterable[int], atom_count: int) -> tuple[int, ...]:
    """The indices in rising order. At least one atom must be left real."""
    if isinstance(ghosts, Iterable) and not isinstance(ghosts, str):
        ghosts = list(itertools.islice(ghosts, atom_count + 1))
        if not ghosts:
            return ()
    indices = checked_atoms("ghost", ghosts, atom_count)
    if len(indices) == atom_count:
        raise InputError(f"All {atom_count} atoms are ghosts: make at least one real.")
    return tuple(sorted(indices))


def _changed(molecule: Molecule, **fields: object) -> Molecule:
    """A copy with these fields replaced."""
    changed = copy.copy(molecule)
    vars(changed).update(fields)
    _check_distances(changed)
    return changed


def standing_for(
    molecule: Molecule, labels: Sequence[str], point_charges: PointCharges | None
) -> Molecule:
    """A piece of a larger structure, whose atoms go by that one's labels in messages."""
    return _changed(molecule, _labels=tuple(labels), point_charges=point_charges)


def named(molecule: Molecule, names: Iterable[Sequence[str]]) -> Molecule:
    """A copy whose atoms have these names: each the atom's, residue's, number and chain."""
    return _changed(molecule, _namings=tuple(Naming(*fields) for fields in names))


def molecule_of(
    frame: Frame,
    unit: str | None = None,
    charge: int | None = None,
    multiplicity: int | None = None,
    point_charges: PointCharges | str | os.PathLike[str] | None = None,
    source: Path | str = "the input",
    cls: type[Molecule] = Molecule,
) -> Molecule:
    """The molecule for a reader's frame.

    The arguments overrule the frame's charge and multiplicity, but not a unit that its file fixes.
    """
    if charge is None:
        charge = whole(frame.charge or 0, f"The charge in {source}")
    if multiplicity is None:
        stated = frame.multiplicity
        multiplicity = whole(1 if stated is None else stated, f"The multiplicity in {source}")
    unit = one_of("unit", unit or "angstrom", ("angstrom", "bohr"))
    if frame.has_unit:
        unit = "angstrom"
    symbols, ghost_atoms = ghost_labels.split(frame.symbols)
    optional = {"ghosts": ghost_atoms} if ghost_atoms else {}  # a subclass may not take them
    coordinates = frame.coordinates
    molecule = cls(symbols, coordinates, unit, charge, multiplicity, point_charges, **optional)
    object.__setattr__(molecule, "_namings", frame.namings)
    paths = (source, *frame.sources) if isinstance(source, Path) else ()
    object.__setattr__(molecule, "_sources", tuple(dict.fromkeys(path.resolve() for path in paths)))
    return molecule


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
        frames = structures.read_all(path, check_unit=unit is None)
    else:
        frames = [structures.read(path, frame, check_unit=unit is None)]
    if isinstance(point_charges, str | os.PathLike):
        point_charges = PointCharges.read(point_charges)
    return [
        molecule_of(structure, unit, charge, multiplicity, point_charges, Path(path))
        for structure in frames
    ]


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
    if energies is None:
        energies = [None] * len(molecules)
    if gradients is None:
        gradients = [None] * len(molecules)
    steps = zip(molecules, energies, gradients, strict=True)
    frames = [_frame(molecule, energy, gradient) for molecule, energy, gradient in steps]
    files.write(path, writers.content(path, frames), sources(*molecules))


def _frame(molecule: Molecule, energy: Any = None, gradient: Any = None) -> Frame:
    """The molecule as writers take it, in ångström."""
    return Frame(
        ghost_labels.marked(molecule.symbols, molecule.ghosts),
        molecule.coordinates * BOHR,
        molecule.charge,
        molecule.multiplicity,
        namings(molecule),
        energy=energy,
        gradient=gradient,
    )


def check_molecule(molecule: object) -> Molecule:
    """Return a ``Molecule`` as it is, and refuse anything else, such as a path."""
    if not isinstance(molecule, Molecule):
        raise InputError(
            f"The molecule is a {type(molecule).__name__}: give a Molecule, as from Molecule.read."
        )
    return molecule


def sources(*molecules: Molecule) -> list[Path]:
    """The files that the molecules and their point charges came from."""
    charge_sets = [m.point_charges for m in molecules if m.point_charges is not None]
    inputs = [*molecules, *charge_sets]
    return [path for loaded in inputs for path in vars(loaded).get("_sources", ())]


def namings(molecule: Molecule) -> tuple[Naming, ...]:
    """What its file called each atom, if that had residues."""
    return vars(molecule).get("_namings", ())


def selector(molecule: Molecule, title: str, noun: str = "Atom") -> Selector:
    """The molecule's ``Selector``. Its messages call it ``title``, and an atom ``noun``."""
    return Selector(molecule.symbols, molecule.coordinates, namings(molecule), title, noun)


def xyz_text(molecule: Molecule, energy: float | None = None, gradient: Array | None = None) -> str:
    """One frame of extended XYZ."""
    return xyz.text_of(_frame(molecule, energy, gradient))


def atomic_numbers(molecule: Molecule) -> Indices:
    """The atomic number Z of each atom's element. A ghost has one too: see ``real_atoms``."""
    numbers = {symbol: elements.atomic_number(symbol) for symbol in set(molecule.symbols)}
    return np.array([numbers[symbol] for symbol in molecule.symbols])


def real_atoms(molecule: Molecule) -> Indices:
    """The indices of the atoms that are no ghosts, in rising order."""
    return np.delete(np.arange(len(molecule)), list(molecule.ghosts))


def bonded_pairs(molecule: Molecule) -> Indices:
    """The bonds (i, j) with i < j, in order. A ghost has none."""
    pairs = bonds.bonds(atomic_numbers(molecule), molecule.coordinates)
    return np.asarray(pairs[~np.isin(pairs, molecule.ghosts).any(axis=1)])


def refuse_ghosts(molecule: Molecule, what: str) -> None:
    """Refuse a molecule with ghost atoms, on behalf of ``what`` would take them for real ones."""
    if molecule.ghosts:
        raise InputError(
            f"{what} cannot have ghost atoms, and {label(molecule, molecule.ghosts[0])} is one: "
            "remove them or make them real. They are for single energies and gradients, of a "
            "Single or an Embedding."
        )


def label(molecule: Molecule, atom: int) -> str:
    """The printed name of an atom, counted from 1: O1, or Gh(O1) for a ghost."""
    labels = vars(molecule).get("_labels")
    name = labels[atom] if labels else f"{molecule.symbols[atom]}{atom + 1}"
    return f"Gh({name})" if atom in molecule.ghosts else name


def formula(molecule: Molecule) -> str:
    """The formula of the real atoms, in Hill's order."""
    counts = Counter(molecule.symbols[atom] for atom in real_atoms(molecule))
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
    replaced = int(atomic_numbers(molecule)[real_atoms(molecule)].sum()) - nuclear_charge
    finding = f"Charge {molecule.charge} leaves {'no' if electrons < 0 else electrons} electrons"
    if replaced:
        finding += f" outside the {replaced} in ECPs"
    if electrons < 0:
        raise InputError(f"{finding}, and takes {-electrons} more: lower it to {nuclear_charge}.")
    raise InputError(
        f"{finding}, which cannot have multiplicity {molecule.multiplicity} (2S + 1): change the "
        f"charge, or use multiplicity {electrons % 2 + 1}."
    )


def _check_distances(molecule: Molecule) -> None:
    """Refuse an atom or a point charge on top of an atom, and warn of a charge close to one."""
    atoms = KDTree(molecule.coordinates)
    distances, neighbours = atoms.query(molecule.coordinates, k=2)
    atom = int(distances[:, 1].argmin())
    if distances[atom, 1] < _SHORTEST_DISTANCE:
        other = next(int(n) for n in neighbours[atom] if n != atom)
        raise InputError(
            f"Atoms {label(molecule, atom)} and {label(molecule, other)} are on top of each other "
            f"({distances[atom, 1] * BOHR:.3f} Å apart): remove one, or check the unit."
        )
    if not molecule.point_charges:
        return
    distances, nearest = atoms.query(molecule.point_charges.coordinates)
    closest = int(distances.argmin())
    name = label(molecule, int(nearest[closest]))
    finding = f"Point charge {closest + 1} is {distances[closest] * BOHR:.3f} Å from atom {name}"
    if distances[closest] < _SHORTEST_DISTANCE:
        raise InputError(f"{finding}, on top of it: remove the charges of the quantum atoms.")
    if distances[closest] < _OVERPOLARIZING_DISTANCE:
        warn(f"{finding}, close enough to overpolarize it: consider moving or removing it.")
