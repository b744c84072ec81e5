"""Completing a molecule of which only the symmetry-unique atoms are listed, in NWChem's axes."""

import re

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from huzinumba.numerics.arrays import Array

_SAME_POSITION = 0.02  # in ångström
_INVERSION = -np.eye(3)
_XY_MIRROR = np.diag([1.0, 1.0, -1.0])
# The principal axis is z. By its order: the angle from x, in degrees, of a vertical mirror plane
# or of a twofold axis.
_MIRROR_OF_CNV = {2: 0.0, 3: 45.0, 4: 0.0, 5: 0.0, 6: 45.0}
_AXIS_OF_DN = {2: 0.0, 3: 45.0, 4: 0.0, 5: 90.0, 6: 45.0}
_AXIS_OF_DND = {2: 0.0, 3: 45.0, 4: 22.5, 5: 0.0, 6: 15.0}


def operations(name: str) -> list[Array] | None:
    """The 3 × 3 matrices of a group such as "c2v", the identity first, or None if it is unknown."""
    generators = _generators(name.lower())
    if generators is None:
        return None
    group: list[Array] = [np.eye(3)]
    for member in group:  # grows until it is closed
        for generator in generators:
            product = generator @ member
            if np.abs(np.array(group) - product).max(axis=(1, 2)).min() > 1e-6:
                group.append(product)
    return group


def completed(symbols: list[str], positions: Array, group: list[Array]) -> tuple[list[str], Array]:
    """All atoms, in ångström. Each listed atom is followed by its images that were not listed."""
    listed = KDTree(positions)
    all_symbols: list[str] = []
    all_positions: list[Array] = []
    is_covered = np.zeros(len(symbols), dtype=bool)
    for atom, symbol in enumerate(symbols):
        orbit = [positions[atom]]
        images = [] if is_covered[atom] else np.array(group) @ positions[atom]
        for image in images:
            distance, nearest = listed.query(image)
            if distance < _SAME_POSITION and symbols[nearest] == symbol:
                is_covered[nearest] = True
            elif np.linalg.norm(np.array(orbit) - image, axis=1).min() > _SAME_POSITION:
                orbit.append(image)
        all_symbols += [symbol] * len(orbit)
        all_positions += orbit
    return all_symbols, np.array(all_positions)


def _rotation(axis: list[float], order: int) -> Array:
    direction = np.array(axis) / np.linalg.norm(axis)
    return np.asarray(Rotation.from_rotvec(2 * np.pi / order * direction).as_matrix())


def _horizontal(degrees: float) -> list[float]:
    return [np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0.0]


def _generators(name: str) -> list[Array] | None:
    z_axis = [0.0, 0.0, 1.0]
    threefold = _rotation([1, 1, 1], 3)
    tetrahedral = [threefold, _rotation(z_axis, 2)]
    octahedral = [threefold, _rotation(z_axis, 4)]
    icosahedral = [_rotation(z_axis, 5), _rotation([*_horizontal(36)[:2], 0.5], 5)]
    special = {
        "cs": [_XY_MIRROR],
        "ci": [_INVERSION],
        "t": tetrahedral,
        "th": [*tetrahedral, _INVERSION],
        "td": [threefold, _XY_MIRROR @ _rotation(z_axis, 4)],
        "o": octahedral,
        "oh": [*octahedral, _INVERSION],
        "i": icosahedral,
        "ih": [*icosahedral, _INVERSION],
    }
    axial = re.fullmatch(r"([cds])([1-8])([vhd]?)", name)
    if not axial:
        return special.get(name)
    family = axial[1] + axial[3]
    order = int(axial[2])
    principal = _rotation(z_axis, order)
    if family == "c":
        return [principal]
    if family == "ch":
        return [principal, _XY_MIRROR]
    if family == "s":
        return [_XY_MIRROR @ principal]
    if order not in _AXIS_OF_DN:
        return None
    if family == "cv":
        return [principal, _XY_MIRROR @ _rotation(_horizontal(_MIRROR_OF_CNV[order]), 2)]
    if family == "dd":
        twofold = _rotation(_horizontal(_AXIS_OF_DND[order]), 2)
        return [_XY_MIRROR @ _rotation(z_axis, 2 * order), twofold]
    dihedral = [principal, _rotation(_horizontal(_AXIS_OF_DN[order]), 2)]
    return {"d": dihedral, "dh": [*dihedral, _XY_MIRROR]}.get(family)
