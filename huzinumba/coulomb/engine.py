"""Contractions of the integrals (μν|P) with a density or with coefficients, and their gradient.

P is a fitting function or a point charge. No integral is stored, and all of a site's functions that
are far from a product meet it as one point multipole.
"""

from collections.abc import Sequence

import numpy as np

from huzinumba import parallel
from huzinumba.arrays import Array
from huzinumba.basis.shells import Basis
from huzinumba.coulomb import hermite, kernels
from huzinumba.coulomb.kernels import LANES
from huzinumba.coulomb.products import by_lane, by_product, significant_products
from huzinumba.coulomb.sources import Sources
from huzinumba.linalg import symmetric


class Engine:
    """The AO products of one basis."""

    def __init__(self, basis: Basis, threshold: float) -> None:
        self.basis = basis
        self._products = significant_products(basis.shells, threshold)

    def matrix(self, sources: Sources, coefficients: Array) -> Array:
        """Σ_P (μν|P) c_P."""
        flat = np.zeros(self.basis.size**2)
        for products, felt in zip(
            self._products, self._felt(sources, coefficients, 0), strict=True
        ):
            np.add.at(
                flat,
                products.elements.ravel(),
                np.einsum("pmnt,pt->pmn", products.expansion, felt).ravel(),
            )
        return symmetric(parallel.total(flat).reshape(self.basis.size, -1))

    def integrals(self, sources: Sources, density: Array) -> Array:
        """Σ_μν D_μν (μν|P), for a symmetric D."""
        return sources.expansion.T @ self._exerted(sources, self._moments(density), 0).ravel()

    def gradient(
        self, sources: Sources, density: Array, coefficients: Array
    ) -> tuple[Array, Array]:
        """∇ Σ D_μν (μν|P) c_P: on the atoms through μ and ν, and on the sites through P."""
        on_atoms, moments = np.zeros((len(self.basis.atoms), 3)), self._moments(density)
        potentials = self._felt(sources, coefficients, 1)
        for products, own, felt in zip(self._products, moments, potentials, strict=True):
            weighted = density.take(products.elements)[..., None] * felt[:, None, None]
            moved = products.expansion_derivatives()
            on_first = np.array([np.einsum("pmnt,pmnt->p", e, weighted) for e in moved]).T
            on_both = np.einsum("pt,pxt->px", own, felt[:, hermite.raised(sum(products.ells))])
            np.add.at(on_atoms, products.atoms[0], on_first)
            np.add.at(on_atoms, products.atoms[1], on_both - on_first)

        field = self._exerted(sources, moments, 1)[:, hermite.raised(sources.degree)]
        own = sources.weights(coefficients)[: len(field)]
        on_sites = np.zeros_like(sources.centres)
        np.add.at(on_sites, sources.site, -np.einsum("pu,pxu->px", own, field))
        return parallel.total(on_atoms), on_sites

    def _moments(self, density: Array) -> list[Array]:
        """The density as [product, t]."""
        return [
            np.einsum("pmn,pmnt->pt", density.take(products.elements), products.expansion)
            for products in self._products
        ]

    def _felt(self, sources: Sources, coefficients: Array, derivative: int) -> list[Array]:
        """The sources' potential on each Λ_t, as [product, t]."""
        felt = [
            np.zeros((len(p.clouds.width), len(hermite.powers(sum(p.ells) + derivative)), LANES))
            for p in self._products
        ]
        self._interact(sources, felt, sources.weights(coefficients), derivative)
        return list(map(by_product, felt))

    def _exerted(self, sources: Sources, moments: Sequence[Array], derivative: int) -> Array:
        """The density's potential on the sources, as [primitive, u]."""
        by_row = self._interact(sources, list(map(by_lane, moments)), None, derivative)
        return parallel.total(sources.gathered(by_row))

    def _interact(
        self, sources: Sources, on_clouds: Sequence[Array], weights: Array | None, derivative: int
    ) -> Array:
        """From ``weights`` to the clouds, or back if None. The receiver takes the derivative."""
        to_clouds = weights is not None
        poles = sources.poles(0 if to_clouds else derivative)
        tables = hermite.recursion(2 * int(self.basis.shells.ell.max()) + 1, sources.degree + 1)
        threads = parallel.thread_count()

        def work(hand: Sequence[int]) -> Array:
            shape = (len(poles.degrees), len(hermite.powers(sources.degree + derivative)))
            on_poles = np.zeros(shape) if weights is None else weights
            for thread in hand:
                for products, own in zip(self._products, on_clouds, strict=True):
                    degree = sum(products.ells) + (derivative if to_clouds else 0)
                    chosen = np.arange(thread, len(own), threads)
                    kernels.interact(
                        tables, products.clouds, chosen, degree, own, poles, on_poles, to_clouds
                    )
            return on_poles

        return np.asarray(parallel.summed(work, range(threads)))
