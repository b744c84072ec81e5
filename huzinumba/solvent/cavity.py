"""The switching Gaussian surface of Lange and Herbert 2010.

Atom J has a sphere of radius R_J about c_J, with Gaussian charges on a Lebedev grid. Point i fades
out as it enters other spheres, so that the energy is smooth in the geometry. Its exposure is

    F_i = Π_J h(d_iJ),    d_iJ = (|r_i − c_J| − R_in,J) / R_sw,J,

over all spheres but its own, where h rises from 0 to 1 across a shell of thickness R_sw.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from huzinumba.atoms.units import BOHR
from huzinumba.grid.atomic import SPHERES
from huzinumba.numerics.arrays import Array, Indices

POINTS = 302
"""The Lebedev points on each sphere in C-PCM."""
DIELECTRIC_POINTS = 590
"""Those in IEF-PCM. With 302, the energy of a small ion moves by up to 4e-4 Eh."""
_RADIUS_SCALE = 1.2
_HYDROGEN_RADIUS = 1.1  # Å
_DEFAULT_RADIUS = 2.0  # Å
# For each size of Lebedev grid, the ζ that gives Born's energy (York and Karplus 1999).
_BORN_EXPONENTS = {590: 4.90624071359, 302: 4.90498088169, 110: 4.90101060987, 38: 4.90105812685}
_MIN_EXPOSURE = 1e-13
_POINT_LIKE = 6.0  # ζ r beyond which erf is 1


def bondi_radii(numbers: Indices) -> Array:
    """Bondi's radii in Å, with the main group completed by Mantina and others 2009, or else 2 Å."""
    from ase.data import vdw_radii

    bondi = np.nan_to_num(vdw_radii, nan=_DEFAULT_RADIUS)
    return np.pad(bondi, (0, 20), constant_values=_DEFAULT_RADIUS)[numbers]  # ASE's ends early


def radii(numbers: Indices) -> Array:
    """C-PCM's radii in bohr: 1.2 times Bondi's, with 1.1 Å for hydrogen."""
    return _RADIUS_SCALE / BOHR * np.where(numbers == 1, _HYDROGEN_RADIUS, bondi_radii(numbers))


def _switching_shell(radius: Array, sphere_size: int) -> tuple[Array, Array]:
    """The inner radius R_in = R − α R_sw of each sphere's shell, and its thickness R_sw."""
    thickness = radius * np.sqrt(14 / sphere_size)
    alpha = 0.5 + radius / thickness - np.sqrt((radius / thickness) ** 2 - 1 / 28)
    return radius - alpha * thickness, thickness


def _switching_function(d: Array) -> Array:
    """h(d) = d³ (10 − 15 d + 6 d²), for d from 0 to 1 (Lange and Herbert 2010 Eq. 3.19)."""
    return d**3 * (10 - 15 * d + 6 * d**2)


def _switching_slope(d: Array) -> Array:
    """h′(d) = 30 d² (1 − d)²."""
    return 30 * (d * (1 - d)) ** 2


@dataclass(frozen=True, eq=False)
class Cavity:
    """The spheres, and those of their points that have not faded out. Lengths are in bohr."""

    centres: Array
    """(spheres, 3)."""
    radii: Array
    sphere_size: int
    """The number of Lebedev points on a whole sphere."""
    points: Array
    """r_i, as (points, 3)."""
    owner: Indices
    """The sphere that each point lies on."""
    patch: Array
    """The area w_i R² of each point, were it fully exposed."""
    exposure: Array
    """F_i, from 0 to 1."""

    @classmethod
    def of(cls, centres: Array, radii: Array, sphere_size: int) -> "Cavity":
        """The surface of the union of these spheres."""
        directions, weights = SPHERES[sphere_size]
        points = (centres[:, None] + radii[:, None, None] * directions.T).reshape(-1, 3)
        owner = np.repeat(np.arange(len(centres)), sphere_size)
        patch = np.outer(radii**2, weights).ravel()
        whole_spheres = cls(centres, radii, sphere_size, points, owner, patch, np.ones_like(patch))
        exposure = whole_spheres.exposed(points, owner)
        kept = exposure > _MIN_EXPOSURE
        return cls(
            centres, radii, sphere_size, points[kept], owner[kept], patch[kept], exposure[kept]
        )

    def exposed(self, points: Array, owner: Indices) -> Array:
        """F_i = Π_J h(d_iJ) at any points, where J runs over all spheres but the point's owner."""
        point, _, d = self._switching_pairs(points, owner)
        exposure = np.ones(len(points))
        np.multiply.at(exposure, point, _switching_function(d))
        return exposure

    def _switching_pairs(self, points: Array, owner: Indices) -> tuple[Indices, Indices, Array]:
        """The points i and spheres J of all pairs in which h is below 1, and their d_iJ."""
        inner_radius, thickness = _switching_shell(self.radii, self.sphere_size)
        points_within = KDTree(points).query_ball_point(self.centres, inner_radius + thickness)
        point = np.concatenate(points_within).astype(np.int64)
        counts = [len(members) for members in points_within]
        sphere = np.repeat(np.arange(len(counts)), counts)
        distance = np.linalg.norm(points[point] - self.centres[sphere], axis=1)
        d = np.clip((distance - inner_radius[sphere]) / thickness[sphere], 0, 1)
        is_other_sphere = owner[point] != sphere
        return point[is_other_sphere], sphere[is_other_sphere], d[is_other_sphere]

    @cached_property
    def exponents(self) -> Array:
        """ζ_i = ζ / (R √w_i): a point's charge is spread as exp(−ζ_i² r²)."""
        return _BORN_EXPONENTS[self.sphere_size] / np.sqrt(self.patch)

    def overlapping_pairs(self) -> tuple[Indices, Indices, Array, Array]:
        """The pairs i < j whose Gaussians may overlap, with their ζ_ij and distance."""
        zeta = self.exponents
        reach = _POINT_LIKE * np.sqrt(2) / zeta.min()
        i, j = KDTree(self.points).query_pairs(reach, output_type="ndarray").T
        distance = np.maximum(np.linalg.norm(self.points[i] - self.points[j], axis=1), 1e-9)
        return i, j, zeta[i] * zeta[j] / np.hypot(zeta[i], zeta[j]), distance

    @property
    def area(self) -> float:
        """The exposed area Σ_i w_i R² F_i, in bohr²."""
        return float(self.patch @ self.exposure)

    def gradient(self, dE_dpoints: Array, dE_dlog_exposure: Array) -> Array:
        """The gradient on the spheres' centres, from ∂E/∂r_i and ∂E/∂ln F_i.

        A point moves with its own sphere, and ∂ln F_i/∂r_i = Σ_J h′/(h R_sw) times the unit vector
        from sphere J. That sphere takes the opposite.
        """
        point, sphere, d = self._switching_pairs(self.points, self.owner)
        outward = self.points[point] - self.centres[sphere]
        outward /= np.linalg.norm(outward, axis=1, keepdims=True)
        _, thickness = _switching_shell(self.radii, self.sphere_size)
        log_slope = _switching_slope(d) / _switching_function(d) / thickness[sphere]
        pair_gradient = (dE_dlog_exposure[point] * log_slope)[:, None] * outward
        gradient = np.zeros(self.centres.shape)
        np.add.at(gradient, self.owner, dE_dpoints)
        np.add.at(gradient, self.owner[point], pair_gradient)
        np.add.at(gradient, sphere, -pair_gradient)
        return gradient
