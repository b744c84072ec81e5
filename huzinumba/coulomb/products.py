"""Products of two primitive AOs, expanded in Hermite Gaussians about their common centre."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from huzinumba.basis.shells import ShellArrays, width
from huzinumba.coulomb import hermite
from huzinumba.coulomb.kernels import Clouds
from huzinumba.machine import parallel
from huzinumba.machine.simd import WIDTH
from huzinumba.numerics.arrays import Array, Indices, batches

_NUMBERS_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class Products:
    """Products with the same two angular momenta. Arrays run over products."""

    shells: ShellArrays
    first: Indices
    second: Indices
    """Primitives."""
    weight: Array
    """2 where the product stands for both orders, and 0 where it only pads a cluster."""

    @cached_property
    def _shell(self) -> tuple[Indices, Indices]:
        starts = self.shells.primitives
        return tuple(np.searchsorted(starts, (self.first, self.second), side="right") - 1)

    @property
    def ells(self) -> tuple[int, int]:
        """The two angular momenta."""
        return int(self.shells.ell[self._shell[0][0]]), int(self.shells.ell[self._shell[1][0]])

    @property
    def atoms(self) -> tuple[Indices, Indices]:
        """The two atoms."""
        return self.shells.atom[self._shell[0]], self.shells.atom[self._shell[1]]

    @cached_property
    def elements(self) -> Indices:
        """(products, m, m′): where each belongs in a flattened AO matrix."""
        rows, columns = (
            self.shells.offsets[shell, None] + np.arange(width(ell, self.shells.cartesian))
            for shell, ell in zip(self._shell, self.ells, strict=True)
        )
        return rows[:, :, None] * self.shells.offsets[-1] + columns[:, None, :]

    def gaussian(self) -> tuple[Array, Array]:
        """The exponent p and the centre P."""
        a, b = self.shells.exponents[self.first], self.shells.exponents[self.second]
        at_a, at_b = self.shells.centres[self.atoms[0]], self.shells.centres[self.atoms[1]]
        return a + b, at_a + (b / (a + b))[:, None] * (at_b - at_a)

    def clouds(self, separation: Array | float = np.inf) -> Clouds:
        """For the kernels, of whole clusters. Beyond α R² = ``separation`` a source is a point."""
        p, centres = self.gaussian()
        nearness = np.ones_like(p) / separation
        return Clouds(by_lane(centres), 1 / p.reshape(-1, WIDTH), nearness.reshape(-1, WIDTH))

    def _along_axes(self) -> Array:
        """E[i, j, t, product, axis], with i one higher than the first shell needs."""
        (la, lb), (p, centre) = self.ells, self.gaussian()
        from_a, from_b = (centre - self.shells.centres[atoms] for atoms in self.atoms)
        e = np.zeros((la + 2, lb + 1, la + lb + 3, len(p), 3))
        a, b = self.shells.exponents[self.first, None], self.shells.exponents[self.second, None]
        e[0, 0, 0] = np.exp(-a * from_a**2 - b * from_b**2)
        t = np.arange(1, e.shape[2])[:, None, None]
        for i, j in itertools.product(range(la + 2), range(lb + 1)):
            if i or j:
                lower, away = (e[i, j - 1], from_b) if j else (e[i - 1, j], from_a)
                e[i, j] = away * lower
                e[i, j, 1:] += lower[:-1] / (2 * p[:, None])
                e[i, j, :-1] += t * lower[1:]
        return e

    def _expand(self, factors: list[Array], degree: int) -> Array:
        """[product, m, m′, t] from one table [i, j, t, product] for each axis."""
        (i, to_m), (j, to_n) = (hermite.harmonics(k, self.shells.cartesian) for k in self.ells)
        t = hermite.powers(degree)
        x, y, z = (
            f[i[:, None, None, k], j[None, :, None, k], t[None, None, :, k]]
            for k, f in enumerate(factors)
        )
        c, p = self.shells.coefficients, self.gaussian()[0]
        spherical = np.tensordot(to_m, np.tensordot(to_n, x * y * z, (1, 1)), (1, 1))
        spherical *= self.weight * c[self.first] * c[self.second] * (np.pi / p) ** 1.5
        return np.ascontiguousarray(spherical.transpose(3, 0, 1, 2))

    @cached_property
    def expansion(self) -> Array:
        """φ_m φ_m′ = Σ_t E[product, m, m′, t] Λ_t, times the weight."""
        e = self._along_axes()
        return self._expand([e[..., k] for k in range(3)], sum(self.ells))

    def _expansion_derivatives(self) -> Iterator[Array]:
        """The same for ∂/∂A of the product along each axis, where A is the first atom."""
        e = self._along_axes()
        moved = 2 * self.shells.exponents[self.first, None] * e[1:]
        moved[1:] -= np.arange(1, len(moved))[:, None, None, None, None] * e[:-2]
        for axis in range(3):
            factors = [(moved if k == axis else e)[..., k] for k in range(3)]
            yield self._expand(factors, sum(self.ells) + 1)

    def add_gradient(self, felt: Array, gradient: Array) -> None:
        """Add ∇ on both atoms, given what Λ_t feels, [product, m, m′, t], to one degree more."""
        moved = self._expansion_derivatives()
        on_first = np.array([np.einsum("pmnt,pmnt->p", e, felt) for e in moved]).T
        on_both = np.einsum(
            "pmnt,pmnxt->px", self.expansion, felt[..., hermite.raised(sum(self.ells))]
        )
        np.add.at(gradient, self.atoms[0], on_first)
        np.add.at(gradient, self.atoms[1], on_both - on_first)

    @cached_property
    def sizes(self) -> Array:
        """A bound on each product's charge, in which Λ_t counts as p^(|t|/2)."""
        degrees = hermite.powers(sum(self.ells)).sum(axis=1)
        largest = np.abs(self.expansion).max(axis=(1, 2))
        return np.asarray((largest * np.sqrt(self.gaussian()[0])[:, None] ** degrees).sum(axis=1))

    def taking(self, chosen: Indices | slice) -> "Products":
        """Some of the products."""
        return Products(self.shells, self.first[chosen], self.second[chosen], self.weight[chosen])

    def in_batches(self) -> list["Products"]:
        """Runs of whole clusters, short enough that their expansions take little memory."""
        la, lb = self.ells
        each = len(hermite.powers(la + lb + 1)) * (la + 1) * (la + 2) * (lb + 1) * (lb + 2) // 4
        runs = batches(-(-len(self.first) // WIDTH), _NUMBERS_AT_ONCE // (WIDTH * max(each, 64)))
        return [self.taking(slice(WIDTH * run.start, WIDTH * run.stop)) for run in runs]


def by_lane(array: Array | Indices) -> Array:
    """(products, …) as (clusters, …, WIDTH)."""
    return np.ascontiguousarray(np.moveaxis(array.reshape(-1, WIDTH, *array.shape[1:]), 1, -1))


def by_product(array: Array) -> Array:
    """The inverse of ``by_lane``."""
    return np.moveaxis(array, -1, 1).reshape(-1, *array.shape[1:-1])


def significant_products(shells: ShellArrays, threshold: float) -> Iterator[Products]:
    """Class by class, the pairs of primitives whose charge exceeds the threshold."""
    for candidates in _candidates(shells, threshold):
        # Copies, so that each expansion is let go before the next is made.
        sizes = np.concatenate(
            [*parallel.in_order(lambda own: replace(own).sizes, candidates.in_batches())]
        )
        if len(kept := np.flatnonzero(sizes > threshold)):
            yield candidates.taking(kept)


def _candidates(shells: ShellArrays, threshold: float) -> Iterator[Products]:
    """The products that a generous estimate does not rule out, class by class."""
    counts = np.diff(shells.primitives)
    ell, atom = np.repeat(shells.ell, counts), np.repeat(shells.atom, counts)
    squares = ((shells.centres[:, None] - shells.centres) ** 2).sum(axis=2)
    for lb, la in itertools.combinations_with_replacement(np.unique(ell), 2):
        first, second = np.flatnonzero(ell == la)[:, None], np.flatnonzero(ell == lb)
        reduced = 1 / (1 / shells.exponents[first] + 1 / shells.exponents[second])
        close = reduced * squares[atom[first], atom[second]] < 2 * (1 + la + lb) - np.log(threshold)
        rows, columns = np.nonzero(close & (first >= second) if la == lb else close)
        if len(rows):
            i, j = first[rows, 0], second[columns]
            yield Products(shells, i, j, np.where(i == j, 1.0, 2.0))
