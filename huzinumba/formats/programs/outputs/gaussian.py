"""Gaussian's output."""

import itertools
import re
from functools import partial

from huzinumba.formats.frame import Frame, Frames
from huzinumba.formats.programs.outputs import excerpts
from huzinumba.formats.programs.outputs.excerpts import RULE
from huzinumba.formats.programs.outputs.printout import Printout

_TABLE = rf"^ +(?:Input|Z-Matrix|Standard) orientation: *\n{RULE}.*\n.*\n{RULE}(?: +\d.*\n)+{RULE}"
_STATE = r"^ Charge = *(-?\d+) Multiplicity = *(\d+)\b(?! in fragment|.*(?:model|mid\w*) +system)"
_GHOST_ROW = r"^ +\d+ +\d+ +1000(?: +-?\d+\.\d+){3} *$"


def frames(printout: Printout) -> Frames:
    """Each geometry, in the input orientation if that is printed."""
    excerpts.refuse_ghosts(printout, _GHOST_ROW)
    printed = printout.matches(_TABLE)
    tables = printed[:1]
    for previous, table in itertools.pairwise(printed):
        is_rotated_copy = (
            "Standard orientation" in table[0]
            and "Standard orientation" not in previous[0]
            and not printout.first("SCF Done", previous.end(), table.start())
        )
        if not is_rotated_copy:
            tables.append(table)
    excerpts.warn_of_several_molecules(printout, tables)
    return [partial(_frame, printout, table) for table in tables]


def _frame(printout: Printout, table: re.Match[str]) -> Frame:
    state = excerpts.state_in(printout, printout.last(_STATE, 0, table.start()))
    return excerpts.frame(printout, table, state)
