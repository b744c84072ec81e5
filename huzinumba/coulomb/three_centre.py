"""The integrals (μν|P) themselves, for exchange and correlation, and their gradient."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from huzinumba.basis.shells import Basis
from huzinumba.coulomb import hermite, kernels
from huzinumba.coulomb.products import Products, from_clusters, significant_products, to_clusters
from huzinumba.coulomb.sources import hermite_weights
from huzinumba.integrals.pairs import Pairs
from huzinumba.integrals.tensor import runs_of
from huzinumba.machine import parallel
from huzinumba.machine.simd import WIDTH
from huzinumba.numerics.arrays import Array, Indices, batches, offsets_of

_COLUMNS_AT_ONCE = 64


class _Batch(NamedTuple):
    """Primitive products, with their Gaussians, expansion and AO pairs' rows for the kernels."""

    products: Products
    gaussians: kernels.Gaussians
    expansion: Array
    rows: Indices

    def taking(self, cluster_range: slice) -> kernels.Batch:
        """Return the kernels' arguments for a range of clusters."""
        gaussians = kernels.Gaussians(*(array[cluster_range] for array in self.gaussians))
        return (
            gaussians,
            sum(self.products.ells),
            self.expansion[cluster_range],
            self.rows[cluster_range],
        )


class ThreeCentre:
    """The integrals (μν|P) of density fitting, as ``Kets``. With ω, the operator is erf(ωr)/r."""

    def __init__(self, pairs: Pairs, auxiliary: Basis, omega: float = 0.0) -> None:
        self.pairs = pairs.rank_share()
        self.offsets = auxiliary.shells.offsets
        self._auxiliary = auxiliary
        self._omega = omega

    @cached_property
    def _batches(self) -> list[_Batch]:
        pairs = self.pairs
        product_batches = []
        for products in significant_products(pairs.basis.shells, pairs.threshold):
            first_rows = pairs.rows.take(products.elements[:, 0, 0])
            kept = np.flatnonzero(first_rows >= 0)
            if not len(kept):
                continue
            padded = np.pad(kept, (0, -len(kept) % WIDTH), mode="edge")
            weight = products.weight[padded] / pairs.weight[first_rows[padded]]
            weight[len(kept) :] = 0.0
            for batch in replace(products.taking(padded), weight=weight).in_batches():
                rows = pairs.rows.take(batch.elements).reshape(len(batch.first), -1)
                # Of a copy, so that the batch does not cache a second expansion.
                expansion = to_clusters(replace(batch).expansion.reshape(*rows.shape, -1))
                cluster_rows = to_clusters(rows).astype(np.uint32)
                product_batches.append(_Batch(batch, batch.clustered(), expansion, cluster_rows))
        return product_batches

    @cached_property
    def _auxiliary_arrays(self) -> kernels.AuxiliaryArrays:
        shells = self._auxiliary.shells
        terms = [
            (hermite.index(powers[y != 0]), y[y != 0])
            for powers, harmonics in map(hermite.harmonics, range(shells.ell.max() + 1))
            for y in harmonics
        ]
        power = np.concatenate([indices for indices, _ in terms])
        coefficient = np.concatenate([coefficients for _, coefficients in terms])
        starts = offsets_of(np.array([len(indices) for indices, _ in terms]))
        width = 1 / shells.exponents + (self._omega**-2 if self._omega else 0.0)
        unsigned = (starts.astype(np.uint64), power.astype(np.uint64))
        return kernels.AuxiliaryArrays(
            shells, width, hermite_weights(shells), *unsigned, coefficient
        )

    @cached_property
    def _tables(self) -> kernels.Recursion:
        highest = 2 * int(self.pairs.basis.shells.ell.max()) + 1
        return hermite.recursion(highest, int(self._auxiliary.shells.ell.max()) + 1)

    def block(self, run: slice) -> Array:
        """Return (μν|P) as (AO pairs, functions), for a range of auxiliary shells."""
        tables = self._tables
        auxiliary = self._auxiliary_arrays
        origin = int(self.offsets[run.start])
        product_batches = [batch.taking(slice(None)) for batch in self._batches]
        block = np.zeros((len(self.pairs), self.offsets[run.stop] - origin))

        def fill(shell_ranges: Sequence[slice]) -> None:
            for shells, batch in itertools.product(shell_ranges, product_batches):
                kernels.add_integrals(
                    tables, batch, auxiliary, (shells.start, shells.stop), origin, block
                )

        parallel.on_threads(fill, runs_of(self.offsets, run, _COLUMNS_AT_ONCE))
        return block

    def gradient(self, runs: Sequence[slice], weights: Callable[[slice], Array]) -> Array:
        """Return ∇ Σ weights × (μν|P), over these ranges of auxiliary shells.

        Each thread makes the weights of one range, and then takes its clusters through all ranges.
        """
        gradient = np.zeros((len(self._auxiliary.atoms), 3))
        threads = parallel.thread_count()
        counts = [len(hermite.powers(sum(batch.products.ells) + 1)) for batch in self._batches]
        potentials: list[Array] = [
            np.zeros((*batch.rows.shape[:2], count, WIDTH))
            for batch, count in zip(self._batches, counts, strict=True)
        ]
        for group in batches(len(runs), threads):
            weighted_ranges = parallel.on_threads(
                lambda ranges: (ranges[0], weights(ranges[0])), runs[group]
            )
            work = functools.partial(self._add_potentials, weighted_ranges, potentials, threads)
            gradient += parallel.sum_over_threads(work, range(threads))

        def through_products(batch_numbers: Sequence[int]) -> Array:
            on_atoms = np.zeros_like(gradient)
            for k in batch_numbers:
                products = replace(self._batches[k].products)  # a copy, so its expansion is freed
                shape = *products.elements.shape, -1
                products.add_gradient(from_clusters(potentials[k]).reshape(shape), on_atoms)
            return on_atoms

        return np.asarray(
            gradient + parallel.sum_over_threads(through_products, range(len(potentials)))
        )

    def _add_potentials(
        self,
        weighted_ranges: list[tuple[slice, Array]],
        potentials: list[Array],
        threads: int,
        thread_numbers: Sequence[int],
    ) -> Array:
        """Add to the potentials on these threads' clusters, and return the gradient through P."""
        on_sites = np.zeros((len(self._auxiliary.atoms), 3))
        for thread, (run, weights) in itertools.product(thread_numbers, weighted_ranges):
            for batch, out in zip(self._batches, potentials, strict=True):
                cluster_range = slice(
                    thread * len(out) // threads, (thread + 1) * len(out) // threads
                )
                kernels.add_weighted_potentials(
                    self._tables,
                    batch.taking(cluster_range),
                    self._auxiliary_arrays,
                    (run.start, run.stop),
                    weights,
                    (out[cluster_range], on_sites),
                )
        return on_sites
