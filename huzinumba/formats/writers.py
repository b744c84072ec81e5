"""Structures in the format that a file's name asks for."""

import gzip
from collections.abc import Callable, Sequence
from pathlib import Path

from huzinumba.errors import InputError
from huzinumba.formats import foreign, text
from huzinumba.formats.coordinates import charmm, gro, mmcif, mol2, pdb, schema, sdf, xyz
from huzinumba.formats.files import Place
from huzinumba.formats.frame import Frame
from huzinumba.formats.programs import orca, turbomole

_Writer = Callable[[Sequence[Frame]], str]


def _each(write: Callable[[Frame], str], closing: str = "") -> _Writer:
    return lambda frames: "".join(write(frame) + closing for frame in frames)


_SEVERAL: dict[str, _Writer] = {
    **dict.fromkeys((".xyz", ".extxyz"), _each(xyz.text_of)),
    **dict.fromkeys((".pdb", ".ent"), pdb.text_of),
    **dict.fromkeys((".sdf", ".sd"), _each(sdf.text_of, "$$$$\n")),
    **dict.fromkeys((".cif", ".mmcif"), mmcif.text_of),
    ".mol2": _each(mol2.text_of),
    ".gro": _each(gro.text_of),
}
_ONE: dict[str, _Writer] = {
    **dict.fromkeys((".crd", ".cor"), _each(charmm.text_of)),
    **dict.fromkeys((".coord", ".tmol", "coord"), _each(turbomole.text_of)),
    ".mol": _each(sdf.text_of),
    ".json": _each(schema.text_of),
    ".inp": _each(orca.text_of),
}
_NEED_MORE = {".pqr": "partial charges", ".fchk": "orbitals", ".fch": "orbitals"}


def check(path: Place, *, several: bool = False) -> None:
    """Refuse, before the work, a format that cannot hold a structure, or ``several``."""
    kind = text.kind(path)
    if kind in _NEED_MORE:
        raise InputError(
            f"Cannot write {path}, whose format needs {_NEED_MORE[kind]}: name it .xyz or .pdb."
        )
    if several and kind not in _SEVERAL and (kind in _ONE or foreign.holds_one(path)):
        raise InputError(
            f"{path} can hold only one structure: name a trajectory .xyz, .pdb, .sdf or .traj."
        )


def content(path: Place, frames: Sequence[Frame]) -> bytes:
    """Extended XYZ, unless the name asks for another format. It is packed if the name says so."""
    check(path, several=len(frames) > 1)
    writer = (_SEVERAL | _ONE).get(text.kind(path))
    if writer is None and (name := foreign.written_format(path)):
        data = foreign.content(path, name, frames)
    else:
        data = (writer or _SEVERAL[".xyz"])(frames).encode()
    packer = text.PACKED.get(Path(path).suffix.lower())
    if packer is gzip:
        return gzip.compress(data, mtime=0)  # so that a run repeats to the last bit
    return packer.compress(data) if packer else data
