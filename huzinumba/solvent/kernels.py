"""Sums over all pairs of point charges, with 1/r cut off at ``CLOSEST``."""

from collections.abc import Sequence

import numpy as np

from huzinumba.machine import parallel, simd
from huzinumba.machine.simd import WIDTH, Vector, inlined, kernel, load, store
from huzinumba.numerics.arrays import Array, Indices

CLOSEST = 0.05
"""In bohr. It spares the loops a test for a point's own term, and for points that coincide."""


@inlined
def _squared_distances(targets: Array, b: int, source: Array) -> Vector:
    """Return the squared distances from one block of targets to a source."""
    r_squared = simd.spread(0.0)
    for k in range(3):
        offset = load(targets, (b, k)) - source[k]
        r_squared += offset * offset
    return r_squared


@kernel
def _add_potentials(targets: Array, chosen: Indices, sources: Array, q: Array, out: Array) -> None:
    """Write Σ_j q_j / r to out[block, 0], for the chosen blocks of targets."""
    for b in chosen:
        total = simd.spread(0.0)
        for j in range(len(q)):
            r_squared = _squared_distances(targets, b, sources[j])
            total += q[j] / simd.sqrt(simd.where_less(r_squared, CLOSEST**2, CLOSEST**2, r_squared))
        store(out, (b, 0), total)


@kernel
def _add_slopes(targets: Array, chosen: Indices, sources: Array, q: Array, out: Array) -> None:
    """Add ∇ Σ_j q_j / r to out[block, axis], for the chosen blocks of targets."""
    for b in chosen:
        for j in range(len(q)):
            r_squared = _squared_distances(targets, b, sources[j])
            q_over_r3 = simd.where_less(
                r_squared, CLOSEST**2, 0.0, q[j] / (r_squared * simd.sqrt(r_squared))
            )
            for k in range(3):
                offset = load(targets, (b, k)) - sources[j, k]
                store(out, (b, k), load(out, (b, k)) - q_over_r3 * offset)


def potential(targets: Array, sources: Array, charges: Array, *, slope: bool = False) -> Array:
    """Return Σ_j q_j / |r_i − R_j| at each target, or with ``slope`` its gradient there."""
    padded = np.pad(targets, ((0, -len(targets) % WIDTH), (0, 0)), mode="edge")
    blocks = np.ascontiguousarray(padded.reshape(-1, WIDTH, 3).swapaxes(1, 2))
    out = np.zeros((len(blocks), 3 if slope else 1, WIDTH))
    sources = np.array(sources, dtype=float, order="C")
    charges = np.array(charges, dtype=float, order="C")

    def work(block_numbers: Sequence[int]) -> None:
        add = _add_slopes if slope else _add_potentials
        add(blocks, np.array(block_numbers, dtype=np.int64), sources, charges, out)

    parallel.on_threads(work, range(len(blocks)))
    on_targets = out.swapaxes(1, 2).reshape(len(padded), -1)[: len(targets)]
    return on_targets if slope else on_targets[:, 0]
