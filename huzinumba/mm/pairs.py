"""Coulomb and Lennard-Jones terms between all pairs, with no cutoff and in double precision.

The sum can be restricted to the pairs that have a moving particle, which is linear in the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from huzinumba.machine import parallel, simd
from huzinumba.machine.simd import WIDTH, inlined, kernel, load, store
from huzinumba.numerics.arrays import Array, Indices, Mask, offsets_of

_TILE = 32 * WIDTH  # slots that stay in the cache while all rows are paired with them


@dataclass(frozen=True, eq=False)
class PairTerms:
    """The parameters of the pair energy q q′ / r + A / r¹² − B / r⁶.

    ``kinds`` holds each particle's Lennard-Jones type.
    """

    charges: Array
    kinds: Indices
    coefficients: Array
    """(kinds, kinds, 2): A and B."""
    excluded: Indices
    """(pairs, 2)."""


class _Slots(NamedTuple):
    """The particles, moving ones first, in blocks of one type that are padded to ``WIDTH``."""

    charges: Array
    filled: Array
    kinds: Indices
    """The Lennard-Jones type of each block."""
    coefficients: Array
    rows: Indices
    """The moving particles' slots, rising."""
    starts: Indices
    excluded: Indices
    """The later slots that each slot leaves out, from its start on."""


class PairSum:
    """The sum of the pair terms over the pairs of which at least one particle is ``moving``."""

    def __init__(self, terms: PairTerms, moving: Mask) -> None:
        type_count = len(terms.coefficients)
        groups = np.where(moving, terms.kinds, terms.kinds + type_count)
        counts = np.bincount(groups, minlength=2 * type_count)
        blocks = -(-counts // WIDTH)
        order = np.argsort(groups, kind="stable")
        shift = WIDTH * offsets_of(blocks)[:-1] - offsets_of(counts)[:-1]
        self._slot = np.empty_like(order)
        self._slot[order] = np.arange(len(order)) + shift[groups[order]]
        size = WIDTH * int(blocks.sum())
        charges, filled = _aligned(2, size)
        charges[self._slot] = terms.charges
        filled[self._slot] = 1.0
        pairs = np.sort(self._slot[terms.excluded], axis=1)
        left_out = csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
        starts = left_out.indptr.astype(np.int64)
        excluded = left_out.indices.astype(np.int64)
        kinds = np.repeat(np.arange(2 * type_count) % type_count, blocks)
        rows = np.sort(self._slot[moving])
        self._slots = _Slots(charges, filled, kinds, terms.coefficients, rows, starts, excluded)

    def __call__(self, positions: Array) -> tuple[float, Array]:
        """Return the energy, and its gradient on every particle."""
        places = _aligned(3, len(self._slots.charges))
        places[:, self._slot] = positions.T

        def work(tiles: Sequence[int]) -> Array:
            out = _aligned(4, places.shape[1])
            _add_pairs(self._slots, places, np.array(tiles, dtype=np.int64), out)
            return out

        sums = parallel.sum_over_threads_and_ranks(work, range(0, places.shape[1], _TILE))
        return float(sums[3].sum()), np.ascontiguousarray(sums[:3, self._slot].T)


def _aligned(rows: int, size: int) -> Array:
    """Return zeros whose vectors straddle no cache line, which saves a quarter of the time."""
    padded = np.zeros(rows * size + 8)
    start = -padded.ctypes.data // 8 % 8
    return padded[start : start + rows * size].reshape(rows, size)


@inlined
def _mark(slots: _Slots, i: int, counted: Array, weight: float) -> None:
    """Set to 0, or back to 1, the weight of the slots that slot i must not be paired with."""
    for j in range(i - i % WIDTH, i + 1):
        counted[j] = weight * slots.filled[j]
    for k in range(slots.starts[i], slots.starts[i + 1]):
        counted[slots.excluded[k]] = weight


@kernel
def _add_pairs(slots: _Slots, places: Array, tiles: Indices, out: Array) -> None:
    """Pair each row with the later slots. Rows 0 to 2 of ``out`` take ∇E, and row 3 the energy."""
    charges, filled, kinds, coefficients, rows, _, _ = slots
    counted = filled.copy()
    for start in tiles:
        stop = min(start + _TILE, len(counted))
        for i in rows:
            if i >= stop:
                break
            row_type = kinds[i // WIDTH]
            charge = charges[i]
            at_x = places[0, i]
            at_y = places[1, i]
            at_z = places[2, i]
            energy = on_x = on_y = on_z = simd.spread(0.0)
            _mark(slots, i, counted, 0.0)
            for j in range(max(start, i - i % WIDTH), stop, WIDTH):
                x = load(places, (0, j)) - at_x
                y = load(places, (1, j)) - at_y
                z = load(places, (2, j)) - at_z
                inverse = simd.inverse_root(x * x + y * y + z * z)
                inverse = simd.where_less(0.5, load(counted, j), inverse, 0.0)
                square = inverse * inverse
                virial = charge * load(charges, j) * inverse
                energy += virial
                column_type = kinds[j // WIDTH]
                a, b = (
                    coefficients[row_type, column_type, 0],
                    coefficients[row_type, column_type, 1],
                )
                if a != 0.0 or b != 0.0:
                    sixth = square * square * square
                    energy += (a * sixth - b) * sixth
                    virial += (12 * a * sixth - 6 * b) * sixth
                force_over_r = virial * square
                on_x = on_x + force_over_r * x
                on_y = on_y + force_over_r * y
                on_z = on_z + force_over_r * z
                store(out, (0, j), load(out, (0, j)) - force_over_r * x)
                store(out, (1, j), load(out, (1, j)) - force_over_r * y)
                store(out, (2, j), load(out, (2, j)) - force_over_r * z)
            _mark(slots, i, counted, 1.0)
            out[0, i] += simd.total(on_x)
            out[1, i] += simd.total(on_y)
            out[2, i] += simd.total(on_z)
            out[3, i] += simd.total(energy)
