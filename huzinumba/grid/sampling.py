"""Orbitals at any points, for pictures."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from huzinumba.basis.shells import Basis
from huzinumba.grid.kernels import BLOCK, Blocks
from huzinumba.grid.molecular import Grid
from huzinumba.grid.quadrature import Patch, Quadrature
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array

_SMALLEST_AO_VALUE = 1e-8


@parallel.alone()
def sampled(basis: Basis, orbitals: Array, points: Array) -> Array:
    """Return the values of orbitals at points in bohr, as (points, orbitals)."""
    blocked = np.pad(points, ((0, -len(points) % BLOCK), (0, 0)), mode="edge").reshape(-1, BLOCK, 3)
    nearest = np.array([cdist(run, basis.coordinates).min(axis=0) for run in blocked])
    owners = np.zeros(blocked.shape[:2], dtype=np.int64)
    blocks = Blocks(np.ascontiguousarray(blocked.swapaxes(1, 2)), nearest, owners)
    grid = Grid(None, (), blocks, np.ones(owners.shape), owners)  # type: ignore[arg-type]
    quadrature = Quadrature(basis, grid, _SMALLEST_AO_VALUE)
    values = np.zeros((*owners.shape, orbitals.shape[1]))

    def work(patches: Iterator[Patch]) -> float:
        for patch in patches:
            values[patch.members] = patch.orbitals(orbitals)
        return 0.0

    if len(quadrature.counts):
        quadrature.integrate_aos(work)
    return values.reshape(owners.size, -1)[: len(points)]
