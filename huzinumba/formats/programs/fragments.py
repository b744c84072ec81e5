"""The inputs of Q-Chem and Psi4, which write a molecule and its fragments alike.

QCElemental reads Psi4's Cartesian molecules, but does not place the atoms of a Z-matrix.
"""

import functools
import itertools
import re
from collections.abc import Mapping, Sequence

from huzinumba.errors import InputError
from huzinumba.formats import ghosts
from huzinumba.formats.frame import Frame, Frames
from huzinumba.formats.programs import geometry, source
from huzinumba.formats.programs.source import Line

QCHEM_SIGN = r"^[ \t]*\$molecule\b"
PSI4_SIGN = r"""^[ \t]*molecule\b[ \t\w]*\{|^[^#\n]*\bgeometry\(\s*f?(?:\"\"\"|''')"""
_PSI4_SETTING = r"^(?:(?:units?|symmetry)[\s=]|no_?(?:com|reorient)$)"


def qchem_frames(path: object, lines: list[str]) -> Frames:
    """The structure of each job that has its own, and both ends of a string method."""
    structures: Frames = []
    for job in source.split(source.uncommented(path, lines, "!"), "@@@+"):
        if source.group(job, "external_charges") and not structures:
            source.warn_of_charges(path)
        body = source.group(job, "molecule")[1:]
        if read := source.find(body[:1], r"^read\b\s*(.*)"):
            body = _qchem_file(body[0], read[1]) if read[1] and not structures else []
        if len(body) > 1 and body[1].text.lower() == "read":
            continue
        for index, molecule in enumerate(source.split(body, r"\*{4}")):
            if index and not source.state(molecule[0]):  # the second end has the first's state
                molecule = [body[0], *molecule]
            structures.append(functools.partial(_frame, molecule, {}, qchem_is_in_bohr(job)))
    if not structures:
        raise InputError(f"{path} has no atoms in its $molecule: give the file that has them.")
    return structures


def qchem_is_in_bohr(job: Sequence[Line]) -> bool:
    """Whether the first job's atoms and point charges are in bohr."""
    return source.find(source.group(job, "rem"), r"^input_bohr[\s=]+(?:true|1)\b") is not None


def _qchem_file(reference: Line, name: str) -> list[Line]:
    """The molecule's lines in the file that ``read name`` refers to."""
    lines = source.uncommented(*source.outside(reference, name), "!")
    return source.group(lines, "molecule")[1:] or [line for line in lines if line.text]


def psi4_frames(path: object, lines: list[str]) -> Frames:
    """Each molecule of the script, which is not run."""
    filled = [line for line in source.uncommented(path, lines, "#") if line.text]
    # As in water.r = 0.96.
    attributes = [
        line.with_words([line.text.partition(".")[2]]) for line in filled if "=" in line.text
    ]
    variables = geometry.variables_of(attributes)
    structures: Frames = []
    for index, line in enumerate(filled):
        if opening := source.find([line], PSI4_SIGN):
            rest_of_line = line.with_words([line.text[opening.end() :]])
            rest_of_file = [rest_of_line, *filled[index + 1 :]]
            structures.append(functools.partial(_psi4_frame, rest_of_file, variables))
    return structures


def _psi4_frame(lines: list[Line], variables: Mapping[str, str]) -> Frame:
    """The molecule at the start of these lines."""
    closing = re.compile(r"""(?<!\s)\s*(?:\}|\"\"\"|''').*""")
    body = list(itertools.takewhile(lambda line: not closing.search(line.text), lines))
    if len(body) == len(lines):
        raise InputError(f"{lines[0].place}: the molecule is not closed. Check the file's end.")
    last = lines[len(body)]
    body.append(last.with_words([closing.sub("", last.text)]))
    if source.find(body, r"^pubchem\s*:|^efp\s"):
        raise InputError(f"{body[0].place}: the molecule names a compound. Write out its atoms.")
    in_bohr = source.find(body, r"^units?[\s=]+(?:bohr|au|a\.u\.)") is not None
    filled = [line for line in body if line.text.strip("\\")]
    molecule = [line for line in filled if not source.find([line], _PSI4_SETTING)]
    if not molecule:
        raise InputError(f"{body[0].place}: the molecule has no atoms. Add them.")
    return _frame(molecule, variables, in_bohr)


def _is_definition(line: Line) -> bool:
    """Whether a line gives a variable its value. Q-Chem does so without an equals sign."""
    words = line.words
    return "=" in line.text or (len(words) == 2 and words[0][0].isalpha())


def _frame(body: list[Line], variables: Mapping[str, str], in_bohr: bool) -> Frame:
    """All fragments together. Without a state of the whole, theirs add up at high spin."""
    fragments = source.split(body, "--+")
    states = []
    other_lines = []
    for fragment in fragments:
        state = source.state(fragment[0]) if len(fragment[0].words) == 2 else None
        if state:
            _check_has_real_atom(fragment, state)
            states.append(state)
        other_lines += fragment[1:] if state else fragment
    if states and len(fragments[0]) == 1 and source.state(fragments[0][0]):  # that of the whole
        states = states[:1]
    atoms = [line for line in other_lines if not _is_definition(line)]
    if not atoms:
        raise InputError(f"{body[0].place}: the molecule has no atoms. Add them.")
    total: geometry.State = None, None
    if states:
        unpaired = sum(multiplicity - 1 for _, multiplicity in states)
        total = sum(charge for charge, _ in states), unpaired + 1
    definitions = geometry.variables_of(line for line in other_lines if _is_definition(line))
    variables = {**variables, **definitions}
    return geometry.frame(atoms, total, variables, in_bohr=in_bohr, reads_ghosts=True)


def _check_has_real_atom(fragment: Sequence[Line], state: geometry.State) -> None:
    """Refuse a charge or a spin on ghosts alone, which would pass to the real atoms."""
    labels = [line.words[0] for line in fragment[1:] if line.words and not _is_definition(line)]
    if state != (0, 1) and labels and all(map(ghosts.unmarked, labels)):
        raise InputError(
            f"{fragment[0].place}: a fragment of ghost atoms has a charge or a spin. Write 0 1."
        )
