"""XYZ files, plain and extended, with one frame or many."""

import functools
import re
from collections.abc import Sequence

import numpy as np

from huzinumba.errors import InputError
from huzinumba.formats import ghosts, labels, state, text
from huzinumba.formats.frame import Frame, Frames, check_atom_count, refuse_cell
from huzinumba.numerics.arrays import Array

_PROPERTIES = re.compile(r'\bproperties\s*=\s*"?((?:\w+:[SRIL]:[0-9]+:?)+)', re.IGNORECASE)
_PLAIN = "species:S:1:pos:R:3"
_CHARGES, _MOMENTS = ("initial_charges", "charges", "charge"), ("initial_magmoms", "magmoms")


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
        ghosts.check_lines(path, lines)
        raise InputError(
            f"{path}, line {at + 1}: expected the number of atoms, found {lines[at][:40]!r}. "
            "Save the structure in XYZ format, or give the file its format's extension."
        )
    for row in range(at, len(lines)):
        if _looks_like_atom(lines[row]):
            ghosts.check_lines(path, lines, bare=False)
            raise InputError(
                f"{path}, line {row + 1}: an atom follows the {last} that were counted. Correct "
                "the count."
            )
    return found


def is_counted(lines: list[str]) -> bool:
    """Whether a file starts as XYZ does, whatever its name and its comment."""
    return len(lines) > 2 and text.count(lines[0]) is not None and _looks_like_atom(lines[2])


def text_of(frame: Frame) -> str:
    """Extended XYZ. The energy and forces are written in ASE's units."""
    from ase import units

    columns, properties = np.asarray(frame.coordinates), _PLAIN
    if frame.gradient is not None:
        columns = np.hstack([columns, -frame.gradient * units.Hartree / units.Bohr])
        properties += ":forces:R:3"
    comment = f"Properties={properties} {state.title(frame)}"
    if frame.energy is not None:
        comment += f" energy={frame.energy * units.Hartree:.9f}"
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
    words = ghosts.joined(line).split()
    return (
        len(words) >= 4
        and not words[0].startswith(("#", "!"))
        and all(map(text.is_number, words[1:4]))
    )


def _frame(path: object, lines: list[str], rows: Sequence[int], comment_row: int | None) -> Frame:
    comment = "" if comment_row is None else lines[comment_row]
    comment_place = f"{path}, line {(comment_row or 0) + 1}"
    _refuse_cell(comment, comment_place)
    columns = _columns(comment, comment_place)
    element, position = columns["species"].start, columns["pos"].start
    names, coordinates = [], []
    for row in rows:
        place, words = f"{path}, line {row + 1}", ghosts.joined(lines[row]).split()
        if len(words) < max(element + 1, position + 3):
            raise InputError(
                f"{place}: expected an element and three coordinates, found {lines[row][:60]!r}. "
                "Separate them by spaces, and check the atom count."
            )
        names.append(words[element])
        coordinates.append([text.number(word, place) for word in words[position : position + 3]])
    symbols = labels.symbols(names, coordinates, path, rows)
    keys = _keys(_PROPERTIES.sub("", comment), comment_place)

    def values(names: Sequence[str]) -> Array:
        """Of the first such column that is not all zero."""
        for own in (columns[name] for name in names if name in columns):
            found = np.array([_cells(lines[row], own, f"{path}, line {row + 1}") for row in rows])
            if found.any():
                return found
        return np.zeros(len(rows))

    def stated() -> state.State:
        return state.State(comment_place, symbols, keys, values(_CHARGES), values(_MOMENTS))

    return Frame(symbols, coordinates, lambda: stated().charge(), lambda: stated().multiplicity())


def _cells(line: str, columns: range, place: str) -> list[float]:
    if len(words := line.split()) < columns.stop:
        raise InputError(f"{place}: Properties names {columns.stop} columns or more. Add the rest.")
    return [text.number(words[column], place) for column in columns]


def _keys(comment: str, place: str) -> dict[str, float]:
    found = {}
    for key in state.KEYS:
        match = re.search(rf"(?<![\w-]){key}\s*[=:]\s*[\"']?([^\s,;\"')]+)", comment, re.IGNORECASE)
        # In a title, "UHF: −76.03" is an energy and "spin: high" a remark.
        if match and (key not in ("spin", "uhf") or re.fullmatch(r"[0-9]+(\.[05]0*)?", match[1])):
            value = text.number(match[1], place)
            found[key] = int(value) if value.is_integer() else value
    return found


def _refuse_cell(comment: str, place: str) -> None:
    flags = re.search(r'\bpbc\s*=\s*["\[]([^"\]]*)["\]]', comment, re.IGNORECASE)
    has_lattice = re.search(r"\blattice\s*=", comment, re.IGNORECASE) is not None
    if "T" in flags[1].upper() if flags else has_lattice:
        refuse_cell(place)


def _columns(comment: str, place: str) -> dict[str, range]:
    """By their names. Extended XYZ may put them anywhere."""
    match = _PROPERTIES.search(comment)
    found, column = {}, 0
    for name, width in re.findall(r"(\w+):\w:([0-9]+)", match[1] if match else _PLAIN):
        found[name.lower()] = range(column, column := column + int(text.number(width, place)))
    if "z" in found:
        found.setdefault("species", found["z"])
    if not {"species", "pos"} <= found.keys():
        raise InputError(f"{place}: Properties names no species or no pos column. Add them.")
    return found
