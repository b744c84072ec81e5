"""The exposed area of overlapping spheres in closed form, with its gradient.

It needs no grid, so it does not change when the spheres are rotated together. On one sphere, scaled
to radius 1, each neighbour j covers the cap u·n_j > c_j. What stays exposed is bounded by arcs of
the caps' rims. By Stokes' theorem its area is the integral along those arcs of

    p·(u × du) / (1 + p·u),

which is singular only at −p. So −p is put where the sphere is covered.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from huzinumba.numerics.arrays import Array, Indices

_CONTACT_WIDTH = 0.08
"""In bohr. The exact area has a kink where two spheres touch, which is rounded off this far to
either side. That moves the area of each by less than 0.06 Å² for radii up to 2.2 Å."""
_TIE_BREAK = 1e-12  # of two equal caps, it makes one cover the other
_LEAST_SINE = 1e-14  # of the angle between two axes, which may be parallel


class _Arcs(NamedTuple):
    """The exposed parts of the rims u(φ) = c n + √(1 − c²) (e₁ cos φ + e₂ sin φ), in [−π, π]."""

    cap: Indices
    start: Array
    stop: Array


def areas_and_gradient(centres: Array, radii: Array, weights: Array) -> tuple[Array, Array]:
    """Each sphere's exposed area A_k, and the gradient of Σ_k weights_k A_k on the centres."""
    areas = np.zeros(len(radii))
    gradient = np.zeros(centres.shape)
    nearby = KDTree(centres).query_ball_point(centres, radii + radii.max() + _CONTACT_WIDTH)
    for k, radius in enumerate(radii):
        others = np.array([j for j in nearby[k] if j != k], dtype=np.int64)
        offsets = centres[others] - centres[k]
        distances = np.linalg.norm(offsets, axis=1)
        cosines, slopes = _cap_cosines(radius, radii[others], distances)
        if (cosines <= -1).any():  # it lies inside another sphere
            continue
        cuts = cosines < 1
        axes = offsets[cuts] / distances[cuts, None]
        solid_angle, by_cosine, by_axis = _exposed_solid_angle(axes, cosines[cuts])
        areas[k] = radius**2 * solid_angle
        by_offset = (by_cosine * slopes[cuts])[:, None] * axes + by_axis / distances[cuts, None]
        on_others = weights[k] * radius**2 * by_offset
        gradient[others[cuts]] += on_others
        gradient[k] -= on_others.sum(axis=0)
    return areas, gradient


def _cap_cosines(radius: float, other_radii: Array, distances: Array) -> tuple[Array, Array]:
    """The c of the caps that other spheres cut from one, and dc/d(distance). c ≥ 1 is no cap."""
    touching = radius + other_radii
    depth, depth_slope = _rounded_ramp(touching - distances)
    d = touching - depth
    cosines = 1 - depth * (2 * other_radii - depth) / (2 * radius * d)  # the law of cosines
    return cosines, depth_slope * (1 / radius - cosines / d)


def _rounded_ramp(x: Array) -> tuple[Array, Array]:
    """max(x, 0) with two continuous derivatives, and the first of them."""
    t = np.clip(x / _CONTACT_WIDTH, -1, 1)
    rounded = _CONTACT_WIDTH * (1 + t) ** 3 * (3 - t) / 16
    return np.where(t < 1, rounded, x), (1 + t) ** 2 * (2 - t) / 4


def _exposed_solid_angle(axes: Array, cosines: Array) -> tuple[float, Array, Array]:
    """The area that caps leave of the unit sphere, and its derivatives by each c and each n."""
    count = len(cosines)
    if not count:
        return 4 * np.pi, np.zeros(0), np.zeros((0, 3))
    c = cosines - _TIE_BREAK * np.arange(count)
    c = np.maximum(c, -1)
    sines = np.sqrt(1 - c**2)
    pole = -axes[c.argmin()]
    e1, e2 = _rim_frames(axes, pole)
    cap, start, stop = _exposed_arcs(axes, c, e1, e2)

    # With p = a n + b e₁, the integrand is (a + c) / (1 + a c + b √(1 − c²) cos φ) − c.
    a = axes @ pole
    b = e1 @ pole
    sine_factor = (a + c)[cap]
    cosine_factor = (1 + a * c + b * sines)[cap]

    def antiderivative(phi: Array) -> Array:
        angle = np.arctan2(sine_factor * np.sin(phi / 2), cosine_factor * np.cos(phi / 2))
        return 2 * angle - c[cap] * phi

    solid_angle = np.sum(antiderivative(start) - antiderivative(stop))  # the rims run clockwise

    # A rim that moves uncovers ∫ (dc − u·dn) dφ along its arcs.
    by_cosine = np.bincount(cap, stop - start, count).astype(float)
    along_e1 = sines * np.bincount(cap, np.sin(stop) - np.sin(start), count)
    along_e2 = sines * np.bincount(cap, np.cos(start) - np.cos(stop), count)
    return float(solid_angle), by_cosine, -along_e1[:, None] * e1 - along_e2[:, None] * e2


def _rim_frames(axes: Array, pole: Array) -> tuple[Array, Array]:
    """Unit vectors e₁ and e₂ in each rim's plane, with e₁ towards the pole and e₁ × e₂ = n."""
    first = np.cross(axes, np.eye(3)[np.abs(axes).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    second = np.cross(axes, first)
    angle = np.arctan2(second @ pole, first @ pole)[:, None]
    e1 = np.cos(angle) * first + np.sin(angle) * second
    return e1, np.cross(axes, e1)


def _exposed_arcs(axes: Array, c: Array, e1: Array, e2: Array) -> _Arcs:
    """The parts of each rim that lie in no other cap."""
    # Cap k covers rim j where amplitude × cos(φ − middle) > threshold, all indexed [j, k].
    along_e1 = e1 @ axes.T
    along_e2 = e2 @ axes.T
    middle = np.arctan2(along_e2, along_e1)
    amplitude = np.sqrt(1 - c**2)[:, None] * np.hypot(along_e1, along_e2)
    threshold = c - c[:, None] * (axes @ axes.T)
    half_width = np.arccos(np.clip(threshold / np.maximum(amplitude, _LEAST_SINE), -1, 1))
    np.fill_diagonal(half_width, 0.0)

    begins = (middle - half_width + np.pi) % (2 * np.pi) - np.pi
    ends = begins + 2 * half_width
    order = np.argsort(begins, axis=1)
    begins = np.take_along_axis(begins, order, axis=1)
    ends = np.take_along_axis(ends, order, axis=1)
    wrapped_end = np.maximum(ends.max(axis=1) - 2 * np.pi, -np.pi)
    starts = np.maximum.accumulate(np.column_stack([wrapped_end, ends]), axis=1)
    stops = np.column_stack([begins, np.full(len(c), np.pi)])
    is_exposed = (stops > starts) & (half_width.max(axis=1) < np.pi)[:, None]
    return _Arcs(np.nonzero(is_exposed)[0], starts[is_exposed], stops[is_exposed])
