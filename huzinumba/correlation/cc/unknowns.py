"""Amplitudes, multipliers or residuals as one vector.

It has the singles of each channel, and then the folded doubles of each pair of channels.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import DTypeLike

from huzinumba.correlation.cc.folding import Folding
from huzinumba.correlation.cc.layout import Layout, Pairing
from huzinumba.correlation.stage import Window
from huzinumba.numerics.arrays import Array

Doubles = Mapping[tuple[int, int], Array]
"""x[i, a, j, b] by the channels of ia and of jb."""

SWAP = 2, 3, 0, 1
"""Of the two electrons."""


class Unknowns:
    """For the orbitals of a layout."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.channels = layout, len(layout.counts)
        self.occupancy = 2 / self.channels
        pairs = itertools.combinations_with_replacement(range(self.channels), 2)
        self.foldings = {(s, t): self.folding(s, t, "vv") for s, t in pairs}
        self.shapes = [*layout.counts, *(own.shapes[1] for own in self.foldings.values())]
        self.size = sum(map(math.prod, self.shapes))

    def folding(self, s: int, t: int, spaces: str) -> Folding:
        """For two channels, and particles in "vv", "vo", "ov" or "oo"."""
        layout = self.layout
        of = {"o": layout.occupied, "v": layout.virtual}
        signs = (0,) if s != t else (1, -1) if self.occupancy == 2 else (-1,)
        pairing = Pairing(of[spaces[0]][s], of[spaces[1]][t], layout.edge)
        return Folding((layout.occupied[s], layout.occupied[t]), pairing, signs)

    def split(self, vector: Array) -> list[Array]:
        """Views of its blocks."""
        pieces = np.split(vector, np.cumsum([math.prod(own) for own in self.shapes])[:-1])
        return [own.reshape(shape) for own, shape in zip(pieces, self.shapes, strict=True)]

    def unfolded(self, vector: Array) -> tuple[list[Array], Doubles]:
        """The singles, and the doubles for s ≤ t."""
        blocks, count = self.split(vector), len(self.layout.counts)
        parts = zip(self.foldings.items(), blocks[count:], strict=True)
        return blocks[:count], {key: folding.transposed(own) for (key, folding), own in parts}

    def folded(self, singles: Sequence[Array], doubles: Doubles) -> Array:
        """The transpose of ``unfolded``, and its inverse."""
        blocks = [*singles, *(own.forward(doubles[key]) for key, own in self.foldings.items())]
        return np.concatenate([block.ravel() for block in blocks])

    def _scale(self, s: int, t: int) -> float:
        return 2.0 if self.channels == 2 and s == t else 1.0

    def unpacked(self, vector: Array) -> tuple[Array, ...]:
        """As is usual: t[i, a] and t[i, j, a, b], and T₂ = ¼ Σ t a†b†ji within one spin."""
        singles, doubles = self.unfolded(vector)
        for key, own in doubles.items():
            own *= self._scale(*key)
        return *map(np.copy, singles), *(own.swapaxes(1, 2) for own in doubles.values())

    def vector(self, amplitudes: Sequence[Array]) -> Array:
        """The inverse of ``unpacked``."""
        given = zip(self.foldings, amplitudes[self.channels :], strict=True)
        doubles = {key: own.swapaxes(1, 2) / self._scale(*key) for key, own in given}
        return self.folded(amplitudes[: self.channels], doubles)

    def is_shaped_for(self, amplitudes: Sequence[Array]) -> bool:
        """Whether ``vector`` can take them. Another method may have left them."""
        doubles = [(i, j, a, b) for i, a, j, b in (own.shapes[0] for own in self.foldings.values())]
        return [own.shape for own in amplitudes] == [*self.layout.counts, *doubles]

    def gaps(self, window: Window, precision: DTypeLike) -> Array:
        """ε_a − ε_i, and ε_a + ε_b − ε_i − ε_j."""
        holes, particles = window.occupied_levels, window.virtual_levels
        blocks = self.split(vector := np.empty(self.size, precision))
        for block, own, other in zip(blocks, holes, particles, strict=False):
            block[:] = other - own[:, None]
        for ((s, t), folding), block in zip(
            self.foldings.items(), blocks[len(holes) :], strict=True
        ):
            (a, b), ij = folding.pairing.members, np.add.outer(holes[s], holes[t])
            ij = ij[np.tril_indices(len(ij))] if s == t else ij.ravel()
            np.subtract(particles[s][a] + particles[t][b], ij[:, None], out=block, casting="unsafe")
        return vector

    @property
    def metric(self) -> list[tuple[slice, float]]:
        """λ / t to first order, for each stretch of the vector."""
        n, parts = self.occupancy, [(o * v, self.occupancy) for o, v in self.layout.counts]
        for folding in self.foldings.values():
            size = folding.shapes[1][1] * folding.shapes[1][2]
            parts += [(size, n / 2 * (n - sign) if sign else 1.0) for sign in folding.signs]
        stops = itertools.accumulate(size for size, _ in parts)
        return [
            (slice(end - size, end), own) for end, (size, own) in zip(stops, parts, strict=True)
        ]
