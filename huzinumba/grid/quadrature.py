"""One basis on one grid: which shells reach which blocks, and a threaded sweep over them."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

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
_LOOSEST_THRESHOLD = 1e-3  # leaves a potential right to about three digits
_CHANGE_WEIGHT = 30.0  # a change weighs more than a density, as more of it is on diffuse functions
_SINGLE_ERROR = 1e-6  # the relative error of single precision, generously
_MARGIN = 8.0  # e-foldings by which a primitive outlasts the threshold, for its coefficient


@functools.cache
def _harmonic_arrays(highest: int, cartesian: bool) -> kernels.HarmonicArrays:
    """Return the solid harmonics up to l = ``highest`` and their derivatives, for the kernels."""
    triples = itertools.product(range(highest + 1), repeat=3)
    powers = sorted((p for p in triples if sum(p) <= highest), key=sum)
    axis = [int(np.argmax(p)) for p in powers]
    lowered = [
        tuple(max(n - 1, 0) if k == a else n for k, n in enumerate(p))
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
        starts=offsets_of(np.array([len(polynomial) for polynomial in polynomials])).astype(
            np.uint64
        ),
        monomial=np.array([powers.index(p) for polynomial in polynomials for p in polynomial]),
        coefficient=np.array([c for polynomial in polynomials for c in polynomial.values()]),
    )


def _reach(shells: ShellArrays, threshold: float) -> Array:
    """Return the radius in bohr beyond which each shell stays below the threshold."""
    r = np.geomspace(0.01, 100.0, 400)
    gaussians = np.abs(shells.coefficients)[:, None] * np.exp(-np.outer(shells.exponents, r**2))
    ell = shells.ell[:, None]
    envelope = np.add.reduceat(gaussians, shells.primitives[:-1]) * r**ell
    above = envelope * np.sqrt((2 * ell + 1) / (4 * np.pi)) > threshold
    return np.asarray((above * r).max(axis=1) * r[1] / r[0])


@dataclass(frozen=True, eq=False)
class Patch:
    """A few blocks of the grid, with their AO values and the densities to evaluate there.

    Densities and potentials on its points have the shape (channels, components, points).
    """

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
        """Return ρ, and ∇ρ and τ as far as ``components`` goes."""
        rho = self._field(components)
        for channel, out in zip(self._densities[0], rho, strict=True):
            kernels.add_density(self._values, channel, out)
        return rho.reshape(len(rho), components, -1)

    def values(self) -> Iterator[tuple[Indices, Array]]:
        """Yield each block's functions and their values (functions, points), if 1 component."""
        starts = self._values.starts
        functions = self._values.functions
        ao = self._values.buffer[: starts[len(self.members)] * BLOCK].reshape(-1, BLOCK)
        runs = (slice(starts[b], starts[b + 1]) for b in range(len(self.members)))
        return ((functions[run], ao[run]) for run in runs)

    def orbitals(self, coefficients: Array) -> Array:
        """Return the values of orbitals, as (blocks, points, orbitals)."""
        return np.array([ao.T @ coefficients[functions] for functions, ao in self.values()])

    def add_half_matrices(self, potential: Array, halves: Matrices) -> None:
        """Add to M, where M + Mᵀ is the potential's AO matrix."""
        for u, half in zip(self._weighted(potential), halves, strict=True):
            kernels.add_half_matrix(self._values, u, half)

    def include_in_gradient(self, density_number: int, potential: Array) -> Array:
        """Include ∫ potential · ρ of one density in ``add_gradient``, and return that ρ."""
        rho = self._field(potential.shape[1])
        channels = zip(self._densities[density_number], self._weighted(potential), rho, strict=True)
        for channel, u, out in channels:
            kernels.add_ao_derivatives(self._values, channel, u, out)
        return rho.reshape(potential.shape)

    def include_value_derivatives(self, dE_dvalues: Array) -> None:
        """Include an integral in ``add_gradient``, from its derivatives by all the ``values``."""
        self._values.dE_dao[: len(dE_dvalues), 0] += dE_dvalues / 2

    def add_gradient(self, gradient: Array) -> None:
        """Add ∇ of all the integrals included so far, at fixed potentials and weights."""
        kernels.add_gradient(self._basis, self._blocks, self._values, gradient)
        self._values.dE_dao[: self._values.starts[len(self.members)]] = 0.0


Work = Callable[[Iterator[Patch]], Outcome]
"""A function of one thread's patches. Each patch is overwritten by the next."""


class Quadrature:
    """Integrates over a grid with one basis, a patch of blocks at a time.

    AO values are computed afresh in each pass, which is as fast as reading them from memory.
    """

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
        self.basis = basis
        self.grid = grid
        self._threshold = threshold
        self._screened = functools.cache(functools.partial(_screened, basis.shells))
        counts = kernels.function_counts(self._screened(threshold), grid.blocks.distances)
        blocks = np.flatnonzero(counts)
        self.counts = counts[blocks]
        """How many functions each block has, if it has any."""
        patch_of_block = np.cumsum(self.counts) // _PATCH_FUNCTIONS
        edges = np.unique(patch_of_block, return_index=True)[1][1:]
        self._patches = parallel.rank_share(np.split(blocks, edges))

    def integrate(self, density: Density, components: int, work: Work[Outcome]) -> Outcome:
        """Return the sum of ``work`` over all patches, for a density of so many components."""
        factored = _factored(density, np.float32 if self._single_precision else np.float64)
        return self._sweep([factored], self._threshold, components, work)

    def integrate_change(self, change: Matrices, components: int, work: Work[Outcome]) -> Outcome:
        """Return the sum of ``work`` for a change of density. A small one needs fewer digits."""
        threshold = self._threshold
        if self._strategy.density_screening.is_taken():
            scale = largest(change)
            threshold = precision.loosened(threshold, _CHANGE_WEIGHT * scale, _LOOSEST_THRESHOLD)
            is_single = _SINGLE_ERROR * scale < self._threshold
            change = change.astype(np.float32 if is_single else np.float64)
        no_factor = np.empty((self.basis.size, 0), change.dtype)
        channels = [Factored(matrix, no_factor, no_factor) for matrix in change]
        return self._sweep([channels], threshold, components, work)

    def integrate_aos(self, work: Work[Outcome], dtype: type = np.float64) -> Outcome:
        """Return the sum of ``work`` over patches that hold AO values alone, with no density."""
        no_density = Factored(*np.empty((3, 0, 0), dtype))
        return self._sweep([[no_density]], self._threshold, 1, work)

    def integrate_gradient(
        self, densities: Sequence[Density], components: int, work: Work[Outcome]
    ) -> Outcome:
        """Return the sum of ``work`` over patches that hold several densities, for a gradient."""
        factored = [_factored(density, self.gradient_dtype) for density in densities]
        return self._sweep(factored, self._threshold, components, work)

    @property
    def gradient_dtype(self) -> type:
        """Single precision where it errs by less than the screening does, and else double."""
        is_single = self._threshold >= _SINGLE_ERROR and self._strategy.density_screening.is_taken()
        return np.float32 if is_single else np.float64

    def _sweep(
        self,
        densities: Sequence[Sequence[Factored]],
        threshold: float,
        components: int,
        work: Work[Outcome],
    ) -> Outcome:
        basis = self._screened(threshold)
        dtype = densities[0][0].matrix.dtype
        widest = int(self.counts.max())
        ao_components = 4 if components > 1 else 1

        def patches(patch_numbers: Sequence[int]) -> Iterator[Patch]:
            capacity = _PATCH_FUNCTIONS + widest
            padded = -(-widest // WIDTH) * WIDTH
            values = kernels.Values(
                zeros((ao_components * BLOCK * capacity,), dtype),
                ao_components,
                np.empty(capacity, np.uint32),  # unsigned indices spare Numba its wrap-around tests
                np.empty(capacity + 1, np.int64),
                np.arange(capacity, dtype=np.uint32),
                zeros((5, padded * max(padded, 5 * BLOCK)), dtype),
                zeros((capacity, ao_components, BLOCK), dtype),
            )
            for index in patch_numbers:
                members = self._patches[index]
                points, distances, owners = self.grid.blocks
                blocks = Blocks(points[members], distances[members], owners[members])
                kernels.evaluate(basis, blocks, values)
                weights = self.grid.weights[members].ravel()
                yield Patch(index, members, weights, basis, blocks, values, densities)

        numbers = range(len(self._patches))
        rank_sum = parallel.sum_over_threads(
            lambda patch_numbers: work(patches(patch_numbers)), numbers
        )
        return parallel.sum_over_ranks(rank_sum)  # type: ignore[no-any-return]


def _screened(shells: ShellArrays, threshold: float) -> Functions:
    """Return the basis for the kernels, with each shell's reach at this threshold."""
    harmonics = _harmonic_arrays(int(shells.ell.max()), shells.cartesian)
    return Functions(shells, harmonics, _reach(shells, threshold), _MARGIN - np.log(threshold))


def _factored(density: Density, dtype: type = np.float64) -> list[Factored]:
    """Return each channel's matrix with its symmetric factors, in this precision."""
    channels = []
    for matrix, left, right in zip(density.matrices, density.left, density.right, strict=True):
        if left is not right:
            left, right = np.hstack([left, right]), np.hstack([right, left]) / 2
        channels.append(
            Factored(*(np.ascontiguousarray(a, dtype) for a in (matrix, left, right.T)))
        )
    return channels
