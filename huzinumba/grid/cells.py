"""Each atom's share of space, and its derivative (Stratmann, Scuseria and Frisch 1996).

The share is P_A / Σ_B P_B with P_B = Π_C s(ν_BC). The step s reaches exactly 0 and 1, so that only
a few atoms count at any point. ν = μ + a (1 − μ²) moves the boundary towards the smaller atom
(Becke 1988), where μ_BC = (r_B − r_C) / R_BC.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.spatial.distance import cdist

from huzinumba.arrays import Array, Indices
from huzinumba.grid.atomic import radius

_EDGE = 0.64


class Cells(NamedTuple):
    """The atoms, with 1/R_BC and a_BC for each pair."""

    centres: Array
    inverse_distance: Array
    adjustment: Array


def cells_of(numbers: Indices, coordinates: Array) -> Cells:
    """The size ratio is the root of the radii's (Treutler and Ahlrichs 1995)."""
    distance = cdist(coordinates, coordinates)
    np.fill_diagonal(distance, np.inf)
    size = np.sqrt([radius(number) for number in numbers])
    ratio = size[None, :] / size[:, None]
    return Cells(np.array(coordinates), 1 / distance, np.clip((ratio - 1 / ratio) / 4, -0.5, 0.5))


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _boundary(cells: Cells, r: Array, b: int, c: int) -> tuple[float, float]:
    """μ_BC, and ν_BC scaled so that the step runs from −1 to 1."""
    mu = (r[b] - r[c]) * cells.inverse_distance[b, c]
    return mu, (mu + cells.adjustment[b, c] * (1 - mu * mu)) / _EDGE


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _step(x: float) -> float:
    """½ − (35x − 35x³ + 21x⁵ − 5x⁷)/32, factored so that it keeps its digits near zero."""
    return (1 - x) ** 4 * (16 + x * (29 + x * (20 + 5 * x))) / 32


@njit(cache=True, nogil=True, error_model="numpy")
def _products(cells: Cells, point: Array, r: Array, products: Array) -> float:
    """Fill in the distances r_B and the products P_B at one point, and return Σ P_B."""
    nearest, total = 0, 0.0
    for b in range(len(r)):
        x, y, z = cells.centres[b, 0], cells.centres[b, 1], cells.centres[b, 2]
        r[b] = np.sqrt((x - point[0]) ** 2 + (y - point[1]) ** 2 + (z - point[2]) ** 2)
        if r[b] < r[nearest]:
            nearest = b
    for b in range(len(r)):
        product = 0.0
        if _boundary(cells, r, b, nearest)[1] < 1:
            product = 1.0
            for c in range(len(r)):
                x = _boundary(cells, r, b, c)[1]
                if x >= 1:
                    product = 0.0
                    break
                if x > -1 and c != b:
                    product *= _step(x)
        products[b] = product
        total += product
    return total


@njit(cache=True, nogil=True, error_model="numpy")
def shares(cells: Cells, points: Array, owner: int) -> Array:
    """The share that atom ``owner`` has of each point (n, 3)."""
    r, products = np.empty(len(cells.centres)), np.empty(len(cells.centres))
    found = np.empty(len(points))
    for g in range(len(points)):
        total = _products(cells, points[g], r, products)
        found[g] = products[owner] / total
    return found


@njit(cache=True, nogil=True, error_model="numpy")
def add_share_gradient(
    cells: Cells, points: Array, owners: Indices, weighted: Array, gradient: Array
) -> None:
    """Add Σ_g f_g ∇w_g, given w_g f_g. Each point moves with its owner."""
    centres = cells.centres
    r, products = np.empty(len(centres)), np.empty(len(centres))
    for g in range(len(points)):
        point, owner = points[g], owners[g]
        total = _products(cells, point, r, products)
        if weighted[g] == 0 or products[owner] == total:
            continue
        for b in range(len(r)):
            if products[b] == 0:
                continue
            # ∇ ln w = Σ_B (δ_AB − P_B / ΣP) ∇ ln P_B
            factor = weighted[g] * ((1.0 if b == owner else 0.0) - products[b] / total)
            for c in range(len(r)):
                mu, x = _boundary(cells, r, b, c)
                if x <= -1 or c == b:
                    continue
                inverse = cells.inverse_distance[b, c]
                slope = -35 / 32 * (1 - x * x) ** 3 / _step(x) / _EDGE
                slope *= factor * (1 - 2 * cells.adjustment[b, c] * mu) * inverse
                for k in range(3):
                    stretch = mu * (centres[b, k] - centres[c, k]) * inverse
                    on_b = slope * ((centres[b, k] - point[k]) / r[b] - stretch)
                    on_c = slope * (stretch - (centres[c, k] - point[k]) / r[c])
                    gradient[b, k] += on_b
                    gradient[c, k] += on_c
                    gradient[owner, k] -= on_b + on_c
