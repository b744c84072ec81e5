"""The molecular grid: the atoms' grids with their partition weights, in small compact blocks."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from huzinumba.grid import cells as cell_functions
from huzinumba.grid.atomic import AtomicRule, GridRule, atomic_grid
from huzinumba.grid.kernels import BLOCK, Blocks
from huzinumba.machine import parallel, ranks, simd
from huzinumba.machine.clusters import clusters
from huzinumba.machine.simd import WIDTH, kernel, load
from huzinumba.numerics.arrays import Array, Indices, offsets_of

_MIN_SHARE = 1e-13  # a point is dropped if its atom's partition weight is no larger


@functools.cache
def _in_runs(number: int, rule: AtomicRule) -> tuple[Array, Array]:
    """An atom's grid in compact runs: offsets (runs, 3, WIDTH) and weights (runs, WIDTH)."""
    offsets, weights = atomic_grid(number, rule)
    runs, is_not_padding = clusters(offsets, WIDTH)
    return np.ascontiguousarray(offsets[runs].swapaxes(1, 2)), weights[runs] * is_not_padding


@kernel
def _least_distances(points: Array, centres: Array) -> Array:
    """The distances (blocks, atoms) from each atom to the nearest point of each block."""
    distances = np.empty((len(points), len(centres)), np.float32)  # they serve only for screening
    for block in range(len(points)):
        for atom in range(len(centres)):
            least = simd.spread(np.inf)
            for start in range(0, BLOCK, WIDTH):
                squares = simd.spread(0.0)
                for axis in range(3):
                    offset = load(points, (block, axis, start)) - centres[atom, axis]
                    squares += offset * offset
                least = simd.where_less(squares, least, squares, least)
            distances[block, atom] = np.sqrt(simd.least(least))
    return distances


def _partition_weights(cells: cell_functions.Cells, atom_points: Sequence[Array]) -> Array:
    """Each atom's share of its points, as one flat array. Threads and processes split the atoms."""

    def work(atoms: Sequence[int]) -> dict[int, Array]:
        return {atom: cell_functions.shares(cells, atom_points[atom], atom) for atom in atoms}

    all_atoms = range(len(atom_points))
    shares: dict[int, Array] = {}
    for process_results in ranks.gathered(
        parallel.on_threads(work, parallel.rank_share(all_atoms))
    ):
        for thread_result in process_results:
            shares |= thread_result
    return np.vstack([shares[atom] for atom in all_atoms]).ravel()


@dataclass(frozen=True, eq=False)
class Grid:
    """The points and weights of a molecule's integration grid.

    Arrays run over (blocks, points of a block). The last block is padded with zero weights.
    """

    cells: cell_functions.Cells
    atom_offsets: tuple[Array, ...]
    """Each atom's points about its nucleus, as (runs, 3, WIDTH)."""
    blocks: Blocks
    weights: Array
    source_indices: Indices
    """The index of each point among all those of ``atom_offsets``."""

    @classmethod
    def of(cls, numbers: Indices, coordinates: Array, rule: GridRule) -> "Grid":
        """The grid of atoms with these atomic numbers and positions, in bohr."""
        cells = cell_functions.cells_of(numbers, coordinates)
        atom_grids = [_in_runs(z, rule.of_atom(atom, z)) for atom, z in enumerate(numbers.tolist())]
        atom_offsets, atom_weights = zip(*atom_grids, strict=True)
        atom_points = [
            offsets + centre[:, None]
            for offsets, centre in zip(atom_offsets, coordinates, strict=True)
        ]
        shares = _partition_weights(cells, atom_points)
        weights = np.vstack(atom_weights).ravel() * shares
        kept = np.flatnonzero((shares > _MIN_SHARE) & (weights != 0))
        kept_points = np.vstack(atom_points).swapaxes(0, 1).reshape(3, -1).take(kept, axis=1)
        order, is_not_padding = clusters(kept_points.T, BLOCK)
        points = np.ascontiguousarray(kept_points[:, order].swapaxes(0, 1))
        source_indices = kept[order]
        point_counts = [run_weights.size for run_weights in atom_weights]
        owners = np.repeat(np.arange(len(numbers)), point_counts)[source_indices]
        blocks = Blocks(points, _least_distances(points, cells.centres), owners)
        block_weights = weights[source_indices] * is_not_padding
        return cls(cells, atom_offsets, blocks, block_weights, source_indices)

    def weight_gradient(self, values: Array) -> Array:
        """Σ_g f_g ∇w_g, as (atoms, 3), for the values f of an integrand at the points."""
        centres = self.cells.centres
        first_run = offsets_of(np.array([len(offsets) for offsets in self.atom_offsets]))
        weighted = np.bincount(
            self.source_indices.ravel(), (self.weights * values).ravel(), first_run[-1] * WIDTH
        ).reshape(-1, WIDTH)

        def work(atoms: Sequence[int]) -> Array:
            gradient = np.zeros_like(centres)
            for atom in atoms:
                runs = weighted[first_run[atom] : first_run[atom + 1]]
                is_used = runs.any(axis=1)
                points = self.atom_offsets[atom][is_used] + centres[atom, :, None]
                cell_functions.add_share_gradient(self.cells, points, atom, runs[is_used], gradient)
            return gradient

        return np.asarray(parallel.sum_over_threads_and_ranks(work, range(len(centres))))
