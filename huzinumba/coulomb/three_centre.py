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
from huzinumba.coulomb.products import Products, by_lane, by_product, significant_products
from huzinumba.coulomb.sources import hermite_weights
from huzinumba.integrals.pairs import Pairs
from huzinumba.integrals.tensor import runs_of
from huzinumba.machine import parallel
from huzinumba.machine.simd import WIDTH
from huzinumba.numerics.arrays import Array, Indices, batches, offsets_of

_COLUMNS_AT_ONCE = 64


class _Batch(NamedTuple):
    """Primitive products, and for the kernels their clouds, expansion and rows."""

    products: Products
    clouds: kernels.Clouds
    expansion: Array
    rows: Indices

    def taking(self, run: slice) -> kernels.Batch:
        """The kernels' arguments for a run of clusters."""
        clouds = kernels.Clouds(*(array[run] for array in self.clouds))
        return clouds, sum(self.products.ells), self.expansion[run], self.rows[run]


class ThreeCentre:
    """See ``Kets`` for the methods. With ω, the operator is erf(ωr)/r."""

    def __init__(self, pairs: Pairs, fitting: Basis, omega: float = 0.0) -> None:
        self.pairs, self.offsets = pairs.own(), fitting.shells.offsets
        self._fitting, self._omega = fitting, omega

    @cached_property
    def _batches(self) -> list[_Batch]:
        pairs, found = self.pairs, []
        for every in significant_products(pairs.basis.shells, pairs.threshold):
            first_rows = pairs.rows.take(every.elements[:, 0, 0])
            if not len(kept := np.flatnonzero(first_rows >= 0)):
                continue
            padded = np.pad(kept, (0, -len(kept) % WIDTH), mode="edge")
            weight = every.weight[padded] / pairs.weight[first_rows[padded]]
            weight[len(kept) :] = 0.0
            for own in replace(every.taking(padded), weight=weight).in_batches():
                rows = pairs.rows.take(own.elements).reshape(len(own.first), -1)
                expansion = by_lane(replace(own).expansion.reshape(*rows.shape, -1))  # not cached
                found.append(_Batch(own, own.clouds(), expansion, by_lane(rows).astype(np.uint32)))
        return found

    @cached_property
    def _fits(self) -> kernels.Fits:
        shells = self._fitting.shells
        terms = [
            (hermite.index(powers[y != 0]), y[y != 0])
            for powers, harmonics in map(hermite.harmonics, range(shells.ell.max() + 1))
            for y in harmonics
        ]
        power, coefficient = map(np.concatenate, zip(*terms, strict=True))
        starts = offsets_of(np.array([len(own) for own, _ in terms]))
        width = 1 / shells.exponents + (self._omega**-2 if self._omega else 0.0)
        unsigned = (starts.astype(np.uint64), power.astype(np.uint64))
        return kernels.Fits(shells, width, hermite_weights(shells), *unsigned, coefficient)

    @cached_property
    def _tables(self) -> kernels.Recursion:
        highest = 2 * int(self.pairs.basis.shells.ell.max()) + 1
        return hermite.recursion(highest, int(self._fitting.shells.ell.max()) + 1)

    def block(self, run: slice) -> Array:
        tables, fits, origin = self._tables, self._fits, int(self.offsets[run.start])
        every = [batch.taking(slice(None)) for batch in self._batches]
        block = np.zeros((len(self.pairs), self.offsets[run.stop] - origin))

        def fill(hand: Sequence[slice]) -> None:
            for own, batch in itertools.product(hand, every):
                kernels.add_integrals(tables, batch, fits, (own.start, own.stop), origin, block)

        parallel.share(fill, runs_of(self.offsets, run, _COLUMNS_AT_ONCE))
        return block

    def gradient(self, runs: Sequence[slice], weights: Callable[[slice], Array]) -> Array:
        """Each thread makes the weights of one run, and then takes its clusters through all."""
        gradient, threads = np.zeros((len(self._fitting.atoms), 3)), parallel.thread_count()
        counts = [len(hermite.powers(sum(own.products.ells) + 1)) for own in self._batches]
        felt: list[Array] = [
            np.zeros((*own.rows.shape[:2], count, WIDTH))
            for own, count in zip(self._batches, counts, strict=True)
        ]
        for some in batches(len(runs), threads):
            made = parallel.share(lambda hand: (hand[0], weights(hand[0])), runs[some])
            work = functools.partial(self._add_potentials, made, felt, threads)
            gradient += parallel.summed(work, range(threads))

        def through_products(hand: Sequence[int]) -> Array:
            found = np.zeros_like(gradient)
            for k in hand:
                own = replace(self._batches[k].products)  # a copy, whose expansion is let go again
                own.add_gradient(by_product(felt[k]).reshape(*own.elements.shape, -1), found)
            return found

        return np.asarray(gradient + parallel.summed(through_products, range(len(felt))))

    def _add_potentials(
        self, made: list[tuple[slice, Array]], felt: list[Array], threads: int, hand: Sequence[int]
    ) -> Array:
        on_sites = np.zeros((len(self._fitting.atoms), 3))
        for thread, (run, weights) in itertools.product(hand, made):
            for batch, out in zip(self._batches, felt, strict=True):
                own = slice(thread * len(out) // threads, (thread + 1) * len(out) // threads)
                integrals = self._tables, batch.taking(own), self._fits, (run.start, run.stop)
                kernels.add_weighted_potentials(*integrals, weights, (out[own], on_sites))
        return on_sites
