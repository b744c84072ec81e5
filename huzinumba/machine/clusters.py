"""Grouping points into compact clusters of one size, for kernels that vectorize over a cluster."""

import numpy as np

from huzinumba.machine.simd import kernel
from huzinumba.numerics.arrays import Array, Indices, Mask


def clusters(points: Array, size: int) -> tuple[Indices, Mask]:
    """Return the points' indices as (clusters, size), and a mask that is False for padding.

    The last cluster is filled up with repeats of its last point.
    """
    order = np.arange(len(points))
    _bisect(np.array(points, dtype=float, order="C"), order, size)
    padded = np.pad(order, (0, -len(order) % size), mode="edge")
    is_real = np.arange(len(padded)) < len(order)
    return padded.reshape(-1, size), is_real.reshape(-1, size)


@kernel
def _partition(points: Array, order: Indices, axis: int, low: int, high: int, cut: int) -> None:
    """Reorder rows ``low`` to ``high`` until none before the cut exceeds one after it."""
    while low < high:  # Hoare's selection
        i = low
        j = high
        pivot = points[cut, axis]
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while pivot < points[j, axis]:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                for k in range(points.shape[1]):
                    points[i, k], points[j, k] = points[j, k], points[i, k]
                i, j = i + 1, j - 1
        if j < cut:
            low = i
        if cut < i:
            high = j


@kernel
def _bisect(points: Array, order: Indices, size: int) -> None:
    """Bisect along the widest axis until all pieces but the last have ``size`` points."""
    start = 0
    ends = np.full(64, len(points))
    depth = 0
    while depth >= 0:
        stop = ends[depth]
        if stop - start <= size:
            start = stop
            depth = depth - 1
            continue
        axis = 0
        widest = -1.0
        for k in range(points.shape[1]):
            lowest, highest = np.inf, -np.inf
            for i in range(start, stop):
                lowest, highest = min(lowest, points[i, k]), max(highest, points[i, k])
            if highest - lowest > widest:
                axis = k
                widest = highest - lowest
        depth += 1
        ends[depth] = start + size * ((stop - start + size - 1) // size // 2)
        _partition(points, order, axis, start, stop - 1, ends[depth])
