"""½ Tr(D G[D]), with G = J − c K. The two share their derivative integrals."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import MeanFieldShare, Response, ResponseOn, Term, TermDensities
from huzinumba.integrals.repulsion import Repulsion
from huzinumba.numerics.arrays import Array, Matrices, Orbitals, occupancy
from huzinumba.numerics.linalg import largest, symmetric, trace

_DRAFT_INTEGRALS = 2e-7  # the threshold of a draft's response, relative to its density

Products = defaultdict[Repulsion, list[tuple[Array, Array]]]


class TwoElectron(Term):
    def integrals(self, omega: float = 0.0) -> Repulsion:
        """Of one range."""
        return self.level.system.repulsion(self.level.fitting, omega)

    def coulomb(self, density: Density) -> Array:
        """J[D], which is the same for both spins. Beside a draft grid it needs few digits."""
        total, level = density.matrices.sum(axis=0), self.level
        is_draft = level.rule.is_draft and level.functional.components
        rough = level.system.precision.integrals / _DRAFT_INTEGRALS
        return self.integrals().coulomb(total, min(largest(total), rough) if is_draft else None)

    def exchange(self, density: Density) -> Matrices:
        """−c K[D] within each spin, summed over the functional's ranges."""
        total = np.zeros(density.matrices.shape)
        for omega, weight in self.level.functional.exchange:
            exchange = self.integrals(omega).exchange
            total -= weight * np.array(list(map(exchange, density.left, density.right)))
        return total / occupancy(total)

    def _updated_exchange(self, density: Density) -> Matrices:
        """An SCF's energy and residual need only K C (Manzer and others 2015, occ-RI-K)."""
        last, ranges = self.level.last_exchange, self.level.functional.exchange
        if last is None:
            return self.exchange(density)
        dear = any(self.integrals(omega).favours_own_exchange for omega, _ in ranges)
        last.is_whole = last.potential is None or not dear
        if last.potential is None or last.is_whole:
            last.potential = self.exchange(density)
            return last.potential
        n = occupancy(density.left)
        for old, c in zip(last.potential, density.left, strict=True):
            exact = sum(-weight / n * self.integrals(w).own_exchange(c) for w, weight in ranges)
            lack, dual = exact - old @ c, self.level.system.overlap @ c / n
            old += symmetric((2 * lack - dual @ (c.T @ lack)) @ dual.T)
        return last.potential

    def at(self, density: Density) -> tuple[dict[str, float], Matrices]:
        exchange = self._updated_exchange(density) if self.level.functional.exchange else None
        d = density.matrices
        energy, coulomb = self.integrals().coulomb_term(d.sum(axis=0))  # from any store made now
        if exchange is None:
            return {"Coulomb": energy}, coulomb
        return {"Coulomb": energy, "exact exchange": 0.5 * trace(d, exchange)}, coulomb + exchange

    def response(self, density: Density) -> Response:
        return lambda change: self.coulomb(change) + self.exchange(change)

    def response_on(self, density: Density) -> ResponseOn:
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
