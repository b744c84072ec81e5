"""The double sum of VV10 over all pairs of grid points, and its derivatives.

Each point has a position r, a number of electrons q, and the ω₀ and κ of Vydrov and Van Voorhis
2010. Their kernel is

    Φ_ij = −3 / (2 g_i g_j (g_i + g_j)),    g_i = ω_i R_ij² + κ_i.

Each pair is visited once, and serves both of its points. The points are in tiles that fit the
fastest cache. The loops over a tile are left for LLVM to vectorize: they hold so many values at
once that the wide vectors of ``machine/simd.py`` would not stay in the registers.
"""

from collections.abc import Sequence

import numpy as np

from huzinumba.machine import compiling, parallel, simd
from huzinumba.numerics.arrays import Array

_TILE = 288  # points
# Where each quantity starts in a tile. With constant offsets, LLVM sees that they do not overlap.
_Q, _OMEGA, _KAPPA, _X, _Y, _Z = range(0, 6 * _TILE, _TILE)
_PREFACTOR = -1.5  # of Φ, which the kernels leave out

# A sum over a tile can be vectorized only if its order is free.
_kernel = compiling.cached_njit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})


@_kernel
def _tile_sums(tile_i: Array, tile_j: Array, sums_i: Array, sums_j: Array) -> None:
    """Set ``sums_i`` to Σ_j q_j Φ_ij and its derivatives, and add the converse to ``sums_j``."""
    zero, one = tile_i.dtype.type(0), tile_i.dtype.type(1)
    for i in range(_TILE):
        q_i, omega_i, kappa_i, x_i, y_i, z_i = tile_i[i::_TILE]
        sum_q = sum_omega = sum_kappa = zero
        for j in range(_TILE):
            dx = x_i - tile_j[_X + j]
            dy = y_i - tile_j[_Y + j]
            dz = z_i - tile_j[_Z + j]
            r2 = dx * dx + dy * dy + dz * dz
            g_i = omega_i * r2 + kappa_i
            g_j = tile_j[_OMEGA + j] * r2 + tile_j[_KAPPA + j]
            g_sum = g_i + g_j
            g_product = g_i * g_j
            phi = one / (g_product * g_sum)

            at_i = phi * tile_j[_Q + j]
            fall_i = at_i * (phi * (g_j * g_sum + g_product))
            sum_q += at_i
            sum_omega -= fall_i * r2
            sum_kappa -= fall_i

            at_j = phi * q_i
            fall_j = at_j * (phi * (g_i * g_sum + g_product))
            sums_j[_Q + j] += at_j
            sums_j[_OMEGA + j] -= fall_j * r2
            sums_j[_KAPPA + j] -= fall_j
        sums_i[_Q + i] = sum_q
        sums_i[_OMEGA + i] = sum_omega
        sums_i[_KAPPA + i] = sum_kappa


# A tile of the second kernel also has the changes of q, ω and κ.
_DQ, _DOMEGA, _DKAPPA = range(6 * _TILE, 9 * _TILE, _TILE)


@_kernel
def _tile_changes(
    tile_i: Array, tile_j: Array, sums_i: Array, sums_j: Array, energy_weight: float | None
) -> None:
    """The same for the changes of those sums.

    With an ``energy_weight`` e, three more rows get half the derivative of e E + dE by r.
    """
    zero, one = tile_i.dtype.type(0), tile_i.dtype.type(1)
    for i in range(_TILE):
        q_i, omega_i, kappa_i, x_i, y_i, z_i, dq_i, domega_i, dkappa_i = tile_i[i::_TILE]
        sum_q = sum_omega = sum_kappa = sum_x = sum_y = sum_z = zero
        for j in range(_TILE):
            dx = x_i - tile_j[_X + j]
            dy = y_i - tile_j[_Y + j]
            dz = z_i - tile_j[_Z + j]
            r2 = dx * dx + dy * dy + dz * dz
            q_j, dq_j = tile_j[_Q + j], tile_j[_DQ + j]
            omega_j, domega_j = tile_j[_OMEGA + j], tile_j[_DOMEGA + j]
            g_i = omega_i * r2 + kappa_i
            g_j = omega_j * r2 + tile_j[_KAPPA + j]
            dg_i = domega_i * r2 + dkappa_i
            dg_j = domega_j * r2 + tile_j[_DKAPPA + j]
            g_sum = g_i + g_j
            g_product = g_i * g_j
            phi = one / (g_product * g_sum)
            over_sum = phi * g_product
            over_i = phi * g_sum * g_j
            over_j = phi * g_sum * g_i

            # u_i = −∂ ln Φ / ∂g_i. The falls are the changes of −ln Φ, −u_i and −u_j.
            u_i = over_i + over_sum
            u_j = over_j + over_sum
            fall = u_i * dg_i + u_j * dg_j
            fall_of_both = over_sum * over_sum * (dg_i + dg_j)
            fall_i = over_i * over_i * dg_i + fall_of_both
            fall_j = over_j * over_j * dg_j + fall_of_both

            at_i = dq_j - q_j * fall
            slope_i = phi * (q_j * fall_i - at_i * u_i)
            sum_q += phi * at_i
            sum_omega += slope_i * r2
            sum_kappa += slope_i

            at_j = dq_i - q_i * fall
            slope_j = phi * (q_i * fall_j - at_j * u_j)
            sums_j[_Q + j] += phi * at_j
            sums_j[_OMEGA + j] += slope_j * r2
            sums_j[_KAPPA + j] += slope_j

            if energy_weight is not None:  # Numba compiles one version for each case
                rate_i = (energy_weight * q_i + dq_i) * omega_i + q_i * domega_i
                rate_j = (energy_weight * q_j + dq_j) * omega_j + q_j * domega_j
                dL_dr2 = q_i * omega_i * slope_i + q_j * omega_j * slope_j
                dL_dr2 -= phi * (q_j * u_i * rate_i + q_i * u_j * rate_j)
                sum_x += dL_dr2 * dx
                sum_y += dL_dr2 * dy
                sum_z += dL_dr2 * dz
                sums_j[_X + j] -= dL_dr2 * dx
                sums_j[_Y + j] -= dL_dr2 * dy
                sums_j[_Z + j] -= dL_dr2 * dz
        sums_i[_Q + i] = sum_q
        sums_i[_OMEGA + i] = sum_omega
        sums_i[_KAPPA + i] = sum_kappa
        if energy_weight is not None:
            sums_i[_X + i] = sum_x
            sums_i[_Y + i] = sum_y
            sums_i[_Z + i] = sum_z


@_kernel
def _add_tile(
    tiles: Array, i: int, sums: Array, is_change: bool | None, energy_weight: float | None
) -> None:
    """Add the pairs of tile i with itself and with the earlier ones, in double precision."""
    sums_i = simd.zeros((sums.shape[1],), tiles.dtype)
    sums_j = simd.zeros((sums.shape[1],), tiles.dtype)
    for j in range(i + 1):
        sums_j[:] = 0
        if is_change is None:
            _tile_sums(tiles[i], tiles[j], sums_i, sums_j)
        else:
            _tile_changes(tiles[i], tiles[j], sums_i, sums_j, energy_weight)
        for k in range(len(sums_i)):
            sums[i, k] += sums_i[k]
        for k in range(len(sums_j) if j < i else 0):
            sums[j, k] += sums_j[k]


class PairSums:
    """E = ½ Σ_ij q_i q_j Φ_ij, for ``variables`` q, ω and κ, and ``positions``, as (3, points).

    ``dtype`` is the precision within a pair of tiles.
    """

    def __init__(self, variables: Array, positions: Array, dtype: type = np.float64) -> None:
        centre = positions.sum(axis=1, keepdims=True) / max(positions.shape[1], 1)
        self._rows = np.vstack([variables, positions - centre])
        self._dtype = dtype

    def sums(self) -> Array:
        """Σ_j q_j Φ_ij, and its derivatives by ω_i and by κ_i, as (3, points)."""
        return self._over_tiles(self._rows, 3, None, None)

    def changes(self, variable_changes: Array) -> Array:
        """How ``sums`` changes to first order, when q, ω and κ change by these (3, points)."""
        return self._over_tiles(np.vstack([self._rows, variable_changes]), 3, True, None)

    def changes_and_gradient(
        self, variable_changes: Array, energy_weight: float
    ) -> tuple[Array, Array]:
        """The same, and the derivative of energy_weight × E + dE by each point's position."""
        rows = np.vstack([self._rows, variable_changes])
        sums = self._over_tiles(rows, 6, True, self._dtype(energy_weight))
        return sums[:3], 2 * sums[3:]

    def _over_tiles(self, rows: Array, sum_count: int, *arguments: object) -> Array:
        """Run ``_add_tile`` on all the points, whose quantities are the ``rows``."""
        point_count = rows.shape[1]
        padded = np.pad(rows, ((0, 0), (0, -point_count % _TILE)))
        padded[2, point_count:] = 1.0  # the padding has no electrons, and a κ that keeps g above 0
        tile_count = padded.shape[1] // _TILE
        tiles = simd.zeros((tile_count, len(rows) * _TILE), self._dtype)
        by_tile = padded.reshape(len(rows), tile_count, _TILE).swapaxes(0, 1)
        tiles[...] = by_tile.reshape(tiles.shape)

        def work(tile_numbers: Sequence[int]) -> Array:
            sums = np.zeros((tile_count, sum_count * _TILE))
            for i in tile_numbers:
                _add_tile(tiles, i, sums, *arguments)
            return sums

        sums = parallel.sum_over_threads_and_ranks(work, range(tile_count))
        by_row = sums.reshape(tile_count, sum_count, _TILE).swapaxes(0, 1)
        return np.asarray(_PREFACTOR * by_row.reshape(sum_count, padded.shape[1])[:, :point_count])
