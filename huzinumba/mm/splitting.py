"""The sum over all pairs at a linear cost: near ones directly, and a smooth rest on a mesh.

Inside the cutoff c, the smooth part of 1 / r^p is a polynomial in u = 1 − r² / c²: a mean over m of
its Taylor series to order m. For p = 1, the weights β^2m / (2m + 1)! make that the potential of a
Kaiser-Bessel cloud, which has next to no wave shorter than 2π c / β. Outside, it is 1 / r^p itself.
So no pair is dropped, and the energy stays smooth as particles pass the cutoff.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.special import binom, factorial

from huzinumba.machine import parallel, simd
from huzinumba.machine.clusters import clusters
from huzinumba.machine.simd import WIDTH, Vector, inlined, kernel, load, store
from huzinumba.mm.mesh import Mesh
from huzinumba.mm.pairs import PairSum, PairTerms
from huzinumba.numerics.arrays import Array, Indices

_CUTOFF = 32.0  # bohr; the r⁻¹² term ends here, where a pair has 5e-13 Eh
_MOST_POINTS = 400  # of the mesh for each particle; beyond, it is mostly empty, and no gain


class _Smooth(NamedTuple):
    """The smooth part of 1 / r^power, and the mesh that resolves it."""

    power: int
    series: Array
    spacing: float
    order: int

    @classmethod
    def of(cls, power: int, beta: float, degree: int, points: float, order: int) -> "_Smooth":
        """The mesh has so many ``points`` to a cutoff. Orders below 3 would leave a kink."""
        m = np.arange(degree + 1)
        weights = (m >= 3) * beta ** (2 * m) / factorial(2 * m + 1)
        shares = np.cumsum(weights[::-1])[::-1] / weights.sum()
        series = shares * binom(m + power / 2 - 1, m) / _CUTOFF**power
        return cls(power, series, _CUTOFF / points, order)

    def value(self, squares: Array) -> Array:
        """At r²."""
        found, inside = np.maximum(squares, _CUTOFF**2) ** (-self.power / 2), squares < _CUTOFF**2
        found[inside] = polynomial.polyval(1 - squares[inside] / _CUTOFF**2, self.series)
        return found

    def slope(self, squares: Array) -> Array:
        """The derivative by r²."""
        outside = -self.power / 2 * np.maximum(squares, _CUTOFF**2) ** (-self.power / 2 - 1)
        u = np.maximum(1 - squares / _CUTOFF**2, 0.0)
        inside = -polynomial.polyval(u, polynomial.polyder(self.series)) / _CUTOFF**2
        return np.where(u > 0, inside, outside)


_COULOMB = _Smooth.of(power=1, beta=19.0, degree=22, points=11, order=12)
_DISPERSION = _Smooth.of(power=6, beta=8.0, degree=8, points=6, order=6)


class _Blocks(NamedTuple):
    """The particles in compact blocks of ``WIDTH``."""

    places: Array
    """(blocks, 3, lanes)."""
    boxes: Array
    """(blocks, 2, 3): the least and the largest coordinates."""
    charges: Array
    kinds: Indices
    coefficients: Array
    neighbours: tuple[Indices, Indices]
    """Starts, and the blocks up to each one that may be within the cutoff."""
    excluded: tuple[Indices, Indices]
    """Starts, and the earlier slots that each slot leaves out."""


class SplitSum:
    """What ``PairSum`` gives when all particles move."""

    def __init__(self, terms: PairTerms) -> None:
        starts, partners = _earlier(terms.excluded.T, count := len(terms.charges))
        self._terms = terms
        self._excluded = np.array([np.arange(count).repeat(np.diff(starts)), partners])
        # B as a sum of products, of which Lorentz and Berthelot's rule has seven.
        values, vectors = np.linalg.eigh(-terms.coefficients[:, :, 1])
        kept = abs(values) > 1e-10 * abs(values).max()
        strengths = (vectors * np.sqrt(abs(values)))[terms.kinds][:, kept].T
        strengths[:, abs(terms.coefficients[:, :, 1]).sum(axis=1)[terms.kinds] == 0] = 0.0
        parts = (
            (_COULOMB, terms.charges[None], np.ones(1)),
            (_DISPERSION, strengths, np.sign(values[kept])),
        )
        self._parts = [part for part in parts if part[1].any()]

    def __call__(self, positions: Array) -> tuple[float, Array]:
        """The energy, and its gradient on every particle."""
        count = len(positions)
        cells = 2 * np.ptp(positions, axis=0) / _COULOMB.spacing
        if not np.prod(cells + 1) < _MOST_POINTS * count:
            return PairSum(self._terms, np.ones(count, dtype=bool))(positions)
        energy, gradient = self._near(positions)
        first, second = self._excluded
        squares = ((apart := positions[first] - positions[second]) ** 2).sum(axis=1)
        for smooth, strengths, signs in self._parts:
            mesh = Mesh(positions, smooth.spacing, smooth.order)
            every, slopes = mesh.sum(smooth.value, strengths, signs)
            products = np.einsum("k,kp,kp->p", signs, strengths[:, first], strengths[:, second])
            itself = signs @ (strengths**2).sum(axis=1) * smooth.series.sum() / 2
            energy += every - itself - (products * smooth.value(squares)).sum()
            for axis, push in enumerate(2 * products * smooth.slope(squares) * apart.T):
                slopes[:, axis] -= np.bincount(first, push, count) - np.bincount(
                    second, push, count
                )
            gradient += slopes
        return float(energy), gradient

    def _near(self, positions: Array) -> tuple[float, Array]:
        members, real = clusters(positions, WIDTH)
        slot, places, terms = np.argsort(members[real]), positions[members], self._terms
        boxes = np.stack([places.min(axis=1), places.max(axis=1)], axis=1)
        places[~real] = places.max() + 2 * _CUTOFF
        reaches = np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1) + _CUTOFF
        # Of two blocks that meet, the larger one finds the other.
        found = KDTree(centres := boxes.mean(axis=1)).query_ball_point(centres, reaches)
        finder = np.repeat(np.arange(len(found)), [len(own) for own in found])
        blocks = _Blocks(
            np.ascontiguousarray(places.transpose(0, 2, 1)),
            boxes,
            terms.charges[members],
            terms.kinds[members],
            terms.coefficients,
            _earlier(np.array([finder, np.concatenate(found)]), len(members)),
            _earlier(slot[self._excluded], members.size),
        )

        def work(hand: Sequence[int]) -> Array:
            out, own = np.zeros((len(members), 4, WIDTH)), np.array(hand, dtype=np.int64)
            _add_near(blocks, own, _COULOMB.series, _DISPERSION.series, out)
            return out

        total = parallel.everywhere(work, range(len(members))).transpose(0, 2, 1).reshape(-1, 4)
        return float(total[:, 3].sum()), total[slot, :3]


def _earlier(pairs: Indices, count: int) -> tuple[Indices, Indices]:
    """For each index, its partners that are no larger, once each."""
    ends = pairs.max(axis=0), pairs.min(axis=0)
    graph = csr_array((np.ones(pairs.shape[1]), ends), shape=(count, count))
    return graph.indptr.astype(np.int64), graph.indices.astype(np.int64)


@inlined
def _polynomial(series: Array, u: Vector) -> tuple[Vector, Vector]:
    """Its value, and minus twice its derivative by r²."""
    value, slope = simd.spread(series[-1]), simd.spread(0.0)
    for k in range(len(series) - 2, -1, -1):
        slope = slope * u + value
        value = value * u + series[k]
    return value, slope * (2 / _CUTOFF**2)


@inlined
def _closed_lanes(blocks: _Blocks, b: int, mask_of: Indices) -> Array:
    """Rows with ones where a slot must not meet block ``b``. ``mask_of`` takes each slot's row."""
    starts, excluded = blocks.excluded
    closed = np.zeros((1 + WIDTH + starts[(b + 1) * WIDTH] - starts[b * WIDTH], WIDTH))
    for lane in range(WIDTH):
        mask_of[b * WIDTH + lane] = 1 + lane
        for earlier in range(lane + 1):
            closed[1 + lane, earlier] = 1.0
    used = WIDTH
    for lane in range(WIDTH):
        for k in range(starts[b * WIDTH + lane], starts[b * WIDTH + lane + 1]):
            if mask_of[excluded[k]] == 0:
                used += 1
                mask_of[excluded[k]] = used
            closed[mask_of[excluded[k]], lane] = 1.0
    return closed


@kernel
def _add_near(
    blocks: _Blocks, hand: Indices, coulomb: Array, dispersion: Array, out: Array
) -> None:
    """Each block meets the earlier slots. ``out`` takes the gradient, and then the energy."""
    places, boxes, charges, kinds, coefficients, (starts, neighbours), (firsts, excluded) = blocks
    mask_of, table = np.zeros(charges.size, np.int64), np.zeros((len(coefficients), 3, WIDTH))
    for b in hand:
        closed = _closed_lanes(blocks, b, mask_of)
        for kind in range(len(table)):
            table[kind, 2, 0] = 0.0  # whether the kind has any Lennard-Jones term with the block
            for lane in range(WIDTH):
                for k in range(2):
                    table[kind, k, lane] = coefficients[kind, kinds[b, lane], k]
                    table[kind, 2, 0] += abs(table[kind, k, lane])
        energy = on_x = on_y = on_z = simd.spread(0.0)
        for a in neighbours[starts[b] : starts[b + 1]]:
            for i in range(WIDTH):
                gap = 0.0
                for axis in range(3):
                    at = places[a, axis, i]
                    gap += max(boxes[b, 0, axis] - at, at - boxes[b, 1, axis], 0.0) ** 2
                if gap >= _CUTOFF**2:
                    continue
                x = load(places, (b, 0)) - places[a, 0, i]
                y = load(places, (b, 1)) - places[a, 1, i]
                z = load(places, (b, 2)) - places[a, 2, i]
                squares = x * x + y * y + z * z
                squares = simd.where_less(
                    0.5, load(closed, mask_of[a * WIDTH + i]), _CUTOFF**2, squares
                )
                u, inverse = 1.0 - squares * _CUTOFF**-2, simd.inverse_root(squares)
                square, product = inverse * inverse, charges[a, i] * load(charges, b)
                value, slope = _polynomial(coulomb, u)
                own, push = product * (inverse - value), product * (inverse * square - slope)
                if table[kinds[a, i], 2, 0] != 0.0:
                    sixth, depth = square * square * square, load(table, (kinds[a, i], 1))
                    wall = load(table, (kinds[a, i], 0)) * sixth * sixth
                    value, slope = _polynomial(dispersion, u)
                    own += wall - depth * (sixth - value)
                    push += 12 * wall * square - depth * (6 * sixth * square - slope)
                energy += simd.where_less(0.0, u, own, 0.0)
                push = simd.where_less(0.0, u, push, 0.0)
                x, y, z = push * x, push * y, push * z
                on_x, on_y, on_z = on_x + x, on_y + y, on_z + z
                out[a, 0, i] += simd.total(x)
                out[a, 1, i] += simd.total(y)
                out[a, 2, i] += simd.total(z)
        store(out, (b, 0), load(out, (b, 0)) - on_x)
        store(out, (b, 1), load(out, (b, 1)) - on_y)
        store(out, (b, 2), load(out, (b, 2)) - on_z)
        store(out, (b, 3), energy)
        for lane in range(WIDTH):
            mask_of[b * WIDTH + lane] = 0
        for k in range(firsts[b * WIDTH], firsts[(b + 1) * WIDTH]):
            mask_of[excluded[k]] = 0
