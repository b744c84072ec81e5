"""Reading a structure in any format, and refusing one that cannot be what it seems."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from huzinumba.atoms import bonds, elements
from huzinumba.atoms.units import BOHR
from huzinumba.errors import InputError, is_whole, warn
from huzinumba.formats import foreign, text
from huzinumba.formats.coordinates import charmm, gro, mmcif, mol2, pdb, schema, sdf, xyz
from huzinumba.formats.frame import Frame, Frames, Steps
from huzinumba.formats.programs import fragments, gaussian, orca, outputs, turbomole
from huzinumba.numerics.arrays import Array, Indices

_Reader = Callable[[str | os.PathLike[str], list[str]], Frames]

READERS: dict[str, _Reader] = {
    **dict.fromkeys((".xyz", ".extxyz"), xyz.frames),
    **dict.fromkeys((".pdb", ".ent"), partial(pdb.frames, pqr=False)),
    ".pqr": partial(pdb.frames, pqr=True),
    **dict.fromkeys((".sdf", ".sd", ".mol"), sdf.frames),
    **dict.fromkeys((".mol2", ".ml2"), mol2.frames),
    ".gro": gro.frames,
    **dict.fromkeys((".crd", ".cor"), charmm.frames),
    **dict.fromkeys((".fchk", ".fch", ".fck"), outputs.checkpoint_frames),
    ".gjf": gaussian.frames,
}
"""By extension: from a file's name and lines to its structures."""
_SIGNS: dict[str, _Reader] = {
    schema.SIGN: schema.frames,
    mmcif.SIGN: mmcif.frames,
    r"^@<TRIPOS>ATOM": mol2.frames,
    fragments.QCHEM_SIGN: fragments.qchem_frames,
    turbomole.SIGN: turbomole.frames,
    orca.SIGN: orca.frames,
    fragments.PSI4_SIGN: fragments.psi4_frames,
    gaussian.SIGN: gaussian.frames,
}
"""By content, since programs share extensions such as .in and .inp."""
_OUR_SIGN = r'\A\s*\{\s*"format"\s*:\s*"huzinumba '
_OUTPUTS = (".out", ".log", ".nwo")
_DRAWINGS = (".sdf", ".sd", ".mol")
_NOBLE = (2, 10, 18, 36, 54, 86)


def _frames(path: str | os.PathLike[str]) -> Frames:
    data, kind = text.read_bytes(path), text.kind(path)
    if kind in READERS:
        return READERS[kind](path, text.lines_of(path, data))
    is_file = Path(path).is_file()
    try:
        lines = text.lines_of(path, data)
    except InputError:  # some of ASE's formats are binary
        if is_file and (found := foreign.frames(path, data)):
            return found
        raise
    if xyz.is_counted(lines):
        return xyz.frames(path, lines)
    if program := outputs.program_of(lines):  # first, since an output echoes its input
        return outputs.frames(path, lines, program)
    if kind in _OUTPUTS and (found := outputs.other_frames(path, lines)):
        return found
    content = "\n".join([*lines, ""])
    if text.has(_OUR_SIGN, content):
        raise InputError(
            f"{path} holds huzinumba's results, not a structure: write one with --output, or take "
            "the molecule of Result.load."
        )
    if reader := next((own for sign, own in _SIGNS.items() if text.has(sign, content)), None):
        return reader(path, lines)
    if kind in (".com", ".gau"):
        return gaussian.frames(path, lines)
    found = foreign.frames(path, data) if is_file else None
    return xyz.frames(path, lines) if found is None else found


def read(path: str | os.PathLike[str], frame: int | None, *, check_unit: bool) -> Frame:
    """One structure: the first, or an output's last, unless ``frame`` picks another."""
    frames = _frames(path)
    if frame is None:
        frame = -1 if isinstance(frames, Steps) else 0
        if len(frames) > 1 and frame == 0:
            warn(f"{path} holds {len(frames)} frames. The first is used: pick one with frame.")
    if not is_whole(frame) or not -len(frames) <= frame < len(frames):
        raise InputError(f"There is no such frame: {path} holds {len(frames)}.")
    return _checked(path, frames[frame](), check_unit)


def read_all(path: str | os.PathLike[str], *, check_unit: bool) -> list[Frame]:
    """Every structure, or only an output's last.

    The first speaks for the unit, since a later one may be stretched on purpose.
    """
    if not (frames := _frames(path)):
        raise InputError(f"{path} holds no structure: check the file.")
    first, *others = frames[-1:] if isinstance(frames, Steps) else frames
    return [_checked(path, first(), check_unit), *(own() for own in others)]


def holds_one(path: str | os.PathLike[str]) -> bool:
    """Whether a structure can be read from the file."""
    try:
        return bool(_frames(path)[0]().symbols)
    except (InputError, IndexError):
        return False


def _checked(path: str | os.PathLike[str], found: Frame, check_unit: bool) -> Frame:
    numbers = np.array([elements.atomic_number(symbol) for symbol in found.symbols])
    if check_unit and not found.has_unit and len(numbers) > 1:
        _check_geometry(path, numbers, np.array(found.coordinates))
    if (found.namings or text.kind(path) in _DRAWINGS) and 6 in numbers and 1 not in numbers:
        warn(f"{path} has carbon but no hydrogen: add the hydrogens if they were left implicit.")
    return found


def _neighbours(numbers: Indices, places: Array) -> tuple[Indices, Array]:
    """Each atom's nearest four, and their distances as shares of a bond's."""
    coordinates, radii = places / BOHR, bonds.covalent_radii(numbers)
    distances, nearest = KDTree(coordinates).query(coordinates, k=min(5, len(numbers)))
    return nearest[:, 1:], distances[:, 1:] / (radii[:, None] + radii[nearest[:, 1:]])


def seems_in_bohr(numbers: Indices, places: Array) -> bool:
    """Whether these places, taken as ångström, leave no bond, but would make bonds as bohr."""
    closest = _neighbours(numbers, places)[1].min(axis=1)[~np.isin(numbers, _NOBLE)]
    return len(closest) > 1 and closest.min() > 1.35 and 0.75 < np.median(closest) * BOHR < 1.25


def _check_geometry(path: object, numbers: Indices, places: Array) -> None:
    if not (np.abs(places) <= text.LARGEST).all() or len(np.unique(places, axis=0)) < len(numbers):
        return  # the molecule's own checks name the atoms
    if seems_in_bohr(numbers, places):
        finding = f"{path}: no two atoms are bonded in ångström, but they would be in bohr."
        remedy = "Say which it is, with unit='bohr' or unit='angstrom' (--unit)."
        if len(numbers) > 2 and (numbers > 1).any():
            raise InputError(f"{finding} {remedy}")
        warn(f"{finding} They are read as ångström. {remedy}")  # a stretched bond, perhaps

    nearest, stretch = _neighbours(numbers, places)
    crowded = (numbers == 6) & ((stretch < bonds.LONGEST).sum(axis=1) > 3)
    shrunken = (numbers[:, None] > 1) & (numbers[nearest] > 1) & (stretch < 0.72)
    if len(numbers) > 3 and not np.ptp(places, axis=0).all() and (crowded.any() or shrunken.any()):
        raise InputError(
            f"{path}: all atoms lie in a plane, with the bonds of a flat 2D drawing. Save a 3D "
            "structure, or insist with unit='angstrom' (--unit)."
        )
