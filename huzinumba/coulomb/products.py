"""Products of two primitive AOs, expanded in Hermite Gaussians about their common centre."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from huzinumba.basis.shells import ShellArrays, width
from huzinumba.coulomb import hermite
from huzinumba.coulomb.kernels import Gaussians
from huzinumba.machine import parallel
from huzinumba.machine.parallel import cached_property
from huzinumba.machine.simd import WIDTH
from huzinumba.numerics.arrays import Array, Indices, batches

_NUMBERS_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class Products:
    """Products of two primitive AOs of the same two angular momenta. Arrays run over products."""

    shells: ShellArrays
    first: Indices
    second: Indices
    """The numbers of the two primitives."""
    weight: Array
    """2 where the product stands for both orders, and 0 where it only pads a cluster."""

    @cached_property
    def _shell(self) -> tuple[Indices, Indices]:
        counts = np.diff(self.shells.primitives)
        shell_of_primitive = np.repeat(np.arange(len(counts)), counts)
        return shell_of_primitive[self.first], shell_of_primitive[self.second]

    @property
    def ells(self) -> tuple[int, int]:
        """The two angular momenta."""
        return int(self.shells.ell[self._shell[0][0]]), int(self.shells.ell[self._shell[1][0]])

    @property
    def atoms(self) -> tuple[Indices, Indices]:
        """The two atoms."""
        return self.shells.atom[self._shell[0]], self.shells.atom[self._shell[1]]

    @property
    def first_elements(self) -> Indices:
        """Where each product's first pair of functions belongs in a flattened AO matrix."""
        offsets = self.shells.offsets
        return np.asarray(offsets[self._shell[0]] * offsets[-1] + offsets[self._shell[1]])

    @cached_property
    def elements(self) -> Indices:
        """(products, m, m′): where each belongs in a flattened AO matrix."""
        rows, columns = (
            self.shells.offsets[shell, None] + np.arange(width(ell, self.shells.cartesian))
            for shell, ell in zip(self._shell, self.ells, strict=True)
        )
        return rows[:, :, None] * self.shells.offsets[-1] + columns[:, None, :]

    def gaussian(self) -> tuple[Array, Array]:
        """Return each product's exponent p and centre P."""
        a, b = self.shells.exponents[self.first], self.shells.exponents[self.second]
        at_a = self.shells.centres[self.atoms[0]]
        at_b = self.shells.centres[self.atoms[1]]
        return a + b, at_a + (b / (a + b))[:, None] * (at_b - at_a)

    def clustered(self, separation: Array | float = np.inf) -> Gaussians:
        """Return the kernels' arrays. Beyond α R² = ``separation``, a source is a point."""
        p, centres = self.gaussian()
        nearness = np.ones_like(p) / separation
        return Gaussians(
            to_clusters(centres), 1 / p.reshape(-1, WIDTH), nearness.reshape(-1, WIDTH)
        )

    def _along_axes(self) -> Array:
        """Return E[i, j, t, product, axis], with i one higher than the first shell needs."""
        la, lb = self.ells
        p, centre = self.gaussian()
        from_a, from_b = (centre - self.shells.centres[atoms] for atoms in self.atoms)
        e = np.zeros((la + 2, lb + 1, la + lb + 3, len(p), 3))
        a, b = self.shells.exponents[self.first, None], self.shells.exponents[self.second, None]
        e[0, 0, 0] = np.exp(-a * from_a**2 - b * from_b**2)
        t = np.arange(1, e.shape[2])[:, None, None]
        for i, j in itertools.product(range(la + 2), range(lb + 1)):
            if i or j:
                lower = e[i, j - 1] if j else e[i - 1, j]
                away = from_b if j else from_a
                e[i, j] = away * lower
                e[i, j, 1:] += lower[:-1] / (2 * p[:, None])
                e[i, j, :-1] += t * lower[1:]
        return e

    def _expand(self, factors: list[Array], degree: int) -> Array:
        """Return [product, m, m′, t] from one table [i, j, t, product] for each axis."""
        la, lb = self.ells
        i, to_m = hermite.harmonics(la, self.shells.cartesian)
        j, to_n = hermite.harmonics(lb, self.shells.cartesian)
        t = hermite.powers(degree)
        x, y, z = (
            f[i[:, None, None, k], j[None, :, None, k], t[None, None, :, k]]
            for k, f in enumerate(factors)
        )
        c = self.shells.coefficients
        p = self.gaussian()[0]
        spherical = np.tensordot(to_m, np.tensordot(to_n, x * y * z, (1, 1)), (1, 1))
        spherical *= self.weight * c[self.first] * c[self.second] * (np.pi / p) ** 1.5
        return np.ascontiguousarray(spherical.transpose(3, 0, 1, 2))

    @cached_property
    def expansion(self) -> Array:
        """The coefficients E of φ_m φ_m′ = Σ_t E[product, m, m′, t] Λ_t, times the weight."""
        e = self._along_axes()
        return self._expand([e[..., k] for k in range(3)], sum(self.ells))

    def _by_first_atom(self, e: Array) -> Array:
        """Return the table of ``_along_axes`` for ∂/∂A of the product. A is the first atom."""
        de_dA = 2 * self.shells.exponents[self.first, None] * e[1:]
        de_dA[1:] -= np.arange(1, len(de_dA))[:, None, None, None, None] * e[:-2]
        return np.asarray(de_dA)

    def _expand_each_axis(self, e: Array, de_dA: Array, degree: int) -> Iterator[Array]:
        """Yield the expansion with the derivative's table along each axis in turn."""
        for axis in range(3):
            yield self._expand([(de_dA if k == axis else e)[..., k] for k in range(3)], degree)

    def _expansion_derivatives(self) -> Iterator[Array]:
        """Yield the expansion of ∂/∂A of the product along each axis, where A is the first atom."""
        e = self._along_axes()
        return self._expand_each_axis(e, self._by_first_atom(e), sum(self.ells) + 1)

    def expansion_slopes(self) -> Array:
        """Return ∂E/∂A as [product, m, m′, t, axis], where A is the first atom.

        The whole product's derivative also has the motion of its centre, which is left out here.
        """
        p, _ = self.gaussian()
        e = self._along_axes()
        de_dA = self._by_first_atom(e)
        de_dA[:, :, 1:] -= (self.shells.exponents[self.first] / p)[:, None] * e[:-1, :, :-1]
        return np.stack(list(self._expand_each_axis(e, de_dA, sum(self.ells))), axis=-1)

    def add_gradient(self, potentials: Array, gradient: Array) -> None:
        """Add ∇ on both atoms, from Λ_t's energy [product, m, m′, t] to one degree more."""
        derivatives = self._expansion_derivatives()
        on_first = np.array([np.einsum("pmnt,pmnt->p", e, potentials) for e in derivatives]).T
        on_both = np.einsum(
            "pmnt,pmnxt->px", self.expansion, potentials[..., hermite.raised(sum(self.ells))]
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
        """Return the chosen products."""
        return Products(self.shells, self.first[chosen], self.second[chosen], self.weight[chosen])

    def in_batches(self) -> list["Products"]:
        """Return batches of whole clusters, small enough for their expansions to be kept."""
        la, lb = self.ells
        numbers_per_product = (
            len(hermite.powers(la + lb + 1)) * (la + 1) * (la + 2) * (lb + 1) * (lb + 2) // 4
        )
        cluster_count = -(-len(self.first) // WIDTH)
        runs = batches(cluster_count, _NUMBERS_AT_ONCE // (WIDTH * max(numbers_per_product, 64)))
        return [self.taking(slice(WIDTH * run.start, WIDTH * run.stop)) for run in runs]


def to_clusters(array: Array | Indices) -> Array:
    """Return an array (products, …) as (clusters, …, WIDTH)."""
    return np.ascontiguousarray(np.moveaxis(array.reshape(-1, WIDTH, *array.shape[1:]), 1, -1))


def from_clusters(array: Array) -> Array:
    """Return an array (clusters, …, WIDTH) as (products, …)."""
    return np.moveaxis(array, -1, 1).reshape(-1, *array.shape[1:-1])


def significant_products(shells: ShellArrays, threshold: float) -> Iterator[Products]:
    """Yield the products whose charge exceeds the threshold, by pairs of angular momenta."""
    return (products for products, _ in significant_products_and_sizes(shells, threshold))


def significant_products_and_sizes(
    shells: ShellArrays, threshold: float
) -> Iterator[tuple[Products, Array]]:
    """Yield the same, each with its ``sizes``."""
    for candidates in _candidates(shells, threshold):
        # Copies, so that each expansion is let go before the next is made.
        batch_sizes = parallel.in_order(lambda batch: replace(batch).sizes, candidates.in_batches())
        sizes = np.concatenate(list(batch_sizes))
        kept = np.flatnonzero(sizes > threshold)
        if len(kept):
            yield candidates.taking(kept), sizes[kept]


def _candidates(shells: ShellArrays, threshold: float) -> Iterator[Products]:
    """Yield the products that a generous estimate keeps, by pairs of angular momenta."""
    counts = np.diff(shells.primitives)
    ell = np.repeat(shells.ell, counts)
    atom = np.repeat(shells.atom, counts)
    r_squared = ((shells.centres[:, None] - shells.centres) ** 2).sum(axis=2)
    for lb, la in itertools.combinations_with_replacement(np.unique(ell), 2):
        first, second = np.flatnonzero(ell == la)[:, None], np.flatnonzero(ell == lb)
        reduced = 1 / (1 / shells.exponents[first] + 1 / shells.exponents[second])
        close = reduced * r_squared[atom[first], atom[second]] < 2 * (1 + la + lb) - np.log(
            threshold
        )
        if la == lb:
            close &= first >= second
        rows, columns = np.nonzero(close)
        if len(rows):
            i, j = first[rows, 0], second[columns]
            yield Products(shells, i, j, np.where(i == j, 1.0, 2.0))
