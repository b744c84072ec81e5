"""Thousands of point charges, of which most are far from any one AO product.

The products are grouped into cells. Inside a sphere around a cell, the charges outside it have the
potential of a few hundred on its surface, up to an order that follows from the engine's threshold:

    Q_k = w_k Σ_j q_j Σ_l (2l + 1) (R / s_j)^(l + 1) P_l(n_k · ŝ_j)

for a Lebedev rule (n, w) of twice that order. This is the addition theorem of Legendre's P_l.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import lebedev_rule

from huzinumba.coulomb.engine import Engine
from huzinumba.coulomb.products import Products, from_clusters, to_clusters
from huzinumba.coulomb.screening import Screened
from huzinumba.coulomb.sources import Sources
from huzinumba.machine import parallel, simd
from huzinumba.machine.clusters import clusters
from huzinumba.machine.simd import WIDTH, kernel, load, store
from huzinumba.numerics.arrays import Array, Indices

_ATOMS_PER_CELL = 6
_REMAINDER_OVERESTIMATE = 1e3  # the estimate of a series' remainder is too large by about this
_LEAST_RADIUS_RATIO = 2.5  # of the sphere to its cell
_LEBEDEV_DEGREES = np.array([*range(3, 33, 2), *range(35, 137, 6)])
_sphere = functools.cache(lebedev_rule)


def for_points(engine: Engine, count: int) -> Engine:
    """Return the engine that is faster for so many point charges: this one, or a ``FarField``."""
    return FarField(engine) if engine.strategy.far_field.is_taken(count) else engine


class _FarCharges(NamedTuple):
    """The charges outside a sphere, in blocks of ``WIDTH``, from the nearest outwards."""

    directions: Array
    ratios: Array
    """R / s: the sphere's radius over the charge's distance."""
    orders: Indices
    """The highest l of each block's series."""


class FarField(Engine):
    """An engine whose ``matrix`` and ``gradient`` take one set of very many point charges."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine.basis, engine.threshold, engine.strategy, products=engine.products)
        places = engine.basis.coordinates
        groups = zip(*clusters(places, _ATOMS_PER_CELL), strict=True)
        self._centres = np.array([places[atoms[is_real]].mean(axis=0) for atoms, is_real in groups])

    def _screen(self, products: Products, threshold: float) -> Screened:
        return Screened.of(products, threshold, self._centres)

    def _interact(
        self,
        batches: Sequence[Screened],
        on_products: Sequence[Array],
        sources: Sources,
        weights: Array | None,
        moments: Sequence[Array] = (),
    ) -> tuple[Array, Array]:
        assert weights is not None and len(weights) == 1
        charges = weights[0, : len(sources.centres), 0]
        on_sites = np.zeros_like(sources.centres)
        for cell, centre in enumerate(self._centres):
            runs = {k: batch.cell(cell) for k, batch in enumerate(batches)}
            runs = {k: run for k, run in runs.items() if run.stop > run.start}
            if not runs:
                continue
            in_cell = [batches[k].part(run) for k, run in runs.items()]
            potentials = [on_products[k][run] for k, run in runs.items()]
            cell_moments = [moments[k][run] for k, run in runs.items()] if moments else []
            radius, order = self._sphere_around(centre, in_cell)
            degree = _LEBEDEV_DEGREES[np.searchsorted(_LEBEDEV_DEGREES, 2 * order)]
            normals, areas = _sphere(int(degree))
            normals = np.ascontiguousarray(normals.T)
            areas = areas / (4 * np.pi)
            offsets = sources.centres - centre
            distances = np.linalg.norm(offsets, axis=1)
            near, far = np.split(np.argsort(distances), [np.count_nonzero(distances < radius)])
            if len(far) < 2 * len(areas):
                _, gradient = self._directly(in_cell, potentials, sources, weights, cell_moments)
                on_sites += gradient
                continue
            blocks = self._blocks(offsets[far], radius, order)
            sphere_points = centre + radius * normals
            equivalent = Sources.of_points(np.vstack([sources.centres[near], sphere_points]))
            sphere_charges = areas * _projected(blocks, charges[far], normals)
            joined = equivalent.weights(np.append(charges[near], sphere_charges))[None]
            _, gradient = self._directly(in_cell, potentials, equivalent, joined, cell_moments)
            if moments:
                on_sites[near] += gradient[: len(near)]
                points = Sources.of_points(sphere_points)
                on_points, _ = self._directly(in_cell, cell_moments, points, None)
                on_sphere = points.gathered(on_points[0])
                fields = _fields(blocks, normals, areas * on_sphere.ravel())[: len(far)]
                on_sites[far] += (charges / np.maximum(distances, radius))[far, None] * fields
        return weights, on_sites

    def _sphere_around(self, centre: Array, batches: Sequence[Screened]) -> tuple[float, int]:
        """Return the radius beyond which all products are point multipoles, and the order l."""
        rows = []
        for batch in batches:
            offset = np.linalg.norm(from_clusters(batch.gaussians.centres) - centre, axis=1)
            width = batch.gaussians.width.ravel()
            nearness = batch.gaussians.nearness.ravel()
            sizes = batch.products.sizes[batch.members]
            rows.append([offset + np.sqrt(width), offset + np.sqrt(width / nearness), sizes])
        extent, reach, sizes = np.hstack(rows)
        radius = max(reach.max(), _LEAST_RADIUS_RATIO * extent.max())
        digits = np.log(np.minimum(sizes, 1) / (_REMAINDER_OVERESTIMATE * self.threshold))
        order = digits / np.log(radius / extent)
        return float(radius), max(int(np.ceil(order.max())), 2)

    def _blocks(self, offsets: Array, radius: float, order: int) -> _FarCharges:
        """Return the far charges in blocks. The further a block is, the sooner its series ends."""
        offsets = np.pad(offsets, ((0, -len(offsets) % WIDTH), (0, 0)), mode="edge")
        distances = np.linalg.norm(offsets, axis=1)
        digits = -np.log(_REMAINDER_OVERESTIMATE * self.threshold)
        orders = np.ceil(digits / (digits / order + np.log(distances[::WIDTH] / radius)))
        orders = np.minimum(orders + 1, order).astype(np.int64)
        return _FarCharges(
            to_clusters(offsets / distances[:, None]), to_clusters(radius / distances), orders
        )


def _projected(far: _FarCharges, charges: Array, normals: Array) -> Array:
    """Return Q_k / w_k at the sphere's points."""
    charge_blocks = to_clusters(np.pad(charges, (0, -len(charges) % WIDTH)))

    def work(block_numbers: Sequence[int]) -> Array:
        out = np.zeros((len(normals), WIDTH))
        _project(far, np.array(block_numbers), charge_blocks, normals, out)
        return out.sum(axis=1)

    return parallel.sum_over_threads(work, range(len(charge_blocks)))


def _fields(far: _FarCharges, normals: Array, weights: Array) -> Array:
    """Return the gradient of Σ_k weights_k Q_k / w_k on each charge, times s / q."""
    out = np.zeros_like(far.directions)

    def work(block_numbers: Sequence[int]) -> None:
        _add_fields(far, np.array(block_numbers), normals, weights, out)

    parallel.on_threads(work, range(len(out)))
    return from_clusters(out)


@kernel
def _project(far: _FarCharges, blocks: Indices, charges: Array, normals: Array, out: Array) -> None:
    """Add these blocks' Legendre series to out[k, lane], whose sum over lanes is Q_k / w_k."""
    for b in blocks:
        ratio = load(far.ratios, b)
        for k in range(len(normals)):
            cosine = simd.spread(0.0)
            for axis in range(3):
                cosine += normals[k, axis] * load(far.directions, (b, axis))
            step = cosine * ratio
            square = ratio * ratio
            previous = simd.spread(0.0)
            term = load(charges, b) * ratio
            total = term
            for n in range(1, far.orders[b] + 1):
                previous, term = term, (2 - 1 / n) * step * term - (1 - 1 / n) * square * previous
                total += (2 * n + 1) * term
            store(out, k, load(out, k) + total)


@kernel
def _add_fields(
    far: _FarCharges, blocks: Indices, normals: Array, weights: Array, out: Array
) -> None:
    """Add these blocks' part of ``_fields`` to out[block, axis, lane].

    It uses ∇ P_l(n · ŝ) / s^(l + 1) = (P′_l n − P′_(l+1) ŝ) / s^(l + 2).
    """
    for b in blocks:
        ratio = load(far.ratios, b)
        radial = simd.spread(0.0)
        for k in range(len(normals)):
            cosine = simd.spread(0.0)
            for axis in range(3):
                cosine += normals[k, axis] * load(far.directions, (b, axis))
            step = cosine * ratio
            square = ratio * ratio
            previous = simd.spread(0.0)
            term = ratio  # (R / s)^l P′_l, from l = 1
            along = simd.spread(0.0)
            outward = term
            for n in range(1, far.orders[b] + 1):
                along += (2 * n + 1) * term
                previous, term = term, (2 + 1 / n) * step * term - (1 + 1 / n) * square * previous
                outward += (2 * n + 1) * term
            along *= weights[k] * ratio
            radial += weights[k] * outward
            for axis in range(3):
                store(out, (b, axis), load(out, (b, axis)) + normals[k, axis] * along)
        for axis in range(3):
            store(out, (b, axis), load(out, (b, axis)) - radial * load(far.directions, (b, axis)))
