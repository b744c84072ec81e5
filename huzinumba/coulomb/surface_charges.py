"""Thousands of small Gaussian charges around a molecule, as on a solvent's surface.

Where the threshold is too loose to notice, they meet the products in single precision, in loops
that run over the charges. Most of them are points to any one cluster of products.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from huzinumba.coulomb import hermite, unrolled
from huzinumba.coulomb.engine import Engine
from huzinumba.coulomb.kernels import Clouds
from huzinumba.coulomb.screening import Screened
from huzinumba.coulomb.sources import Sources
from huzinumba.machine import parallel
from huzinumba.machine.simd import WIDTH, inlined, kernel
from huzinumba.numerics.arrays import Array, Indices

_FINEST = 1e-8  # threshold; rounding errs by 1e-7 of a product, and few have a charge over 0.1
_HIGHEST = 4  # degree; the products above it are few
_TILE = 1024  # charges, which fit the first-level cache and keep the sums short


class _Meeting(NamedTuple):
    """Some clusters of one batch, and all the charges."""

    clouds: Clouds
    boxes: Array
    chosen: Indices
    sites: Array
    """Rows of x, y, z and 1/q."""


class SurfaceCharges(Engine):
    """An engine with a looser threshold, for work whose errors no metric magnifies."""

    def __init__(self, engine: Engine, threshold: float) -> None:
        vars(self).update(vars(engine))
        self._threshold = max(threshold, self._threshold)

    def _interact(
        self,
        every: Sequence[Screened],
        on_clouds: Sequence[Array],
        sources: Sources,
        weights: Array | None,
        moments: Sequence[Array] = (),
    ) -> tuple[Array, Array]:
        count, threads = len(sources.centres), parallel.thread_count()
        degrees = [sum(own.products.ells) + bool(moments) for own in every]
        boxes = {
            k: own.boxes(sources.width.max())
            for k, own in enumerate(every)
            if own.threshold >= _FINEST and degrees[k] <= _HIGHEST
            if self.strategy.single_precision_surface.is_taken(self.basis.size**2 * count)
        }
        rest = [k for k in range(len(every)) if k not in boxes]
        batches, felt = [every[k] for k in rest], [on_clouds[k] for k in rest]
        held = [moments[k] for k in rest if moments]
        on_poles, on_sites = self._directly(batches, felt, sources, weights, held)
        sites = np.column_stack([sources.centres, sources.width])
        charges = np.ones((1, count)) if weights is None else weights[:, :count, 0].copy()

        def work(hand: Sequence[int]) -> Array:
            out = np.zeros((3 if moments else 1, count))
            for k, around in boxes.items():
                chosen = np.concatenate([np.arange(own, len(around), threads) for own in hand])
                meeting, like = _Meeting(every[k].clouds, around, chosen, sites), _zeros(degrees[k])
                if weights is None:
                    _to_sites(like, like, meeting, on_clouds[k], charges, out)
                else:
                    _to_clouds(like, meeting, charges, on_clouds[k])
                if moments:
                    _to_sites(like, _zeros(degrees[k] - 1), meeting, moments[k], charges, out)
            return out

        found = parallel.summed(work, range(threads))
        if weights is None:
            on_poles[0, :count, 0] += found[0]
        return on_poles, on_sites - found.T if moments else on_sites


def _zeros(degree: int) -> tuple[np.float32, ...]:
    return (np.float32(0),) * len(hermite.powers(degree))


@inlined
def _gather(meeting: _Meeting, b: int, start: int, at: Array, members: Indices) -> tuple[Any, Any]:
    """Sort a tile into points and Gaussians. Measuring from the cluster's middle keeps digits."""
    sites, boxes = meeting.sites, meeting.boxes
    points, stop = 0, min(_TILE, len(sites) - start)
    last = stop
    for site in range(start, start + stop):
        squares = 0.0
        for k in range(3):
            squares += max(abs(sites[site, k] - boxes[b, k]) - boxes[b, 3 + k], 0.0) ** 2
        if squares > boxes[b, 6]:
            j, points = points, points + 1
        else:
            j = last = last - 1
        for k in range(3):
            at[k, j] = boxes[b, k] - sites[site, k]
        at[3, j], members[j] = sites[site, 3], site
    return np.uint64(points), np.uint64(stop)


@inlined
def _cloud(meeting: _Meeting, b: int, g: int) -> tuple[np.float32, ...]:
    clouds, boxes = meeting.clouds, meeting.boxes
    return (
        np.float32(clouds.centres[b, 0, g] - boxes[b, 0]),
        np.float32(clouds.centres[b, 1, g] - boxes[b, 1]),
        np.float32(clouds.centres[b, 2, g] - boxes[b, 2]),
        np.float32(clouds.width[b, g]),
    )


@kernel
def _to_clouds(zeros: Any, meeting: _Meeting, charges: Array, on_clouds: Array) -> None:
    """Add Σ charges[s, site] R_t to on_clouds[cluster, s, t]."""
    at, members = np.empty((5, _TILE), np.float32), np.empty(_TILE, np.int64)
    for b in meeting.chosen:
        for start in range(0, len(meeting.sites), _TILE):
            points, stop = _gather(meeting, b, start, at, members)
            for s in range(len(charges)):
                for j in range(stop):
                    at[4, j] = charges[s, members[j]]
                for g in range(WIDTH):
                    (x, y, z, width), sums = _cloud(meeting, b, g), zeros
                    for j in range(points):
                        r = unrolled.tensor(zeros, (x + at[0, j], y + at[1, j], z + at[2, j]))
                        sums = unrolled.added(sums, at[4, j], r)
                    for j in range(points, stop):
                        apart = x + at[0, j], y + at[1, j], z + at[2, j], width + at[3, j]
                        sums = unrolled.added(sums, at[4, j], unrolled.tensor(zeros, apart))
                    for t in range(len(sums)):
                        on_clouds[b, s, t, g] += sums[t]


@inlined
def _add(found: Any, at: Array, j: int) -> None:
    for k in range(len(found)):
        at[4 + k, j] += found[k]


@kernel
def _to_sites(
    like_r: Any, like: Any, meeting: _Meeting, moments: Array, charges: Array, out: Array
) -> None:
    """Add Σ moments[cluster, s, t] R_t charges[s, site] to out[0, site], or its derivatives."""
    at, members = np.zeros((7, _TILE), np.float32), np.empty(_TILE, np.int64)
    for b in meeting.chosen:
        for start in range(0, len(meeting.sites), _TILE):
            points, stop = _gather(meeting, b, start, at, members)
            for s in range(len(charges)):
                for g in range(WIDTH):
                    x, y, z, width = _cloud(meeting, b, g)
                    own = unrolled.read(like, moments[b, s, :, g])
                    for j in range(points):
                        r = unrolled.tensor(like_r, (x + at[0, j], y + at[1, j], z + at[2, j]))
                        _add(unrolled.felt(own, r), at, j)
                    for j in range(points, stop):
                        apart = x + at[0, j], y + at[1, j], z + at[2, j], width + at[3, j]
                        _add(unrolled.felt(own, unrolled.tensor(like_r, apart)), at, j)
                for k in range(len(out)):
                    for j in range(stop):
                        out[k, members[j]] += charges[s, members[j]] * at[4 + k, j]
                        at[4 + k, j] = 0.0
