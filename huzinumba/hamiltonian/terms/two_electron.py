"""½ Tr(D G[D]), with G = J − c K. The two share their derivative integrals."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import MeanFieldShare, Response, ResponseOn, Term, TermDensities
from huzinumba.integrals.repulsion import Repulsion
from huzinumba.numerics.arrays import Array, Matrices, Orbitals, occupancy
from huzinumba.numerics.linalg import largest, trace

_DRAFT_INTEGRALS = 2e-7  # the threshold of a draft's response, relative to its density

EXCHANGE = "exact exchange"

Products = defaultdict[Repulsion, list[tuple[Array, Array]]]


class TwoElectron(Term):
    def integrals(self, omega: float = 0.0) -> Repulsion:
        """Of one range."""
        return self.level.system.repulsion(self.level.fitting, omega)

    def coulomb(self, density: Density) -> Array:
        """J[D], which is the same for both spins. Beside a draft grid it needs few digits."""
        total, level = density.matrices.sum(axis=0), self.level
        is_draft = level.is_sketch or (level.rule.is_draft and level.functional.components)
        rough = level.system.precision.integrals / _DRAFT_INTEGRALS
        return self.integrals().coulomb(total, min(largest(total), rough) if is_draft else None)

    def exchange(self, density: Density) -> Matrices:
        """−c K[D] within each spin, summed over the functional's ranges."""
        if self.level.is_sketch:
            return self.sketched_exchange(density.matrices)
        factors, shape = (density.left, density.right), density.matrices.shape
        return self._over_ranges(shape, lambda w: map(self.integrals(w).exchange, *factors))

    def sketched_exchange(self, densities: Matrices) -> Matrices:
        """The same on a small grid, to guide iterations."""
        sketch = self.level.system.seminumerical
        return self._over_ranges(densities.shape, lambda w: map(sketch(w).exchange, densities))

    def _over_ranges(self, shape: tuple[int, ...], k: Callable[[float], Iterable[Array]]) -> Array:
        """``k`` gives each channel's K for one ω."""
        total = np.zeros(shape)
        for omega, weight in self.level.functional.exchange:
            total -= weight * np.array(list(k(omega)))
        return total / occupancy(total)

    def own_exchange(self, density: Density) -> Orbitals:
        """−c K[D] C for D = C Cᵀ."""
        n, ranges = occupancy(density.left), self.level.functional.exchange
        return tuple(
            np.asarray(sum(-weight / n * self.integrals(w).own_exchange(c) for w, weight in ranges))
            for c in density.left
        )

    @property
    def favours_own_exchange(self) -> bool:
        """Whether that is much cheaper than the whole matrix."""
        ranges = self.level.functional.exchange
        return any(self.integrals(omega).favours_own_exchange for omega, _ in ranges)

    def _exchange_term(self, density: Density) -> tuple[float, Matrices]:
        potential = self.exchange(density)
        return 0.5 * trace(density.matrices, potential), potential

    def at(self, density: Density) -> tuple[dict[str, float], Matrices]:
        term = self.level.running_exchange or self._exchange_term
        exchange = term(density) if self.level.functional.exchange else None
        total = density.matrices.sum(axis=0)
        energy, coulomb = self.integrals().coulomb_term(total)  # from any store made now
        if exchange is None:
            return {"Coulomb": energy}, coulomb
        return {"Coulomb": energy, EXCHANGE: exchange[0]}, coulomb + exchange[1]

    def response(self, density: Density) -> Response:
        return lambda change: self.coulomb(change) + self.exchange(change)

    def response_on(self, density: Density) -> ResponseOn:
        if self.level.is_sketch:
            return super().response_on(density)

        def on(change: Density, orbitals: Orbitals) -> Orbitals:
            total = tuple(map(self.coulomb(change).dot, orbitals))
            for omega, weight in self.level.functional.exchange:
                for own, d, c in zip(total, change.matrices, orbitals, strict=True):
                    own -= weight / occupancy(orbitals) * self.integrals(omega).exchange_on(d, c)
            return total

        return on

    @classmethod
    def products(cls, shares: Sequence[MeanFieldShare]) -> tuple[Products, Products]:
        """Σ weight × Tr{G[D] (½ D + P)}, as Coulomb and exchange terms for each ``Repulsion``."""
        coulomb, exchange = Products(list), Products(list)
        for share in shares:
            term, d, p = cls(share.level), share.density.matrices, share.weighted(0.5)
            coulomb[term.integrals()].append((d.sum(axis=0), p.sum(axis=0)))
            for omega, weight in share.level.functional.exchange:
                channels = zip(share.density.left, -weight / occupancy(d) * p, strict=True)
                exchange[term.integrals(omega)].extend(channels)
        return coulomb, exchange

    @classmethod
    def gradient(cls, system: System, wanted: TermDensities) -> Array:
        """Of those products, and of any two-particle densities."""
        (coulomb, exchange), pairs = cls.products(wanted.shares), wanted.pairs
        kinds = dict.fromkeys([*coulomb, *exchange, *pairs])
        return np.asarray(sum(k.gradient(coulomb[k], exchange[k], pairs.get(k, ())) for k in kinds))
