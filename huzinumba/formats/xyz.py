"""XYZ files, plain and extended, with one frame or many."""

import functools
import re
from collections.abc import Sequence

import numpy as np

from huzinumba.arrays import Array
from huzinumba.errors import InputError
from huzinumba.formats import labels, text
from huzinumba.formats.frame import Frame, Frames, check_atom_count, refuse_cell


def frames(path: object, lines: list[str]) -> Frames:
    """Every structure in the file."""
    found: Frames = []
    at = _next_filled(lines, 0)
    if _looks_like_atom(lines[at]):
        rows = [row for row, line in enumerate(lines) if line.strip()]
        check_atom_count(len(rows), str(path))
        return [functools.partial(_frame, path, lines, rows, None)]
    last = 0
    while at < len(lines) and (atoms := text.count(lines[at])) is not None:
        check_atom_count(atoms, f"{path}, line {at + 1},")
        if atoms == 0 or at + 2 + atoms > len(lines):
            raise InputError(
                f"{path}, line {at + 1}: the count is {atoms} atoms, but "
                f"{max(len(lines) - at - 2, 0)} lines follow the comment line. Correct the count, "
                "and check that the second line is a comment."
            )
        found.append(functools.partial(_frame, path, lines, range(at + 2, at + 2 + atoms), at + 1))
        at, last = _next_filled(lines, at + 2 + atoms), atoms
    if not found:
        raise InputError(
            f"{path}, line {at + 1}: expected the number of atoms, found {lines[at][:40]!r}. "
            "Save the structure in XYZ format, or give the file its format's extension."
        )
    for row in range(at, len(lines)):
        if _looks_like_atom(lines[row]):
            raise InputError(
                f"{path}, line {row + 1}: an atom follows the {last} that were counted. Correct "
                "the count."
            )
    return found


def text_of(frame: Frame, energy: float | None = None, gradient: Array | None = None) -> str:
    """Extended XYZ. The energy and gradient are given in atomic units, and written in ASE's."""
    from ase import units

    columns, properties = np.asarray(frame.coordinates), "species:S:1:pos:R:3"
    if gradient is not None:
        columns = np.hstack([columns, -gradient * units.Hartree / units.Bohr])
        properties += ":forces:R:3"
    comment = f"Properties={properties} charge={frame.charge} multiplicity={frame.multiplicity}"
    if energy is not None:
        comment += f" energy={energy * units.Hartree:.9f}"
    atoms = (
        f"{symbol:<2}" + "".join(f" {value:z17.10f}" for value in row)
        for symbol, row in zip(frame.symbols, columns, strict=True)
    )
    return "\n".join([str(len(columns)), f'{comment} pbc="F F F"', *atoms, ""])


def _next_filled(lines: list[str], row: int) -> int:
    while row < len(lines) and not lines[row].strip():
        row += 1
    return row


def _looks_like_atom(line: str) -> bool:
    words = line.split()
    return (
        len(words) >= 4
        and not words[0].startswith(("#", "!"))
        and all(map(text.is_number, words[1:4]))
    )


def _frame(path: object, lines: list[str], rows: Sequence[int], comment_row: int | None) -> Frame:
    comment = "" if comment_row is None else lines[comment_row]
    comment_place = f"{path}, line {(comment_row or 0) + 1}"
    _refuse_cell(comment, comment_place)
    element, position = _columns(comment, comment_place)
    names, coordinates = [], []
    for row in rows:
        place, words = f"{path}, line {row + 1}", lines[row].split()
        if len(words) < max(element + 1, position + 3):
            raise InputError(
                f"{place}: expected an element and three coordinates, found {lines[row][:60]!r}. "
                "Separate them by spaces, and check the atom count."
            )
        names.append(words[element])
        coordinates.append([text.number(word, place) for word in words[position : position + 3]])
    symbols = labels.symbols(names, coordinates, path, rows)
    charge = _setting("charge", comment, comment_place)
    multiplicity = _setting("multiplicity|mult", comment, comment_place)
    return Frame(symbols, coordinates, charge, multiplicity)


def _setting(key: str, comment: str, place: str) -> float | None:
    match = re.search(rf"(?<![\w-])(?:{key})\s*[=:]\s*[\"']?([^\s,;\"')]+)", comment, re.IGNORECASE)
    return text.number(match[1], place) if match else None


def _refuse_cell(comment: str, place: str) -> None:
    flags = re.search(r'\bpbc\s*=\s*"([^"]*)"', comment, re.IGNORECASE)
    has_lattice = re.search(r"\blattice\s*=", comment, re.IGNORECASE) is not None
    if "T" in flags[1].upper() if flags else has_lattice:
        refuse_cell(place)


def _columns(comment: str, place: str) -> tuple[int, int]:
    """The columns of the element and of x, which extended XYZ may put anywhere."""
    match = re.search(r'\bproperties\s*=\s*"?((?:\w+:[SRIL]:[0-9]+:?)+)', comment, re.IGNORECASE)
    if match is None:
        return 0, 1
    starts, column = {}, 0
    for name, width in re.findall(r"(\w+):\w:([0-9]+)", match[1]):
        starts[name.lower()] = column
        column += int(width)
    element = starts.get("species", starts.get("z"))
    if element is None or "pos" not in starts:
        raise InputError(f"{place}: Properties names no species or no pos column. Add them.")
    return element, starts["pos"]
