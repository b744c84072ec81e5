"""Tripos mol2 files, with SYBYL's atom types or a force field's."""

import functools
import re

import numpy as np

from huzinumba.atoms import elements
from huzinumba.errors import InputError
from huzinumba.formats import ghosts, state, text
from huzinumba.formats.coordinates import lewis, residues
from huzinumba.formats.frame import Frame, Frames, Naming, check_atom_count

_Records = dict[str, list[int]]
"""The rows under each heading."""


def frames(path: object, lines: list[str]) -> Frames:
    """Each molecule of the file."""
    molecules: list[_Records] = []
    rows: list[int] = []
    for row, line in enumerate(lines):
        if heading := re.match(r"\s*@<TRIPOS>(\w+)", line.upper()):
            if heading[1] == "MOLECULE" or not molecules:
                molecules.append({})
            rows = molecules[-1].setdefault(heading[1], [])
        elif line.strip() and not line.lstrip().startswith("#"):
            rows.append(row)
    if not molecules or not all(own.get("ATOM") for own in molecules):
        raise InputError(f"{path} lacks atoms under @<TRIPOS>ATOM: check that it is a mol2 file.")
    return [functools.partial(_frame, path, lines, own) for own in molecules]


def _frame(path: object, lines: list[str], records: _Records) -> Frame:
    rows, head = records["ATOM"], [lines[row] for row in records.get("MOLECULE", [])]
    check_atom_count(len(rows), str(path))
    counts = [own.split()[0] for own in head[:2] if re.fullmatch(r"[0-9\s]+", own)]
    if counts and counts[-1].lstrip("0") != str(len(rows)):
        raise InputError(
            f"{path}, line {rows[0] + 1}: {len(rows)} atoms follow, but the count is {counts[-1]}. "
            "Check that the file is whole."
        )
    names, namings, coordinates, charges = [], [], [], []
    for row in rows:
        place, words = f"{path}, line {row + 1}", lines[row].split()
        if len(words) < 6:
            raise InputError(f"{place}: expected a number, a name, x, y, z and a type. Add them.")
        coordinates.append([text.number(word, place) for word in words[2:5]])
        if (kind := words[5].partition(".")[0]).upper() in ("DU", "LP"):
            ghosts.refuse(words[5], place)
        # The ca and HO of force fields are no symbols, so there the name says more.
        kind = kind.capitalize() if "." in words[5] or kind.upper() in ("CL", "BR") else kind
        names.append(kind if kind in elements.SYMBOLS else words[1])
        namings.append(_naming(words))
        charges.append(text.number(words[8], place) if len(words) > 8 else 0.0)
    symbols = residues.symbols(names, namings, coordinates, path, rows)
    attributes = "\n".join(lines[row] for row in records.get("UNITY_ATOM_ATTR", []))
    stated = re.findall(r"(?m)^\s*charge\s+([+-]?[0-9]+)", attributes)
    formal = [text.number(own, str(path)) for own in stated]
    partial = state.State(str(path), symbols, {}, np.array(charges), np.zeros(len(rows)))
    multiplicity = state.in_title("\n".join(head))[1]
    charge = sum(formal) if formal else partial.charge
    return Frame(symbols, coordinates, charge, multiplicity, tuple(namings))


def _naming(words: list[str]) -> Naming:
    """A substructure such as HIS27 has the residue's own number in its name."""
    number, residue = [*words[6:8], "", ""][:2]
    match = re.fullmatch(r"(\w{3})(-?[0-9]+[A-Za-z]?)", residue)
    return residues.naming(words[1], *(match.groups() if match else (residue, number)))


def text_of(frame: Frame) -> str:
    """With the bonds and formal charges of a Lewis structure."""
    drawn, namings = lewis.structure(frame), residues.written(frame)
    multiple = np.zeros(len(namings), dtype=int)
    for first, second, order in drawn.bonds:
        multiple[[first, second]] += order - 1
    numbers = {own: k for k, own in enumerate(dict.fromkeys(own[1:] for own in namings), 1)}
    counts = f"{len(namings)} {len(drawn.bonds)} {len(numbers)}"
    lines = ["@<TRIPOS>MOLECULE", state.title(frame), counts, "SMALL", "USER_CHARGES", ""]
    lines.append("@<TRIPOS>ATOM")
    for k, (own, row) in enumerate(zip(namings, np.asarray(frame.coordinates), strict=True)):
        kind = _type(frame.symbols[k], multiple[k], drawn.charges[k])
        residue = f"{own.residue or 'MOL'}{own.number * (len(own.residue) == 3)}"
        lines.append(
            f"{k + 1:7} {own.atom:<5}{''.join(f' {value:z12.6f}' for value in row)} {kind:<5} "
            f"{numbers[own[1:]]:5} {residue:<8} {drawn.charges[k]:7.4f}"
        )
    lines.append("@<TRIPOS>BOND")
    lines += [f"{k:6} {a + 1:5} {b + 1:5} {n}" for k, (a, b, n) in enumerate(drawn.bonds, 1)]
    return "\n".join([*lines, ""])


def _type(symbol: str, multiple: int, charge: int) -> str:
    if symbol == "N" and charge == 1 and not multiple:
        return "N.4"
    lowest = {"C": 1, "N": 1, "O": 2, "S": 2, "P": 3}.get(symbol)
    return f"{symbol}.{max(3 - multiple, lowest)}" if lowest else symbol
