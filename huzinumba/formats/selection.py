"""Atoms by number, label, residue or distance. docs/choosing.md has the grammar."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from huzinumba.atoms import bonds, elements
from huzinumba.atoms.units import BOHR
from huzinumba.errors import InputError, suggestion
from huzinumba.formats.frame import Naming
from huzinumba.numerics.arrays import Array, Indices

_NUMBERS = re.compile(r"([a-z]{0,2})([0-9]{1,9})(?:\s*[-–]\s*([a-z]{0,2})([0-9]{1,9}))?", re.I)
_WITHIN = re.compile(r"within\s+([0-9]*\.[0-9]+|[0-9]+)\s*(?:a|å)?\s+of\s+(?!within)(.+)", re.I)
_RESIDUE = re.compile(r"(?:(\w)/)?:?([^\s:@/]*)(?:[:@]([^\s:@/]+))?")
_WHOLE = re.compile(r"residues\s+(?:of\s+|(?=within))(?!residues|side)(.+)", re.I)
_SIDE_CHAIN = re.compile(r"side\s*chains?\s+of\s+(?!side)(.+)", re.I)
_BACKBONE = re.compile(r"N|CA|C|O|OXT|O[CT]?[12]|[123]?H[NA]?|H[AT]?[123]|HXT")
_RANGE = re.compile(r"([0-9]{1,9})[-–]([0-9]{1,9})")


@dataclass(frozen=True, eq=False)
class Selector:
    """Turns selections into the indices of one structure's atoms. Its coordinates are in bohr.

    Messages call the structure ``title``, and an atom ``noun``.
    """

    symbols: Sequence[str]
    coordinates: Array
    namings: Sequence[Naming]
    title: str
    noun: str = "Atom"

    def __call__(self, text: str) -> list[int]:
        """Indices from 0, in the order given. Only numbers and labels may not be repeated."""
        selected: list[int] = []
        numbered: set[int] = set()
        for piece in map(str.strip, text.split(",")):
            atoms = self._term(piece)
            selected += atoms
            if self._is_by_number(piece):
                if twice := numbered.intersection(atoms):
                    raise InputError(
                        f"{self.noun} {min(twice) + 1} is listed 2 times: list each atom once."
                    )
                numbered.update(atoms)
        return list(dict.fromkeys(selected))

    def _is_by_number(self, piece: str) -> bool:
        """Whether the piece gives atoms by their numbers, as 1-4 and C5 do.

        In a file with residues, C5 may be a cytosine, and is then one.
        """
        match = _NUMBERS.fullmatch(piece)
        if not match or not match[1]:
            return bool(match)
        is_label = match[1].capitalize() in self.symbols[int(match[2]) - 1 : int(match[2])]
        residue = self._residues(None, piece)
        if is_label and residue and residue != [int(match[2]) - 1]:
            raise InputError(
                f"{piece} is an atom and a residue of {self.title}: write {match[2]} or :{piece}."
            )
        return not residue

    def _term(self, piece: str) -> list[int]:
        """The atoms of what stands between two commas."""
        if self._is_by_number(piece):
            return self._numbered(piece)
        if whole := _WHOLE.fullmatch(piece):
            return self._whole_residues(self._term(whole[1]))
        if side := _SIDE_CHAIN.fullmatch(piece):
            return self._side_chains(self._term(side[1]), side[1])
        if within := _WITHIN.fullmatch(piece):
            return self._around(self._term(within[2]), float(within[1]) / BOHR)
        match = _RESIDUE.fullmatch(piece)
        if not (match and self.namings and (match[2] or match[3])):
            residues = ", residues as in HIS27 or :27@CA" if self.namings else ""
            lacks_names = match and piece and not self.namings
            hint = " Residues and atom names need a PDB file." if lacks_names else ""
            raise InputError(
                f"Cannot read {piece[:60]!r}: give numbers and rising ranges as in 1-4,9, labels "
                f"as in O1{residues}, or a radius as in 'within 3 of O1'.{hint}"
            )
        return self._named(*match.groups())

    def _numbered(self, piece: str) -> list[int]:
        """The atoms of a number, a label or a range of either."""
        match = _NUMBERS.fullmatch(piece)
        assert match is not None
        ends = [(match[1], int(match[2])), (match[3], int(match[4] or match[2]))]
        for letters, number in ends:
            if not 1 <= number <= len(self.symbols):
                raise InputError(
                    f"{self.noun} {number} does not exist: {self.title} has {len(self.symbols)} "
                    "atoms, counted from 1."
                )
            symbol = self.symbols[number - 1]
            if letters and letters.capitalize() != symbol:
                raise InputError(
                    f"{self.title} has no {letters}{number}: atom {number} is {symbol}{number}. "
                    "A label counts all atoms, as inspect shows."
                )
        first, last = (number for _, number in ends)
        if first > last:
            raise InputError(f"Cannot read {piece!r}: give rising ranges, as in 1-4,9.")
        return list(range(first - 1, last))

    def _residues(self, chain: str | None, residue: str) -> list[int]:
        """The atoms of the residues with a name, a number, both, or a number in a range."""
        span = _RANGE.fullmatch(residue)

        def matches(naming: Naming) -> bool:
            if span and naming.number.isdecimal():
                return int(span[1]) <= int(naming.number) <= int(span[2])
            spellings = "", naming.residue, naming.number, naming.residue + naming.number
            return residue.upper() in spellings

        return [
            k
            for k, naming in enumerate(self.namings)
            if chain in (None, naming.chain) and matches(naming)
        ]

    def _named(self, chain: str | None, residue: str, names: str | None) -> list[int]:
        """The atoms of those residues, or only those that have one of ``names``, as in CA+CB."""
        if not (atoms := self._residues(chain, residue)):
            known_residues = {
                naming.residue + end for naming in self.namings for end in ("", naming.number)
            }
            in_chain = f" in chain {chain}" if chain else ""
            raise InputError(
                f"{self.title} has no residue {residue[:40]}{in_chain}: "
                f"use its names and numbers.{suggestion(residue, sorted(known_residues))}"
            )
        chains = sorted({self.namings[k].chain for k in atoms})
        if len(chains) > 1 and residue.upper() not in ("", self.namings[atoms[0]].residue):
            raise InputError(
                f"{residue} is in the chains {', '.join(chains)}: write it as "
                f"{chains[-1]}/{residue}."
            )
        if names is None:
            return atoms
        present = {self.namings[k].atom for k in atoms}
        if missing := [name for name in names.upper().split("+") if name not in present]:
            raise InputError(
                f"{residue or self.title} has no atom named {missing[0][:40]}: use the file's "
                f"names.{suggestion(missing[0], sorted(present))}"
            )
        return [k for k in atoms if self.namings[k].atom in names.upper().split("+")]

    def _residue_indices(self) -> Indices:
        """Each atom's residue, counted along the file, since large files repeat their numbers."""
        if not self.namings:
            raise InputError(f"{self.title} has no residues: give a PDB file, or list the atoms.")
        return np.cumsum([0, *(a[1:] != b[1:] for a, b in itertools.pairwise(self.namings))])

    def _whole_residues(self, atoms: list[int]) -> list[int]:
        residue_of_atom = self._residue_indices()
        return np.flatnonzero(np.isin(residue_of_atom, residue_of_atom[atoms])).tolist()

    def _side_chains(self, atoms: list[int], title: str) -> list[int]:
        """The side chains, from Cβ on, of the amino acids that have any of these atoms."""
        residue_of_atom = self._residue_indices()
        amino_acids = residue_of_atom[atoms]
        for name in ("CA", "CB"):
            has_name = [naming.atom == name for naming in self.namings]
            amino_acids = np.intersect1d(amino_acids, residue_of_atom[has_name])
        chosen = np.flatnonzero(np.isin(residue_of_atom, amino_acids))
        if not len(chosen):
            raise InputError(f"{title[:60]} has no side chain: name an amino acid with a CB atom.")
        return [k for k in chosen.tolist() if not _BACKBONE.fullmatch(self.namings[k].atom)]

    def _around(self, centres: list[int], radius: float) -> list[int]:
        """The atoms within ``radius`` bohr of a centre. A hydrogen goes with the atom it is on."""
        inside = KDTree(self.coordinates[centres]).query(self.coordinates)[0] <= radius
        numbers = np.array(list(map(elements.atomic_number, self.symbols)))
        pairs = bonds.bonds(numbers, self.coordinates)
        hydrogens, bearers = bonds.leaving(pairs, np.flatnonzero(numbers == 1)).T
        inside[bearers[np.isin(hydrogens, centres)]] = True
        inside[hydrogens] = inside[bearers]
        return sorted({*centres, *np.flatnonzero(inside).tolist()})
