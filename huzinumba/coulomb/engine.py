"""Contractions of the integrals (μν|P) with a density or with coefficients, and their gradient.

P is an auxiliary function or a point charge. No integral is stored, and all of a site's functions
that are far from a product act on it as one point multipole.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from huzinumba.basis.shells import Basis
from huzinumba.coulomb import hermite, interaction
from huzinumba.coulomb.products import Products, significant_products
from huzinumba.coulomb.screening import Screened, rank_batches
from huzinumba.coulomb.sources import Sources
from huzinumba.machine import parallel
from huzinumba.machine.parallel import Outcome, Task
from huzinumba.machine.simd import WIDTH
from huzinumba.numerics import precision
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest, symmetrize
from huzinumba.numerics.strategy import DEFAULT, Strategy

_WHOLE_DENSITY = 5.0
"""The largest element at which a change errs by a tenth of what a whole density does."""
_LOOSEST_THRESHOLD = 1e-4  # leaves J right to two or three digits
_TIGHTEST_SINGLE = 1e-7  # a threshold that errs by as much as single precision does
_HIGHEST_SINGLE_ORDER = 11  # the order at which its Boys function is still right to 1e-5
_THREADS_FROM = 300  # AOs
_NO_MOMENTS = np.empty((0, 0, 0, WIDTH))


class Engine:
    """The Coulomb interactions of one basis's AO products. A small density needs fewer of them."""

    def __init__(
        self,
        basis: Basis,
        threshold: float,
        strategy: Strategy = DEFAULT,
        *,
        products: list[Products] | None = None,
    ) -> None:
        """Find the significant products, unless another engine's ``products`` are passed."""
        self.basis = basis
        self.threshold = threshold
        self.strategy = strategy
        if products is None:
            classes = significant_products(basis.shells, threshold)
            products = [batch for pair_class in classes for batch in rank_batches(pair_class)]
        self.products = products
        self._screened_at: dict[float, list[Screened]] = {}

    def _screened(self, scale: float = _WHOLE_DENSITY) -> list[Screened]:
        """Return the products that matter for a density whose largest element is ``scale``."""
        if scale < _WHOLE_DENSITY and not self.strategy.density_screening.is_taken():
            scale = _WHOLE_DENSITY
        threshold = precision.loosened(self.threshold, scale / _WHOLE_DENSITY, _LOOSEST_THRESHOLD)
        threshold = float(f"{threshold:.3g}")  # so that equal thresholds are found again
        if threshold not in self._screened_at:
            batches = [batch for batch in self.products if batch.sizes.max() > threshold]
            screened = self._for_each(lambda batch: self._screen(batch, threshold), batches)
            self._screened_at[threshold] = list(screened)
        return self._screened_at[threshold]

    def _for_each(
        self, work: Callable[[Task], Outcome], tasks: Sequence[Task]
    ) -> Iterator[Outcome]:
        """Map over batches, on threads if they are large enough to repay starting those."""
        return (parallel.in_order if self.basis.size > _THREADS_FROM else map)(work, tasks)

    def _screen(self, products: Products, threshold: float) -> Screened:
        return Screened.of(products, threshold)

    def matrix(self, sources: Sources, coefficients: Array, scale: float = _WHOLE_DENSITY) -> Array:
        """Return Σ_P (μν|P) c_P. If c fits a density, ``scale`` is its largest element."""
        flat = np.zeros(self.basis.size**2)
        batches = self._screened(scale)
        potentials = [_zero_potentials(batch, 1, 0) for batch in batches]
        self._interact(batches, potentials, sources, sources.weights(coefficients)[None])

        def blocks_of(k: int) -> Array:
            on_products = batches[k].from_lanes(potentials[k])[:, 0]
            return np.asarray(np.einsum("pmnt,pt->pmn", batches[k].products.expansion, on_products))

        all_blocks = self._for_each(blocks_of, range(len(batches)))
        for batch, blocks in zip(batches, all_blocks, strict=True):
            np.add.at(flat, batch.products.elements.ravel(), blocks.ravel())
        return symmetrize(parallel.sum_over_ranks(flat).reshape(self.basis.size, -1))

    def integrals(self, sources: Sources, density: Array, scale: float | None = None) -> Array:
        """Return Σ_μν D_μν (μν|P), for a symmetric D."""
        batches = self._screened(largest(density) if scale is None else scale)
        moments = list(self._for_each(lambda batch: _moments(batch, [density]), batches))
        on_sources, _ = self._interact(batches, moments, sources, None)
        return (
            sources.expansion.T @ parallel.sum_over_ranks(sources.gathered(on_sources[0])).ravel()
        )

    def gradient(
        self, sources: Sources, densities: Sequence[Array], coefficients: Sequence[Array]
    ) -> tuple[Array, Array]:
        """Return ∇ Σ D_μν (μν|P) c_P over pairs (D, c), on the AOs' atoms and on P's sites."""
        batches = self._screened()
        moments = list(self._for_each(lambda batch: _moments(batch, densities), batches))
        potentials = [_zero_potentials(batch, len(densities), 1) for batch in batches]
        weights = np.array([sources.weights(c) for c in coefficients])
        _, on_sites = self._interact(batches, potentials, sources, weights, moments)

        def work(batch_numbers: Sequence[int]) -> Array:
            gradient = np.zeros((len(self.basis.atoms), 3))
            for k in batch_numbers:
                batch = batches[k]
                blocks = np.array([density.take(batch.products.elements) for density in densities])
                weighted = np.einsum("spmn,pst->pmnt", blocks, batch.from_lanes(potentials[k]))
                batch.products.add_gradient(weighted, gradient)
            return gradient

        on_atoms = parallel.sum_over_threads(work, range(len(batches)))
        return parallel.sum_over_ranks(on_atoms), parallel.sum_over_ranks(on_sites)

    def _directly(
        self,
        batches: Sequence[Screened],
        on_products: Sequence[Array],
        sources: Sources,
        weights: Array | None,
        moments: Sequence[Array] = (),
    ) -> tuple[Array, Array]:
        """Compute ``_interact`` by summing over every source."""
        source_arrays = sources.arrays
        threads = parallel.thread_count()
        highest = sources.degree
        derivative = 1 if moments else 0
        degrees = [sum(batch.products.ells) + derivative for batch in batches]
        order = max(degrees, default=0) + highest
        factorials = interaction.factorials(highest)
        is_loose = all(batch.threshold >= _TIGHTEST_SINGLE for batch in batches)
        may_be_single = is_loose and order <= _HIGHEST_SINGLE_ORDER
        is_single = may_be_single and self.strategy.single_precision.is_taken(self.basis.size)
        dtype = np.float32 if is_single else np.float64
        scaled_weights = np.empty((0, 0, 0)) if weights is None else weights * factorials
        to_products = len(scaled_weights) > 0
        plans = [interaction.plan(degree, highest, to_products, dtype) for degree in degrees]
        tables = interaction.radial_tables(order, dtype)

        def work(thread_numbers: Sequence[int]) -> tuple[Array, Array]:
            on_sources = np.zeros((len(source_arrays.degrees), len(factorials)))
            on_sites = np.zeros_like(source_arrays.centres)
            ket = source_arrays, scaled_weights.astype(dtype), on_sources, on_sites
            for thread, (k, batch) in itertools.product(thread_numbers, enumerate(batches)):
                chosen = np.arange(thread, len(on_products[k]), threads)
                batch_moments = moments[k] if moments else _NO_MOMENTS
                bra = batch.gaussians, chosen, on_products[k], batch_moments
                interaction.interact(plans[k], *tables, bra, ket)
            return on_sources[None] * factorials, on_sites

        return parallel.sum_over_threads(work, range(threads))  # type: ignore[no-any-return]

    def _interact(
        self,
        batches: Sequence[Screened],
        on_products: Sequence[Array],
        sources: Sources,
        weights: Array | None,
        moments: Sequence[Array] = (),
    ) -> tuple[Array, Array]:
        """Add the potential of the weighted sources to ``on_products``, and return two arrays.

        With no ``weights``, ``on_products`` holds a density's moments, and the first array is their
        potential on the sources. With ``moments``, the second is the gradient on the sites. The
        engines for many charges override this with a faster way.
        """
        return self._directly(batches, on_products, sources, weights, moments)


def _moments(batch: Screened, densities: Sequence[Array]) -> Array:
    """Return the densities' Hermite moments, as [cluster, density, t, lane]."""
    blocks = np.array([density.take(batch.products.elements) for density in densities])
    return batch.to_lanes(np.einsum("spmn,pmnt->pst", blocks, batch.products.expansion))


def _zero_potentials(batch: Screened, sets: int, derivative: int) -> Array:
    """Return zeros [cluster, set, t, lane] for the potentials on each Λ_t."""
    count = len(hermite.powers(sum(batch.products.ells) + derivative))
    return np.zeros((len(batch.gaussians.width), sets, count, WIDTH))
