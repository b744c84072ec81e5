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
from huzinumba.coulomb.products import Products, by_lane, by_product
from huzinumba.coulomb.screening import Screened
from huzinumba.coulomb.sources import Sources
from huzinumba.machine import parallel, simd
from huzinumba.machine.clusters import clusters
from huzinumba.machine.simd import WIDTH, kernel, load, store
from huzinumba.numerics.arrays import Array, Indices

_CELL = 6  # atoms
_SLACK = 1e3  # the estimate of a series' remainder is too large by about this
_WIDER = 2.5  # than the cell is the sphere, at least
_RULES = np.array([*range(3, 33, 2), *range(35, 137, 6)])
_sphere = functools.cache(lebedev_rule)


def for_points(engine: Engine, count: int) -> Engine:
    """The faster engine for so many point charges."""
    return FarField(engine) if engine.strategy.far_field.is_taken(count) else engine


class _Far(NamedTuple):
    """Charges in blocks of ``WIDTH``, from the nearest outwards."""

    directions: Array
    ratios: Array
    """R / s."""
    orders: Indices


class FarField(Engine):
    """Its ``matrix`` and ``gradient`` take one set of point charges."""

    def __init__(self, engine: Engine) -> None:
        vars(self).update(vars(engine), _by_threshold={})
        places = engine.basis.coordinates
        groups = zip(*clusters(places, _CELL), strict=True)
        self._centres = np.array([places[atoms[real]].mean(axis=0) for atoms, real in groups])

    def _screen(self, products: Products, threshold: float) -> Screened:
        return Screened.of(products, threshold, self._centres)

    def _interact(
        self,
        every: Sequence[Screened],
        on_clouds: Sequence[Array],
        sources: Sources,
        weights: Array | None,
        moments: Sequence[Array] = (),
    ) -> tuple[Array, Array]:
        assert weights is not None and len(weights) == 1
        charges, on_sites = weights[0, : len(sources.centres), 0], np.zeros_like(sources.centres)
        for cell, centre in enumerate(self._centres):
            runs = {k: own.cell(cell) for k, own in enumerate(every)}
            if not (runs := {k: run for k, run in runs.items() if run.stop > run.start}):
                continue
            batches = [every[k].part(run) for k, run in runs.items()]
            felt = [on_clouds[k][run] for k, run in runs.items()]
            held = [moments[k][run] for k, run in runs.items()] if moments else []
            radius, order = self._sphere_around(centre, batches)
            normals, areas = _sphere(int(_RULES[np.searchsorted(_RULES, 2 * order)]))
            normals, areas = np.ascontiguousarray(normals.T), areas / (4 * np.pi)
            distances = np.linalg.norm(apart := sources.centres - centre, axis=1)
            near, far = np.split(np.argsort(distances), [np.count_nonzero(distances < radius)])
            if len(far) < 2 * len(areas):
                own = self._directly(batches, felt, sources, weights, held)
                on_sites += own[1]
                continue
            blocks = self._blocks(apart[far], radius, order)
            proxies = centre + radius * normals
            stand_ins = Sources.of_points(np.vstack([sources.centres[near], proxies]))
            values = np.append(charges[near], areas * _projected(blocks, charges[far], normals))
            own = self._directly(batches, felt, stand_ins, stand_ins.weights(values)[None], held)
            if moments:
                on_sites[near] += own[1][: len(near)]
                points = Sources.of_points(proxies)
                potentials = points.gathered(self._directly(batches, held, points, None)[0][0])
                fields = _fields(blocks, normals, areas * potentials.ravel())[: len(far)]
                on_sites[far] += (charges / np.maximum(distances, radius))[far, None] * fields
        return weights, on_sites

    def _sphere_around(self, centre: Array, batches: Sequence[Screened]) -> tuple[float, int]:
        """The radius beyond which every product is a point multipole, and the order needed."""
        rows = []
        for own in batches:
            offset = np.linalg.norm(by_product(own.clouds.centres) - centre, axis=1)
            width, nearness = own.clouds.width.ravel(), own.clouds.nearness.ravel()
            sizes = own.products.sizes[own.members]
            rows.append([offset + np.sqrt(width), offset + np.sqrt(width / nearness), sizes])
        extent, reach, sizes = np.hstack(rows)
        radius = max(reach.max(), _WIDER * extent.max())
        order = np.log(np.minimum(sizes, 1) / (_SLACK * self._threshold)) / np.log(radius / extent)
        return float(radius), max(int(np.ceil(order.max())), 2)

    def _blocks(self, apart: Array, radius: float, order: int) -> _Far:
        """The further a charge is, the sooner its series ends."""
        apart = np.pad(apart, ((0, -len(apart) % WIDTH), (0, 0)), mode="edge")
        distances, digits = np.linalg.norm(apart, axis=1), -np.log(_SLACK * self._threshold)
        orders = np.ceil(digits / (digits / order + np.log(distances[::WIDTH] / radius)))
        orders = np.minimum(orders + 1, order).astype(np.int64)
        return _Far(by_lane(apart / distances[:, None]), by_lane(radius / distances), orders)


def _projected(far: _Far, charges: Array, normals: Array) -> Array:
    """Q / w."""
    lanes = by_lane(np.pad(charges, (0, -len(charges) % WIDTH)))

    def work(hand: Sequence[int]) -> Array:
        _project(far, np.array(hand), lanes, normals, out := np.zeros((len(normals), WIDTH)))
        return out.sum(axis=1)

    return parallel.summed(work, range(len(lanes)))


def _fields(far: _Far, normals: Array, weights: Array) -> Array:
    """The gradient of Σ_k weights_k Q_k / w_k on each charge, times s / q."""
    out = np.zeros_like(far.directions)
    parallel.share(lambda hand: _pull(far, np.array(hand), normals, weights, out), range(len(out)))
    return by_product(out)


@kernel
def _project(far: _Far, blocks: Indices, charges: Array, normals: Array, out: Array) -> None:
    for b in blocks:
        ratio = load(far.ratios, b)
        for k in range(len(normals)):
            cosine = simd.spread(0.0)
            for axis in range(3):
                cosine += normals[k, axis] * load(far.directions, (b, axis))
            step, square = cosine * ratio, ratio * ratio
            before, term = simd.spread(0.0), load(charges, b) * ratio
            total = term
            for n in range(1, far.orders[b] + 1):
                before, term = term, (2 - 1 / n) * step * term - (1 - 1 / n) * square * before
                total += (2 * n + 1) * term
            store(out, k, load(out, k) + total)


@kernel
def _pull(far: _Far, blocks: Indices, normals: Array, weights: Array, out: Array) -> None:
    """∇ P_l(n · ŝ) / s^(l + 1) = (P′_l n − P′_(l+1) ŝ) / s^(l + 2)."""
    for b in blocks:
        ratio, radial = load(far.ratios, b), simd.spread(0.0)
        for k in range(len(normals)):
            cosine = simd.spread(0.0)
            for axis in range(3):
                cosine += normals[k, axis] * load(far.directions, (b, axis))
            step, square = cosine * ratio, ratio * ratio
            before, term = simd.spread(0.0), ratio  # (R / s)^l P′_l, from l = 1
            along, outward = simd.spread(0.0), term
            for n in range(1, far.orders[b] + 1):
                along += (2 * n + 1) * term
                before, term = term, (2 + 1 / n) * step * term - (1 + 1 / n) * square * before
                outward += (2 * n + 1) * term
            along *= weights[k] * ratio
            radial += weights[k] * outward
            for axis in range(3):
                store(out, (b, axis), load(out, (b, axis)) + normals[k, axis] * along)
        for axis in range(3):
            store(out, (b, axis), load(out, (b, axis)) - radial * load(far.directions, (b, axis)))
