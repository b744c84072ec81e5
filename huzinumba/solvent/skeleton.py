"""A few of a surface's points, from which a smooth potential follows on all of them."""

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from huzinumba.numerics.arrays import Array

# Both are in bohr. They leave an error of 2 to 3 % in the solvent's response.
_SPACING = 1.3  # no point is further than this from a member
_SMOOTHING = 3.0  # c in the interpolating functions 1 / √(r² + c²)


class Skeleton:
    """Interpolation from a subset of points by inverse multiquadrics, which decay like potentials.

    The subset is chosen by farthest-point sampling.
    """

    def __init__(self, points: Array) -> None:
        members = []
        distance_to_members = np.full(len(points), np.inf)
        while distance_to_members.max() > _SPACING:
            farthest = int(distance_to_members.argmax())
            members.append(farthest)
            distance_to_new = cdist(points[farthest, None], points)[0]
            distance_to_members = np.minimum(distance_to_members, distance_to_new)
        self.members = np.array(members)
        """The indices of the chosen points."""
        self._kernel = 1 / np.sqrt(cdist(points, points[members], "sqeuclidean") + _SMOOTHING**2)
        self._factor = scipy.linalg.cho_factor(self._kernel[members])

    def spread(self, potentials: Array) -> Array:
        """The potential on all points, interpolated from that on the members."""
        return self._kernel @ scipy.linalg.cho_solve(self._factor, potentials, check_finite=False)

    def gather(self, charges: Array) -> Array:
        """Charges on the members that act like those on all points: the transpose of ``spread``."""
        return scipy.linalg.cho_solve(self._factor, charges @ self._kernel, check_finite=False)
