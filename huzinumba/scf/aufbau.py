"""Which eigenvectors of a Fock matrix are occupied."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from huzinumba.numerics.arrays import Array
from huzinumba.scf.mean_field import OccupiedVectors
from huzinumba.scf.problem import Problem

Occupy = Callable[[Sequence[Array]], OccupiedVectors]
"""From each channel's Fock matrix F′ to its occupied orbitals."""

_OVERLAP_BONUS = 0.1  # Eh; a functional's minimum can have an occupied orbital above a virtual one


class Eigenvectors(NamedTuple):
    """All the eigenvectors C′ of one channel, the occupied ones first, and ε_a − ε_i."""

    vectors: Array
    gaps: Array

    @property
    def occupied(self) -> Array:
        """A copy of the occupied columns, so that the rest can be let go."""
        return self.vectors[:, : self.gaps.shape[1]].copy()


@dataclass(frozen=True, eq=False)
class Aufbau:
    """Occupy the orbitals of lowest energy.

    To stay in one state, those that overlap with ``like`` can count as a little lower.
    """

    problem: Problem
    like: OccupiedVectors | None = None

    def __call__(self, projected_fock: Sequence[Array]) -> OccupiedVectors:
        return tuple(channel.occupied for channel in self.diagonalize(projected_fock))

    def diagonalize(self, projected_fock: Sequence[Array]) -> list[Eigenvectors]:
        """Each channel's eigenvectors, in the order in which they are occupied."""
        channels = []
        for s, space in enumerate(self.problem.spaces):
            energies, vectors = space.diagonalize(projected_fock[s])
            overlaps = 0 if self.like is None else ((self.like[s].T @ vectors) ** 2).sum(axis=0)
            order = np.argsort(energies - _OVERLAP_BONUS * overlaps, kind="stable")
            occupied = np.sort(order[: self.problem.counts[s]])
            virtual = order[self.problem.counts[s] :]
            gaps = np.subtract.outer(energies[virtual], energies[occupied])
            channels.append(Eigenvectors(vectors.take(np.append(occupied, virtual), axis=1), gaps))
        return channels
