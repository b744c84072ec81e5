"""J, K and the MO integrals from exact four-centre integrals, held as a matrix of AO pairs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from huzinumba.integrals import kernels
from huzinumba.integrals.four_centre import FourCentre
from huzinumba.integrals.pairs import Pairs
from huzinumba.integrals.repulsion import (
    CoulombBuilder,
    CoulombTerm,
    ExchangeTerm,
    Ket,
    MOIntegrals,
    PairTerm,
)
from huzinumba.integrals.tensor import FactoredWeights, PairTensor
from huzinumba.machine import parallel
from huzinumba.machine.memory import Budget
from huzinumba.numerics.arrays import Array, batches
from huzinumba.numerics.linalg import symmetric

_NUMBERS_IN_CACHE = 2**20


@dataclass(frozen=True, eq=False)
class ExactCoulomb(CoulombBuilder):
    """See ``CoulombBuilder``. The tensor has this process's rows, and ``pairs`` as its columns."""

    tensor: PairTensor
    pairs: Pairs

    def matrix(self, density: Array, scale: float | None = None) -> Array:
        packed = self.tensor.pairs.pack(density)
        columns = np.concatenate([packed @ block for _, block in self.tensor.blocks()])
        return self.pairs.unpack(parallel.sum_over_ranks(columns))


@dataclass(frozen=True, eq=False)
class ExactExchange:
    """See ``ExchangeBuilder``."""

    tensor: PairTensor
    pairs: Pairs

    def matrix(self, left: Array, right: Array) -> Array:
        density = symmetric(left @ right.T)
        bras = self.tensor.pairs
        bras_and_kets = tuple(
            np.concatenate([getattr(bras, name), getattr(self.pairs, name)])
            for name in ("first", "second", "weight")
        )

        def from_rows(block: Array, first_ket: int, rows: Sequence[int]) -> Array:
            part = np.zeros_like(density)
            indices = np.array(rows, dtype=np.int64)
            kernels.add_exchange(block, indices, bras_and_kets, first_ket, density, part)
            return part

        total = np.zeros_like(density)
        for columns, block in self.tensor.blocks():
            work = partial(from_rows, block, len(bras) + columns.start)
            total += parallel.sum_over_threads(work, range(len(bras)))
        return symmetric(parallel.sum_over_ranks(total))

    def times_orbitals(self, density: Array, orbitals: Array) -> Array:
        return self.matrix(density, np.eye(len(density))) @ orbitals

    def times_occupied(self, occupied: Array) -> Array:
        return self.matrix(occupied, occupied) @ occupied


class ExactMOIntegrals(MOIntegrals):
    """The index P runs over the AO pairs."""

    def __init__(self, tensor: PairTensor, pairs: Pairs) -> None:
        super().__init__(tensor)
        self._pairs = pairs

    def half_transform(self, orbitals: Array) -> Array:
        return self.tensor.half_transform(orbitals)

    def back_transform(self, z: Array) -> Array:
        return self.tensor.back_transform(z)

    @contextmanager
    def ket(self, occupied: Array, virtual: Array) -> Iterator[Ket]:
        at_once = min(self.budget.batch, _NUMBERS_IN_CACHE) // len(occupied) ** 2

        def close(bra: Array, leading: int | None = None) -> Array:
            first = occupied[:, :leading]
            closed = np.empty((len(bra), first.shape[1], virtual.shape[1]))
            for rows in batches(len(bra), at_once):
                closed[rows] = first.T @ self._pairs.unpack(bra[rows]) @ virtual
            return closed

        def open_(weights: Array) -> Array:
            opened = np.empty((len(weights), len(self._pairs)))
            for rows in batches(len(weights), at_once):
                opened[rows] = self._pairs.pack(symmetric(occupied @ (weights[rows] @ virtual.T)))
            return opened

        yield Ket(close, open_)

    def gradient(self, pairs: Sequence[PairTerm] = ()) -> Array:
        return self.tensor.gradient([_pair_weights(term) for term in pairs])


class ExactRepulsion:
    """See ``Repulsion``."""

    def __init__(self, pairs: Pairs, budget: Budget, omega: float = 0.0) -> None:
        self._pairs = pairs
        self.tensor = PairTensor(FourCentre(pairs, omega), budget)
        self.coulomb = ExactCoulomb(self.tensor, pairs)
        self.exchange = ExactExchange(self.tensor, pairs)
        self.mo = ExactMOIntegrals(self.tensor, pairs)

    def gradient(
        self,
        coulomb: Sequence[CoulombTerm] = (),
        exchange: Sequence[ExchangeTerm] = (),
        pairs: Sequence[PairTerm] = (),
    ) -> Array:
        products = []
        for density, other in coulomb:
            products.append((density, self._pairs.pack(other)))
            products.append((other, self._pairs.pack(density)))
        weights = [self._exchange_weights(orbitals, other) for orbitals, other in exchange]
        weights += [_pair_weights(term) for term in pairs]
        return self.tensor.gradient(weights, products)

    def _exchange_weights(self, orbitals: Array, other: Array) -> FactoredWeights:
        def z(columns: slice) -> Array:
            """2 P_μλ C_σi, averaged over the order of λ and σ. The 2 stands for the moving ket."""
            lam, sigma = self._pairs.first[columns], self._pairs.second[columns]
            both = other[:, None, lam] * orbitals[sigma].T + other[:, None, sigma] * orbitals[lam].T
            return both * self._pairs.weight[columns]

        return FactoredWeights(orbitals, z)


def _pair_weights(term: PairTerm) -> FactoredWeights:
    return FactoredWeights(2 * term.orbitals, lambda kets: term.z[:, :, kets])
