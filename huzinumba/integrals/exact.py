"""Exact four-centre integrals: a pair tensor whose kets are the pairs themselves."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from huzinumba.integrals import kernels
from huzinumba.integrals.four_centre import FourCentre
from huzinumba.integrals.pairs import Pairs
from huzinumba.integrals.repulsion import Ket, PairTerm
from huzinumba.integrals.tensor import PairTensor, Transformed
from huzinumba.machine import parallel
from huzinumba.machine.memory import Budget
from huzinumba.numerics import precision
from huzinumba.numerics.arrays import Array, batches
from huzinumba.numerics.linalg import symmetric, trace

_CACHED = 2**20  # numbers


def _pair_weights(term: PairTerm) -> Transformed:
    return Transformed(2 * term.orbitals, lambda kets: term.z[:, :, kets])


class ExactRepulsion:
    """See ``Repulsion`` for the methods."""

    favours_own_exchange = False

    def __init__(self, pairs: Pairs, budget: Budget, omega: float = 0.0) -> None:
        self.pairs = pairs
        self.tensor = PairTensor(FourCentre(pairs, omega), budget)

    def favours_sketch(self, effort: float) -> bool:
        return self.pairs.basis.size > precision.LARGE

    def coulomb_term(self, density: Array) -> tuple[float, Array]:
        return 0.5 * trace(density, matrix := self.coulomb(density)), matrix

    def coulomb(self, density: Array, scale: float | None = None) -> Array:
        packed = self.tensor.pairs.pack(density)
        columns = np.concatenate([packed @ part for _, part in self.tensor.blocks()])
        return self.pairs.unpack(parallel.total(columns))

    def exchange(self, left: Array, right: Array) -> Array:
        bras, density = self.tensor.pairs, symmetric(left @ right.T)
        pairs = tuple(
            np.concatenate([getattr(bras, name), getattr(self.pairs, name)])
            for name in ("first", "second", "weight")
        )
        total = np.zeros_like(density)
        for columns, block in self.tensor.blocks():
            start = len(bras) + columns.start

            def work(hand: Sequence[int], start: int = start, block: Array = block) -> Array:
                part, rows = np.zeros_like(density), np.array(hand, dtype=np.int64)
                kernels.add_exchange(block, rows, pairs, start, density, part)
                return part

            total += parallel.summed(work, range(len(bras)))
        return symmetric(parallel.total(total))

    def exchange_on(self, density: Array, orbitals: Array) -> Array:
        return self.exchange(density, np.eye(len(density))) @ orbitals

    def own_exchange(self, orbitals: Array) -> Array:
        return self.exchange(orbitals, orbitals) @ orbitals

    def gradient(
        self,
        coulomb: Sequence[tuple[Array, Array]] = (),
        exchange: Sequence[tuple[Array, Array]] = (),
        pairs: Sequence[PairTerm] = (),
    ) -> Array:
        pack = self.pairs.pack
        products = [pair for d, p in coulomb for pair in ((d, pack(p)), (p, pack(d)))]
        weights = [self._exchange_weights(*term) for term in exchange]
        weights += map(_pair_weights, pairs)
        return self.tensor.gradient(weights, products)

    def _exchange_weights(self, orbitals: Array, other: Array) -> Transformed:
        def z(columns: slice) -> Array:
            """2 P_μλ C_σi, averaged over the order of λ and σ. The 2 stands for the moving ket."""
            lam, sigma = self.pairs.first[columns], self.pairs.second[columns]
            both = other[:, None, lam] * orbitals[sigma].T + other[:, None, sigma] * orbitals[lam].T
            return both * self.pairs.weight[columns]

        return Transformed(orbitals, z)

    def half_transform(self, orbitals: Array) -> Array:
        return self.tensor.half_transform(orbitals)

    def back_transform(self, z: Array) -> Array:
        return self.tensor.back_transform(z)

    @contextmanager
    def ket(self, occupied: Array, virtual: Array) -> Iterator[Ket]:
        at_once = min(self.tensor.budget.batch, _CACHED) // len(occupied) ** 2

        def close(bra: Array, leading: int | None = None) -> Array:
            first = occupied[:, :leading]
            closed = np.empty((len(bra), first.shape[1], virtual.shape[1]))
            for rows in batches(len(bra), at_once):
                closed[rows] = first.T @ self.pairs.unpack(bra[rows]) @ virtual
            return closed

        def open_(weights: Array) -> Array:
            opened = np.empty((len(weights), len(self.pairs)))
            for rows in batches(len(weights), at_once):
                opened[rows] = self.pairs.pack(symmetric(occupied @ (weights[rows] @ virtual.T)))
            return opened

        yield Ket(close, open_)
