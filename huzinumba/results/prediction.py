"""An SCF's orbitals at the next structure, predicted from its solutions at the last few.

The new structure is written as a mixture of the earlier ones, and the density matrices are mixed
with the same weights (compare Polack and others 2021). Along a trajectory that leaves an error a
hundred times smaller than the last solution's. It needs no time step, and so serves any driver.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from huzinumba.basis.harmonics import orbital_rotation
from huzinumba.hamiltonian.system import System
from huzinumba.numerics.arrays import Array, Orbitals

_KEPT = 7
_CURVATURE_LENGTH = 3.0  # bohr; over such a distance each order changes the orbitals as much
_BOHR_PER_RESIDUAL = 30.0  # the displacement that leaves a unit residual
_LEAST_GAIN = 3.0  # over the last solution, or that is taken as it is
_SAME_STATE = 0.9  # the least overlap between two sets of occupied orbitals


@dataclass(frozen=True, eq=False)
class Solved:
    """An SCF's solution at one structure."""

    coordinates: Array
    occupied: Orbitals
    attached: Orbitals | None
    """Vectors, one for each orbital, that mix as the orbitals do."""
    residual: float


History = tuple[Solved, ...]
"""The newest last."""


class Prediction(NamedTuple):
    """Orthonormal orbitals, their attached vectors, and about the residual that they leave."""

    occupied: Orbitals
    attached: Orbitals | None
    residual: float


def extended(history: History, solved: Solved) -> History:
    """With a new solution. It replaces the last one if the structure is the same."""
    shapes = [orbitals.shape for orbitals in solved.occupied]
    if history and [orbitals.shape for orbitals in history[-1].occupied] != shapes:
        history = ()
    if history and np.array_equal(history[-1].coordinates, solved.coordinates):
        history = history[:-1]
    return (*history, solved)[-_KEPT:]


def best_rotation(old: Array, new: Array) -> Array:
    """Kabsch's rotation. The small bias picks the least one about a linear molecule's axis."""
    covariance = (new - new.mean(axis=0)).T @ (old - old.mean(axis=0))
    left, _, right = np.linalg.svd(covariance + 1e-3 * np.eye(3))
    return np.asarray(left * [1, 1, np.linalg.det(left @ right)] @ right)


def mixing_weights(displacements: Array, noise: Array) -> tuple[Array, float]:
    """The c with Σ c = 1 that best cancel these rows Δ, and the length of what is left.

    They cancel Σ c Δ, and also the second and third powers of Δ, without magnifying the noise.
    """
    products = displacements @ displacements.T
    relative = products / _CURVATURE_LENGTH**2
    errors = products * (1 + relative + relative**2) + np.diag(noise**2)
    weights = np.linalg.lstsq(errors, np.ones(len(errors)), rcond=1e-14)[0]
    weights /= weights.sum()
    return weights, float(np.sqrt(abs(weights @ errors @ weights)))


def _mixture(weights: Array, vectors: Iterable[Array], overlaps: Iterable[Array]) -> Array:
    terms = zip(weights, vectors, overlaps, strict=True)
    return np.asarray(sum(weight * columns @ overlap for weight, columns, overlap in terms))


def predict(history: History, system: System) -> Prediction | None:
    """The orbitals at the system's structure. None if the history says little about them."""
    if len(history) < 2:
        return None
    basis = system.basis
    new = basis.coordinates - basis.coordinates.mean(axis=0)
    rotations = [best_rotation(solved.coordinates, new) for solved in history]
    displacements = np.array(
        [
            ((solved.coordinates - solved.coordinates.mean(axis=0)) @ rotation.T - new).ravel()
            for solved, rotation in zip(history, rotations, strict=True)
        ]
    )
    noise = _BOHR_PER_RESIDUAL * np.array([solved.residual for solved in history])
    weights, remainder = mixing_weights(displacements, noise)
    if not _LEAST_GAIN * remainder < np.linalg.norm(displacements[-1]):
        return None

    system.strategy.predicted_orbitals.is_taken(np.inf)  # the history is kept only if it suits
    overlap = system.overlap
    rotate = [orbital_rotation(basis, rotation) for rotation in rotations]
    has_attached = all(solved.attached is not None for solved in history)
    occupied, attached = [], []
    for spin in range(len(history[-1].occupied)):
        earlier = [r(solved.occupied[spin]) for r, solved in zip(rotate, history, strict=True)]
        # D S C spans the occupied space of D, whatever signs and order its orbitals have.
        dual = overlap @ earlier[-1]
        overlaps = [c.T @ dual for c in earlier]
        if any(np.linalg.svd(m, compute_uv=False).min(initial=1) < _SAME_STATE for m in overlaps):
            return None
        mixed = _mixture(weights, earlier, overlaps)
        norms, directions = np.linalg.eigh(mixed.T @ overlap @ mixed)
        to_orthonormal = directions / np.sqrt(norms)
        occupied.append(mixed @ to_orthonormal)
        if has_attached:
            vectors = (
                r(s.attached[spin]) for r, s in zip(rotate, history, strict=True) if s.attached
            )
            attached.append(_mixture(weights, vectors, overlaps) @ to_orthonormal)
    return Prediction(tuple(occupied), tuple(attached) or None, remainder / _BOHR_PER_RESIDUAL)
