"""One tile of a ladder, (pr|qs) ± (ps|qr) as a matrix of pq by rs, from tiles of the integrals."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from huzinumba.correlation.cc.folding import ROOT_HALF
from huzinumba.correlation.cc.layout import Pairing, Run, Tile, pair_count
from huzinumba.machine.simd import kernel
from huzinumba.numerics.arrays import Array, Indices

Rung = tuple[Tile, Tile]
"""The tiles of pq and of rs."""
Source = Callable[[Tile, Tile], Array]
"""Gives a contiguous tile of the integrals, or of their density, by its rows and columns."""


@kernel
def _move(
    direct: Array,
    exchanged: Array,
    offsets: tuple[Indices, Indices, Indices, Indices],
    triangles: tuple[bool, bool],
    signs: Array,
    parts: Array,
    is_back: bool,
) -> None:
    """``parts`` from the integrals, or else added to their density."""
    (pr, qs, ps, qr), m = offsets, 0
    first, second, sign = parts[0], parts[-1], signs[0]
    for p in range(len(pr)):
        for q in range(p + 1 if triangles[0] else len(qs)):
            norm, start = ROOT_HALF if triangles[0] and p == q else 1.0, 0
            for r in range(pr.shape[1]):
                count = r + 1 if triangles[1] else qs.shape[1]
                x, y = direct[pr[p, r] :], exchanged[qr[q, r] :]
                at_x, at_y = qs[q, :count], ps[p, :count]
                one, other = first[m, start : start + count], second[m, start : start + count]
                for s in range(count):
                    weight = norm * ROOT_HALF if triangles[1] and s == r else norm
                    if is_back:
                        odd = other[s] if len(signs) == 2 else 0.0
                        x[at_x[s]] += weight * (one[s] + odd)
                        y[at_y[s]] += weight * (sign * one[s] - odd)
                    else:
                        a, b = x[at_x[s]], y[at_y[s]]
                        other[s] = weight * (a - b)  # a lone part is written over this
                        one[s] = weight * (a + sign * b)
                start += count
            m += 1


@lru_cache(maxsize=4096)
def _offsets(p: Run, r: Run, stride: int) -> Indices:
    """Of each p and r, in the tile of their pairs."""
    index = Pairing(max(p, r), min(p, r), max(p.size, r.size)).index
    return np.ascontiguousarray(stride * (index if p >= r else index.T), dtype=np.uint32)


def _located(source: Source, p: Run, r: Run, q: Run, s: Run) -> tuple[Array, Indices, Indices]:
    """(pr|qs) as a flat array, and the offsets in it of pr and of qs."""
    bra, ket = (max(p, r), min(p, r)), (max(q, s), min(q, s))
    strides = (pair_count(*ket), 1) if bra >= ket else (1, pair_count(*bra))
    tile = source(max(bra, ket), min(bra, ket)).reshape(-1)
    return tile, _offsets(p, r, strides[0]), _offsets(q, s, strides[1])


def _run(source: Source, rung: Rung, signs: tuple[int, ...], parts: Array, is_back: bool) -> None:
    (p, q), (r, s) = rung
    direct, pr, qs = _located(source, p, r, q, s)
    if p.spin == q.spin:
        exchanged, ps, qr = _located(source, p, s, q, r)
    else:  # there is no exchange, and the sign is zero
        exchanged, ps, qr = (
            direct,
            *(np.zeros((x.size, y.size), np.uint32) for x, y in ((p, s), (q, r))),
        )
    factors = np.array(signs, parts.dtype)
    _move(direct, exchanged, (pr, qs, ps, qr), (p == q, r == s), factors, parts, is_back)


def shape_of(rung: Rung, signs: tuple[int, ...]) -> tuple[int, int, int]:
    """[part, pq, rs]."""
    return len(signs), pair_count(*rung[0]), pair_count(*rung[1])


def fill(source: Source, rung: Rung, signs: tuple[int, ...], parts: Array) -> Array:
    """Write the rung into ``parts``, in the orthonormal basis of folded doubles."""
    _run(source, rung, signs, parts, False)
    return parts


def add_density(source: Source, rung: Rung, signs: tuple[int, ...], parts: Array) -> None:
    """The transpose of ``fill``, added to the source's tiles."""
    _run(source, rung, signs, parts, True)
