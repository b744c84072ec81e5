"""Contractions of the integrals (μν|P) with a density or with coefficients, and their gradient.

P is a fitting function or a point charge. No integral is stored, and all of a site's functions that
are far from a product meet it as one point multipole.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from huzinumba.basis.shells import Basis
from huzinumba.coulomb import hermite, interaction
from huzinumba.coulomb.products import Products, significant_products
from huzinumba.coulomb.screening import Screened, own_batches
from huzinumba.coulomb.sources import Sources
from huzinumba.machine import parallel
from huzinumba.machine.simd import WIDTH
from huzinumba.numerics import precision
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest, symmetrize
from huzinumba.numerics.strategy import DEFAULT, Strategy

_WHOLE = 5.0  # the scale at which a change errs by a tenth of what a whole density does
_LOOSEST = 1e-4  # leaves J right to two or three digits
_SINGLE = 1e-7  # a threshold that errs by as much as single precision does
_HIGHEST_SINGLE = 11  # the order at which its Boys function is still right to 1e-5
_NO_MOMENTS = np.empty((0, 0, 0, WIDTH))


class Engine:
    """The AO products of one basis. A small change of the density needs fewer of them."""

    def __init__(self, basis: Basis, threshold: float, strategy: Strategy = DEFAULT) -> None:
        self.basis, self._threshold = basis, threshold
        self.strategy = strategy
        classes = significant_products(basis.shells, threshold)
        self._products = [batch for products in classes for batch in own_batches(products)]
        self._by_threshold: dict[float, list[Screened]] = {}

    def _screened(self, scale: float = _WHOLE) -> list[Screened]:
        if scale < _WHOLE and not self.strategy.density_screening.is_taken():
            scale = _WHOLE
        threshold = float(f"{precision.loosened(self._threshold, scale / _WHOLE, _LOOSEST):.3g}")
        if threshold not in self._by_threshold:
            self._by_threshold[threshold] = [
                self._screen(own, threshold)
                for own in self._products
                if own.sizes.max() > threshold
            ]
        return self._by_threshold[threshold]

    def _screen(self, products: Products, threshold: float) -> Screened:
        return Screened.of(products, threshold)

    def matrix(self, sources: Sources, coefficients: Array, scale: float = _WHOLE) -> Array:
        """Σ_P (μν|P) c_P. If c fits a density, ``scale`` is the largest element of that."""
        flat, every = np.zeros(self.basis.size**2), self._screened(scale)
        potentials = [_zeros(own, 1, 0) for own in every]
        self._interact(every, potentials, sources, sources.weights(coefficients)[None])
        for own, felt in zip(every, potentials, strict=True):
            values = np.einsum("pmnt,pt->pmn", own.products.expansion, own.from_lanes(felt)[:, 0])
            np.add.at(flat, own.products.elements.ravel(), values.ravel())
        return symmetrize(parallel.total(flat).reshape(self.basis.size, -1))

    def integrals(self, sources: Sources, density: Array, scale: float | None = None) -> Array:
        """Σ_μν D_μν (μν|P), for a symmetric D."""
        every = self._screened(largest(density) if scale is None else scale)
        moments = [_moments(own, [density]) for own in every]
        by_row = self._interact(every, moments, sources, None)[0][0]
        return sources.expansion.T @ parallel.total(sources.gathered(by_row)).ravel()

    def gradient(
        self, sources: Sources, densities: Sequence[Array], coefficients: Sequence[Array]
    ) -> tuple[Array, Array]:
        """∇ Σ D_μν (μν|P) c_P over pairs (D, c): on the atoms through μ and ν, and on the sites."""
        every = self._screened()
        moments = [_moments(own, densities) for own in every]
        potentials = [_zeros(own, len(densities), 1) for own in every]
        weights = np.array([sources.weights(own) for own in coefficients])
        _, on_sites = self._interact(every, potentials, sources, weights, moments)

        def work(hand: Sequence[int]) -> Array:
            found = np.zeros((len(self.basis.atoms), 3))
            for own, felt in ((every[k], potentials[k]) for k in hand):
                blocks = np.array([density.take(own.products.elements) for density in densities])
                weighted = np.einsum("spmn,pst->pmnt", blocks, own.from_lanes(felt))
                own.products.add_gradient(weighted, found)
            return found

        on_atoms = parallel.summed(work, range(len(every)))
        return parallel.total(on_atoms), parallel.total(on_sites)

    def _directly(
        self,
        every: Sequence[Screened],
        on_clouds: Sequence[Array],
        sources: Sources,
        weights: Array | None,
        moments: Sequence[Array] = (),
    ) -> tuple[Array, Array]:
        """From ``weights`` to the clouds, or back if None. Returns what is on poles and sites."""
        poles, threads, highest = sources.poles, parallel.thread_count(), sources.degree
        degrees = [sum(own.products.ells) + bool(moments) for own in every]
        order, factorials = max(degrees, default=0) + highest, interaction.factorials(highest)
        is_rough = all(own.threshold >= _SINGLE for own in every) and order <= _HIGHEST_SINGLE
        is_single = is_rough and self.strategy.single_precision.is_taken(self.basis.size)
        kind = np.float32 if is_single else np.float64
        given = np.empty((0, 0, 0)) if weights is None else weights * factorials
        plans = [interaction.plan(own, highest, len(given) > 0, kind) for own in degrees]
        tables = interaction.radial_tables(order, kind)

        def work(hand: Sequence[int]) -> tuple[Array, Array]:
            on_poles = np.zeros((len(poles.degrees), len(factorials)))
            ket = poles, given.astype(kind), on_poles, (on_sites := np.zeros_like(poles.centres))
            for thread, (k, batch) in itertools.product(hand, enumerate(every)):
                chosen = np.arange(thread, len(on_clouds[k]), threads)
                bra = batch.clouds, chosen, on_clouds[k], moments[k] if moments else _NO_MOMENTS
                interaction.interact(plans[k], *tables, bra, ket)
            return on_poles[None] * factorials, on_sites

        return parallel.summed(work, range(threads))  # type: ignore[no-any-return]

    def _interact(
        self,
        every: Sequence[Screened],
        on_clouds: Sequence[Array],
        sources: Sources,
        weights: Array | None,
        moments: Sequence[Array] = (),
    ) -> tuple[Array, Array]:
        """Engines for many charges have a faster way."""
        return self._directly(every, on_clouds, sources, weights, moments)


def _moments(batch: Screened, densities: Sequence[Array]) -> Array:
    """The densities as [cluster, density, t, lane]."""
    blocks = np.array([density.take(batch.products.elements) for density in densities])
    return batch.to_lanes(np.einsum("spmn,pmnt->pst", blocks, batch.products.expansion))


def _zeros(batch: Screened, sets: int, derivative: int) -> Array:
    """Room for the potentials on each Λ_t."""
    count = len(hermite.powers(sum(batch.products.ells) + derivative))
    return np.zeros((len(batch.clouds.width), sets, count, WIDTH))
