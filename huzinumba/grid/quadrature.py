"""One basis on one grid: which shells reach which blocks, and a threaded sweep over them."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.basis.harmonics import differentiate, solid_harmonics
from huzinumba.basis.shells import Basis, ShellArrays, width
from huzinumba.grid import kernels
from huzinumba.grid.kernels import BLOCK, Blocks, Factored, Functions
from huzinumba.grid.molecular import Grid
from huzinumba.machine import parallel
from huzinumba.machine.simd import WIDTH, zeros
from huzinumba.numerics import precision
from huzinumba.numerics.arrays import Array, Indices, Matrices, offsets_of
from huzinumba.numerics.linalg import largest
from huzinumba.numerics.strategy import DEFAULT, Strategy

Outcome = TypeVar("Outcome")

_PATCH_FUNCTIONS = 1200  # summed over a patch's blocks: its AO values then stay in the cache
_LOOSEST = 1e-3  # leaves a potential right to about three digits
_SPREAD = 30.0  # a change weighs more than a density, as more of it is on diffuse functions
_SINGLE = 1e-6  # the relative error of single precision, generously
_MARGIN = 8.0  # e-foldings by which a primitive outlasts the threshold, for its coefficient


@functools.cache
def _harmonic_arrays(highest: int, cartesian: bool) -> kernels.HarmonicArrays:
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
        for harmonic in solid_harmonics(ell, cartesian)
        for derivative in derivatives
    ]
    return kernels.HarmonicArrays(
        parent=np.array([powers.index(p) for p in lowered]),
        axis=np.array(axis),
        first=offsets_of(np.array([width(ell, cartesian) for ell in range(highest + 1)])),
        starts=offsets_of(np.array([len(own) for own in polynomials])).astype(np.uint64),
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


@dataclass(frozen=True, eq=False)
class Patch:
    """A few blocks, with densities and AO values. Fields are (channels, components, points)."""

    index: int
    members: Indices
    """Which blocks of the grid."""
    weights: Array
    _basis: Functions
    _blocks: Blocks
    _values: kernels.Values
    _densities: Sequence[Sequence[Factored]]

    def _field(self, components: int) -> Array:
        return np.zeros((len(self._densities[0]), components, len(self.members), BLOCK))

    def _weighted(self, potential: Array) -> Array:
        weighted = np.ascontiguousarray(potential * self.weights, self._values.buffer.dtype)
        return weighted.reshape(*potential.shape[:2], -1, BLOCK)

    def density(self, components: int) -> Array:
        """ρ, and ∇ρ and τ as far as ``components`` goes."""
        rho = self._field(components)
        for channel, out in zip(self._densities[0], rho, strict=True):
            kernels.add_density(self._values, channel, out)
        return rho.reshape(len(rho), components, -1)

    def values(self) -> Iterator[tuple[Indices, Array]]:
        """Each block's functions and their values (functions, points), with one component."""
        starts, functions = self._values.starts, self._values.functions
        ao = self._values.buffer[: starts[len(self.members)] * BLOCK].reshape(-1, BLOCK)
        runs = (slice(starts[b], starts[b + 1]) for b in range(len(self.members)))
        return ((functions[run], ao[run]) for run in runs)

    def orbitals(self, coefficients: Array) -> Array:
        """Their values, as (blocks, points, orbitals)."""
        return np.array([ao.T @ coefficients[functions] for functions, ao in self.values()])

    def add_half_matrices(self, potential: Array, halves: Matrices) -> None:
        """Add to M, where M + Mᵀ is the potential's AO matrix."""
        for u, half in zip(self._weighted(potential), halves, strict=True):
            kernels.add_half_matrix(self._values, u, half)

    def want(self, which: int, potential: Array) -> Array:
        """Note ∫ potential · ρ of one of the densities for ``add_gradient``, and return that ρ."""
        rho = self._field(potential.shape[1])
        channels = zip(self._densities[which], self._weighted(potential), rho, strict=True)
        for channel, u, out in channels:
            kernels.add_wants(self._values, channel, u, out)
        return rho.reshape(potential.shape)

    def add_gradient(self, gradient: Array) -> None:
        """Add ∇ of all that was noted, with the potentials and the weights held fixed."""
        kernels.add_gradient(self._basis, self._blocks, self._values, gradient)
        self._values.wants[: self._values.starts[len(self.members)]] = 0.0


Work = Callable[[Iterator[Patch]], Outcome]
"""What one thread makes of its hand of patches. A patch lasts until the next."""


class Quadrature:
    """AO values are made afresh in each sweep: that is as fast as reading them from memory."""

    def __init__(
        self,
        basis: Basis,
        grid: Grid,
        threshold: float,
        strategy: Strategy = DEFAULT,
        *,
        single_precision: bool = False,
    ) -> None:
        self._strategy = strategy
        self._single_precision = single_precision  # it costs an energy 2e-7 of itself
        self.basis, self.grid, self._threshold = basis, grid, threshold
        self._screened = functools.cache(functools.partial(_screened, basis.shells))
        reached = grid.blocks.distances[:, basis.shells.atom] < self._screened(threshold).reach
        counts = np.einsum("bs,s->b", reached, np.diff(basis.shells.offsets))
        blocks = np.flatnonzero(counts)
        self.counts = counts[blocks]
        """How many functions each block has, if it has any."""
        edges = np.unique(np.cumsum(self.counts) // _PATCH_FUNCTIONS, return_index=True)[1][1:]
        self._patches = parallel.hand(np.split(blocks, edges))

    def of_density(self, density: Density, components: int, work: Work[Outcome]) -> Outcome:
        """The sum of ``work`` over all patches, for fields of so many components."""
        factored = _factored(density, np.float32 if self._single_precision else np.float64)
        return self._sweep([factored], self._threshold, components, work)

    def of_change(self, change: Matrices, components: int, work: Work[Outcome]) -> Outcome:
        """The same for a change of the density. The smaller it is, the fewer digits it needs."""
        threshold = self._threshold
        if self._strategy.density_screening.is_taken():
            scale = largest(change)
            threshold = precision.loosened(threshold, _SPREAD * scale, _LOOSEST)
            change = change.astype(np.float32 if _SINGLE * scale < self._threshold else np.float64)
        nothing = np.empty((self.basis.size, 0), change.dtype)
        channels = [Factored(matrix, nothing, nothing) for matrix in change]
        return self._sweep([channels], threshold, components, work)

    def of_values(self, work: Work[Outcome], kind: type = np.float64) -> Outcome:
        """The same with no density, for work on the AO values alone."""
        nothing = Factored(*np.empty((3, 0, 0), kind))
        return self._sweep([[nothing]], self._threshold, 1, work)

    def for_gradient(
        self, densities: Sequence[Density], components: int, work: Work[Outcome]
    ) -> Outcome:
        """The same for several densities. Single precision errs by less than default screening."""
        is_single = self._threshold >= _SINGLE and self._strategy.density_screening.is_taken()
        kind = np.float32 if is_single else np.float64
        factored = [_factored(density, kind) for density in densities]
        return self._sweep(factored, self._threshold, components, work)

    def _sweep(
        self,
        densities: Sequence[Sequence[Factored]],
        threshold: float,
        components: int,
        work: Work[Outcome],
    ) -> Outcome:
        basis, kind = self._screened(threshold), densities[0][0].matrix.dtype
        widest, stored = int(self.counts.max()), 4 if components > 1 else 1

        def patches(hand: Sequence[int]) -> Iterator[Patch]:
            room, padded = _PATCH_FUNCTIONS + widest, -(-widest // WIDTH) * WIDTH
            values = kernels.Values(
                zeros((stored * BLOCK * room,), kind),
                stored,
                np.empty(room, np.uint32),  # unsigned indices spare Numba its wrap-around tests
                np.empty(room + 1, np.int64),
                np.arange(room, dtype=np.uint32),
                zeros((5, padded * max(padded, 5 * BLOCK)), kind),
                zeros((room, stored, BLOCK), kind),
            )
            for index in hand:
                members = self._patches[index]
                parts: Any = (array[members] for array in self.grid.blocks)
                blocks = Blocks(*parts)
                kernels.evaluate(basis, blocks, values)
                weights = self.grid.weights[members].ravel()
                yield Patch(index, members, weights, basis, blocks, values, densities)

        own = parallel.summed(lambda hand: work(patches(hand)), range(len(self._patches)))
        return parallel.total(own)  # type: ignore[no-any-return]


def _screened(shells: ShellArrays, threshold: float) -> Functions:
    harmonics = _harmonic_arrays(int(shells.ell.max()), shells.cartesian)
    return Functions(shells, harmonics, _reach(shells, threshold), _MARGIN - np.log(threshold))


def _factored(density: Density, kind: type = np.float64) -> list[Factored]:
    channels = []
    for matrix, left, right in zip(density.matrices, density.left, density.right, strict=True):
        if left is not right:
            left, right = np.hstack([left, right]), np.hstack([right, left]) / 2
        channels.append(Factored(*(np.ascontiguousarray(a, kind) for a in (matrix, left, right.T))))
    return channels
