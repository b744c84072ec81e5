"""Ghost and dummy atoms as each program spells them. None may be dropped, or pass for real."""

import re
from collections.abc import Iterable, Sequence
from typing import NoReturn

from huzinumba.atoms import elements
from huzinumba.errors import InputError
from huzinumba.formats import text

_ELEMENT = rf"(?:{'|'.join(elements.SYMBOLS)}|[0-9]{{1,3}})(?:[0-9_(@]\S*?)?"
_MARKED = re.compile(
    rf"""{_ELEMENT}\s*:                      # ORCA
    | @{_ELEMENT} | gh\(\S+\)                # Psi4 and Q-Chem
    | {_ELEMENT}[-_](?:bq|gh|ghost)(?![a-z])\S* | \w+\(\S*znuc=0(?:\.0*)?[,)]\S*  # Gaussian, CP2K
    | (?:bq|gh|ghost)[-_:.]?(?![0-9]){_ELEMENT} | x[-_:](?![0-9]){_ELEMENT}  # NWChem, ADF, PySCF
    """,
    re.IGNORECASE | re.VERBOSE,
)
_BARE = re.compile(
    rf"(?:bq|gh|ghost|empty|dummy|du|da|xx?|q)(?:[-_:]?[0-9]+|\(\S*\))?|x{_ELEMENT}|0|-1",
    re.IGNORECASE,
)
_COLON = re.compile(r"^(\s*[A-Za-z]{1,2}[0-9]*)\s*:(?![A-Za-z]|[0-9]+[A-Za-z'*]*\s)")  # not C:12


def joined(line: str) -> str:
    """The line with ORCA's ghost colon joined to its label, and apart from the coordinates."""
    return _COLON.sub(r"\1: ", line)


def is_ghost(label: object, *, bare: bool = True) -> bool:
    """Whether a label marks a ghost or dummy atom.

    ``bare`` includes labels without an element, such as X or DA, which mean other things elsewhere.
    """
    word = str(label).strip()[:80]
    return bool(_MARKED.fullmatch(word) or (bare and _BARE.fullmatch(word)))


def refuse(label: object, place: str) -> NoReturn:
    """Refuse a ghost or dummy atom, by the label that the input gave it."""
    raise InputError(
        f"{place}: Unknown element {str(label)[:40]!r}, which marks a ghost or dummy atom. Those "
        "are not supported: remove it, or give its plain symbol to make it real."
    )


def check(labels: Iterable[object], place: str) -> None:
    """Refuse the first ghost among a molecule's atoms."""
    for number, label in enumerate(labels, 1):
        if is_ghost(label):
            refuse(label, f"{place}, atom {number}")


def check_lines(path: object, lines: Sequence[str], *, bare: bool = True) -> None:
    """Refuse a ghost beside three numbers, in another program's input or its echo in an output."""
    for row, line in enumerate(lines):
        label, *rest = re.split(r"[\s,]+", joined(re.sub(r"^\|\s*[0-9]+>", "", line)).strip())
        if bare and len(rest) > 2 and text.is_number(label):  # Turbomole has the label last
            position = [label, *rest[:2]]
            label = rest[2]
            rest = position
        if not text.is_number(label) and is_ghost(label, bare=bare):
            has_position = len(rest) > 2 and all(map(text.is_number, rest[:3]))
            if has_position or "-bq" in label.lower():  # a Z-matrix has names for numbers
                refuse(label, f"{path}, line {row + 1}")
