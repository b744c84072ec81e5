"""Each atom's share of space, or partition weight, and its derivative (Stratmann and others 1996).

The share is P_A / Σ_B P_B with P_B = Π_C s(ν_BC). The step s reaches exactly 0 and 1, so that only
a few atoms count at any point. ν = μ + a (1 − μ²) moves the boundary towards the smaller atom
(Becke 1988), where μ_BC = (r_B − r_C) / R_BC. Points come as (runs, 3, WIDTH): a run is the WIDTH
points that fill one SIMD vector. The more compact a run is, the more pairs of atoms it skips.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from huzinumba.grid.atomic import radius
from huzinumba.machine import simd
from huzinumba.machine.simd import WIDTH, Vector, inlined, kernel, load, store
from huzinumba.numerics.arrays import Array, Indices

_STEP_HALF_WIDTH = 0.64  # s(ν) falls from 1 to 0 between minus and plus this


class Cells(NamedTuple):
    """The atoms' positions (atoms, 3) in bohr, and the constants (atoms, atoms) of each pair."""

    centres: Array
    inverse_distance: Array
    """1 / R_BC."""
    adjustment: Array
    """a_BC."""
    cutoff: Array
    """s(ν_BC) is 1, and s(ν_CB) is 0, where r_C − r_B exceeds this."""


def cells_of(numbers: Indices, coordinates: Array) -> Cells:
    """The cells of these atoms. A size is the root of a radius (Treutler and Ahlrichs 1995)."""
    distance = cdist(coordinates, coordinates)
    np.fill_diagonal(distance, np.inf)
    size = np.sqrt([radius(number) for number in numbers])
    ratio = size[None, :] / size[:, None]
    a = np.clip((ratio - 1 / ratio) / 4, -0.5, 0.5)
    edge = _STEP_HALF_WIDTH + a
    cutoff = distance * 2 * edge / (1 + np.sqrt(1 + 4 * a * edge))
    np.fill_diagonal(cutoff, -np.inf)
    return Cells(np.array(coordinates), 1 / distance, a, cutoff)


@inlined
def _boundary(cells: Cells, r: Array, b: int, c: int) -> tuple[Vector, Vector]:
    """μ_BC, and x, which is ν_BC scaled and clipped so that the step runs from −1 to 1."""
    mu = (load(r, b) - load(r, c)) * cells.inverse_distance[b, c]
    x = (mu + cells.adjustment[b, c] * (1 - mu * mu)) * (1 / _STEP_HALF_WIDTH)
    return mu, simd.where_less(x, -1.0, -1.0, simd.where_less(x, 1.0, x, 1.0))


@inlined
def _smooth_part(x: Vector) -> Vector:
    """s = ½ − (35x − 35x³ + 21x⁵ − 5x⁷)/32 over (1 − x)⁴, so that s keeps its digits near zero."""
    return (16 + x * (29 + x * (20 + 5 * x))) * (1 / 32)


@inlined
def _may_be_below_one(cells: Cells, r_range: Array, b: int, c: int) -> bool:
    """Whether s(ν_BC) can be below 1 on a run, given each atom's least and greatest distance."""
    return r_range[0, c] - r_range[1, b] < cells.cutoff[b, c]  # type: ignore[no-any-return]


@inlined
def _list_nearest(nearest: Vector, is_included: Vector, scratch: Array, atoms: Indices) -> int:
    """Fill ``atoms`` with those that are nearest to any included point, and return their count."""
    store(scratch, 0, simd.where_less(0.0, is_included, nearest, -1.0))
    count = 0
    for lane in range(WIDTH):
        is_new = scratch[0, lane] >= 0
        for k in range(count):
            is_new &= atoms[k] != scratch[0, lane]
        if is_new:
            atoms[count] = int(scratch[0, lane])
            count += 1
    return count


@kernel
def _products(
    cells: Cells,
    points: Array,
    owner: int,
    r: Array,
    r_range: Array,
    products: Array,
    sharing: Indices,
) -> int:
    """Compute the cell functions P_B on one run of points (3, WIDTH) of the atom ``owner``.

    ``r`` receives each atom's distances r_B, and ``r_range`` their least and greatest value.
    ``sharing`` receives the owner and then the atoms that share a point with it, and ``products``
    their P_B. Where the owner has no share, P_B is left zero. Returns the number of those atoms,
    or zero if the owner has no share of any point.
    """
    n_atoms = len(cells.centres)
    nearest = simd.spread(0.0)
    least_distance = simd.spread(np.inf)
    for b in range(n_atoms):
        squares = simd.spread(1e-300)
        for k in range(3):
            offset = load(points, k) - cells.centres[b, k]
            squares += offset * offset
        distance = simd.sqrt(squares)
        store(r, b, distance)
        r_range[0, b] = simd.least(distance)
        r_range[1, b] = simd.most(distance)
        nearest = simd.where_less(distance, least_distance, b, nearest)
        least_distance = simd.where_less(distance, least_distance, distance, least_distance)
    is_included = simd.spread(1.0)
    nearest_atoms = np.empty(WIDTH, np.int64)
    n_nearest = 0
    n_sharing = 0
    for shift in range(n_atoms):  # the owner comes first
        b = (owner + shift) % n_atoms
        if shift == 1:  # from here on, only the points where the owner has a share count
            is_included = simd.where_less(0.0, load(products, 0), 1.0, 0.0)
        if shift < 2:
            n_nearest = _list_nearest(nearest, is_included, products[shift:], nearest_atoms)
        product = is_included
        has_share = True
        for k in range(n_nearest):  # the nearest atoms rule most others out at once
            c = nearest_atoms[k]
            if c != b and not _may_be_below_one(cells, r_range, c, b):
                has_share = False
        for k in range(n_nearest):
            c = nearest_atoms[k]
            if has_share and c != b:
                product = simd.where_less(_boundary(cells, r, b, c)[1], 1.0, product, 0.0)
                has_share = simd.most(product) > 0
        for c in range(n_atoms):
            if not has_share:
                break
            if _may_be_below_one(cells, r_range, b, c):
                x = _boundary(cells, r, b, c)[1]
                square = (1 - x) * (1 - x)
                product *= square * square * _smooth_part(x)
                has_share = simd.most(product) > 0
        if has_share:
            store(products, n_sharing, product)
            sharing[n_sharing] = b
            n_sharing += 1
        elif b == owner:
            break
    return n_sharing


@inlined
def _sum(products: Array, count: int) -> Vector:
    """Σ_B P_B over the first ``count`` rows. It is 1 where the owner has no share."""
    summed = simd.where_less(0.0, load(products, 0), load(products, 0), 1.0)
    for k in range(1, count):
        summed += load(products, k)
    return summed


@kernel
def shares(cells: Cells, points: Array, owner: int) -> Array:
    """The share (runs, WIDTH) that atom ``owner`` has of each point."""
    n_atoms = len(cells.centres)
    owner_shares = np.zeros((len(points), WIDTH))
    r = np.empty((n_atoms, WIDTH))
    r_range = np.empty((2, n_atoms))
    products = np.empty((n_atoms, WIDTH))
    sharing = np.empty(n_atoms, dtype=np.int64)
    for run in range(len(points)):
        n_sharing = _products(cells, points[run], owner, r, r_range, products, sharing)
        if n_sharing > 0:
            store(owner_shares, run, load(products, 0) / _sum(products, n_sharing))
    return owner_shares


@kernel
def add_share_gradient(
    cells: Cells, points: Array, owner: int, weighted: Array, gradient: Array
) -> None:
    """Add Σ_g f_g ∇w_g, given w_g f_g (runs, WIDTH). The points move with their owner."""
    centres = cells.centres
    n_atoms = len(centres)
    r = np.empty((n_atoms, WIDTH))
    r_range = np.empty((2, n_atoms))
    products = np.empty((n_atoms, WIDTH))
    sharing = np.empty(n_atoms, dtype=np.int64)
    dE_dr = np.zeros((n_atoms, WIDTH))
    contributes = np.zeros(n_atoms, dtype=np.bool_)
    for run in range(len(points)):
        n_sharing = _products(cells, points[run], owner, r, r_range, products, sharing)
        if n_sharing < 2:
            continue
        inverse_sum = 1 / _sum(products, n_sharing)
        for n in range(n_sharing):
            # ∇ ln w = Σ_B (δ_AB − P_B / ΣP) ∇ ln P_B
            b = sharing[n]
            product = load(products, n)
            kronecker = 1.0 if n == 0 else 0.0
            factor = load(weighted, run) * (kronecker - product * inverse_sum)
            for c in range(n_atoms):
                if not _may_be_below_one(cells, r_range, b, c):
                    continue
                mu, x = _boundary(cells, r, b, c)
                inverse = cells.inverse_distance[b, c]
                # d ln s / dx, but for its factor of −35/32
                log_slope = (1 + x) * (1 + x) * (1 + x) / ((1 - x) * _smooth_part(x))
                slope = log_slope * factor * (1 - 2 * cells.adjustment[b, c] * mu)
                slope = -35 / 32 / _STEP_HALF_WIDTH * inverse * slope
                slope = simd.where_less(0.0, product, slope, 0.0)
                store(dE_dr, b, load(dE_dr, b) + slope)
                store(dE_dr, c, load(dE_dr, c) - slope)
                contributes[b] = True
                contributes[c] = True
                dE_dR_over_R = -simd.total(slope * mu) * inverse
                for k in range(3):
                    gradient[b, k] += dE_dR_over_R * (centres[b, k] - centres[c, k])
                    gradient[c, k] -= dE_dR_over_R * (centres[b, k] - centres[c, k])
        for b in range(n_atoms):
            if contributes[b]:
                dE_dr_over_r = load(dE_dr, b) / load(r, b)
                for k in range(3):
                    dE_dx = simd.total(dE_dr_over_r * (centres[b, k] - load(points, (run, k))))
                    gradient[b, k] += dE_dx
                    gradient[owner, k] -= dE_dx
                store(dE_dr, b, 0.0)
                contributes[b] = False
