"""Grouping points into compact clusters of one size, for kernels that vectorize over a cluster."""

from itertools import pairwise

import numpy as np

from huzinumba.machine import parallel
from huzinumba.machine.simd import kernel
from huzinumba.numerics.arrays import Array, Indices, Mask

_WORTH_A_THREAD = 20_000  # points


def clusters(points: Array, size: int) -> tuple[Indices, Mask]:
    """Return the points' indices as (clusters, size), and a mask that is False for padding.

    The last cluster is filled up with repeats of its last point.
    """
    order = np.arange(len(points))
    moved = np.array(points, dtype=float, order="C")
    edges = [0, len(order)]
    while len(edges) <= parallel.thread_count() and edges[1] > max(_WORTH_A_THREAD, size):
        cuts = parallel.in_order(
            lambda run: _halve(moved, order, size, *run), list(pairwise(edges))
        )
        edges = sorted([*edges, *cuts])
    list(parallel.in_order(lambda run: _bisect(moved, order, size, *run), list(pairwise(edges))))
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
def _halve(points: Array, order: Indices, size: int, start: int, stop: int) -> int:
    """Cut some rows along their widest axis, after a multiple of ``size``, and return where."""
    axis = 0
    widest = -1.0
    for k in range(points.shape[1]):
        lowest, highest = np.inf, -np.inf
        for i in range(start, stop):
            lowest, highest = min(lowest, points[i, k]), max(highest, points[i, k])
        if highest - lowest > widest:
            axis = k
            widest = highest - lowest
    cut = start + size * ((stop - start + size - 1) // size // 2)
    _partition(points, order, axis, start, stop - 1, cut)
    return cut


@kernel
def _bisect(points: Array, order: Indices, size: int, start: int, stop: int) -> None:
    """Halve these rows until all pieces but the last have ``size`` points."""
    ends = np.full(64, stop)
    depth = 0
    while depth >= 0:
        if ends[depth] - start <= size:
            start = ends[depth]
            depth -= 1
        else:
            ends[depth + 1] = _halve(points, order, size, start, ends[depth])
            depth += 1
