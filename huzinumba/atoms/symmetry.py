"""The point group of a structure that is symmetric only to an optimizer's tolerance."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from huzinumba.numerics.arrays import Array, Indices

_POSITION_TOLERANCE = 0.05  # bohr
_MASS_TOLERANCE = 0.01  # dalton


class PointGroup(NamedTuple):
    """Its Schoenflies symbol, and how many of its operations are rotations."""

    name: str
    symmetry_number: int


def point_group(masses: Array, coordinates: Array, *, is_linear: bool) -> PointGroup:
    """The group of atoms at these coordinates, in bohr. An isotope lowers the symmetry."""
    centred = coordinates - np.average(coordinates, 0, masses)
    if len(masses) == 1:
        return PointGroup("Kh", 1)
    if is_linear:
        axis = np.linalg.svd(centred)[2][0]
        on_axis = np.outer(centred @ axis, axis)
        has_inversion = _images(masses, on_axis, -np.eye(3))[1] < _POSITION_TOLERANCE
        return PointGroup("Dinfh", 2) if has_inversion else PointGroup("Cinfv", 1)
    operations = _operations(masses, centred)
    proper = [matrix for matrix in operations if np.linalg.det(matrix) > 0]
    improper = [matrix for matrix in operations if np.linalg.det(matrix) < 0]
    return PointGroup(_schoenflies_symbol(proper, improper), len(proper))


def operations(masses: Array, coordinates: Array) -> list[tuple[Array, Indices]]:
    """The symmetry operations, each as a 3 × 3 matrix and the atom that it takes each one to.

    Of a linear structure's infinitely many, they are those that keep its principal axes.
    """
    centred = coordinates - np.average(coordinates, 0, masses)
    axes = np.linalg.eigh(centred.T @ centred)[1].T
    if np.abs(centred @ axes[:2].T).max() < _POSITION_TOLERANCE / 2:
        matrices = [(axes.T * signs) @ axes for signs in itertools.product((1, -1), repeat=3)]
    else:
        matrices = _operations(masses, centred)
    matches = [(matrix, *_images(masses, centred, matrix)) for matrix in matrices]
    return [
        (matrix, images) for matrix, images, error in matches if error < 2 * _POSITION_TOLERANCE
    ]


def _images(masses: Array, centred: Array, operation: Array) -> tuple[Indices, float]:
    """The atom that an operation takes each one to, and the largest distance by which it misses."""
    distances, images = KDTree(centred).query(centred @ operation.T)
    is_alike = np.allclose(masses[images], masses, atol=_MASS_TOLERANCE)
    return images, float(distances.max()) if is_alike else np.inf


def _best_orthogonal_map(vectors: Array, targets: Array) -> Array:
    """The orthogonal matrix that takes the rows of ``vectors`` nearest to those of ``targets``."""
    left, _, right = np.linalg.svd(targets.T @ vectors)
    return np.asarray(left @ right)


def _operations(masses: Array, centred: Array) -> list[Array]:
    """The symmetry operations of a structure that is not linear, as 3 × 3 matrices.

    An operation is fixed by where it takes two atoms, and by whether it mirrors.
    """
    radii = np.linalg.norm(centred, axis=1)
    first = int(radii.argmax())
    second = int(np.linalg.norm(np.cross(centred, centred[first]), axis=1).argmax())

    def axes(a: int, b: int, handedness: int) -> Array:
        normal = handedness * np.cross(centred[a], centred[b]) / radii[a]
        return np.array([centred[a], centred[b], normal])

    def possible_images(atom: int) -> Indices:
        same_radius = abs(radii - radii[atom]) < _POSITION_TOLERANCE
        return np.flatnonzero(same_radius & (abs(masses - masses[atom]) < _MASS_TOLERANCE))

    operations = []
    distance = np.linalg.norm(centred[first] - centred[second])
    old_axes = axes(first, second, 1)
    candidates = itertools.product(possible_images(first), possible_images(second), (1, -1))
    for a, b, handedness in candidates:
        if abs(np.linalg.norm(centred[a] - centred[b]) - distance) >= 2 * _POSITION_TOLERANCE:
            continue
        new_axes = axes(a, b, handedness)
        images, error = _images(masses, centred, _best_orthogonal_map(old_axes, new_axes))
        if error < 10 * _POSITION_TOLERANCE:  # two atoms give it only roughly, so fit it to all
            targets = np.vstack([centred[images], new_axes])
            operation = _best_orthogonal_map(np.vstack([centred, old_axes]), targets)
            if _images(masses, centred, operation)[1] < _POSITION_TOLERANCE:
                operations.append(operation)
    return operations


def _schoenflies_symbol(proper: list[Array], improper: list[Array]) -> str:
    """The name of the group with these proper and improper rotations."""
    angles = np.arccos(np.clip([(np.trace(rotation) - 1) / 2 for rotation in proper], -1, 1))
    n = round(2 * np.pi / min(angles[angles > 0.2], default=2 * np.pi))  # of the main axis, Cn
    mirror_planes = sum(np.trace(operation) > 0.98 for operation in improper)
    has_inversion = any(np.trace(operation) < -2.98 for operation in improper)
    if len(proper) > 2 * n:
        family = {12: "T", 24: "O", 60: "I"}.get(len(proper), "?")
        suffix = "h" if has_inversion else "d"
    elif len(proper) == 2 * n:
        family = f"D{n}"
        suffix = "h" if mirror_planes > n else "d"
    elif improper and n == 1:
        return "Ci" if has_inversion else "Cs"
    elif improper and not mirror_planes:
        return f"S{2 * n}"
    else:
        family = f"C{n}"
        suffix = "h" if mirror_planes == 1 else "v"
    return family + suffix if improper else family
