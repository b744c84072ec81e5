"""ORCA's input."""

import functools
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from huzinumba.errors import InputError
from huzinumba.formats import text
from huzinumba.formats.coordinates import pdb, xyz
from huzinumba.formats.frame import Frame, Frames, Stated, unstated
from huzinumba.formats.programs import geometry, source
from huzinumba.formats.programs.source import Line

SIGN = r"^[ \t]*(?:\*[ \t]*(?:xyz|int|gzmt|pdb)[a-z]*[ \t]+(?:[-+−]?[0-9]|&)|%[ \t]*coords\b)"
_HEADING = re.compile(r"\*\s*([a-z]+)\s+([+-]?[0-9]{1,9})[\s,]+([0-9]{1,9})\b\s*(.*)", re.I)
_COORDS_BLOCK = re.compile(r"%\s*coords\b", re.IGNORECASE)
_ATOM_OPTION = r"\s(?:new\w+|del\w+|[mz]\s*=).*"
_FORCE_FIELD_JOB = r"^!.*(?:\bQMMM\b|/MM\b)"


def frames(path: object, lines: list[str]) -> Frames:
    """The structure of each job, or each step of a compound job, that has one."""
    structures: Frames = []
    filled = [line for line in source.uncommented(path, lines, "#") if line.text]
    if source.find(filled, r"^%\s*pointcharges"):
        source.warn_of_charges(path)
    for job in source.split(filled, r"\$new_job"):
        steps = source.split(job, r"new_?step|step_?end")
        has_one_structure = sum(map(_opens_atoms, job)) == 1
        for step in [job] if has_one_structure else steps:
            structures += _step_frames(path, step, is_first=not structures)
    if not structures:
        raise InputError(
            f"{path} is an input of ORCA with no line such as '* xyz 0 1' above its atoms: add "
            "it, with numbers in the place of any variables."
        )
    return structures


def text_of(frame: Frame) -> str:
    """The coordinate block, to which the user adds the keywords."""
    atoms = xyz.text_of(frame).splitlines()[2:]
    return "\n".join([f"* xyz {frame.charge} {frame.multiplicity}", *atoms, "*", ""])


def is_multiscale(job: Sequence[Line]) -> bool:
    """Whether a job is QM/MM or ONIOM, so that its line ``* xyz`` describes the inner region."""
    return source.find(job, rf"^!.*\bQM/\w|{_FORCE_FIELD_JOB}") is not None


def multiscale_state(
    path: object, job: Sequence[Line], inner_charge: Stated, inner_multiplicity: Stated
) -> tuple[Stated, Stated]:
    """The charge and multiplicity of all atoms of a multiscale job."""

    def setting(key: str) -> float | None:
        match = source.find(job, rf"\b{key}\b[\s=]*([-+]?[0-9]+)")
        return text.number(match[1], str(path)) if match else None

    cause = f"{path} is a multiscale job of ORCA, and states only the inner region's"
    has_force_field = source.find(job, _FORCE_FIELD_JOB) is not None
    charge: Stated = setting("charge_total")
    multiplicity: Stated = setting("mult_total") or setting("mult_medium")
    if charge is None:
        # The force field's file has the outer charges. Without one, ORCA's default total is 0.
        is_neutral = inner_charge == 0 and not has_force_field
        charge = 0 if is_neutral else unstated("charge", f"{cause} charge")
    if multiplicity is None:
        is_clear = inner_multiplicity == 1 or has_force_field
        multiplicity = inner_multiplicity if is_clear else unstated("multiplicity", f"{cause} spin")
    return charge, multiplicity


def _opens_atoms(line: Line) -> bool:
    """Whether atoms follow this line, or it names their file."""
    heading = _HEADING.fullmatch(line.text)
    if heading and heading[1].lower().endswith("file"):
        return bool(heading[4].strip("* "))  # without a name, the step before gives the atoms
    return bool(heading or _COORDS_BLOCK.match(line.text))


def _step_frames(path: object, job: list[Line], *, is_first: bool) -> Frames:
    structures: Frames = []
    for index, line in enumerate(job):
        if not _opens_atoms(line):
            continue
        heading = _HEADING.fullmatch(line.text)
        if not heading:
            structures.append(functools.partial(_coords_block, job, index))
            continue
        style = heading[1].lower()
        state = int(heading[2]), int(heading[3])
        if not style.endswith("file"):
            structures.append(functools.partial(_starred_block, job, index, style, state))
        elif is_first and not structures:  # a later job names what an earlier one will write
            name = heading[4].removesuffix("*").rstrip()
            structures += _outside_frames(job, line, style, name, state)
    if is_multiscale(job):
        return [functools.partial(_as_whole_system, path, job, frame) for frame in structures]
    return structures


def _as_whole_system(path: object, job: list[Line], read: Callable[[], Frame]) -> Frame:
    frame = read()
    charge, multiplicity = multiscale_state(path, job, frame.charge, frame.multiplicity)
    return replace(frame, _charge=charge, _multiplicity=multiplicity)


def _atom_lines(job: Sequence[Line], start: int, closing: str) -> list[Line]:
    """The lines after ``start``, up to the closing mark, without the atoms' own basis sets."""
    atoms: list[Line] = []
    in_basis = False
    for line in job[start + 1 :]:
        words = line.text.lower().split()
        if not in_basis and line.text.lower().startswith(closing):
            return atoms
        if not in_basis and not words[0].startswith("new"):
            if closing == "*" and line.text.endswith(closing):
                return [*atoms, line.with_words([line.text[:-1]])]
            atoms.append(line)
        if any(word.startswith("new") for word in words):
            in_basis = True
        if "end" in words:
            in_basis = False
    raise InputError(f"{job[start].place}: no {closing!r} closes the atoms. Check the file's end.")


def _starred_block(job: list[Line], start: int, style: str, state: geometry.State) -> Frame:
    """The structure between ``* xyz 0 1`` and ``*``."""
    return _frame(job, job[start], _atom_lines(job, start, "*"), style, state)


def _coords_block(job: list[Line], start: int) -> Frame:
    """The structure of a block ``%coords``."""

    def setting(key: str, default: str) -> str:
        match = source.find(job[start:], rf"\b{key}\b[\s=]*([-+]?\w+)")
        return match[1].lower() if match else default

    place = job[start].place
    settings = list(itertools.takewhile(lambda line: line.text.lower() != "coords", job[start:]))
    if len(settings) == len(job) - start:
        raise InputError(f"{place}: the block has no line 'coords' above atoms. Add it.")
    atoms = _atom_lines(job, start + len(settings), "end")
    charge = int(text.number(setting("charge", "0"), place))
    multiplicity = int(text.number(setting("mult", "1"), place))
    return _frame(job, job[start], atoms, setting("ctyp", "xyz"), (charge, multiplicity))


def _outside_frames(
    job: list[Line], heading: Line, style: str, name: str, state: geometry.State
) -> Frames:
    """The structures of the file that a line such as ``* xyzfile 0 1 name`` refers to."""
    path, lines = source.outside(heading, name)
    if style == "gzmtfile":
        atoms = [line for line in source.uncommented(path, lines, "#") if line.text]
        return [functools.partial(_frame, job, heading, atoms, "gzmt", state)]
    reader = pdb.frames if style == "pdbfile" else xyz.frames
    return [functools.partial(_in_state, read, state, path) for read in reader(path, lines)]


def _in_state(read: Callable[[], Frame], state: geometry.State, path: Path) -> Frame:
    return replace(read(), _charge=state[0], _multiplicity=state[1], sources=(path,))


def _frame(
    job: list[Line], heading: Line, atoms: list[Line], style: str, state: geometry.State
) -> Frame:
    if not atoms:
        raise InputError(f"{heading.place}: no atoms follow. Add them.")
    # A dollar sign freezes a coordinate, and braces hold a variable of %paras.
    decoration = re.compile(rf"{_ATOM_OPTION}|[${{}}]", re.IGNORECASE)
    atoms = [line.with_words([decoration.sub(" ", line.text)]) for line in atoms]
    if style.startswith("int"):
        atoms = [_in_gaussian_order(line, index) for index, line in enumerate(atoms)]
    variables = geometry.variables_of(line for line in job if "=" in line.text)
    in_bohr = source.find(job, r"^!.*\bbohrs\b|\bunits[\s=]+bohrs?\b") is not None
    return geometry.frame(atoms, state, variables, in_bohr=in_bohr, reads_ghosts=True)


def _in_gaussian_order(line: Line, index: int) -> Line:
    """ORCA's Z-matrix has the three atoms first, and zeros for those that do not exist yet."""
    words = line.words
    if len(words) != 7:
        raise InputError(
            f"{line.place}: expected an element, three atoms, a distance and two angles. Fill "
            "the line up with zeros."
        )
    reordered = [words[0]]
    for column in range(min(index, 3)):
        reordered += [words[1 + column], words[4 + column]]
    return line.with_words(reordered)
