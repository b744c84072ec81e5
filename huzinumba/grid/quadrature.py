"""One basis on one grid: which shells reach which blocks, and a threaded sweep over them."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from huzinumba import parallel
from huzinumba.arrays import Array, Indices, Mask, Matrices, offsets_of
from huzinumba.basis.harmonics import differentiate, solid_harmonics
from huzinumba.basis.shells import Basis, ShellArrays
from huzinumba.density import Density
from huzinumba.grid import kernels
from huzinumba.grid.kernels import BLOCK, Factored
from huzinumba.grid.molecular import Grid

Outcome = TypeVar("Outcome")

_PATCH_FUNCTIONS = 1500  # summed over a patch's blocks: its AO values then stay in the cache
_COMPONENTS = (1, 4, 10)  # of the AO values, by the order of derivative


@functools.cache
def _harmonic_arrays(highest: int) -> kernels.HarmonicArrays:
    every = itertools.product(range(highest + 1), repeat=3)
    powers = sorted((p for p in every if sum(p) <= highest), key=sum)
    axis = [int(np.argmax(p)) for p in powers]
    lowered = [
        tuple(max(n - (k == a), 0) for k, n in enumerate(p))
        for p, a in zip(powers, axis, strict=True)
    ]
    derivatives = [
        d for n in range(3) for d in itertools.combinations_with_replacement(range(3), n)
    ]
    polynomials = [
        functools.reduce(differentiate, derivative, harmonic)
        for ell in range(highest + 1)
        for harmonic in solid_harmonics(ell)
        for derivative in derivatives
    ]
    return kernels.HarmonicArrays(
        parent=np.array([powers.index(p) for p in lowered]),
        axis=np.array(axis),
        starts=offsets_of(np.array([len(polynomial) for polynomial in polynomials])),
        monomial=np.array([powers.index(p) for polynomial in polynomials for p in polynomial]),
        coefficient=np.array([c for polynomial in polynomials for c in polynomial.values()]),
    )


def _reach(shells: ShellArrays, threshold: float) -> Array:
    """The radius beyond which each shell stays below the threshold."""
    r = np.geomspace(0.01, 100.0, 400)
    gaussians = np.abs(shells.coefficients)[:, None] * np.exp(-np.outer(shells.exponents, r**2))
    ell = shells.ell[:, None]
    envelope = np.add.reduceat(gaussians, shells.primitives[:-1]) * r**ell
    above = envelope * np.sqrt((2 * ell + 1) / (4 * np.pi)) > threshold
    return np.asarray((above * r).max(axis=1) * r[1] / r[0])


def factored(density: Density) -> list[Factored]:
    """A density in the form that the kernels take."""
    channels = []
    for matrix, left, right in zip(density.matrices, density.left, density.right, strict=True):
        if left is not right:
            left, right = np.hstack([left, right]), np.hstack([right, left]) / 2
        channels.append(Factored(matrix, np.ascontiguousarray(left), np.ascontiguousarray(right)))
    return channels


@dataclass(frozen=True, eq=False)
class Patch:
    """A few blocks with their AO values. Fields on it are (channels, components, points)."""

    quadrature: "Quadrature"
    index: int
    blocks: Indices
    weights: Array
    values: kernels.Values

    def density(self, density: Sequence[Factored], components: int) -> Array:
        """ρ, and ∇ρ and τ as far as ``components`` goes."""
        rho = np.zeros((len(density), components, len(self.blocks), BLOCK))
        for channel, out in zip(density, rho, strict=True):
            kernels.add_density(self.values, channel, out)
        return rho.reshape(len(density), components, -1)

    def _weighted(self, potential: Array) -> Array:
        weighted = np.ascontiguousarray(potential * self.weights)
        return weighted.reshape(*potential.shape[:2], -1, BLOCK)

    def add_half_matrices(self, potential: Array, halves: Matrices) -> None:
        """Add to M, where M + Mᵀ is the potential's AO matrix."""
        for u, half in zip(self._weighted(potential), halves, strict=True):
            kernels.add_half_matrix(self.values, u, half)

    def add_gradient(self, density: Sequence[Factored], potential: Array, gradient: Array) -> None:
        """Add ∇ ∫ potential · ρ[density], with the potential and the weights held fixed."""
        atoms, owners = (
            self.quadrature.basis.function_atom,
            self.quadrature.grid.owners[self.blocks],
        )
        for channel, u in zip(density, self._weighted(potential), strict=True):
            kernels.add_gradient(self.values, channel, u, atoms, owners, gradient)


class Quadrature:
    """AO values are made afresh in each sweep: that is as fast as reading them from memory."""

    def __init__(self, basis: Basis, grid: Grid, threshold: float) -> None:
        self.basis, self.grid = basis, grid
        shells = basis.shells
        sizes = np.diff(shells.offsets)
        reached = grid.distances[:, shells.atom] < _reach(shells, threshold)
        blocks = np.flatnonzero(reached.any(axis=1))
        counts = (reached[blocks] * sizes).sum(axis=1)
        edges = np.unique(np.cumsum(counts) // _PATCH_FUNCTIONS, return_index=True)[1][1:]
        self._layouts: list[tuple[Indices, Mask, Indices, Indices]] = []
        runs = list(zip(np.split(blocks, edges), np.split(counts, edges), strict=True))
        for run, run_counts in parallel.hand(runs):
            functions = np.nonzero(np.repeat(reached[run], sizes, axis=1))[1].astype(np.int32)
            self._layouts.append((run, reached[run], functions, offsets_of(run_counts)))
        self.size = len(blocks) * BLOCK
        """The points that the basis reaches."""

    def summed(self, work: Callable[[Iterator[Patch]], Outcome], derivatives: int) -> Outcome:
        """The sum of what ``work`` makes of each hand of patches. One lasts until the next."""
        table = _harmonic_arrays(int(self.basis.shells.ell.max()))
        components = _COMPONENTS[derivatives]

        def patches(hand: Sequence[int]) -> Iterator[Patch]:
            buffer = np.empty(components * BLOCK * (_PATCH_FUNCTIONS + self.basis.size))
            for index in hand:
                blocks, reached, functions, starts = self._layouts[index]
                values = kernels.Values(buffer, components, functions, starts)
                kernels.evaluate(
                    self.basis.shells, table, self.grid.points[blocks], reached, values
                )
                yield Patch(self, index, blocks, self.grid.weights[blocks].ravel(), values)

        own = parallel.summed(lambda hand: work(patches(hand)), range(len(self._layouts)))
        return parallel.total(own)
