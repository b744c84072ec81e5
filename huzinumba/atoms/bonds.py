"""Bonds, judged by distance against the covalent radii of Cordero and others (2008)."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from huzinumba.atoms.units import BOHR
from huzinumba.numerics.arrays import Array, Indices

LONGEST = 1.25
"""A bond's greatest length, over the sum of its atoms' radii."""
CHANGE = 0.15
"""A bond counts as changed when its length changes by this share of that sum."""


def covalent_radii(numbers: Indices | int) -> Array:
    """The covalent radii of these elements, in bohr."""
    from ase.data import covalent_radii

    return np.asarray(covalent_radii[numbers] / BOHR)


def stretch(numbers: Indices, coordinates: Array, pairs: Indices) -> Array:
    """Each pair's distance over the sum of its radii."""
    lengths = np.linalg.norm(coordinates[pairs[:, 0]] - coordinates[pairs[:, 1]], axis=1)
    return np.asarray(lengths / covalent_radii(numbers)[pairs].sum(axis=1))


def bonds(numbers: Indices, coordinates: Array, longest: float = LONGEST) -> Indices:
    """The bonded pairs (i, j) with i < j, in order."""
    reach = 2 * longest * covalent_radii(numbers).max()
    pairs = KDTree(coordinates).query_pairs(reach, output_type="ndarray")
    pairs = pairs[stretch(numbers, coordinates, pairs) < longest]
    return np.asarray(pairs[np.lexsort(pairs.T[::-1])])


def compared(
    numbers: Indices, structures: Sequence[Array], longest: float = LONGEST
) -> tuple[Indices, Array]:
    """The pairs that are bonded in any structure, and their stretch as (structures, pairs)."""
    pairs = np.unique(np.vstack([bonds(numbers, xyz, longest) for xyz in structures]), axis=0)
    return pairs, np.array([stretch(numbers, xyz, pairs) for xyz in structures])


def changing(numbers: Indices, structures: Sequence[Array]) -> Indices:
    """The bonds that are made or broken between these structures, wholly or in good part."""
    pairs, stretches = compared(numbers, structures)
    return pairs[(stretches.max(axis=0) > 1 + CHANGE) & (np.ptp(stretches, axis=0) > CHANGE)]


def leaving(pairs: Indices, atoms: Iterable[int]) -> Indices:
    """The bonds that lead out of a set of atoms, as (inner, outer)."""
    inside = np.isin(pairs, list(atoms))
    cut = np.where(inside[:, :1], pairs, pairs[:, ::-1])[inside.sum(axis=1) == 1]
    return np.asarray(cut[np.lexsort(cut.T[::-1])])


def fragment(pairs: Indices, count: int, atom: int) -> Indices:
    """The atoms, of ``count`` in all, that a chain of bonds joins to one, itself included."""
    labels = connected_components(_graph(pairs, count), directed=False)[1]
    return np.flatnonzero(labels == labels[atom])


def atoms_between(pairs: Indices, count: int, atom: int, goal: Sequence[int]) -> list[int]:
    """The atoms between one and the nearest of ``goal``. There are none if no bonds lead there."""
    _, next_atom, _ = dijkstra(
        _graph(pairs, count),
        directed=False,
        indices=list(goal),
        return_predecessors=True,
        min_only=True,
    )
    path = []
    while next_atom[atom] >= 0:
        atom = int(next_atom[atom])
        path.append(atom)
    return path[:-1]


def _graph(pairs: Indices, count: int) -> coo_array:
    """The adjacency matrix of ``count`` atoms with these bonds."""
    return coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
