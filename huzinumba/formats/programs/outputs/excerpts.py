"""Single tables of Gaussian, ORCA, Q-Chem and Psi4, and a formatted checkpoint, parsed by cclib."""

import io
import logging
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from huzinumba.errors import InputError
from huzinumba.formats import ghosts, text
from huzinumba.formats.frame import Frame, Frames, Stated, check_atom_count, refuse_cell
from huzinumba.formats.programs.outputs.printout import Printout

SILENT = logging.CRITICAL + 1
RULE = r" *-{20,} *\n"
CHARGE_AND_MULTIPLICITY = r"([+-]?\d+)[ \t,]+(\d+)\b"

_CHECKPOINT_FIELDS = ("Charge", "Multiplicity", "Atomic numbers", "Current cartesian coordinates")
_TRANSLATION_VECTOR = -2  # Gaussian's atomic number for it


def refuse_ghosts(printout: Printout, ghost_row: str | None = None) -> None:
    """Refuse a ghost in the echoed input, or a table's row that matches ``ghost_row``."""
    lines = printout.content.split("\n")
    suspects = [line if _may_be_ghost(line) else "" for line in lines]
    ghosts.check_lines(printout.path, suspects, bare=False)
    if ghost_row and (ghost := printout.first(ghost_row)):
        ghosts.refuse(" ".join(ghost[0].split()[:3]), printout.place(ghost.start()))


def _may_be_ghost(line: str) -> bool:
    """A quick test, since an output may have a million lines."""
    return re.match(r"(?i)\|| *(?:@|gh|bq|\S+[-_](?:bq|gh))", line) is not None


def atom_count(table: str) -> int:
    """The number of lines with three coordinates."""
    return len(re.findall(r"(?<!\d)\d+\.\d+ +-?\d+\.\d+ +-?\d+\.\d+", table))


def warn_of_several_molecules(printout: Printout, tables: list[re.Match[str]]) -> None:
    """Warn if the first and the last table differ in their number of atoms."""
    printout.warn_of_several_molecules(atom_count(table[0]) for table in tables[:1] + tables[-1:])


def state_in(printout: Printout, match: re.Match[str] | None) -> tuple[Stated, Stated]:
    """The charge and multiplicity in the two groups of a match."""
    if not match:
        return None, None
    place = str(printout.path)
    return text.number(match[1], place), text.number(match[2], place)


def frame(printout: Printout, table: re.Match[str], state: tuple[Stated, Stated]) -> Frame:
    """The atoms of one table, with a charge and a multiplicity."""
    excerpt = re.sub(r"(?m)(?<! ) ++$", "", table[0])
    parser = _parser_after(printout.path, printout.program.replace("-", ""), excerpt)
    geometries = getattr(parser, "atomcoords", None) or getattr(parser, "inputcoords", None)
    if not geometries or not hasattr(parser, "atomnos"):
        printout.refuse("has a table of atoms that cannot be read")
    return checked_frame(printout, parser.atomnos, geometries[-1], *state)


def _parser_after(path: object, parser_name: str, excerpt: str) -> Any:
    """cclib's parser after an excerpt, without the closing checks that need a whole job."""
    import cclib

    try:
        parser = getattr(cclib.parser, parser_name)(io.StringIO(excerpt), loglevel=SILENT)
        parser.cupdate = parser.fupdate = 0  # how often to report progress, which parse would set
        parser.before_parsing()
        for line in parser.inputfile:
            parser.extract(parser.inputfile, line)
    except Exception as error:  # its parsers let whatever they meet escape
        raise InputError(
            f"cclib cannot read the atoms of {path} ({type(error).__name__}: {str(error)[:80]}): "
            "check that the file is whole and has no ghost or dummy atom, or save it as XYZ."
        ) from None
    return parser


def checked_frame(
    printout: Printout,
    numbers: Sequence[int],
    coordinates: Any,
    charge: Stated,
    multiplicity: Stated,
) -> Frame:
    """The structure that cclib read, unless it is periodic, incomplete or has a ghost."""
    place = str(printout.path)
    check_atom_count(len(numbers), place)
    if _TRANSLATION_VECTOR in numbers:
        refuse_cell(place)
    if len(coordinates) != len(numbers) or any(np.shape(row) != (3,) for row in coordinates):
        raise InputError(
            f"{place} has not three coordinates for each atom: check that it is whole."
        )
    ghosts.check(numbers, place)
    return printout.frame(numbers, coordinates, charge, multiplicity)


def checkpoint_frames(path: object, lines: list[str]) -> Frames:
    """The current geometry of a formatted checkpoint."""
    printout = Printout(path, "formchk", r"\A", "\n".join([*lines, ""]))

    def field(name: str) -> str:
        match = printout.first(rf"^{name} +[IR] .*\n(?:[ -].*\n)*")
        return match[0] if match else ""

    for name in _CHECKPOINT_FIELDS:
        if not field(name):
            raise InputError(f"{path} has no field {name!r}: give a checkpoint that formchk wrote.")
    if field("Number of translation vectors").split()[-1:] not in ([], ["0"]):
        refuse_cell(str(path))
    nuclear_charges = field("Nuclear charges").partition("\n")[2].split()
    for atom, nuclear_charge in enumerate(nuclear_charges, 1):
        if text.number(nuclear_charge, str(path)) == 0:
            ghosts.refuse("Bq", f"{path}, atom {atom}")
    fields = "".join(field(name) for name in _CHECKPOINT_FIELDS)
    parser = _parser_after(path, "FChk", f"title\njob\n{fields}")
    state = parser.charge, parser.mult
    return [lambda: checked_frame(printout, parser.atomnos, parser.atomcoords[0], *state)]
