"""Virtual sites: the force field's particles from the atoms, and its gradient back on them.

A site lies at a weighted mean of its parent atoms, plus an offset for some types of site.
"""

from collections.abc import Callable
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from scipy.sparse import csr_array

from huzinumba.mm import terms
from huzinumba.mm.library import NANOMETRE
from huzinumba.numerics.arrays import Array, Indices, Mask

_Offset = Callable[[Array, Array], Array]
"""The sites' offsets (sites, 3), from their parents' positions (sites, parents, 3) and their
parameters (sites, parameters)."""
_COMPLEX_STEP = 1e-30


class _OffsetSites(NamedTuple):
    """All the sites that have one type of offset, and one number of parents."""

    offset: _Offset
    particles: Indices
    parents: Indices
    parameters: Array


def _out_of_plane_offset(r: Array, weight: Array) -> Array:
    """w (r₂ − r₁) × (r₃ − r₁), as in OpenMM's OutOfPlaneSite."""
    return weight * np.cross(r[:, 1] - r[:, 0], r[:, 2] - r[:, 0])


def _local_frame_offset(r: Array, parameters: Array) -> Array:
    """A fixed vector in axes that follow the parents, as in OpenMM's LocalCoordinatesSite.

    The parameters are that vector, and then the parents' weights in the x and the y direction.
    """

    def unit(vectors: Array) -> Array:
        length = np.sqrt((vectors**2).sum(axis=1, keepdims=True))
        return vectors / np.where(abs(length) > 1e-10, length, np.inf)

    axis_weights = parameters[:, 3:].reshape(len(r), 2, -1)
    x_direction, y_direction = np.einsum("sak,skx->asx", axis_weights, r)
    x = unit(x_direction)
    z = unit(np.cross(x_direction, y_direction))
    y = np.cross(z, x)
    return parameters[:, :1] * x + parameters[:, 1:2] * y + parameters[:, 2:3] * z


def _read_site(site: Element, n_parents: int) -> tuple[list[float], _Offset | None, list[float]]:
    """The weights of a site's parents, its type of offset if any, and that offset's parameters."""

    def numbered(key: str, count: int = n_parents) -> list[float]:
        return [float(site.attrib[f"{key}{k}"]) for k in range(1, count + 1)]

    if site.tag == "OutOfPlaneSite":
        w12, w13, w_cross = (float(site.attrib[key]) for key in ("w12", "w13", "wc"))
        return [1 - w12 - w13, w12, w13], _out_of_plane_offset, [w_cross / NANOMETRE]
    if site.tag == "LocalCoordinatesSite":
        vector = [NANOMETRE * component for component in numbered("pos", 3)]
        return numbered("wo"), _local_frame_offset, [*vector, *numbered("wx"), *numbered("wy")]
    if not site.tag.endswith("ParticleAverageSite"):
        terms.refuse(site.tag)
    return numbered("w"), None, []


class Particles:
    """The atoms and the virtual sites, in the system's order."""

    def __init__(self, system: Element) -> None:
        elements = system.findall("Particles/Particle")
        is_site = terms.is_virtual_site(system)
        self.particle_of_atom: Indices = np.flatnonzero(~is_site)
        n_atoms = len(self.particle_of_atom)
        self.atom_of_particle: Indices = np.full(len(elements), -1)
        """A site counts as part of its first parent."""
        self.atom_of_particle[self.particle_of_atom] = np.arange(n_atoms)

        entries = [(particle, atom, 1.0) for atom, particle in enumerate(self.particle_of_atom)]
        groups: dict[tuple[_Offset, int], list[tuple[int, Indices, list[float]]]] = {}
        for particle in np.flatnonzero(is_site):
            site = elements[particle][0]
            parent_particles = terms.particles(site)
            if is_site[parent_particles].any():
                terms.refuse("a virtual site that is placed by another")
            parents = self.atom_of_particle[parent_particles]
            weights, offset, parameters = _read_site(site, len(parents))
            self.atom_of_particle[particle] = parents[0]
            for parent, weight in zip(parents.tolist(), weights, strict=True):
                entries.append((particle, parent, weight))
            if offset:
                group = groups.setdefault((offset, len(parents)), [])
                group.append((int(particle), parents, parameters))

        rows, columns, values = zip(*entries, strict=True)
        shape = (len(elements), n_atoms)
        self._weights = csr_array((values, (rows, columns)), shape=shape)
        self._is_parent = csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
        self._offset_sites = [
            _OffsetSites(offset, *(np.array(column) for column in zip(*group, strict=True)))
            for (offset, _), group in groups.items()
        ]

    def positions(self, coordinates: Array) -> Array:
        """The positions (particles, 3) that follow from the atoms' ``coordinates``."""
        positions = self._weights @ coordinates
        for offset, sites, parents, parameters in self._offset_sites:
            positions[sites] += offset(coordinates[parents], parameters)
        return positions

    def atom_gradient(self, coordinates: Array, particle_gradient: Array) -> Array:
        """The gradient on the atoms, from that on the particles by the chain rule.

        An imaginary step gives each offset's derivative to the last bit.
        """
        gradient = self._weights.T @ particle_gradient
        for offset, sites, parents, parameters in self._offset_sites:
            for parent, axis in np.ndindex(parents.shape[1], 3):
                stepped = coordinates[parents].astype(complex)
                stepped[:, parent, axis] += _COMPLEX_STEP * 1j
                doffset_dx = offset(stepped, parameters).imag / _COMPLEX_STEP
                dE_dx = (doffset_dx * particle_gradient[sites]).sum(axis=1)
                np.add.at(gradient[:, axis], parents[:, parent], dE_dx)
        return gradient

    def moving_with(self, atoms: Indices) -> Mask:
        """Which particles move when these atoms do."""
        return self._is_parent @ np.isin(np.arange(len(self.particle_of_atom)), atoms) > 0
