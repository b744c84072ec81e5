"""GROMACS's GRO files. ASE's reader takes CL for carbon, and knows one frame and one precision."""

import functools

import numpy as np
from scipy.spatial import KDTree

from huzinumba.errors import InputError, warn
from huzinumba.formats import state, text
from huzinumba.formats.coordinates import residues
from huzinumba.formats.frame import Frame, Frames, check_atom_count

_NANOMETRE = 10.0
_BOND = 1.6  # ångström


def frames(path: object, lines: list[str]) -> Frames:
    """Each has a title, a count, its atoms and a box."""
    found: Frames = []
    at = 0
    while at < len(lines):
        count = text.count(lines[at + 1]) if at + 1 < len(lines) else None
        if count is None and not lines[at].strip():
            at += 1
            continue
        check_atom_count(count or 0, f"{path}, line {at + 2},")
        box = "".join(lines[at + 2 + (count or 0) :][:1]).split()
        if not count or len(box) not in (3, 9) or not all(map(text.is_number, box)):
            raise InputError(
                f"{path}, line {at + 2}: expected the number of atoms, then as many lines and "
                "the box. Check that this is a whole GRO file."
            )
        found.append(functools.partial(_frame, path, lines, range(at + 2, at + 2 + count)))
        at += count + 3
    return found


def _frame(path: object, lines: list[str], rows: range) -> Frame:
    coordinates = []
    for row in rows:
        line, place = lines[row], f"{path}, line {row + 1}"
        point = line.find(".", 20)
        width = line.find(".", point + 1) - point  # it grows with the precision
        if point != 24 or line[point + 2 * width : point + 2 * width + 1] != "." or width < 6:
            raise InputError(
                f"{place}: three coordinates do not start in column 21. Keep GRO's fixed columns."
            )
        words = (line[20 + k * width : 20 + (k + 1) * width].strip() for k in range(3))
        coordinates.append([text.number(word, place) * _NANOMETRE for word in words])
    names = [lines[row][10:15].strip() for row in rows]
    namings = tuple(residues.naming(*(lines[row][k : k + 5] for k in (10, 5, 0))) for row in rows)
    box = [text.number(word, str(path)) * _NANOMETRE for word in lines[rows.stop].split()]
    if _is_split(coordinates, [own.number for own in namings], box):
        warn(f"{path}: the box cuts through a residue. Make it whole with gmx trjconv -pbc whole.")
    symbols = residues.symbols(names, namings, coordinates, path, rows)
    charge, multiplicity = state.in_title(lines[rows.start - 2])
    return Frame(symbols, coordinates, charge, multiplicity, namings, has_unit=True)


def _is_split(coordinates: list[list[float]], numbers: list[str], box: list[float]) -> bool:
    """Whether two atoms of a residue are bonded across the walls of a rectangular box."""
    if min(box[:3]) < 4 * _BOND or any(box[3:]):
        return False
    places, residue = np.array(coordinates), np.array(numbers)
    tree = KDTree(places % box[:3] % box[:3], boxsize=box[:3])  # twice, as −1e-17 wraps to the wall
    first, second = tree.query_pairs(_BOND, output_type="ndarray").T
    is_far = np.linalg.norm(places[first] - places[second], axis=1) > 2 * _BOND
    return bool((is_far & (residue[first] == residue[second])).any())


def text_of(frame: Frame) -> str:
    """In a box with a nanometre to spare."""
    places = np.asarray(frame.coordinates) / _NANOMETRE
    if not -999 < places.min() <= places.max() < 9999:
        raise InputError("The coordinates do not fit GRO's columns: write an XYZ file.")
    atoms = (
        f"{residues.numbered(own)[0] % 100_000:5}{own.residue:<5.5}{own.atom:>5.5}{k % 100_000:5}"
        + "".join(f"{value:z8.3f}" for value in row)
        for k, (own, row) in enumerate(zip(residues.written(frame), places, strict=True), 1)
    )
    box = "".join(f"{side:10.5f}" for side in np.ptp(places, axis=0) + 1)
    return "\n".join([state.title(frame), f"{len(places):5}", *atoms, box, ""])
