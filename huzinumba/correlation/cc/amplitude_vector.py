"""Amplitudes, multipliers or residuals as one vector, on which DIIS works.

It holds the singles of each spin channel, and then the packed doubles of each pair of channels.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import DTypeLike

from huzinumba.correlation.cc.layout import Layout, OrbitalPairs
from huzinumba.correlation.cc.pair_packing import (
    ANTISYMMETRIC,
    OPPOSITE_SPINS,
    SYMMETRIC,
    PairPacking,
)
from huzinumba.correlation.stage import Window
from huzinumba.numerics.arrays import Array

Doubles = Mapping[tuple[int, int], Array]
"""x[i, a, j, b], by the spin channels s of ia and t of jb."""

SWAP_ELECTRONS = 2, 3, 0, 1
"""The transposition from x[i, a, j, b] to x[j, b, i, a]."""


class VectorFormat:
    """Converts between that vector and its blocks, for the orbitals of a layout."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.channels = len(layout.counts)
        self.occupancy = 2 / self.channels
        spin_pairs = itertools.combinations_with_replacement(range(self.channels), 2)
        self.packings = {(s, t): self.packing(s, t, "vv") for s, t in spin_pairs}
        """The packing of each block of doubles, for s ≤ t."""
        doubles_shapes = [packing.packed_shape for packing in self.packings.values()]
        self.shapes = [*layout.counts, *doubles_shapes]
        self.size = sum(math.prod(shape) for shape in self.shapes)

    def packing(self, s: int, t: int, spaces: str) -> PairPacking:
        """The packing of x[i, p, j, q] for two channels, with pq in "vv", "vo", "ov" or "oo"."""
        layout = self.layout
        ranges = {"o": layout.occupied, "v": layout.virtual}
        signs: tuple[int, ...]
        if s != t:
            signs = (OPPOSITE_SPINS,)
        elif self.channels == 1:
            signs = (SYMMETRIC, ANTISYMMETRIC)
        else:
            signs = (ANTISYMMETRIC,)
        pairs = OrbitalPairs(ranges[spaces[0]][s], ranges[spaces[1]][t], layout.tile_edge)
        return PairPacking((layout.occupied[s], layout.occupied[t]), pairs, signs)

    def split(self, vector: Array) -> list[Array]:
        """Views of the vector's blocks, in which the doubles are still packed."""
        stops = np.cumsum([math.prod(shape) for shape in self.shapes])
        pieces = np.split(vector, stops[:-1])
        return [piece.reshape(shape) for piece, shape in zip(pieces, self.shapes, strict=True)]

    def _singles_and_doubles(self, vector: Array) -> tuple[list[Array], Doubles]:
        """The same views, as the singles of each channel and the packed doubles by channels."""
        blocks = self.split(vector)
        doubles = dict(zip(self.packings, blocks[self.channels :], strict=True))
        return blocks[: self.channels], doubles

    def unpacked(self, vector: Array) -> tuple[list[Array], Doubles]:
        """The singles x[i, a], and the doubles x[i, a, j, b] for s ≤ t."""
        singles, packed = self._singles_and_doubles(vector)
        doubles = {spins: self.packings[spins].transposed(packed[spins]) for spins in packed}
        return singles, doubles

    def packed(self, singles: Sequence[Array], doubles: Doubles) -> Array:
        """The vector of these blocks. This is the transpose of ``unpacked``, and its inverse."""
        packed = [packing.forward(doubles[spins]) for spins, packing in self.packings.items()]
        return np.concatenate([block.ravel() for block in (*singles, *packed)])

    def _conventional_factor(self, s: int, t: int) -> float:
        """Within one spin of an open shell T₂ is conventionally ¼ Σ t a†b†ji, and here ½ Σ."""
        return 2.0 if self.channels == 2 and s == t else 1.0

    def to_conventional(self, vector: Array) -> tuple[Array, ...]:
        """The amplitudes as other programs hold them: each t[i, a], and then each t[i, j, a, b]."""
        singles, doubles = self.unpacked(vector)
        amplitudes = [block.copy() for block in singles]
        for spins, block in doubles.items():
            block *= self._conventional_factor(*spins)
            amplitudes.append(block.swapaxes(1, 2))
        return tuple(amplitudes)

    def from_conventional(self, amplitudes: Sequence[Array]) -> Array:
        """The vector of such amplitudes: the inverse of ``to_conventional``."""
        doubles = {
            spins: block.swapaxes(1, 2) / self._conventional_factor(*spins)
            for spins, block in zip(self.packings, amplitudes[self.channels :], strict=True)
        }
        return self.packed(amplitudes[: self.channels], doubles)

    def fits(self, amplitudes: Sequence[Array]) -> bool:
        """Whether ``from_conventional`` can take these. Another method may have left them."""
        full_shapes = (packing.full_shape for packing in self.packings.values())
        doubles_shapes = [(i, j, a, b) for i, a, j, b in full_shapes]
        return [block.shape for block in amplitudes] == [*self.layout.counts, *doubles_shapes]

    def denominators(self, window: Window, dtype: DTypeLike) -> Array:
        """The vector of ε_a − ε_i for the singles, and of ε_a + ε_b − ε_i − ε_j for the doubles."""
        occupied, virtual = window.occupied_energies, window.virtual_energies
        vector = np.empty(self.size, dtype)
        singles, doubles = self._singles_and_doubles(vector)
        for s, block in enumerate(singles):
            block[:] = virtual[s] - occupied[s][:, None]
        for (s, t), block in doubles.items():
            a, b = self.packings[s, t].pairs.orbitals
            e_ab = virtual[s][a] + virtual[t][b]
            e_ij = np.add.outer(occupied[s], occupied[t])
            e_ij = e_ij[np.tril_indices(len(e_ij))] if s == t else e_ij.ravel()
            np.subtract(e_ab, e_ij[:, None], out=block, casting="unsafe")
        return vector

    @property
    def metric(self) -> list[tuple[slice, float]]:
        """The segments of the vector, each with the ratio λ / t that it has to first order."""
        n = self.occupancy
        sizes_and_ratios = [(o * v, n) for o, v in self.layout.counts]
        for packing in self.packings.values():
            _, hole_pairs, particle_pairs = packing.packed_shape
            for sign in packing.signs:
                ratio = 1.0 if sign == OPPOSITE_SPINS else n / 2 * (n - sign)
                sizes_and_ratios.append((hole_pairs * particle_pairs, ratio))
        segments = []
        start = 0
        for size, ratio in sizes_and_ratios:
            segments.append((slice(start, start + size), ratio))
            start += size
        return segments
