"""The sum over all pairs at a linear cost: near ones directly, and a smooth rest on a mesh.

Inside the cutoff c, the smooth part of 1 / r^p is a polynomial in u = 1 − r² / c²: a mean over m of
its Taylor series to order m. For p = 1, the weights β^2m / (2m + 1)! make that the potential of a
Kaiser-Bessel cloud, which has next to no wave shorter than 2π c / β. Outside, it is 1 / r^p
itself. So no pair is dropped, and the energy stays smooth as particles pass the cutoff.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.special import binom, factorial

from huzinumba.machine import parallel, simd
from huzinumba.machine.clusters import clusters
from huzinumba.machine.simd import WIDTH, Vector, inlined, kernel, load, store
from huzinumba.mm.mesh import Mesh
from huzinumba.mm.pairs import PairSum, PairTerms
from huzinumba.numerics.arrays import Array, Indices

_CUTOFF = 32.0  # bohr; the r⁻¹² term ends here, where a pair has 5e-13 Eh
_MAX_MESH_POINTS_PER_PARTICLE = 400  # beyond that the mesh is mostly empty, and no gain


class _Smooth(NamedTuple):
    """The smooth part of 1 / r^power, and the mesh that resolves it."""

    power: int
    series: Array
    """The coefficients of the polynomial in u."""
    spacing: float
    """The mesh's spacing, in bohr."""
    order: int
    """The order of its B-splines."""

    @classmethod
    def of(cls, power: int, beta: float, degree: int, points: float, order: int) -> "_Smooth":
        """The smooth part of this ``degree``, on a mesh with so many ``points`` to a cutoff."""
        m = np.arange(degree + 1)
        weights = (m >= 3) * beta ** (2 * m) / factorial(2 * m + 1)  # m < 3 leaves a kink
        shares = np.cumsum(weights[::-1])[::-1] / weights.sum()
        series = shares * binom(m + power / 2 - 1, m) / _CUTOFF**power
        return cls(power, series, _CUTOFF / points, order)

    def value(self, r_squared: Array) -> Array:
        """The smooth part at these squared distances."""
        values = np.maximum(r_squared, _CUTOFF**2) ** (-self.power / 2)
        is_inside = r_squared < _CUTOFF**2
        values[is_inside] = polynomial.polyval(1 - r_squared[is_inside] / _CUTOFF**2, self.series)
        return values

    def slope(self, r_squared: Array) -> Array:
        """Its derivative by r²."""
        outside = -self.power / 2 * np.maximum(r_squared, _CUTOFF**2) ** (-self.power / 2 - 1)
        u = np.maximum(1 - r_squared / _CUTOFF**2, 0.0)
        inside = -polynomial.polyval(u, polynomial.polyder(self.series)) / _CUTOFF**2
        return np.where(u > 0, inside, outside)


_COULOMB = _Smooth.of(power=1, beta=19.0, degree=22, points=11, order=12)
_DISPERSION = _Smooth.of(power=6, beta=8.0, degree=8, points=6, order=6)


class _Blocks(NamedTuple):
    """The particles in compact blocks of ``WIDTH`` SIMD lanes. A slot is block × WIDTH + lane."""

    positions: Array
    """(blocks, 3, lanes)."""
    boxes: Array
    """(blocks, 2, 3): the least and the largest coordinates."""
    charges: Array
    types: Indices
    """(blocks, lanes): the Lennard-Jones atom types."""
    coefficients: Array
    """(types, types, 2): A and B."""
    neighbours: tuple[Indices, Indices]
    """For each block, those up to it that may be within the cutoff, as compressed sparse rows."""
    excluded: tuple[Indices, Indices]
    """For each slot, the earlier ones that it does not interact with, in the same form."""


class SplitSum:
    """The sum that ``PairSum`` gives when all particles move, with its long range on a mesh."""

    def __init__(self, terms: PairTerms) -> None:
        self._terms = terms
        count = len(terms.charges)
        starts, partners = _lower_partners(terms.excluded.T, count)
        self._excluded = np.array([np.arange(count).repeat(np.diff(starts)), partners])
        # The mesh needs −B_ij = Σ_k sign_k s_ki s_kj. Lorentz and Berthelot's rule has seven terms.
        b = terms.coefficients[:, :, 1]
        eigenvalues, vectors = np.linalg.eigh(-b)
        kept = abs(eigenvalues) > 1e-10 * abs(eigenvalues).max()
        strengths = (vectors * np.sqrt(abs(eigenvalues)))[terms.kinds][:, kept].T
        strengths[:, abs(b).sum(axis=1)[terms.kinds] == 0] = 0.0
        self._mesh_terms = []
        if terms.charges.any():
            self._mesh_terms.append((_COULOMB, terms.charges[None], np.ones(1)))
        if strengths.any():
            self._mesh_terms.append((_DISPERSION, strengths, np.sign(eigenvalues[kept])))

    def __call__(self, positions: Array) -> tuple[float, Array]:
        """The energy, and its gradient on every particle."""
        count = len(positions)
        cells = 2 * np.ptp(positions, axis=0) / _COULOMB.spacing
        if not np.prod(cells + 1) < _MAX_MESH_POINTS_PER_PARTICLE * count:
            return PairSum(self._terms, np.ones(count, dtype=bool))(positions)
        energy, gradient = self._short_range(positions)
        i, j = self._excluded
        separations = positions[i] - positions[j]
        r_squared = (separations**2).sum(axis=1)
        for smooth, strengths, signs in self._mesh_terms:
            mesh = Mesh(positions, smooth.spacing, smooth.order)
            mesh_energy, mesh_gradient = mesh.sum(smooth.value, strengths, signs)
            # The mesh also has each particle with itself, and the excluded pairs.
            self_energy = signs @ (strengths**2).sum(axis=1) * smooth.series.sum() / 2
            products = np.einsum("k,kp,kp->p", signs, strengths[:, i], strengths[:, j])
            energy += mesh_energy - self_energy - (products * smooth.value(r_squared)).sum()
            excluded_gradient = 2 * products * smooth.slope(r_squared) * separations.T
            for axis, dE_dx in enumerate(excluded_gradient):
                on_particles = np.bincount(i, dE_dx, count) - np.bincount(j, dE_dx, count)
                mesh_gradient[:, axis] -= on_particles
            gradient += mesh_gradient
        return float(energy), gradient

    def _short_range(self, positions: Array) -> tuple[float, Array]:
        """The energy and gradient of the pairs within the cutoff, less their smooth parts."""
        members, is_filled = clusters(positions, WIDTH)
        slot_of_particle = np.argsort(members[is_filled])
        block_positions = positions[members]
        boxes = np.stack([block_positions.min(axis=1), block_positions.max(axis=1)], axis=1)
        block_positions[~is_filled] = block_positions.max() + 2 * _CUTOFF
        centres = boxes.mean(axis=1)
        reaches = np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1) + _CUTOFF
        # Of two blocks that interact, the larger one finds the other.
        neighbours = KDTree(centres).query_ball_point(centres, reaches)
        searching_block = np.repeat(np.arange(len(members)), [len(row) for row in neighbours])
        block_pairs = np.array([searching_block, np.concatenate(neighbours)])
        blocks = _Blocks(
            np.ascontiguousarray(block_positions.transpose(0, 2, 1)),
            boxes,
            self._terms.charges[members],
            self._terms.kinds[members],
            self._terms.coefficients,
            _lower_partners(block_pairs, len(members)),
            _lower_partners(slot_of_particle[self._excluded], members.size),
        )

        def sum_blocks(block_indices: Sequence[int]) -> Array:
            out = np.zeros((len(members), 4, WIDTH))
            indices = np.array(block_indices, dtype=np.int64)
            _add_short_range(blocks, indices, _COULOMB.series, _DISPERSION.series, out)
            return out

        total = parallel.sum_over_threads_and_ranks(sum_blocks, range(len(members)))
        total = total.transpose(0, 2, 1).reshape(-1, 4)
        return float(total[:, 3].sum()), total[slot_of_particle, :3]


def _lower_partners(pairs: Indices, count: int) -> tuple[Indices, Indices]:
    """Pairs (2, pairs) as compressed sparse rows: each index's partners up to it, once each."""
    rows = pairs.max(axis=0)
    columns = pairs.min(axis=0)
    graph = csr_array((np.ones(pairs.shape[1]), (rows, columns)), shape=(count, count))
    return graph.indptr.astype(np.int64), graph.indices.astype(np.int64)


@inlined
def _polynomial(series: Array, u: Vector) -> tuple[Vector, Vector]:
    """A polynomial in u = 1 − r²/c² by Horner's rule, and minus twice its derivative by r²."""
    value = simd.spread(series[-1])
    slope = simd.spread(0.0)
    for k in range(len(series) - 2, -1, -1):
        slope = slope * u + value
        value = value * u + series[k]
    return value, slope * (2 / _CUTOFF**2)


@inlined
def _exclusion_masks(blocks: _Blocks, b: int, mask_of_slot: Indices) -> Array:
    """Rows with ones in the lanes of block ``b`` that a slot does not interact with.

    Each slot's row is written to ``mask_of_slot``. Row 0 excludes nothing, and the next ``WIDTH``
    make the block's own pairs count once.
    """
    starts, excluded = blocks.excluded
    masks = np.zeros((1 + WIDTH + starts[(b + 1) * WIDTH] - starts[b * WIDTH], WIDTH))
    for lane in range(WIDTH):
        mask_of_slot[b * WIDTH + lane] = 1 + lane
        for earlier in range(lane + 1):
            masks[1 + lane, earlier] = 1.0
    last_row = WIDTH
    for lane in range(WIDTH):
        for k in range(starts[b * WIDTH + lane], starts[b * WIDTH + lane + 1]):
            if mask_of_slot[excluded[k]] == 0:
                last_row += 1
                mask_of_slot[excluded[k]] = last_row
            masks[mask_of_slot[excluded[k]], lane] = 1.0
    return masks


@kernel
def _add_short_range(
    blocks: _Blocks, block_indices: Indices, coulomb: Array, dispersion: Array, out: Array
) -> None:
    """Sum the pairs of some blocks with all earlier slots, less the two smooth polynomials.

    ``out`` is (blocks, 4, lanes), for the gradient and then the energy.
    """
    positions, boxes, charges, types, coefficients, neighbour_rows, excluded_rows = blocks
    neighbour_starts, neighbours = neighbour_rows
    excluded_starts, excluded = excluded_rows
    mask_of_slot = np.zeros(charges.size, np.int64)
    # For each type: A and B with the block's lanes, and whether any of them is not zero.
    table = np.zeros((len(coefficients), 3, WIDTH))
    for b in block_indices:
        masks = _exclusion_masks(blocks, b, mask_of_slot)
        for atom_type in range(len(table)):
            table[atom_type, 2, 0] = 0.0
            for lane in range(WIDTH):
                for k in range(2):
                    table[atom_type, k, lane] = coefficients[atom_type, types[b, lane], k]
                    table[atom_type, 2, 0] += abs(table[atom_type, k, lane])
        energy = force_x = force_y = force_z = simd.spread(0.0)
        for a in neighbours[neighbour_starts[b] : neighbour_starts[b + 1]]:
            for i in range(WIDTH):
                gap_squared = 0.0  # from this slot to the block's box
                for axis in range(3):
                    coordinate = positions[a, axis, i]
                    below = boxes[b, 0, axis] - coordinate
                    above = coordinate - boxes[b, 1, axis]
                    gap_squared += max(below, above, 0.0) ** 2
                if gap_squared >= _CUTOFF**2:
                    continue
                x = load(positions, (b, 0)) - positions[a, 0, i]
                y = load(positions, (b, 1)) - positions[a, 1, i]
                z = load(positions, (b, 2)) - positions[a, 2, i]
                r_squared = x * x + y * y + z * z
                is_excluded = load(masks, mask_of_slot[a * WIDTH + i])
                r_squared = simd.where_less(0.5, is_excluded, _CUTOFF**2, r_squared)
                u = 1.0 - r_squared * _CUTOFF**-2
                inverse_r = simd.inverse_root(r_squared)
                inverse_r2 = inverse_r * inverse_r
                charge_product = charges[a, i] * load(charges, b)
                smooth, smooth_slope = _polynomial(coulomb, u)
                pair_energy = charge_product * (inverse_r - smooth)
                force_over_r = charge_product * (inverse_r * inverse_r2 - smooth_slope)
                if table[types[a, i], 2, 0] != 0.0:
                    inverse_r6 = inverse_r2 * inverse_r2 * inverse_r2
                    c6 = load(table, (types[a, i], 1))
                    repulsion = load(table, (types[a, i], 0)) * inverse_r6 * inverse_r6
                    smooth, smooth_slope = _polynomial(dispersion, u)
                    pair_energy += repulsion - c6 * (inverse_r6 - smooth)
                    attraction = c6 * (6 * inverse_r6 * inverse_r2 - smooth_slope)
                    force_over_r += 12 * repulsion * inverse_r2 - attraction
                energy += simd.where_less(0.0, u, pair_energy, 0.0)
                force_over_r = simd.where_less(0.0, u, force_over_r, 0.0)
                pair_x = force_over_r * x
                pair_y = force_over_r * y
                pair_z = force_over_r * z
                force_x = force_x + pair_x
                force_y = force_y + pair_y
                force_z = force_z + pair_z
                out[a, 0, i] += simd.total(pair_x)
                out[a, 1, i] += simd.total(pair_y)
                out[a, 2, i] += simd.total(pair_z)
        store(out, (b, 0), load(out, (b, 0)) - force_x)
        store(out, (b, 1), load(out, (b, 1)) - force_y)
        store(out, (b, 2), load(out, (b, 2)) - force_z)
        store(out, (b, 3), energy)
        for lane in range(WIDTH):
            mask_of_slot[b * WIDTH + lane] = 0
        for k in range(excluded_starts[b * WIDTH], excluded_starts[(b + 1) * WIDTH]):
            mask_of_slot[excluded[k]] = 0
