"""Atoms as input files place them: by Cartesian coordinates, a Z-matrix or both, with variables.

ASE's Z-matrices fail on straight angles, and misplace atoms that follow Cartesian ones.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from huzinumba.atoms.units import BOHR
from huzinumba.errors import InputError
from huzinumba.formats import ghosts, labels, text
from huzinumba.formats.frame import Frame, check_atom_count, refuse_cell
from huzinumba.formats.programs.source import Line
from huzinumba.numerics.arrays import Array

_DEFINITION = re.compile(r"([A-Za-z]\w*)(?:\s*=\s*|[\s,]+)([^\s,;]+)")
_DUMMY = re.compile(r"(?:xx?|da)[0-9]*", re.IGNORECASE)
_INTEGER = re.compile(r"[+-]?[0-9]{1,9}")

State = tuple[int, int] | tuple[None, None]
"""The charge and multiplicity."""


def variables_of(lines: Iterable[Line]) -> dict[str, str]:
    """The values in lines such as ``r1 = 0.96``, by lower-case name. The first definition holds."""
    variables: dict[str, str] = {}
    for line in lines:
        if match := _DEFINITION.match(line.text):
            variables.setdefault(match[1].lower(), match[2])
    return variables


def frame(
    atoms: Sequence[Line],
    state: State,
    variables: Mapping[str, str],
    *,
    in_bohr: bool = False,
    in_radians: bool = False,
    element_of: Callable[[str, str], str] | None = None,
    reads_ghosts: bool = False,
) -> Frame:
    """The structure of these lines, without the dummy atoms that a Z-matrix uses to place others.

    ``element_of`` takes a label and its place, for a program with its own rules for labels.
    Ghost atoms are refused, unless ``reads_ghosts`` is set or ``element_of`` gives them a symbol.
    """
    check_atom_count(len(atoms), str(atoms[0].path))
    builder = _Builder(variables, 1.0 if in_radians else np.pi / 180)
    for line in atoms:
        builder.add(line)
    is_real = [not (builder.has_z_matrix and _DUMMY.fullmatch(_label(line))) for line in atoms]
    real_atoms = list(itertools.compress(atoms, is_real))
    if not real_atoms:
        raise InputError(f"{atoms[0].place}: there are only dummy atoms. Add the real ones.")
    coordinates = (np.array(builder.positions)[is_real] * (BOHR if in_bohr else 1.0)).tolist()
    if element_of:
        symbols = [element_of(_label(line), line.place) for line in real_atoms]
    else:
        atom_labels = [_label(line) for line in real_atoms]
        ghost_atoms: list[int] = []
        if reads_ghosts:
            atom_labels, ghost_atoms = ghosts.without_marks(atom_labels)
        for label, line in zip(atom_labels, real_atoms, strict=True):
            if ghosts.is_ghost(label):
                ghosts.refuse(_label(line), line.place)
        # Force-field types, fragments, isotopes and tags follow the element.
        names = [re.split(r"[-(@_]", label)[0] or label for label in atom_labels]
        rows = [line.row for line in real_atoms]
        symbols = labels.symbols(names, coordinates, atoms[0].path, rows)
        symbols = ghosts.marked(symbols, ghost_atoms)
    sources = tuple({Path(str(line.path)) for line in atoms})
    return Frame(symbols, coordinates, *state, has_unit=in_bohr, sources=sources)


def _label(line: Line) -> str:
    return (line.words or [line.text])[0]


class _Builder:
    """Places one atom after another. A Z-matrix refers to earlier atoms, its anchors."""

    def __init__(self, variables: Mapping[str, str], radians_per_unit: float) -> None:
        self.positions: list[Array] = []
        self.has_z_matrix = False
        self._variables = variables
        self._radians_per_unit = radians_per_unit
        self._atoms_of_label: dict[str, list[int]] = {}

    def add(self, line: Line) -> None:
        """Place the atom of this line."""
        label, *words = line.words or [line.text]
        if label.lower() == "tv":
            refuse_cell(line.place)
        self.positions.append(self._position(line, words))
        self._atoms_of_label.setdefault(label.lower(), []).append(len(self.positions) - 1)

    def _position(self, line: Line, words: list[str]) -> Array:
        z_matrix_words = 2 * min(len(self.positions), 3)
        if len(words) == 7 and words[6] == "0":  # Gaussian's mark of a dihedral angle
            words = words[:6]
        if len(words) == z_matrix_words:
            anchors = [self._anchor(word) for word in words[::2]]
            if None not in anchors and len(set(anchors)) == len(anchors):
                self.has_z_matrix |= bool(anchors)
                internals = [self._number(word, line) for word in words[1::2]]
                points = [self.positions[anchor] for anchor in anchors if anchor is not None]
                return self._from_internals(line, points, internals)
        # More columns may follow z, unless the first number could be that of an atom.
        if len(words) == 3 or (len(words) > 3 and not _INTEGER.fullmatch(words[0])):
            return np.array([self._number(word, line) for word in words[:3]])
        label = _label(line)
        if ghosts.is_ghost(label) and not (_DUMMY.fullmatch(label) or ghosts.unmarked(label)):
            ghosts.refuse(label, line.place)
        raise InputError(
            f"{line.place}: cannot place the atom {line.text[:60]!r}. Give x, y and z, or a "
            "distance, an angle and a dihedral angle to different atoms above it."
        )

    def _anchor(self, word: str) -> int | None:
        """The earlier atom that a number or a unique label refers to."""
        if _INTEGER.fullmatch(word):
            return int(word) - 1 if 0 < int(word) <= len(self.positions) else None
        atoms = self._atoms_of_label.get(word.lower(), [])
        return atoms[0] if len(atoms) == 1 else None

    def _number(self, word: str, line: Line) -> float:
        """The value of a number, or of a variable with an optional sign."""
        variable = re.fullmatch(r"([+-]?)([A-Za-z]\w*)", word)
        if not variable:
            return text.number(word, line.place)
        sign, name = variable.groups()
        if name.lower() not in self._variables:
            raise InputError(
                f"{line.place}: the variable {name[:40]!r} has no value. Define it, or write "
                "a number."
            )
        number = text.number(self._variables[name.lower()], f"{line.place}, {name}")
        return -number if sign == "-" else number

    def _from_internals(self, line: Line, anchors: list[Array], internals: list[float]) -> Array:
        """The point at a distance, an angle and a dihedral angle from up to three anchors.

        As in Gaussian, the first bond lies along z and the first angle in the xz plane.
        """
        if not anchors:
            return np.zeros(3)
        distance = internals[0]
        if len(anchors) == 1:
            return anchors[0] + [0, 0, distance]
        angle, dihedral = np.array([*internals[1:], 0.0][:2]) * self._radians_per_unit
        axis = anchors[1] - anchors[0]
        if not axis.any():
            raise InputError(f"{line.place}: the angle's atoms coincide. Correct their distance.")
        axis = axis / np.linalg.norm(axis)
        # The dihedral angle is measured from the third anchor, or else from x or y.
        references = [*(anchor - anchors[1] for anchor in anchors[2:]), *np.eye(3)[:2]]
        normals = [reference - axis * (reference @ axis) for reference in references]
        chosen = next(k for k, normal in enumerate(normals) if np.linalg.norm(normal) > 1e-6)
        is_dihedral_free = abs(np.sin(angle)) < 1e-6 or self._all_lie_on(anchors[0], axis)
        if chosen and len(anchors) == 3 and not is_dihedral_free:
            raise InputError(
                f"{line.place}: the dihedral angle refers to three atoms in a line. Choose others, "
                "or add a dummy atom X."
            )
        normal = normals[chosen] / np.linalg.norm(normals[chosen])
        rotated = np.cos(dihedral) * normal + np.sin(dihedral) * np.cross(normal, axis)
        return anchors[0] + distance * (np.cos(angle) * axis + np.sin(angle) * rotated)

    def _all_lie_on(self, point: Array, axis: Array) -> bool:
        return bool(np.abs(np.cross(np.array(self.positions) - point, axis)).max() < 1e-6)
