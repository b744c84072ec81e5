"""MOPAC's output, which names a charge or a spin state only if it is not the default."""

from functools import partial

from huzinumba.formats.frame import Frame, Frames, refuse_cell
from huzinumba.formats.programs.outputs.printout import (
    DECIMAL,
    INTEGER,
    XYZ,
    Printout,
    Table,
    in_order,
    lowest_multiplicity,
    number_in,
)

_ATOM = r"\d+\s+(?P<label>[A-Za-z+-]+)(?:\(.*\))?\s+"
_FLAG = r"\s*[*+]?\s*"  # marks a coordinate that is optimized
_FLAGGED_ROW = (
    rf"{_ATOM}(?P<x>{DECIMAL}){_FLAG}(?P<y>{DECIMAL}){_FLAG}(?P<z>{DECIMAL}){_FLAG}"
    r"(?P<anchors>[\s\d]*)"
)
_SPIN_STATES = ("SINGLET", "DOUBLET", "TRIPLET", "QUARTET", "QUINTET", "SEXTET", "SEPTET", "OCTET")
_LARGEST_GAP = 300  # in characters, between two tables of one geometry


def frames(printout: Printout) -> Frames:
    """Each geometry. Of two tables that print the same one, that with more digits is taken."""
    if printout.first(r"^ +\d+ +Tv\b"):
        refuse_cell(f"{printout.path} (MOPAC's output)")
    flagged = printout.tables(r"SYMBOL +\(ANGSTROMS\) +\(ANGSTROMS\) +\(ANGSTROMS\)", _FLAGGED_ROW)
    cartesian = [table for table in flagged if not any(row["anchors"] for row in table.rows)]
    plain = printout.tables(r"^ +CARTESIAN COORDINATES *$", rf"{_ATOM}{XYZ}(?:\s+{DECIMAL})?")
    tables: list[Table] = []
    for table in in_order(cartesian, plain):
        if tables and table.start - tables[-1].end < _LARGEST_GAP:
            table = max(tables.pop(), table, key=lambda copy: len(copy.rows[0]["x"].lstrip("-")))
        tables.append(table)
    return [partial(_frame, printout, table.without("xx")) for table in tables]


def _frame(printout: Printout, table: Table) -> Frame:
    numbers = printout.atomic_numbers(table)
    # One run may hold several data sets under one banner.
    heading = printout.last("CALCULATION RESULTS", 0, table.start)
    next_heading = printout.first("CALCULATION RESULTS", table.end)
    start = heading.start() if heading else 0
    end = next_heading.start() if next_heading else None

    def printed(pattern: str) -> float | None:
        return number_in(printout.last(pattern, start, end))

    atoms = printed(rf"Empirical Formula:.*= *({INTEGER}) atoms")
    if atoms is not None:
        printout.check("number of atoms", atoms, len(numbers))
    charge = printed(rf"CHARGE ON SYSTEM *[=:] *({INTEGER})") or 0
    alpha = printed(rf"NO\. OF ALPHA ELECTRONS *= *({INTEGER})")
    beta = printed(rf"NO\. OF BETA +ELECTRONS *= *({INTEGER})")
    names = "|".join(_SPIN_STATES)
    named = printout.last(rf"(?:STATE DEFINED AS AN? |^ (?=\w+ STATE CALC))({names})", start, end)
    spin = printed(rf"COMPONENT OF SPIN *= *({DECIMAL})")
    if alpha is not None and beta is not None:
        multiplicity = abs(alpha - beta) + 1
    elif named:
        multiplicity = _SPIN_STATES.index(named[1]) + 1
    elif spin is not None:
        multiplicity = 2 * abs(spin) + 1
    else:
        multiplicity = lowest_multiplicity(numbers, charge)
    return printout.frame(numbers, table.coordinates, charge, multiplicity)
