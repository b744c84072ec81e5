"""Thousands of small Gaussian charges around a molecule, as on a solvent's surface.

Where the threshold is too loose to notice it, their integrals are in single precision, in loops
that run over the charges. Most of them are points to any one cluster of products.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from huzinumba.coulomb import hermite, unrolled
from huzinumba.coulomb.engine import Engine
from huzinumba.coulomb.kernels import Gaussians
from huzinumba.coulomb.screening import Screened
from huzinumba.coulomb.sources import Sources
from huzinumba.machine import parallel
from huzinumba.machine.simd import WIDTH, inlined, kernel
from huzinumba.numerics.arrays import Array, Indices

_TIGHTEST_SINGLE = 1e-8  # rounding errs by 1e-7 of a product, and few have a charge over 0.1
_HIGHEST_SINGLE_DEGREE = 4  # the products above it are few
_TILE = 1024  # charges, which fit the first-level cache and keep the sums short


class _Pairing(NamedTuple):
    """The kernels' input: the ``chosen`` clusters of one batch of products, and all the charges."""

    gaussians: Gaussians
    boxes: Array
    chosen: Indices
    sites: Array
    """Rows of x, y, z and 1/q."""


class SurfaceCharges(Engine):
    """An engine for a solvent's charges, whose threshold may be looser than density fitting's.

    No inverse metric magnifies the errors of these integrals.
    """

    def __init__(self, engine: Engine, threshold: float) -> None:
        threshold = max(threshold, engine.threshold)
        super().__init__(engine.basis, threshold, engine.strategy, products=engine.products)
        self._screened_at = engine._screened_at  # both screen alike, so one copy will do

    def _interact(
        self,
        batches: Sequence[Screened],
        on_products: Sequence[Array],
        sources: Sources,
        weights: Array | None,
        moments: Sequence[Array] = (),
    ) -> tuple[Array, Array]:
        count = len(sources.centres)
        threads = parallel.thread_count()
        derivative = 1 if moments else 0
        degrees = [sum(batch.products.ells) + derivative for batch in batches]
        boxes = {
            k: batch.boxes(sources.width.max())
            for k, batch in enumerate(batches)
            if batch.threshold >= _TIGHTEST_SINGLE and degrees[k] <= _HIGHEST_SINGLE_DEGREE
            if self.strategy.single_precision_surface.is_taken(self.basis.size**2 * count)
        }
        in_double = [k for k in range(len(batches)) if k not in boxes]
        double_batches = [batches[k] for k in in_double]
        double_potentials = [on_products[k] for k in in_double]
        double_moments = [moments[k] for k in in_double if moments]
        on_sources, on_sites = self._directly(
            double_batches, double_potentials, sources, weights, double_moments
        )
        sites = np.column_stack([sources.centres, sources.width])
        charges = np.ones((1, count)) if weights is None else weights[:, :count, 0].copy()

        def work(thread_numbers: Sequence[int]) -> Array:
            out = np.zeros((3 if moments else 1, count))
            for k, batch_boxes in boxes.items():
                chosen = np.concatenate(
                    [np.arange(thread, len(batch_boxes), threads) for thread in thread_numbers]
                )
                pairing = _Pairing(batches[k].gaussians, batch_boxes, chosen, sites)
                like = _zeros(degrees[k])
                if weights is None:
                    _to_sites(like, like, pairing, on_products[k], charges, out)
                else:
                    _to_products(like, pairing, charges, on_products[k])
                if moments:
                    _to_sites(like, _zeros(degrees[k] - 1), pairing, moments[k], charges, out)
            return out

        on_charges = parallel.sum_over_threads(work, range(threads))
        if weights is None:
            on_sources[0, :count, 0] += on_charges[0]
        if moments:
            on_sites = on_sites - on_charges.T
        return on_sources, on_sites


def _zeros(degree: int) -> tuple[np.float32, ...]:
    """Return one zero for each Hermite index, which tells the kernels the degree."""
    return (np.float32(0),) * len(hermite.powers(degree))


@inlined
def _gather(
    pairing: _Pairing, b: int, start: int, tile: Array, members: Indices
) -> tuple[Any, Any]:
    """Copy a tile of charges, points before Gaussians, and return the counts of points and of all.

    Rows 0 to 3 of ``tile`` take the offsets and widths. Measuring from the cluster's middle keeps
    digits.
    """
    sites = pairing.sites
    boxes = pairing.boxes
    point_count = 0
    stop = min(_TILE, len(sites) - start)
    last = stop
    for site in range(start, start + stop):
        r_squared = 0.0
        for k in range(3):
            r_squared += max(abs(sites[site, k] - boxes[b, k]) - boxes[b, 3 + k], 0.0) ** 2
        if r_squared > boxes[b, 6]:
            j = point_count
            point_count += 1
        else:
            last -= 1
            j = last
        for k in range(3):
            tile[k, j] = boxes[b, k] - sites[site, k]
        tile[3, j] = sites[site, 3]
        members[j] = site
    return np.uint64(point_count), np.uint64(stop)


@inlined
def _gaussian(pairing: _Pairing, b: int, g: int) -> tuple[np.float32, ...]:
    """Return one product's offset from its cluster's middle, and its width."""
    gaussians = pairing.gaussians
    boxes = pairing.boxes
    return (
        np.float32(gaussians.centres[b, 0, g] - boxes[b, 0]),
        np.float32(gaussians.centres[b, 1, g] - boxes[b, 1]),
        np.float32(gaussians.centres[b, 2, g] - boxes[b, 2]),
        np.float32(gaussians.width[b, g]),
    )


@kernel
def _to_products(zeros: Any, pairing: _Pairing, charges: Array, on_products: Array) -> None:
    """Add Σ charges[s, site] R_t to on_products[cluster, s, t]."""
    tile = np.empty((5, _TILE), np.float32)
    members = np.empty(_TILE, np.int64)
    for b in pairing.chosen:
        for start in range(0, len(pairing.sites), _TILE):
            point_count, stop = _gather(pairing, b, start, tile, members)
            for s in range(len(charges)):
                for j in range(stop):
                    tile[4, j] = charges[s, members[j]]
                for g in range(WIDTH):
                    x, y, z, width = _gaussian(pairing, b, g)
                    sums = zeros
                    for j in range(point_count):
                        r = unrolled.tensor(zeros, (x + tile[0, j], y + tile[1, j], z + tile[2, j]))
                        sums = unrolled.added(sums, tile[4, j], r)
                    for j in range(point_count, stop):
                        offset = x + tile[0, j], y + tile[1, j], z + tile[2, j], width + tile[3, j]
                        sums = unrolled.added(sums, tile[4, j], unrolled.tensor(zeros, offset))
                    for t in range(len(sums)):
                        on_products[b, s, t, g] += sums[t]


@inlined
def _add(terms: Any, tile: Array, j: int) -> None:
    """Add one charge's potential, or its three derivatives, to the tile's rows from 4 on."""
    for k in range(len(terms)):
        tile[4 + k, j] += terms[k]


@kernel
def _to_sites(
    like_r: Any, like: Any, pairing: _Pairing, moments: Array, charges: Array, out: Array
) -> None:
    """Add Σ moments[cluster, s, t] R_t charges[s, site] to out[0, site], or its derivatives.

    ``like_r`` and ``like`` are the ``_zeros`` of the degrees of R and of the moments.
    """
    tile = np.zeros((7, _TILE), np.float32)
    members = np.empty(_TILE, np.int64)
    for b in pairing.chosen:
        for start in range(0, len(pairing.sites), _TILE):
            point_count, stop = _gather(pairing, b, start, tile, members)
            for s in range(len(charges)):
                for g in range(WIDTH):
                    x, y, z, width = _gaussian(pairing, b, g)
                    multipoles = unrolled.read(like, moments[b, s, :, g])
                    for j in range(point_count):
                        to_point = x + tile[0, j], y + tile[1, j], z + tile[2, j]
                        r = unrolled.tensor(like_r, to_point)
                        _add(unrolled.contract(multipoles, r), tile, j)
                    for j in range(point_count, stop):
                        offset = x + tile[0, j], y + tile[1, j], z + tile[2, j], width + tile[3, j]
                        r = unrolled.tensor(like_r, offset)
                        _add(unrolled.contract(multipoles, r), tile, j)
                for k in range(len(out)):
                    for j in range(stop):
                        out[k, members[j]] += charges[s, members[j]] * tile[4 + k, j]
                        tile[4 + k, j] = 0.0
