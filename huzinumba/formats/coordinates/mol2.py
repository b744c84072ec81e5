"""Tripos mol2 files, with SYBYL's atom types or a force field's."""

import functools
import re

import numpy as np

from huzinumba.atoms import elements
from huzinumba.errors import InputError
from huzinumba.formats import ghosts, state, text
from huzinumba.formats.coordinates import formal_charges, lewis, residues, written_names
from huzinumba.formats.frame import Frame, Frames, Naming, check_atom_count

_NAME_WIDTH = 30  # the format sets no limit
_LOWEST_HYBRIDIZATION = {"C": 1, "N": 1, "O": 2, "S": 2, "P": 3}  # among SYBYL's types

_Records = dict[str, list[int]]
"""The rows under each heading."""


def frames(path: object, lines: list[str]) -> Frames:
    """The file's structures: one for each MOLECULE record."""
    molecules: list[_Records] = []
    rows: list[int] = []
    for row, line in enumerate(lines):
        if heading := re.match(r"\s*@<TRIPOS>(\w+)", line.upper()):
            if heading[1] == "MOLECULE" or not molecules:
                molecules.append({})
            rows = molecules[-1].setdefault(heading[1], [])
        elif line.strip() and not line.lstrip().startswith("#"):
            rows.append(row)
    if not molecules or not all(records.get("ATOM") for records in molecules):
        raise InputError(f"{path} lacks atoms under @<TRIPOS>ATOM: check that it is a mol2 file.")
    return [functools.partial(_frame, path, lines, records) for records in molecules]


def _frame(path: object, lines: list[str], records: _Records) -> Frame:
    rows = records["ATOM"]
    header = [lines[row] for row in records.get("MOLECULE", [])]
    check_atom_count(len(rows), str(path))
    counts = [line.split()[0] for line in header[:2] if re.fullmatch(r"[0-9\s]+", line)]
    if counts and counts[-1].lstrip("0") != str(len(rows)):
        raise InputError(
            f"{path}, line {rows[0] + 1}: {len(rows)} atoms follow, but the count is {counts[-1]}. "
            "Check that the file is whole."
        )
    names = []
    namings = []
    coordinates = []
    partial_charges = []
    for row in rows:
        place = f"{path}, line {row + 1}"
        words = lines[row].split()
        if len(words) < 6:
            raise InputError(f"{place}: expected a number, a name, x, y, z and a type. Add them.")
        coordinates.append([text.number(word, place) for word in words[2:5]])
        names.append(_element_of_type(words[5], place) or words[1])
        namings.append(_naming(words))
        partial_charges.append(formal_charges.number(words[8], place) if len(words) > 8 else 0.0)
    symbols = residues.symbols(names, namings, coordinates, path, rows)
    titled_charge, multiplicity = formal_charges.in_title("\n".join(header))

    def charge() -> float | None:
        """Formal charges go before partial ones, and those before the title."""
        if charges := _formal_charges(path, lines, records):
            return formal_charges.total(charges, titled_charge, path)
        no_moments = np.zeros(len(rows))
        summed = state.State(str(path), symbols, {}, np.array(partial_charges), no_moments).charge()
        return titled_charge if summed is None else summed

    return Frame(symbols, coordinates, charge, multiplicity, tuple(namings))


def _element_of_type(atom_type: str, place: str) -> str | None:
    """The element of a SYBYL type. A force field's ca or HO is no symbol, and gives None."""
    element, dot, _ = atom_type.partition(".")
    if element.upper() in ("DU", "LP"):
        ghosts.refuse(atom_type, place)
    if dot or element.upper() in ("CL", "BR"):
        element = element.capitalize()
    return element if element in elements.SYMBOLS else None


def _formal_charges(path: object, lines: list[str], records: _Records) -> list[float]:
    """The charges among UNITY's atom attributes, where Open Babel writes them."""
    charges = []
    for row in records.get("UNITY_ATOM_ATTR", []):
        key, *words = lines[row].split()
        if key.lower() == "charge" and words:
            charges.append(formal_charges.number(words[0], f"{path}, line {row + 1}"))
    return charges


def _naming(words: list[str]) -> Naming:
    """From an atom's line. A substructure such as HIS27 has the residue's number in its name."""
    number, residue = [*words[6:8], "", ""][:2]
    if match := re.fullmatch(r"(\w{3})(-?[0-9]+[A-Za-z]?)", residue):
        residue, number = match.groups()
    return residues.naming(words[1], residue, number)


def text_of(frame: Frame) -> str:
    """The frame as one molecule, with the bonds and formal charges of a Lewis structure."""
    structure = lewis.structure(frame)
    namings = written_names.fitted(frame, _NAME_WIDTH, _NAME_WIDTH)
    pi_bonds = np.zeros(len(namings), dtype=int)
    for first, second, order in structure.bonds:
        pi_bonds[[first, second]] += order - 1
    distinct_residues = dict.fromkeys(map(residues.residue_of, namings))
    substructures = {residue: serial for serial, residue in enumerate(distinct_residues, 1)}
    counts = f"{len(namings)} {len(structure.bonds)} {len(substructures)}"
    lines = ["@<TRIPOS>MOLECULE", state.title(frame), counts, "SMALL", "USER_CHARGES", ""]
    lines.append("@<TRIPOS>ATOM")
    positions = np.asarray(frame.coordinates)
    for atom, naming in enumerate(namings):
        charge = structure.charges[atom]
        sybyl_type = _sybyl_type(frame.symbols[atom], pi_bonds[atom], charge)
        position = "".join(f" {x:z12.6f}" for x in positions[atom])
        lines.append(
            f"{atom + 1:7} {naming.atom:<5}{position} {sybyl_type:<5} "
            f"{substructures[residues.residue_of(naming)]:5} {_substructure_name(naming):<8} "
            f"{charge:7.4f}"
        )
    lines.append("@<TRIPOS>BOND")
    for serial, (first, second, order) in enumerate(structure.bonds, 1):
        lines.append(f"{serial:6} {first + 1:5} {second + 1:5} {order}")
    return "\n".join([*lines, ""])


def _substructure_name(naming: Naming) -> str:
    """A name of three letters takes the residue's number, as in HIS27."""
    if len(naming.residue) != 3 or not naming.number:
        return naming.residue
    number, insertion_code = residues.number_and_insertion_code(naming)
    return f"{naming.residue}{number}{insertion_code}"


def _sybyl_type(symbol: str, pi_bonds: int, charge: int) -> str:
    if symbol == "N" and charge == 1 and not pi_bonds:
        return "N.4"
    if symbol not in _LOWEST_HYBRIDIZATION:
        return symbol
    return f"{symbol}.{max(3 - pi_bonds, _LOWEST_HYBRIDIZATION[symbol])}"
