"""The atoms' grids joined into one, in small compact blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from huzinumba import parallel, ranks
from huzinumba.arrays import Array, Indices
from huzinumba.clusters import clusters
from huzinumba.grid import cells as cell_functions
from huzinumba.grid.atomic import GridRule, atomic_grid
from huzinumba.grid.kernels import BLOCK

_NO_SHARE = 1e-13


@dataclass(frozen=True, eq=False)
class Grid:
    """Arrays run over (blocks, points of a block). The last block is padded with zero weights."""

    cells: cell_functions.Cells
    points: Array
    weights: Array
    owners: Indices
    """The atom that each point moves with."""
    distances: Array
    """(blocks, atoms): from each atom to the nearest point of each block."""

    @classmethod
    def of(cls, numbers: Indices, coordinates: Array, rule: GridRule) -> "Grid":
        """The grid of these elements at these positions."""
        cells = cell_functions.cells_of(numbers, coordinates)

        def place(atoms: Sequence[int]) -> dict[int, tuple[Array, Array, Indices]]:
            placed = {}
            for atom in atoms:
                offsets, weights = atomic_grid(int(numbers[atom]), rule)
                points = offsets + coordinates[atom]
                share = cell_functions.shares(cells, points, atom)
                kept = share > _NO_SHARE
                placed[atom] = points[kept], (weights * share)[kept], np.full(kept.sum(), atom)
            return placed

        shares = ranks.gathered(parallel.share(place, parallel.hand(range(len(numbers)))))
        by_atom = {atom: part for hands in shares for hand in hands for atom, part in hand.items()}
        parts = zip(*(by_atom[atom] for atom in range(len(numbers))), strict=True)
        points, weights, owners = map(np.concatenate, parts)

        blocks, real = clusters(points, BLOCK)
        return cls(
            cells,
            points[blocks],
            weights[blocks] * real,
            owners[blocks],
            np.array([cdist(points[block], coordinates).min(axis=0) for block in blocks]),
        )

    def weight_gradient(self, values: Array) -> Array:
        """Σ_g f_g ∇w_g for the values f of an integrand."""
        weighted = self.weights * values

        def work(blocks: Sequence[int]) -> Array:
            gradient, chosen = np.zeros_like(self.cells.centres), list(blocks)
            points, owners = self.points[chosen].reshape(-1, 3), self.owners[chosen].ravel()
            cell_functions.add_share_gradient(
                self.cells, points, owners, weighted[chosen].ravel(), gradient
            )
            return gradient

        return np.asarray(parallel.everywhere(work, range(len(weighted))))
