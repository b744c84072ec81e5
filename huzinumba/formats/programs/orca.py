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
from huzinumba.formats.frame import Frame, Frames
from huzinumba.formats.programs import geometry, source
from huzinumba.formats.programs.source import Line

SIGN = r"^[ \t]*(?:\*[ \t]*(?:xyz|int|gzmt|pdb)[a-z]*[ \t]+[-+−]?[0-9]|%[ \t]*coords\b)"
_HEAD = re.compile(r"\*\s*([a-z]+)\s+([+-]?[0-9]{1,9})[\s,]+([0-9]{1,9})\b\s*(.*)", re.I)
_ATOM_OPTION = r"\s(?:new\w+|del\w+|[mz]\s*=).*"


def frames(path: object, lines: list[str]) -> Frames:
    """The structure of each job that has one."""
    found: Frames = []
    filled = [line for line in source.uncommented(path, lines, "#") if line.text]
    if source.find(filled, r"^%\s*pointcharges"):
        source.warn_of_charges(path)
    for job in source.parted(filled, r"\$new_job"):
        for k, line in enumerate(job):
            if re.match(r"%\s*coords\b", line.text, re.IGNORECASE):
                found.append(functools.partial(_of_block, job, k))
            elif head := _HEAD.fullmatch(line.text):
                kind, state = head[1].lower(), (int(head[2]), int(head[3]))
                if not kind.endswith("file"):
                    found.append(functools.partial(_of_stars, job, k, kind, state))
                elif not found:  # a later job names what an earlier one is going to write
                    found += _of_file(job, line, kind, head[4].removesuffix("*").rstrip(), state)
    if not found:
        raise InputError(f"{path} has no line such as '* xyz 0 1' above its atoms: add it.")
    return found


def text_of(frame: Frame) -> str:
    """The coordinate block, to which the user adds the keywords."""
    atoms = xyz.text_of(frame).splitlines()[2:]
    return "\n".join([f"* xyz {frame.charge} {frame.multiplicity}", *atoms, "*", ""])


def _until(job: Sequence[Line], start: int, end: str) -> list[Line]:
    """The lines after one, up to the closing mark, without the atoms' own bases."""
    found, in_basis = list[Line](), False
    for line in job[start + 1 :]:
        words = line.text.lower().split()
        if not in_basis and line.text.lower().startswith(end):
            return found
        if not in_basis and not words[0].startswith("new"):
            found.append(line)
            if end == "*" and line.text.endswith(end):
                return [*found[:-1], line.saying([line.text[:-1]])]
        in_basis = (
            in_basis or any(word.startswith("new") for word in words)
        ) and "end" not in words
    raise InputError(f"{job[start].place}: no {end!r} closes the atoms. Check the file's end.")


def _of_stars(job: list[Line], start: int, kind: str, state: geometry.State) -> Frame:
    return _frame(job, job[start], _until(job, start, "*"), kind, state)


def _of_block(job: list[Line], start: int) -> Frame:
    def setting(key: str) -> str | None:
        match = source.find(job[start:], rf"\b{key}\b[\s=]*([-+]?\w+)")
        return match and match[1].lower()

    head = list(itertools.takewhile(lambda own: own.text.lower() != "coords", job[start:]))
    if len(head) == len(job) - start:
        raise InputError(f"{job[start].place}: the block has no line 'coords' above atoms. Add it.")
    atoms, place = _until(job, start + len(head), "end"), job[start].place
    charge = int(text.number(setting("charge") or "0", place))
    state = charge, int(text.number(setting("mult") or "1", place))
    return _frame(job, job[start], atoms, setting("ctyp") or "xyz", state)


def _of_file(job: list[Line], line: Line, kind: str, name: str, state: geometry.State) -> Frames:
    path, lines = source.outside(line, name)
    if kind == "gzmtfile":
        atoms = [own for own in source.uncommented(path, lines, "#") if own.text]
        return [functools.partial(_frame, job, line, atoms, "gzmt", state)]
    reader = pdb.frames if kind == "pdbfile" else xyz.frames
    return [functools.partial(_in_state, own, state, path) for own in reader(path, lines)]


def _in_state(frame: Callable[[], Frame], state: geometry.State, path: Path) -> Frame:
    return replace(frame(), _charge=state[0], _multiplicity=state[1], sources=(path,))


def _frame(
    job: list[Line], head: Line, atoms: list[Line], kind: str, state: geometry.State
) -> Frame:
    if not atoms:
        raise InputError(f"{head.place}: no atoms follow. Add them.")
    # A dollar sign freezes a coordinate, and braces hold a variable of %paras.
    bare = (re.sub(rf"{_ATOM_OPTION}|[${{}}]", " ", own.text, flags=re.IGNORECASE) for own in atoms)
    atoms = [line.saying([own]) for line, own in zip(atoms, bare, strict=True)]
    if kind.startswith("int"):
        atoms = [_as_gaussians(line, k) for k, line in enumerate(atoms)]
    variables = geometry.variables_of(line for line in job if "=" in line.text)
    in_bohr = source.find(job, r"^!.*\bbohrs\b|\bunits[\s=]+bohrs?\b") is not None
    return geometry.frame(atoms, state, variables, in_bohr=in_bohr)


def _as_gaussians(line: Line, index: int) -> Line:
    """ORCA's Z-matrix has the three atoms first, and zeros for those that do not exist yet."""
    if len(words := line.words) != 7:
        raise InputError(
            f"{line.place}: expected an element, three atoms, a distance and two angles. Fill "
            "the line up with zeros."
        )
    return line.saying([words[0], *(w for k in range(min(index, 3)) for w in words[k + 1 :: 3])])
