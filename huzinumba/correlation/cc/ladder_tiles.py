"""One tile of the ladder term: (pr|qs) ± (ps|qr), as a matrix of pairs pq by pairs rs.

The integrals come as matrices of pr by qs, so making a tile is a matter of sorting them.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from huzinumba.correlation.cc.layout import OrbitalPairs, OrbitalRange, Tile, pair_count
from huzinumba.correlation.cc.pair_packing import ROOT_HALF
from huzinumba.machine.simd import kernel
from huzinumba.numerics.arrays import Array, Indices

LadderTile = tuple[Tile, Tile]
"""The tiles of pq and of rs."""
IntegralTiles = Callable[[Tile, Tile], Array]
"""Returns the contiguous matrix of the integrals, or of their density, for a bra and a ket."""


@kernel
def _sort(
    direct: Array,
    exchanged: Array,
    offsets: tuple[Indices, Indices, Indices, Indices],
    triangles: tuple[bool, bool],
    signs: Array,
    parts: Array,
    is_transpose: bool,
) -> None:
    """Fill ``parts`` from the integrals or, as the transpose, add them to the integrals' density.

    (pr|qs) is direct[pr[p, r] + qs[q, s]], and (ps|qr) is exchanged[qr[q, r] + ps[p, s]].
    ``triangles`` says whether only q ≤ p is stored, and whether only s ≤ r is.
    """
    pr, qs, ps, qr = offsets
    first_part = parts[0]
    last_part = parts[-1]
    sign = signs[0]
    row = 0
    for p in range(len(pr)):
        for q in range(p + 1 if triangles[0] else len(qs)):
            norm = ROOT_HALF if triangles[0] and p == q else 1.0
            column = 0
            for r in range(pr.shape[1]):
                count = r + 1 if triangles[1] else qs.shape[1]
                direct_pr = direct[pr[p, r] :]
                exchanged_qr = exchanged[qr[q, r] :]
                qs_offsets = qs[q, :count]
                ps_offsets = ps[p, :count]
                first = first_part[row, column : column + count]
                last = last_part[row, column : column + count]
                for s in range(count):
                    weight = norm * ROOT_HALF if triangles[1] and s == r else norm
                    if is_transpose:
                        antisymmetric = last[s] if len(signs) == 2 else 0.0
                        direct_pr[qs_offsets[s]] += weight * (first[s] + antisymmetric)
                        exchanged_qr[ps_offsets[s]] += weight * (sign * first[s] - antisymmetric)
                    else:
                        prqs = direct_pr[qs_offsets[s]]
                        psqr = exchanged_qr[ps_offsets[s]]
                        last[s] = weight * (prqs - psqr)  # if there is one part, this is replaced
                        first[s] = weight * (prqs + sign * psqr)
                column += count
            row += 1


@lru_cache(maxsize=4096)
def _offsets(p: OrbitalRange, r: OrbitalRange, stride: int) -> Indices:
    """``stride`` times the number of the pair pr in its tile, as [p, r]."""
    index = OrbitalPairs(max(p, r), min(p, r), max(p.size, r.size)).index
    if p < r:
        index = index.T
    return np.ascontiguousarray(stride * index, dtype=np.uint32)


def _flat_integrals(
    integrals: IntegralTiles, p: OrbitalRange, r: OrbitalRange, q: OrbitalRange, s: OrbitalRange
) -> tuple[Array, Indices, Indices]:
    """(pr|qs) as a flat array, and the offsets in it of pr and of qs."""
    bra = max(p, r), min(p, r)
    ket = max(q, s), min(q, s)
    if bra >= ket:
        return integrals(bra, ket).reshape(-1), _offsets(p, r, pair_count(*ket)), _offsets(q, s, 1)
    return integrals(ket, bra).reshape(-1), _offsets(p, r, 1), _offsets(q, s, pair_count(*bra))


def _sort_tile(
    integrals: IntegralTiles,
    tile: LadderTile,
    signs: tuple[int, ...],
    parts: Array,
    *,
    is_transpose: bool,
) -> None:
    """Find the integrals of a tile, and run the kernel on them."""
    (p, q), (r, s) = tile
    direct, pr, qs = _flat_integrals(integrals, p, r, q, s)
    if p.spin == q.spin:
        exchanged, ps, qr = _flat_integrals(integrals, p, s, q, r)
    else:  # there is no exchange, and the sign is zero, so any element will do
        exchanged = direct
        ps = np.zeros((p.size, s.size), np.uint32)
        qr = np.zeros((q.size, r.size), np.uint32)
    sign_factors = np.array(signs, parts.dtype)
    _sort(direct, exchanged, (pr, qs, ps, qr), (p == q, r == s), sign_factors, parts, is_transpose)


def shape_of(tile: LadderTile, signs: tuple[int, ...]) -> tuple[int, int, int]:
    """The shape [part, pq, rs] of a tile, with one part for each sign."""
    pq, rs = tile
    return len(signs), pair_count(*pq), pair_count(*rs)


def fill(integrals: IntegralTiles, tile: LadderTile, signs: tuple[int, ...], parts: Array) -> Array:
    """Write the tile into ``parts``, in the orthonormal basis of packed doubles, and return it."""
    _sort_tile(integrals, tile, signs, parts, is_transpose=False)
    return parts


def add_density(
    densities: IntegralTiles, tile: LadderTile, signs: tuple[int, ...], parts: Array
) -> None:
    """The transpose of ``fill``: add a derivative by the tile to those by its integrals."""
    _sort_tile(densities, tile, signs, parts, is_transpose=True)
