"""CHARMM's coordinate cards, standard and extended."""

import functools
import re

import numpy as np

from huzinumba.errors import InputError
from huzinumba.formats import state, text
from huzinumba.formats.coordinates import residues
from huzinumba.formats.frame import Frame, Frames, check_atom_count

_DECIMAL = r"\s*([-−]?[0-9]*\.(?:[0-9]{5}(?=[0-9]{4}\.)|[0-9]+))"  # full columns touch
_ATOM = re.compile(rf"\s*[0-9]+(?:\s+[0-9]+)?\s+(\S+)\s+(\S{{1,16}}?){_DECIMAL * 3}(?=\s|$)(.*)")


def frames(path: object, lines: list[str]) -> Frames:
    """The one structure of the file."""
    rows = [row for row, line in enumerate(lines) if line.strip() and line.lstrip()[0] not in "*!"]
    count = text.count(lines[rows[0]]) if rows else None
    if count is None or len(rows) < 2:
        raise InputError(
            f"{path} has no count and atoms after its title, as CHARMM's cards do. Amber's "
            "coordinates name no elements: save them as PDB or mol2."
        )
    check_atom_count(len(rows) - 1, str(path))
    if count not in (0, len(rows) - 1):  # 0 stands for all that follow
        raise InputError(
            f"{path}, line {rows[0] + 1}: the count is {count} atoms, but {len(rows) - 1} lines "
            "follow. Correct the count."
        )
    return [functools.partial(_frame, path, lines, rows[1:])]


def _frame(path: object, lines: list[str], rows: list[int]) -> Frame:
    names, namings, coordinates = [], [], []
    for row in rows:
        place = f"{path}, line {row + 1}"
        if not (match := _ATOM.fullmatch(lines[row])):
            raise InputError(
                f"{place}: expected two numbers, a residue, an atom and three coordinates. Check "
                "that this is a CHARMM card."
            )
        coordinates.append([text.number(word, place) for word in match.groups()[2:5]])
        segment, number = [*match[6].split(), "", ""][:2]
        if "." in number or not number:  # no segment: the residues count through the file
            segment, number = "", lines[row].split()[1]
        names.append(match[2])
        namings.append(residues.naming(match[2], match[1], number, segment[-1:]))  # PROA is chain A
    symbols = residues.symbols(names, namings, coordinates, path, rows)
    charge, multiplicity = state.in_title("\n".join(lines[: rows[0]]))
    return Frame(symbols, coordinates, charge, multiplicity, tuple(namings))


def text_of(frame: Frame) -> str:
    """The extended card."""
    lines, count, last = [f"* {state.title(frame)}", "*", f"{len(frame.symbols):10}  EXT"], 0, None
    atoms = zip(residues.written(frame), np.asarray(frame.coordinates), strict=True)
    for k, (own, row) in enumerate(atoms, 1):
        count, last = count + (own[1:] != last), own[1:]
        lines.append(
            f"{k:10}{count:10}  {own.residue or 'MOL':<8}  {own.atom:<8}"
            + "".join(f"{value:z20.10f}" for value in row)
            + f"  {own.chain or 'A':<8}  {own.number or 1:<8}{0:20.10f}"
        )
    return "\n".join([*lines, ""])
