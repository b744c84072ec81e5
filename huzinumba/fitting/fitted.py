"""Density-fitted repulsion, (μν|λσ) = Σ (μν|P) V⁻¹_PQ (Q|λσ) (Csóka 2025 Eq. 7)."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from huzinumba.coulomb.engine import Engine
from huzinumba.coulomb.sources import Sources
from huzinumba.coulomb.three_centre import ThreeCentre
from huzinumba.errors import InputError
from huzinumba.fitting.choice import Fitting
from huzinumba.fitting.metric import Metric
from huzinumba.integrals.pairs import Pairs
from huzinumba.integrals.repulsion import Ket, PairTerm
from huzinumba.integrals.tensor import PairTensor, Transformed
from huzinumba.machine import parallel
from huzinumba.machine.memory import Budget
from huzinumba.numerics.arrays import Array, batches
from huzinumba.numerics.linalg import largest, symmetric, trace

_PAIR_AXES = (0, 1), (0, 1)
_DEAR, _VERY_DEAR = 2e10, 2.5e11  # operations of taking the metric into the store


class _Coulomb(NamedTuple):
    density: Array
    energy: float
    matrix: Array


def _multiple(matrix: Array, unit: Array) -> float | None:
    """The factor that makes one matrix of the other, if there is one."""
    factor = float(np.vdot(matrix, unit)) / (float(np.vdot(unit, unit)) or 1.0)
    return factor if largest(matrix - factor * unit) <= 1e-13 * largest(matrix) else None


class FittedRepulsion:
    """See ``Repulsion`` for the methods. Their index P is whitened (Csóka 2025 Eq. 14).

    Unless exchange has filled the three-centre store, J comes from the Coulomb engine, which is
    given the change since the last density if that is the smaller of the two.
    """

    def __init__(
        self, pairs: Pairs, engine: Engine, choice: Fitting, budget: Budget, omega: float = 0.0
    ) -> None:
        fitting, self.omega = choice.basis, omega
        self._engine, self._sources = engine, Sources.of_basis(fitting)
        self.metric = Metric(fitting, omega, choice.natural.get(omega))
        self.tensor = PairTensor(ThreeCentre(pairs, fitting, omega), budget)
        self._last: _Coulomb | None = None
        self._all_rows, self._rows_whitened = len(pairs), 0
        self._by_natural: Array | float = 0.0
        """What ``by_natural`` has from two-particle densities, which are too large to keep."""
        self._of_pairs: Array | float = 0.0
        """Their gradient, as it was handed out."""

    @property
    def _every_column(self) -> PairTensor:
        """The store may hold only the natural functions, but derivatives need all."""
        is_cut = self.tensor.columns < self.metric.fitting.size
        return PairTensor(self.tensor.kets, self.tensor.budget) if is_cut else self.tensor

    def _from_store(self, array: Array) -> Array:
        return array if self.tensor.whitened else parallel.by_rows(self.metric.whiten, array)

    def _for_store(self, whitened: Array) -> Array:
        if self.tensor.whitened:
            return whitened
        return parallel.by_rows(self.metric.to_coefficients, whitened.copy())

    def _fit(self, density: Array, scale: float | None = None) -> Array:
        """c = V⁻¹ (P|D)."""
        if self.tensor.whitened:
            return self.metric.to_coefficients(self._stored_fit(density))
        integrals = self._engine.integrals(self._sources, density, scale)
        return self.metric.to_coefficients(self.metric.whiten(integrals))

    def _stored_fit(self, density: Array) -> Array:
        return np.asarray(parallel.total(self.tensor.pairs.pack(density) @ self.tensor.stored))

    def coulomb(self, density: Array, scale: float | None = None) -> Array:
        if self.tensor.whitened:  # Csóka 2025 Eq. 15
            packed = self.tensor.stored @ self._stored_fit(density)
            return parallel.total(self.tensor.pairs.unpack(packed))
        scale = largest(density) if scale is None else scale
        return self._engine.matrix(self._sources, self._fit(density, scale), scale)

    def coulomb_term(self, density: Array) -> tuple[float, Array]:
        """From a change, the energy's first order comes from the last J, which is screened less."""
        last = None if self.tensor.whitened else self._last
        if last and largest(change := density - last.density) < largest(density):
            matrix: Array = last.matrix + self.coulomb(change)
            energy = last.energy + 0.5 * trace(change, last.matrix + matrix)
        else:
            energy = 0.5 * trace(density, matrix := self.coulomb(density))
        self._last = _Coulomb(density, energy, matrix)
        return energy, matrix

    @property
    def _is_dear(self) -> bool:
        return self._all_rows * self.metric.size**2 > _DEAR

    def favours_sketch(self, effort: float) -> bool:
        return effort * self._all_rows * self.metric.size**2 > _VERY_DEAR

    @property
    def favours_own_exchange(self) -> bool:
        return self._is_dear and not self.tensor.whitened

    def exchange(self, left: Array, right: Array) -> Array:
        sides, tensor = 1 if left is right else 2, self.tensor
        self._rows_whitened += sides * left.size

        def part(batch: slice) -> Array:
            factors = [left[:, batch], right[:, batch]][:sides]
            both = self.half_transform(np.hstack(factors)).reshape(len(left), sides, -1)
            own = parallel.run_of(both.shape[2])
            return both[:, 0, own] @ both[:, -1, own].T  # of one side, NumPy makes a rank-k update

        with tensor.widened(left.shape[1], 2 * sides):
            if not self._is_dear or self._rows_whitened > self._all_rows:
                tensor.fold(self.metric.whiten)  # from here on, whitening once for all pays
            total = sum(map(part, tensor.orbital_batches(left)), np.zeros((len(left),) * 2))
        return symmetric(parallel.total(total))

    def exchange_on(self, density: Array, orbitals: Array) -> Array:
        with self.tensor.widened(orbitals.shape[1], 4):
            terms = self._exchange_batches([(orbitals, density)])
            return np.hstack([orbitals[:, :0], *(self.back_transform(z) for _, _, z in terms)])

    def own_exchange(self, orbitals: Array) -> Array:
        """As Manzer, Horn, Mardirossian and Head-Gordon 2015 do."""

        def part(batch: slice) -> Array:
            half = self.tensor.half_transform(orbitals[:, batch])
            fitted = self._for_store(self._from_store(np.tensordot(orbitals.T, half, 1)))
            return half.reshape(len(half), -1) @ fitted.reshape(len(fitted), -1).T

        with self.tensor.widened(orbitals.shape[1], 2):
            return sum(map(part, self.tensor.orbital_batches(orbitals)), np.zeros_like(orbitals))

    def between(self, orbitals: Array) -> Array:
        """(ij|P), whitened."""
        if not orbitals.size:
            return np.zeros((0, 0, 1))
        return self._from_store(self.tensor.pair_transform(orbitals, orbitals))

    def gradient(
        self,
        coulomb: Sequence[tuple[Array, Array]] = (),
        exchange: Sequence[tuple[Array, Array]] = (),
        pairs: Sequence[PairTerm] = (),
    ) -> Array:
        """Each term is bᵀV⁻¹b′, whose gradient is cᵀ∇b′ + c′ᵀ∇b − cᵀ∇V c′ with c = V⁻¹b."""
        tensor, gradient = self._every_column, np.zeros((len(self.metric.fitting.atoms), 3))
        if self.metric.is_truncated:
            for orbitals, _, z in pairs:
                self._by_natural += 2 * np.tensordot(tensor.half_transform(orbitals), z, _PAIR_AXES)
        columns = self.metric.fitting.size
        on_metric = np.zeros((columns, columns)) if pairs or exchange else None
        fits, products = np.empty((2, len(coulomb), columns)), []
        for k, (density, other) in enumerate(coulomb):
            fits[:, k] = self._fit(density), self._fit(other)
            products += [(density, fits[1, k]), (other, fits[0, k])]

        transformed, held = list[Transformed](), 0
        every = () if on_metric is None else self._weights(exchange, pairs, on_metric)
        with self.tensor.widened(sum(orbitals.shape[1] for orbitals, _ in exchange), 5):
            for weights, size in every:
                if transformed and held + size > 2 * self.tensor.batch:  # take one more pass
                    gradient += tensor.gradient(transformed)
                    transformed, held = [], 0
                transformed.append(weights)
                held += size
            if transformed:  # the Coulomb terms ride along
                gradient += tensor.gradient(transformed, products)
        if products and not transformed:
            gradient += sum(self._engine.gradient(self._sources, *zip(*products, strict=True)))
        gradient += self.metric.gradient(-fits[0], fits[1], on_metric)
        if pairs:
            self._of_pairs += gradient
        return gradient

    def check_unscaled(self, gradient: Array) -> None:
        """``by_natural`` counts each two-particle density as it came, so its gradient must too."""
        if self.metric.is_truncated and largest(gradient - self._of_pairs) > 1e-10:
            raise InputError(
                "With natural auxiliary functions, a correlation method's gradient must be the "
                "plain sum of what task.repulsion.gradient gave it: put any weights into the "
                "densities, as MP2's opposite_spin does, or take another fit_reduction."
            )

    def by_natural(
        self, coulomb: Sequence[tuple[Array, Array]], exchange: Sequence[tuple[Array, Array]]
    ) -> Array:
        """∂/∂X of these terms of ``gradient``, and of all the ``pairs`` that it has been given.

        X holds the natural functions' coefficients, so that X Xᵀ stands for V⁻¹.
        """
        tensor, whiten = self._every_column, self.metric.whiten
        total = np.zeros((self.metric.fitting.size, self.metric.size)) + self._by_natural
        for densities in coulomb:
            both = np.array([self._engine.integrals(self._sources, own) for own in densities])
            total += both.T @ whiten(both.copy())[::-1]
        for orbitals, other in exchange:
            for batch in tensor.orbital_batches(orbitals):
                half = tensor.half_transform(orbitals[:, batch])
                z = np.tensordot(other, whiten(half.copy()), 1)
                total += 2 * np.tensordot(half, z, _PAIR_AXES)
        return total

    def _exchange_batches(self, terms: Sequence[tuple[Array, Array]]) -> Iterator[PairTerm]:
        for orbitals, other in terms:
            for batch in self._every_column.orbital_batches(orbitals):
                half = self.half_transform(orbitals[:, batch])
                yield PairTerm(orbitals[:, batch], half, np.tensordot(other, half, 1))

    def _weights(
        self, exchange: Sequence[tuple[Array, Array]], pairs: Sequence[PairTerm], on_metric: Array
    ) -> Iterator[tuple[Transformed, int]]:
        """Those of (μν|P), and the numbers that they hold. Those of V go to ``on_metric``."""
        general = []
        for orbitals, other in exchange:
            if (factor := _multiple(other, orbitals @ orbitals.T)) is None:
                general.append((orbitals, other))
                continue
            each = len(on_metric) * max(orbitals.shape[1], 1)
            for batch in batches(orbitals.shape[1], self.tensor.batch // each):
                yield self._stationary(orbitals[:, : batch.stop], batch, factor, on_metric)
        for orbitals, half, z in itertools.chain(pairs, self._exchange_batches(general)):
            yield self._two_particle(orbitals, half, z, on_metric), len(on_metric) * orbitals.size

    def _stationary(
        self, orbitals: Array, batch: slice, factor: float, on_metric: Array
    ) -> tuple[Transformed, int]:
        """For factor × Σ (ij|ij) with j in the batch. Only the pairs i ≤ j meet the metric."""
        shape = batch.stop, batch.stop - batch.start
        i, j = np.triu_indices(shape[0], -batch.start, shape[1])
        roots = np.where(i == j + batch.start, 1.0, np.sqrt(2))[:, None]  # of their weights
        pairs = self.tensor.pair_transform(orbitals, orbitals[:, batch])[i, j]
        pairs *= roots
        fitted = parallel.by_rows(self.metric.to_coefficients, self._from_store(pairs))
        own = fitted[parallel.run_of(len(fitted))]
        on_metric -= factor * parallel.total(own.T @ own)

        def z(kets: slice) -> Array:
            weighted = np.zeros((*shape, kets.stop - kets.start))
            weighted[i, j] = roots * fitted[:, kets]
            return np.tensordot(orbitals, weighted, 1)

        return Transformed(2 * factor * orbitals[:, batch], z), fitted.size

    def _two_particle(
        self, orbitals: Array, half: Array, z: Array, on_metric: Array
    ) -> Transformed:
        """For half · Z."""
        coefficients = self.metric.to_coefficients
        z, own = parallel.by_rows(coefficients, z), parallel.run_of(len(z))
        product = z[own].reshape(-1, z.shape[2]).T @ half[own].reshape(-1, half.shape[2])
        on_metric -= parallel.by_rows(coefficients, parallel.total(product))
        return Transformed(2 * orbitals, lambda kets: z[:, :, kets])

    def half_transform(self, orbitals: Array) -> Array:
        return self._from_store(self.tensor.half_transform(orbitals))

    def back_transform(self, z: Array) -> Array:
        return self.tensor.back_transform(self._for_store(z))

    @contextmanager
    def ket(self, occupied: Array, virtual: Array) -> Iterator[Ket]:
        shape, columns = (occupied.shape[1], virtual.shape[1]), self.metric.size
        with self.tensor.budget.require(math.prod(shape) * columns, "The integrals (jb|P)"):
            fitted = np.empty((*shape, columns))
            for batch in self.tensor.orbital_batches(occupied):
                fitted[batch] = virtual.T @ self.half_transform(occupied[:, batch]).swapaxes(0, 1)
            matrix = fitted.reshape(-1, columns)

            def close(bra: Array, leading: int = shape[0]) -> Array:
                return (bra @ matrix[: leading * shape[1]].T).reshape(len(bra), leading, shape[1])

            yield Ket(close, lambda weights: weights.reshape(len(weights), len(matrix)) @ matrix)
