"""The lines of a program's input, and the files that it refers to."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from huzinumba.errors import InputError, warn
from huzinumba.formats import ghosts, text
from huzinumba.formats.frame import check_atom_lines

_BRACKETS = re.compile(r"(?<!\s)\s*\([^()]*\)")
_INTEGERS = re.compile(r"[+-]?[0-9]{1,9}(?:[\s,]+[+-]?[0-9]{1,9})+,?")


class Line(NamedTuple):
    """A line of a file, without its comment and outer blanks. ``row`` counts from 0."""

    path: object
    row: int
    text: str

    @property
    def place(self) -> str:
        """The file and the line's number, for a message."""
        return f"{self.path}, line {self.row + 1}"

    @property
    def words(self) -> list[str]:
        """The text, split at blanks or commas. Brackets stay whole, and with their label."""
        tight = _BRACKETS.sub(lambda brackets: re.sub(r"[\s,]+", "", brackets[0]), self.text)
        if "." not in tight and re.search(r"[0-9],[0-9]+\s+[-+]?[0-9]+,[0-9]", tight):
            return tight.split()  # decimal commas, to be refused as such
        return ghosts.joined(tight).replace(",", " ").split()

    def with_words(self, words: Iterable[str]) -> "Line":
        """A line at the same place, with these words as its text."""
        return Line(self.path, self.row, " ".join(words))


def uncommented(path: object, lines: Sequence[str], mark: str) -> list[Line]:
    """The lines without what follows ``mark``. Blank lines stay, since they may end a section."""
    return [
        Line(path, row, line.partition(mark)[0].strip().replace("\N{MINUS SIGN}", "-"))
        for row, line in enumerate(lines)
        if not line.lstrip().startswith(mark)
    ]


def split(lines: Iterable[Line], divider: str) -> list[list[Line]]:
    """The sections between the lines that match a pattern, without the empty ones."""
    sections: list[list[Line]] = [[]]
    for line in lines:
        if re.fullmatch(divider, line.text, re.IGNORECASE):
            sections.append([])
        else:
            sections[-1].append(line)
    return [section for section in sections if section]


def find(lines: Iterable[Line], pattern: str) -> re.Match[str] | None:
    """The first match in any of the lines, in any letter case."""
    for line in lines:
        if match := re.search(pattern, line.text, re.IGNORECASE):
            return match
    return None


def group(lines: Sequence[Line], name: str) -> list[Line]:
    """The line ``$name`` of Q-Chem or Turbomole, and the filled lines up to the next ``$``."""
    members: list[Line] = []
    for line in lines:
        if members and line.text.startswith("$"):
            return members
        if line.text and (members or line.text.lower().split()[0] == f"${name}"):
            members.append(line)
    if members:
        raise InputError(f"{members[0].place}: ${name} has no $end. Check that the file is whole.")
    return members


def linked_group(lines: Sequence[Line], name: str) -> list[Line]:
    """A group of Turbomole's, from the other file if its first line has ``file=``."""
    members = group(lines, name)
    if link := find(members[:1], r"\bfile\s*=\s*(\S+)"):
        path, linked_lines = outside(members[0], link[1])
        return group(uncommented(path, [*linked_lines, "$end"], "#"), name)
    return members


def state(line: Line) -> tuple[int, int] | None:
    """The first charge and multiplicity, on a line that holds nothing but such pairs."""
    words = line.text.replace(",", " ").split()
    if not _INTEGERS.fullmatch(line.text) or len(words) % 2:
        return None
    return int(words[0]), int(words[1])


def outside(line: Line, name: str) -> tuple[Path, list[str]]:
    """The file that a line names, from the input's folder, and its lines."""
    path = Path(str(line.path)).parent / name.strip("\"'")
    if not os.path.isfile(path):  # Path.is_file raises for an overlong name
        raise InputError(
            f"{line.place} refers to {path}, which is missing: put that file there, or correct "
            "the name."
        )
    content = text.decoded(path, text.read_bytes(path))
    check_atom_lines(content, path)
    return path, text.split_lines(path, content)


def warn_of_charges(path: object) -> None:
    """Warn that a structure comes without the point charges of its input."""
    warn(
        f"{path} has point charges, which are not part of its structure: to use them, give their "
        "file as point_charges (--point-charges)."
    )
