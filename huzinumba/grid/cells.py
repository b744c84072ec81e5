"""Each atom's share of space, and its derivative (Stratmann, Scuseria and Frisch 1996).

The share is P_A / Σ_B P_B with P_B = Π_C s(ν_BC). The step s reaches exactly 0 and 1, so that only
a few atoms count at any point. ν = μ + a (1 − μ²) moves the boundary towards the smaller atom
(Becke 1988), where μ_BC = (r_B − r_C) / R_BC. Points come as (runs, 3, WIDTH), and the more compact
a run is, the more pairs of atoms it skips.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from huzinumba.grid.atomic import radius
from huzinumba.machine import simd
from huzinumba.machine.simd import WIDTH, Vector, inlined, kernel, load, store
from huzinumba.numerics.arrays import Array, Indices

_EDGE = 0.64


class Cells(NamedTuple):
    """The atoms, with 1/R_BC and a_BC for each pair."""

    centres: Array
    inverse_distance: Array
    adjustment: Array
    clear: Array
    """s(ν_BC) is 1, and s(ν_CB) is 0, where r_C − r_B exceeds this."""


def cells_of(numbers: Indices, coordinates: Array) -> Cells:
    """The size ratio is the root of the radii's (Treutler and Ahlrichs 1995)."""
    distance = cdist(coordinates, coordinates)
    np.fill_diagonal(distance, np.inf)
    size = np.sqrt([radius(number) for number in numbers])
    ratio = size[None, :] / size[:, None]
    a = np.clip((ratio - 1 / ratio) / 4, -0.5, 0.5)
    clear = distance * 2 * (_EDGE + a) / (1 + np.sqrt(1 + 4 * a * (_EDGE + a)))
    np.fill_diagonal(clear, -np.inf)
    return Cells(np.array(coordinates), 1 / distance, a, clear)


@inlined
def _boundary(cells: Cells, r: Array, b: int, c: int) -> tuple[Vector, Vector]:
    """μ_BC, and ν_BC scaled and clipped so that the step runs from −1 to 1."""
    mu = (load(r, b) - load(r, c)) * cells.inverse_distance[b, c]
    x = (mu + cells.adjustment[b, c] * (1 - mu * mu)) * (1 / _EDGE)
    return mu, simd.where_less(x, -1.0, -1.0, simd.where_less(x, 1.0, x, 1.0))


@inlined
def _smooth_part(x: Vector) -> Vector:
    """s = ½ − (35x − 35x³ + 21x⁵ − 5x⁷)/32 over (1 − x)⁴, so that s keeps its digits near zero."""
    return (16 + x * (29 + x * (20 + 5 * x))) * (1 / 32)


@inlined
def _matters(cells: Cells, span: Array, b: int, c: int) -> bool:
    return span[0, c] - span[1, b] < cells.clear[b, c]  # type: ignore[no-any-return]


@inlined
def _distinct(nearest: Vector, wanted: Vector, room: Array, out: Indices) -> int:
    """List the atoms that are nearest to any wanted point, and return how many they are."""
    store(room, 0, simd.where_less(0.0, wanted, nearest, -1.0))
    count = 0
    for lane in range(WIDTH):
        is_new = room[0, lane] >= 0
        for k in range(count):
            is_new &= out[k] != room[0, lane]
        if is_new:
            out[count], count = int(room[0, lane]), count + 1
    return count


@kernel
def _products(
    cells: Cells, points: Array, owner: int, r: Array, span: Array, products: Array, kept: Indices
) -> int:
    """Fill in r_B, its least and greatest value, and P_B for the atoms B that are ``kept``.

    Those are the owner, and the atoms that share a point with it. At other points P_B is left zero.
    Returns how many they are, or zero if the owner has no share.
    """
    atoms, count, rivals = len(cells.centres), 0, np.empty(WIDTH, np.int64)
    nearest, least, wanted = simd.spread(0.0), simd.spread(np.inf), simd.spread(1.0)
    for b in range(atoms):
        squares = simd.spread(1e-300)
        for k in range(3):
            offset = load(points, k) - cells.centres[b, k]
            squares += offset * offset
        distance = simd.sqrt(squares)
        store(r, b, distance)
        span[0, b], span[1, b] = simd.least(distance), simd.most(distance)
        nearest = simd.where_less(distance, least, b, nearest)
        least = simd.where_less(distance, least, distance, least)
    many = 0
    for turn in range(atoms):
        b = (owner + turn) % atoms
        if turn < 2:
            wanted = simd.where_less(0.0, load(products, 0), 1.0, 0.0) if turn else wanted
            many = _distinct(nearest, wanted, products[turn:], rivals)
        product, alive = wanted, True
        for k in range(many):  # they rule most atoms out at once
            if rivals[k] != b and not _matters(cells, span, rivals[k], b):
                alive = False
        for k in range(many):
            c = rivals[k]
            if alive and c != b:
                product = simd.where_less(_boundary(cells, r, b, c)[1], 1.0, product, 0.0)
                alive = simd.most(product) > 0
        for c in range(atoms):
            if not alive:
                break
            if _matters(cells, span, b, c):
                x = _boundary(cells, r, b, c)[1]
                square = (1 - x) * (1 - x)
                product *= square * square * _smooth_part(x)
                alive = simd.most(product) > 0
        if alive:
            store(products, count, product)
            kept[count] = b
            count += 1
        elif b == owner:
            break
    return count


@inlined
def _sum(products: Array, count: int) -> Vector:
    summed = simd.where_less(0.0, load(products, 0), load(products, 0), 1.0)
    for k in range(1, count):
        summed += load(products, k)
    return summed


@kernel
def shares(cells: Cells, points: Array, owner: int) -> Array:
    """The share (runs, WIDTH) that atom ``owner`` has of each point."""
    atoms, found = len(cells.centres), np.zeros((len(points), WIDTH))
    r, products, span = np.empty((atoms, WIDTH)), np.empty((atoms, WIDTH)), np.empty((2, atoms))
    kept = np.empty(atoms, dtype=np.int64)
    for run in range(len(points)):
        count = _products(cells, points[run], owner, r, span, products, kept)
        if count > 0:
            store(found, run, load(products, 0) / _sum(products, count))
    return found


@kernel
def add_share_gradient(
    cells: Cells, points: Array, owner: int, weighted: Array, gradient: Array
) -> None:
    """Add Σ_g f_g ∇w_g, given w_g f_g (runs, WIDTH). The points move with their owner."""
    centres, atoms = cells.centres, len(cells.centres)
    r, products, span = np.empty((atoms, WIDTH)), np.empty((atoms, WIDTH)), np.empty((2, atoms))
    kept, by_r = np.empty(atoms, dtype=np.int64), np.zeros((atoms, WIDTH))
    touched = np.zeros(atoms, dtype=np.bool_)
    for run in range(len(points)):
        count = _products(cells, points[run], owner, r, span, products, kept)
        if count < 2:
            continue
        inverse_sum = 1 / _sum(products, count)
        for n in range(count):
            # ∇ ln w = Σ_B (δ_AB − P_B / ΣP) ∇ ln P_B
            b, product = kept[n], load(products, n)
            factor = load(weighted, run) * ((0.0 if n else 1.0) - product * inverse_sum)
            for c in range(atoms):
                if not _matters(cells, span, b, c):
                    continue
                mu, x = _boundary(cells, r, b, c)
                inverse = cells.inverse_distance[b, c]
                logarithmic = (1 + x) * (1 + x) * (1 + x) / ((1 - x) * _smooth_part(x))
                slope = logarithmic * factor * (1 - 2 * cells.adjustment[b, c] * mu)
                slope = simd.where_less(0.0, product, -35 / 32 / _EDGE * inverse * slope, 0.0)
                store(by_r, b, load(by_r, b) + slope)
                store(by_r, c, load(by_r, c) - slope)
                touched[b] = touched[c] = True
                by_distance = -simd.total(slope * mu) * inverse
                for k in range(3):
                    gradient[b, k] += by_distance * (centres[b, k] - centres[c, k])
                    gradient[c, k] -= by_distance * (centres[b, k] - centres[c, k])
        for b in range(atoms):
            if touched[b]:
                outward = load(by_r, b) / load(r, b)
                for k in range(3):
                    pull = simd.total(outward * (centres[b, k] - load(points, (run, k))))
                    gradient[b, k] += pull
                    gradient[owner, k] -= pull
                store(by_r, b, 0.0)
                touched[b] = False
