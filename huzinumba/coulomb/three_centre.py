"""The integrals (μν|P) themselves, for exchange and correlation, and their gradient."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from huzinumba import parallel
from huzinumba.arrays import Array, Indices, offsets_of
from huzinumba.basis.shells import Basis
from huzinumba.coulomb import hermite, kernels
from huzinumba.coulomb.products import Products, by_lane, by_product, sized_products
from huzinumba.coulomb.sources import hermite_weights
from huzinumba.integrals.pairs import Pairs
from huzinumba.integrals.tensor import runs_of
from huzinumba.lanes import WIDTH

_COLUMNS_AT_ONCE = 64


class _Batch(NamedTuple):
    """Primitive products, and in the kernels' form their expansion and their rows."""

    products: Products
    expansion: Array
    rows: Indices


class ThreeCentre:
    """See ``Kets`` for the methods. With ω, the operator is erf(ωr)/r."""

    def __init__(self, pairs: Pairs, fitting: Basis, omega: float = 0.0) -> None:
        self.pairs, self.offsets = pairs.own(), fitting.shells.offsets
        self._fitting, self._omega = fitting, omega

    @cached_property
    def _batches(self) -> list[_Batch]:
        pairs, found = self.pairs, []
        for products, size in sized_products(pairs.basis.shells, pairs.threshold):
            corner = products.elements[:, 0, 0]
            kept = np.flatnonzero((size > pairs.threshold) & (pairs.rows.take(corner) >= 0))
            if not len(kept):
                continue
            padded = np.pad(kept, (0, -len(kept) % WIDTH), mode="edge")
            share = (np.arange(len(padded)) < len(kept)) / pairs.weight[
                pairs.rows.take(corner[padded])
            ]
            products = products.taking(padded)
            for own in replace(products, weight=products.weight * share).in_batches():
                rows = pairs.rows.take(own.elements).reshape(len(own.first), -1)
                expansion = own.expansion.reshape(*rows.shape, -1)
                found.append(_Batch(own, by_lane(expansion), by_lane(rows).astype(np.uint32)))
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

    def _arguments(self) -> list[tuple[object, ...]]:
        """What both kernels start with, for each batch."""
        highest = 2 * int(self.pairs.basis.shells.ell.max()) + 1
        tables = hermite.recursion(highest, int(self._fitting.shells.ell.max()) + 1)
        return [
            (tables, products.clouds, sum(products.ells), expansion, rows, self._fits)
            for products, expansion, rows in self._batches
        ]

    def block(self, run: slice) -> Array:
        origin, every = int(self.offsets[run.start]), self._arguments()
        block = np.zeros((len(self.pairs), self.offsets[run.stop] - origin))

        def fill(hand: Sequence[slice]) -> None:
            for own in hand:
                for arguments in every:
                    kernels.add_integrals(*arguments, own.start, own.stop, origin, block)

        parallel.share(fill, runs_of(self.offsets, run, _COLUMNS_AT_ONCE))
        return block

    def gradient(self, runs: Sequence[slice], weights: Callable[[slice], Array]) -> Array:
        every = self._arguments()

        def work(hand: Sequence[slice]) -> tuple[Array, ...]:
            on_sites = np.zeros((len(self._fitting.atoms), 3))
            felt = [
                np.zeros(
                    (*own.rows.shape[:2], len(hermite.powers(sum(own.products.ells) + 1)), WIDTH)
                )
                for own in self._batches
            ]
            for run in hand:
                own = weights(run)
                for arguments, out in zip(every, felt, strict=True):
                    kernels.add_weighted_potentials(
                        *arguments, run.start, run.stop, own, out, on_sites
                    )
            return on_sites, *felt

        gradient, *felt = parallel.summed(work, runs)
        for batch, own in zip(self._batches, felt, strict=True):
            products = batch.products
            products.add_gradient(by_product(own).reshape(*products.elements.shape, -1), gradient)
        return np.asarray(gradient)
