"""The terms with no electron repulsion: the core Hamiltonian, and the nuclei's own energy."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from huzinumba.basis.shells import Basis
from huzinumba.coulomb.engine import Engine
from huzinumba.coulomb.far_field import for_points
from huzinumba.coulomb.sources import Sources
from huzinumba.integrals import ecp, one_electron
from huzinumba.molecule import PointCharges
from huzinumba.numerics.arrays import Array, Indices, batches

_SITES_AT_ONCE = 1024


@dataclass(frozen=True, eq=False)
class Sites:
    """Everything that attracts electrons: first the nuclei, then the point charges."""

    charges: Array
    positions: Array
    nuclei: int
    """How many of them are nuclei."""

    @classmethod
    def of(cls, basis: Basis, point_charges: PointCharges | None) -> "Sites":
        """The nuclei carry the charge that their ECPs leave them."""
        around = point_charges or PointCharges([], [])
        charges = np.concatenate([basis.nuclear_charges, around.charges])
        positions = np.vstack([basis.coordinates, around.coordinates])
        return cls(charges, positions, len(basis.atoms))

    def _pairs(self) -> Iterator[tuple[slice, Array, Array]]:
        """Energy and separation of each site with each earlier nucleus, so never of two charges."""
        nuclei = np.arange(self.nuclei)
        for sites in batches(len(self.charges), _SITES_AT_ONCE):
            apart = self.positions[sites, None] - self.positions[nuclei]
            apart[np.arange(sites.start, sites.stop)[:, None] <= nuclei] = 1.0
            products = np.outer(self.charges[sites], self.charges[nuclei])
            yield sites, np.tril(products, sites.start - 1) / np.linalg.norm(apart, axis=2), apart

    def repulsion(self) -> float:
        """The nuclei's energy among themselves and in the point charges."""
        return float(sum(energies.sum() for _, energies, _ in self._pairs()))

    def repulsion_gradient(self) -> Array:
        """Its gradient on every site."""
        gradient = np.zeros_like(self.positions)
        for sites, energies, apart in self._pairs():
            pair_gradient = (energies / (apart**2).sum(axis=2))[:, :, None] * apart
            gradient[sites] -= pair_gradient.sum(axis=1)
            gradient[: self.nuclei] += pair_gradient.sum(axis=0)
        return gradient


def attraction(engine: Engine, positions: Array, charges: Array) -> Array:
    """−Σ_C q_C ⟨μ| 1 / |r − R_C| |ν⟩."""
    return for_points(engine, len(charges)).matrix(Sources.of_points(positions), -charges)


def attraction_gradient(engine: Engine, positions: Array, charges: Array, density: Array) -> Array:
    """∇ of its trace with P on every site, where the first sites are the basis's atoms."""
    engine = for_points(engine, len(charges))
    on_atoms, gradient = engine.gradient(Sources.of_points(positions), [density], [-charges])
    gradient[: len(on_atoms)] += on_atoms
    return gradient


def core_hamiltonian(engine: Engine, sites: Sites) -> Array:
    """h = T − Σ_C q_C / |r − R_C| + U_ECP."""
    basis = engine.basis
    attracted = attraction(engine, sites.positions, sites.charges)
    return one_electron.kinetic(basis) + attracted + ecp.potential(basis)


def core_gradient(engine: Engine, sites: Sites, density: Array) -> Array:
    """∇ Tr(h P) on every site."""
    basis = engine.basis
    gradient = attraction_gradient(engine, sites.positions, sites.charges, density)
    gradient[: sites.nuclei] += one_electron.kinetic_gradient(basis, density)
    gradient[: sites.nuclei] += ecp.potential_gradient(basis, density)
    return gradient


def potentials(engine: Engine, sites: Sites, density: Array, at: Indices) -> Array:
    """φ at some sites: the derivative of repulsion + Tr(h P) by their charges."""
    if not len(at):
        return np.zeros(0)
    distances = cdist(sites.positions[at], sites.positions)
    distances[np.arange(len(at)), at] = np.inf
    distances[at >= sites.nuclei, sites.nuclei :] = np.inf  # charges do not meet each other
    electronic = engine.integrals(Sources.of_points(sites.positions[at]), density)
    return np.asarray((1 / distances) @ sites.charges - electronic)


def dipole(basis: Basis, density: Array) -> Array:
    """The dipole moment of the nuclei and of the electrons P, about the coordinates' origin."""
    centroid = basis.coordinates.mean(axis=0)
    about_centroid = np.einsum("xmn,mn->x", one_electron.position(basis), density)
    electrons = np.vdot(one_electron.overlap(basis), density)
    return basis.nuclear_charges @ basis.coordinates - about_centroid - electrons * centroid
