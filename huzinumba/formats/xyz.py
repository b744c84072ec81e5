"""XYZ files, plain and extended, with one frame or many."""

import os
import re
from dataclasses import dataclass

from huzinumba import elements
from huzinumba.errors import InputError
from huzinumba.formats import text


@dataclass(frozen=True)
class Frame:
    """One structure, in ångström. The charge and multiplicity are None unless the file has them."""

    symbols: list[str]
    coordinates: list[list[float]]
    charge: float | None
    multiplicity: float | None


def read_frames(path: str | os.PathLike[str]) -> list[Frame]:
    """Every structure in the file."""
    lines = text.read_lines(path)
    frames: list[Frame] = []
    at = _next_filled(lines, 0)
    if _looks_like_atom(lines[at]):
        rows = [row for row, line in enumerate(lines) if line.strip()]
        return [_frame(path, lines, rows, comment_row=None)]
    while at < len(lines) and (atoms := text.count(lines[at])) is not None:
        if atoms == 0 or at + 2 + atoms > len(lines):
            raise InputError(
                f"{path}, line {at + 1}: the count is {atoms} atoms, but "
                f"{max(len(lines) - at - 2, 0)} lines follow the comment line. Correct the count, "
                "and check that the second line is a comment."
            )
        frames.append(_frame(path, lines, list(range(at + 2, at + 2 + atoms)), at + 1))
        at = _next_filled(lines, at + 2 + atoms)
    if not frames:
        raise InputError(
            f"{path}, line {at + 1}: expected the number of atoms, found {lines[at][:40]!r}. "
            "Save the structure in XYZ format."
        )
    for row in range(at, len(lines)):
        if _looks_like_atom(lines[row]):
            raise InputError(
                f"{path}, line {row + 1}: an atom follows the {len(frames[-1].symbols)} that were "
                "counted. Correct the count."
            )
    return frames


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


def _frame(
    path: str | os.PathLike[str], lines: list[str], rows: list[int], comment_row: int | None
) -> Frame:
    comment = "" if comment_row is None else lines[comment_row]
    comment_place = f"{path}, line {(comment_row or 0) + 1}"
    _refuse_cell(comment, comment_place)
    element, position = _columns(comment, comment_place)
    symbols, coordinates = [], []
    for row in rows:
        place, words = f"{path}, line {row + 1}", lines[row].split()
        if len(words) < max(element + 1, position + 3):
            raise InputError(
                f"{place}: expected an element and three coordinates, found {lines[row][:60]!r}. "
                "Separate them by spaces, and check the atom count."
            )
        symbols.append(_symbol(words[element], place))
        coordinates.append([text.number(word, place) for word in words[position : position + 3]])
    charge = _setting("charge", comment, comment_place)
    multiplicity = _setting("multiplicity|mult", comment, comment_place)
    return Frame(symbols, coordinates, charge, multiplicity)


def _symbol(label: str, place: str) -> str:
    """The element of a symbol, an atomic number, or a numbered label such as C12."""
    numbered = re.fullmatch(r"([A-Za-z]{1,2})[_-]?[0-9]+", label)
    try:
        return elements.SYMBOLS[elements.atomic_number(numbered[1] if numbered else label) - 1]
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _setting(key: str, comment: str, place: str) -> float | None:
    match = re.search(rf"(?<![\w-])(?:{key})\s*[=:]\s*[\"']?([^\s,;\"')]+)", comment, re.IGNORECASE)
    return text.number(match[1], place) if match else None


def _refuse_cell(comment: str, place: str) -> None:
    flags = re.search(r'\bpbc\s*=\s*"([^"]*)"', comment, re.IGNORECASE)
    has_lattice = re.search(r"\blattice\s*=", comment, re.IGNORECASE) is not None
    if "T" in flags[1].upper() if flags else has_lattice:
        raise InputError(
            f"{place}: the structure is periodic, and only molecules can be computed. "
            'Cut out a cluster, or set pbc="F F F".'
        )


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
