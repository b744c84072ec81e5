"""A force field on one topology, as a value that is stored, pickled and compared by its content."""

import base64
import json
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from huzinumba.atoms import bonds
from huzinumba.atoms.units import BOHR
from huzinumba.errors import InputError
from huzinumba.formats.frame import Naming
from huzinumba.formats.values import storable
from huzinumba.mm import terms
from huzinumba.molecule import Molecule, atomic_numbers, label, namings
from huzinumba.numerics.arrays import Array, Indices

MAX_HYDROGEN_MASS = 5
"""In daltons. Force fields may make hydrogens heavy, for the sake of a longer time step."""
_MAX_MASS_ERROR = 0.9  # daltons; a particle that differs more is of another element
_MAX_UNPACKED_BYTES = 2**29  # several times what the largest systems take
_MAX_BOND_STRETCH = 1.6  # of the sum of the covalent radii; a longer bond is broken
_REMEDY = "give the structure that the topology was made for, with its atoms in the same order"


def packed(text: str) -> str:
    """A text compressed to about a tenth of its size, in Base64 so that JSON can hold it."""
    return base64.b64encode(zlib.compress(text.encode())).decode()


def _unpacked(text: str) -> bytes:
    try:
        return zlib.decompressobj().decompress(base64.b64decode(text), _MAX_UNPACKED_BYTES)
    except (ValueError, zlib.error):
        raise InputError("The stored topology is damaged: build the model again.") from None


class Catalogue(NamedTuple):
    """The atoms, without the virtual sites. A bare System has no symbols and no names."""

    symbols: tuple[str, ...]
    names: tuple[Naming, ...]
    masses: Array
    """In daltons."""
    bonds: Indices
    """(bonds, 2)."""


@storable
@dataclass(frozen=True)
class Parameters:
    """A force field's parameters for one system, independent of the files that they came from."""

    system: str = field(repr=False)
    """OpenMM's XML, packed."""
    atoms: str = field(repr=False)
    """A ``Catalogue`` as JSON, packed."""
    charge: float
    """The total charge of the particles."""
    sites: int
    """The number of virtual sites among them."""
    periodic: bool
    """Whether the topology has a periodic box, which is ignored."""
    origin: tuple[str, ...] = field(compare=False)
    """What the topology and the force field were called."""

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "catalogue"}

    def tree(self) -> ElementTree.Element:
        """A new, checked XML tree of the system, which the caller is free to change."""
        try:
            system = ElementTree.fromstring(_unpacked(self.system))
        except ElementTree.ParseError:
            raise InputError("The stored topology is damaged: build the model again.") from None
        terms.check(system)
        return system

    @cached_property
    def catalogue(self) -> Catalogue:
        """The atoms' symbols, names, masses and bonds."""
        symbols, names, masses, pairs = json.loads(_unpacked(self.atoms))
        return Catalogue(
            tuple(symbols),
            tuple(Naming(*name) for name in names),
            np.array(masses),
            np.array(pairs, dtype=np.int64).reshape(-1, 2),
        )

    def name(self, atom: int, molecule: Molecule | None = None) -> str:
        """An atom's name for messages, as in "C423 (HIS27@CB)", counted from 1.

        A structure's own names go before the topology's.
        """
        symbols = self.catalogue.symbols
        names = self.catalogue.names
        if molecule is not None:
            symbols = molecule.symbols
            names = namings(molecule) or names
        short = f"{symbols[atom] if symbols else 'atom '}{atom + 1}"
        if not names:
            return short
        return f"{short} ({names[atom].residue}{names[atom].number}@{names[atom].atom})"

    def check_atoms(self, molecule: Molecule) -> None:
        """Refuse a structure whose atoms are not the topology's, in the same order."""
        catalogue = self.catalogue
        if molecule.symbols == catalogue.symbols:
            return
        mismatches = self._mismatched_atoms(molecule)
        has_other_count = len(molecule) != len(catalogue.masses)
        if not len(mismatches) and not has_other_count:
            return
        message = f"The structure does not match its topology, {self.origin[0]}"
        if len(mismatches):
            atom = int(mismatches[0])
            mass = "" if catalogue.symbols else f", of mass {catalogue.masses[atom]:.1f}"
            message += f", which has {self.name(atom)}{mass} in place of {label(molecule, atom)}"
        if has_other_count:
            message += f". It has {len(molecule)} atoms, and the topology {len(catalogue.masses)}"
            if self.sites:
                message += " without its virtual sites"
        raise InputError(f"{message}: {_REMEDY}.")

    def _mismatched_atoms(self, molecule: Molecule) -> Indices:
        """The atoms of another element than the topology's, going by mass if it has no symbols."""
        from ase.data import atomic_masses

        symbols, _, masses, pairs = self.catalogue
        count = min(len(molecule), len(masses))
        if symbols:
            return np.flatnonzero(np.array(symbols[:count]) != np.array(molecule.symbols[:count]))
        # Hydrogens may be heavy, at the expense of their atoms or not. Mass 0 fixes a particle.
        is_light = (masses > 0) & (masses < MAX_HYDROGEN_MASS)
        hydrogens, heavy_atoms = bonds.leaving(pairs, np.flatnonzero(is_light)).T
        restored = masses.copy()
        np.add.at(restored, heavy_atoms, masses[hydrogens] - atomic_masses[1])
        expected = atomic_masses[atomic_numbers(molecule)[:count]]
        error = np.minimum(abs(masses[:count] - expected), abs(restored[:count] - expected))
        is_hydrogen = (expected < 2) & (masses[:count] < MAX_HYDROGEN_MASS)
        return np.flatnonzero((error > _MAX_MASS_ERROR) & (masses[:count] > 0) & ~is_hydrogen)

    def check_bonds(self, molecule: Molecule, quantum: Indices) -> None:
        """Refuse a structure in which a classical bond is broken."""
        pairs = self.catalogue.bonds
        pairs = pairs[~np.isin(pairs, quantum).all(axis=1)]
        stretch = bonds.stretch(atomic_numbers(molecule), molecule.coordinates, pairs)
        if stretch.max(initial=0) > _MAX_BOND_STRETCH:
            a, b = pairs[stretch.argmax()]
            distance = BOHR * np.linalg.norm(molecule.coordinates[a] - molecule.coordinates[b])
            raise InputError(
                f"The structure does not match its topology, in which {self.name(a, molecule)} and "
                f"{self.name(b, molecule)} are bonded: they are {distance:.2f} Å apart. Give "
                "the atoms in the topology's order, join molecules that a periodic box has split, "
                "and make atoms that react quantum."
            )
