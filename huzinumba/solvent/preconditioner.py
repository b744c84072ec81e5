"""A preconditioner for the surface charges' Coulomb matrix S.

It is a factorized sparse approximate inverse, GᵀG ≈ S⁻¹ (Kolotilina and Yeremin 1993).

Near charges screen far ones. So in an order that runs from coarse to fine, a row of the inverse
Cholesky factor is nearly that of the point among its nearest predecessors.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.special import erf

from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array, Indices, batches
from huzinumba.solvent.cavity import Cavity

_NEIGHBOURS = 30  # elements of a row of G, beside the diagonal
_ROWS_PER_BATCH = 128
_SEARCH_GROWTH = 1.3  # of the set that is searched, so that most of it comes before any one point


def inverse_factor(cavity: Cavity, diagonal: Array) -> csr_array:
    """The sparse factor G, as (points, points), given the ``diagonal`` of S."""
    count = len(diagonal)
    # Any scattered order will do. Faded points screen nothing, and so come last.
    random_numbers = np.random.default_rng(0).random(count)
    order = np.argsort(random_numbers / (cavity.exposure * cavity.patch))
    pattern = _nearest_predecessors(cavity.points[order])
    is_filled = pattern >= 0
    members = order[pattern]
    values = np.zeros(pattern.shape)
    slots = np.arange(pattern.shape[1])
    first_unit_vector = (slots == 0)[None, :, None].astype(float)

    def fill_rows(row_batches: Sequence[slice]) -> None:
        """A row is y / √y₀, where s y = e₀, and s is the block of S among the row's members."""
        for rows in row_batches:
            points = cavity.points[members[rows]]
            squared_widths = cavity.exponents[members[rows]] ** -2
            separations = points[:, :, None] - points[:, None]
            r = np.maximum(np.sqrt(np.einsum("pijx,pijx->pij", separations, separations)), 1e-9)
            s = erf(r / np.sqrt(squared_widths[:, :, None] + squared_widths[:, None])) / r
            s *= is_filled[rows, :, None] & is_filled[rows, None]
            s[:, slots, slots] = diagonal[members[rows]]
            y = np.linalg.solve(s, first_unit_vector)[..., 0]
            values[rows] = y / np.sqrt(y[:, :1])

    parallel.on_threads(fill_rows, list(batches(count, _ROWS_PER_BATCH)))
    row_indices = np.nonzero(is_filled)[0]
    return csr_array((values[is_filled], (row_indices, members[is_filled])), (count, count))


def _nearest_predecessors(points: Array) -> Indices:
    """Rows of each point's index, and then the nearest points before it, padded with −1."""
    pattern = np.full((len(points), 1 + _NEIGHBOURS), -1)
    pattern[:, 0] = np.arange(len(points))
    start = 1
    while start < len(points):
        stop = min(len(points), int(_SEARCH_GROWTH * start) + 1)
        _, candidates = KDTree(points[:stop]).query(points[start:stop], 3 * _NEIGHBOURS // 2)
        is_later = candidates >= pattern[start:stop, :1]
        earlier_first = np.argsort(is_later, axis=1, kind="stable")[:, :_NEIGHBOURS]
        predecessors = np.where(is_later, -1, candidates)
        pattern[start:stop, 1:] = np.take_along_axis(predecessors, earlier_first, axis=1)
        start = stop
    return pattern
