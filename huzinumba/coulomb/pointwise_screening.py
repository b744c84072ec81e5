"""Which products of primitives a block of points needs, and in which form."""

from typing import NamedTuple

import numpy as np

from huzinumba.machine.simd import WIDTH, kernel
from huzinumba.numerics.arrays import Array, Indices

POINTS = 4 * WIDTH
SINGLE, DOUBLE = 0, 1
FAR, NEAR = 0, 1
"""From afar a Gaussian's potential is that of a point."""

_LOG_PER_BIT = np.log(2) / 2**23  # the bits of a float, read as an integer, follow its logarithm
_BITS_OF_ONE = 127 * 2**23


class PointBlock(NamedTuple):
    """Points in a box, with the operator between them and the products."""

    offsets: Array
    """[3, point], from the box's middle."""
    middle: Array
    half_sides: Array
    width: float
    """1/ω², or zero for 1/r."""

    @classmethod
    def of(cls, points: Array, omega: float) -> "PointBlock":
        """For the operator erf(ωr)/r, or for 1/r if ω is zero."""
        low, high = points.min(axis=1), points.max(axis=1)
        middle = (low + high) / 2
        return cls(points - middle[:, None], middle, (high - low) / 2, omega**-2 if omega else 0.0)


@kernel
def select(
    gaussians: Array,
    places: Indices,
    degree: int,
    middle: Array,
    half_sides: Array,
    operator_width: float,
    u: Array,
    v: Array,
    double_from: float,
) -> tuple[Indices, Indices]:
    """Return lists of products as [precision, FAR or NEAR, place], and the length of each.

    A term's size is its potential times u_μ v_ν or u_ν v_μ. It is left out if that is under 1,
    and is in double precision from the size ``double_from`` on. No branch here can be mispredicted.
    """
    count = gaussians.shape[1]
    weights = np.empty(count, np.float32)
    for p in range(count):
        first = places[p, 0]
        second = places[p, 1]
        weights[p] = max(u[first] * v[second], u[second] * v[first])
    x, y, z = middle[0], middle[1], middle[2]
    half_x, half_y, half_z = half_sides[0], half_sides[1], half_sides[2]
    kinds = np.empty(count, np.uint8)
    for p in range(count):
        closest = (
            max(abs(gaussians[0, p] - x) - half_x, 0.0) ** 2
            + max(abs(gaussians[1, p] - y) - half_y, 0.0) ** 2
            + max(abs(gaussians[2, p] - z) - half_z, 0.0) ** 2
        )
        size = gaussians[4, p] * weights[p]
        reach = max(closest, 1.0)
        # A Gaussian differs from a point by exp(−α R²), and each derivative adds to that.
        log_size = (np.float32(size).view(np.int32) - _BITS_OF_ONE) * _LOG_PER_BIT
        is_near = closest <= (gaussians[3, p] + operator_width) * (log_size + 2 * degree + 2)
        is_double = size * size >= double_from**2 * reach
        kinds[p] = (size * size >= reach) * (1 + 2 * is_double + is_near)
    taken = np.empty(count, np.uint32)
    length = np.uint64(0)
    for p in range(count):
        taken[length] = p
        length += np.uint64(kinds[p] > 0)
    lists = np.empty((4, length), np.uint32)
    lengths = np.zeros(4, np.int64)
    for kind in range(4 if np.isfinite(double_from) else 2):
        filled = np.uint64(0)
        for p in taken[:length]:
            lists[kind, filled] = p
            filled += np.uint64(kinds[p] == kind + 1)
        lengths[kind] = filled
    return lists.reshape(2, 2, length), lengths.reshape(2, 2)
