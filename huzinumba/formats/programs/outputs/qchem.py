"""Q-Chem's output. A job on fragments, such as an EDA, prints a sub-job for each of them."""

import re
from dataclasses import replace
from functools import partial

from huzinumba.formats.frame import Frame, Frames
from huzinumba.formats.programs.outputs import excerpts
from huzinumba.formats.programs.outputs.excerpts import CHARGE_AND_MULTIPLICITY, RULE
from huzinumba.formats.programs.outputs.printout import Printout

_TABLE = rf"^ +Standard Nuclear Orientation.*\n.*\n{RULE}(?: +\d.*\n)+{RULE}"
_STATE = rf"(?i)^ *\$molecule\s+{CHARGE_AND_MULTIPLICITY}"
_MOLECULE = r"(?i)^ *\$molecule\b[^$]*"
_JOB_NUMBER = r"(?:Job|User input:) +(\d{1,9}) of +\d"
_FIXED_GEOMETRY = r"(?i)^ *job_?type[ \t=]+(?:freq|force)"


def frames(printout: Printout) -> Frames:
    """Each geometry of each job, without fragments and finite-difference steps."""
    jobs = [_main_calculation(replace(printout, content=job)) for job in _jobs(printout)]
    printout = replace(printout, content="".join(jobs))
    excerpts.refuse_ghosts(printout)
    tables = printout.matches(_TABLE)
    excerpts.warn_of_several_molecules(printout, tables)
    return [partial(_frame, printout, table) for table in tables]


def _frame(printout: Printout, table: re.Match[str]) -> Frame:
    state = excerpts.state_in(printout, printout.last(_STATE, 0, table.start()))
    return excerpts.frame(printout, table, state)


def _jobs(printout: Printout) -> list[str]:
    """The text of each job of the input. A sub-job does not raise the job's number."""
    starts = [0]
    number = 1
    for heading in printout.matches(_JOB_NUMBER):
        if int(heading[1]) > number:
            number = int(heading[1])
            starts.append(heading.start())
    ends = [*starts[1:], len(printout.content)]
    return [printout.content[start:end] for start, end in zip(starts, ends, strict=True)]


def _main_calculation(job: Printout) -> str:
    """A job's text, with the lines of its sub-jobs and displaced geometries left blank."""
    molecule = job.first(_MOLECULE)
    tables = job.matches(_TABLE)
    if not molecule or not tables:
        return job.content
    has_fragments = job.first(r"^ *--+ *$", molecule.start(), molecule.end()) or job.first(
        r"Spawning Job For Fragment"
    )
    is_fixed = job.first(_FIXED_GEOMETRY, 0, tables[0].start())
    if has_fragments:
        real_tables = [table for table in tables if not re.search(r"(?i)\sgh\s|@", table[0])]
        size = max(excerpts.atom_count(match[0]) for match in (molecule, *real_tables))
        tables = [table for table in real_tables if excerpts.atom_count(table[0]) == size]
    elif not is_fixed or job.first(_MOLECULE, molecule.end()):
        return job.content
    pieces = [job.content[: molecule.end()]]
    position = molecule.end()
    for table in tables[:1] if is_fixed else tables:
        pieces += ["\n" * job.content.count("\n", position, table.start()), table[0]]
        position = table.end()
    return "".join(pieces) + "\n" * job.content.count("\n", position)
