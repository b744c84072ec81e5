"""Which eigenvectors of a Fock matrix are occupied."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from huzinumba.numerics.arrays import Array
from huzinumba.scf.problem import Coordinates, Problem

_LOYALTY = 0.1  # Eh; a functional's minimum can have an occupied level above an empty one


@dataclass(eq=False)
class Aufbau:
    """Occupy the lowest levels. Those that are ``like`` some orbitals count as a little lower."""

    problem: Problem
    like: Coordinates | None = None
    frames: list[Array] = field(default_factory=list)
    gaps: list[Array] = field(default_factory=list)
    """Of the last call: all the eigenvectors, the occupied ones first, and ε_a − ε_i."""

    def __call__(self, fock: Sequence[Array]) -> Coordinates:
        self.frames, self.gaps, counts = [], [], self.problem.counts
        for s, (space, count) in enumerate(zip(self.problem.spaces, counts, strict=True)):
            levels, frame = space.diagonalize(fock[s])
            lowered = 0 if self.like is None else ((self.like[s].T @ frame) ** 2).sum(axis=0)
            ranked = np.argsort(levels - _LOYALTY * lowered, kind="stable")
            occupied, empty = np.sort(ranked[:count]), ranked[count:]
            self.frames.append(frame.take(np.append(occupied, empty), axis=1))
            self.gaps.append(np.subtract.outer(levels[empty], levels[occupied]))
        return tuple(own[:, :n].copy() for own, n in zip(self.frames, counts, strict=True))
