"""Grouping points into compact clusters of one size, for kernels that vectorize over a cluster."""

import numpy as np

from huzinumba.arrays import Array, Indices, Mask


def clusters(points: Array, size: int) -> tuple[Indices, Mask]:
    """Indices (clusters, size), and which are real: the last cluster is padded with repeats."""
    order = np.concatenate(_halved(np.ascontiguousarray(points.T), np.arange(len(points)), size))
    padded = np.pad(order, (0, -len(order) % size), mode="edge")
    return padded.reshape(-1, size), (np.arange(len(padded)) < len(order)).reshape(-1, size)


def _halved(along: Array, members: Indices, size: int) -> list[Indices]:
    """Cut across the widest spread, again and again, so that all pieces but the last are full."""
    if len(members) <= size:
        return [members]
    cut = size * (-(-len(members) // size) // 2)
    order = np.argpartition(along[(along.max(axis=1) - along.min(axis=1)).argmax()], cut)
    along, members = along.take(order, axis=1), members[order]
    return _halved(along[:, :cut], members[:cut], size) + _halved(
        along[:, cut:], members[cut:], size
    )
