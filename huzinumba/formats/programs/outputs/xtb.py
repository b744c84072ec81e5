"""The outputs of xtb and CREST, which print a structure in the format of their input file."""

import re
from functools import partial

from huzinumba.atoms import elements
from huzinumba.errors import warn
from huzinumba.formats import text
from huzinumba.formats.coordinates import pdb, sdf, xyz
from huzinumba.formats.frame import Frame, Frames
from huzinumba.formats.programs import turbomole
from huzinumba.formats.programs.outputs.printout import (
    DECIMAL,
    INTEGER,
    Printout,
    lowest_multiplicity,
    number_in,
)

_RULE = r"(?: *[=-]{8,} *\n)?"
_COMMAND = r"(?:program call +:|^ *[$>] *\S*crest\b).*"


def frames(printout: Printout) -> Frames:
    """The final structure of each optimization."""
    headings = printout.matches(rf"^ *final structure: *\n{_RULE}")
    if not headings:
        named = printout.last(r"coordinate file +: *(\S+)")
        printout.refuse(
            "prints no geometry, as only a finished optimization does",
            f"give its coordinate file{f', {named[1][:200]}' if named else ''}",
        )
    return [partial(_frame, printout, heading) for heading in headings]


def _frame(printout: Printout, heading: re.Match[str]) -> Frame:
    call = printout.last(_COMMAND, 0, heading.start())
    start = call.start() if call else 0

    def printed(pattern: str) -> float | None:
        return number_in(printout.last(pattern, start, heading.start()))

    charge = printed(rf"(?:net charge|:: total charge|^ +charge +:) +({DECIMAL}|{INTEGER})")
    unpaired = printed(rf"unpaired electrons +({INTEGER})")
    if unpaired is None:
        unpaired = printed(rf"{_COMMAND} (?:--?uhf|-u) +({INTEGER})")
    if unpaired is None and (spin := printed(rf"^ +spin +: +({DECIMAL})")) is not None:
        unpaired = 2 * spin
    return _in_state(printout, heading, charge, unpaired)


def crest_frames(printout: Printout) -> Frames:
    """The input structure, and the result of a plain optimization."""
    headings = printout.matches(rf"^ *(Input|Output) structure: *\n{_RULE}")
    if not headings:
        printout.refuse("prints no geometry", "give crest_best.xyz or crest_conformers.xyz")
    if headings[-1][1] == "Input":
        warn(
            f"{printout.path} is an output of CREST, and has only the structure that it started "
            "from. The conformers are in crest_best.xyz and crest_conformers.xyz."
        )
    return [partial(_crest_frame, printout, heading) for heading in headings]


def _crest_frame(printout: Printout, heading: re.Match[str]) -> Frame:
    def printed(setting: str, option: str) -> float | None:
        """CREST 3 lists the settings that are not zero. Version 2 may take them from files."""
        statement = printout.last(rf"{setting} *: *({INTEGER})")
        statement = statement or printout.last(rf"{_COMMAND} --?{option} +({INTEGER})")
        lists_settings = printout.first(r"Calculation info|Molecular charge *:")
        if statement:
            return number_in(statement)
        return 0 if lists_settings else None

    charge = printed("Molecular charge", "chrg")
    return _in_state(printout, heading, charge, printed("UHF parameter", "uhf"))


def _in_state(
    printout: Printout, heading: re.Match[str], charge: float | None, unpaired: float | None
) -> Frame:
    structure = _structure_below(printout, heading)
    numbers = [elements.atomic_number(symbol) for symbol in structure.symbols]
    multiplicity = None
    if charge is not None:
        charge = round(charge, 3)
    if unpaired is not None:
        multiplicity = unpaired + 1
    if unpaired == 0 and charge is not None:  # xtb prints 0 for an odd electron, too
        multiplicity = lowest_multiplicity(numbers, charge)
    return printout.frame(numbers, structure.coordinates, charge, multiplicity)


def _structure_below(printout: Printout, heading: re.Match[str]) -> Frame:
    """Reads the XYZ, Turbomole, MOL or PDB text that follows a heading."""
    lines = printout.content[heading.end() :].split("\n")
    name = f"{printout.place(heading.start())}: {printout.program}'s structure"

    def up_to(closing: str) -> list[str]:
        count = next((k for k, line in enumerate(lines, 1) if re.match(closing, line)), None)
        if count is None:
            printout.refuse("ends within its structure")
        return lines[:count]

    first_filled = next((k for k, line in enumerate(lines) if line.strip()), 0)
    opening = lines[first_filled].strip()
    if (atoms := text.count(opening)) is not None:
        return xyz.frames(name, lines[first_filled : first_filled + atoms + 2])[0]()
    if opening.startswith("$coord"):
        return turbomole.frames(name, up_to(r" *\$end"))[0]()
    if any(re.search("V[23]000", line) for line in lines[:5]):
        return sdf.frames(name, up_to("M  END"))[0]()
    if opening.startswith(("ATOM", "HETATM")):
        return pdb.frames(name, up_to(r"END|\s*$"))[0]()
    printout.refuse("prints its structure in a format that is not read", "give its xtbopt file")
