"""The derivatives of density-fitted energies, by the nuclei and by the NAFs.

Each term has the form bᵀ V⁻¹ b′, where b holds three-centre integrals. With the fitting
coefficients c = V⁻¹ b, its gradient is cᵀ ∇b′ + c′ᵀ ∇b − cᵀ ∇V c′.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from huzinumba.fitting.integrals import FittedIntegrals
from huzinumba.integrals.repulsion import CoulombTerm, ExchangeTerm, PairTerm
from huzinumba.integrals.tensor import FactoredWeights
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array, batches
from huzinumba.numerics.linalg import largest

_AO_AND_ORBITAL_AXES = (0, 1), (0, 1)

_SizedWeights = tuple[FactoredWeights, int]
"""Weights of ∇(μν|P), and how many numbers they hold."""


def nuclear_gradient(
    b: FittedIntegrals,
    coulomb: Sequence[CoulombTerm],
    exchange: Sequence[ExchangeTerm],
    pairs: Sequence[PairTerm],
) -> Array:
    """The gradient (atoms, 3) of these terms, in as few passes over ∇(μν|P) as memory allows."""
    auxiliary = b.metric.auxiliary
    coefficients = np.empty((2, len(coulomb), auxiliary.size))
    products = []
    for k, (density, other) in enumerate(coulomb):
        coefficients[0, k] = b.metric.to_coefficients(b.contract_pairs(density))
        coefficients[1, k] = b.metric.to_coefficients(b.contract_pairs(other))
        products += [(density, coefficients[1, k]), (other, coefficients[0, k])]

    gradient = np.zeros((len(auxiliary.atoms), 3))
    metric_weights = None
    batch: list[FactoredWeights] = []
    if pairs or exchange:
        metric_weights = np.zeros((auxiliary.size, auxiliary.size))
        tensor = b.tensor_with_all_columns
        numbers = 0
        with b.tensor.wide_batches(sum(orbitals.shape[1] for orbitals, _ in exchange), 5):
            for weights, size in _weights(b, exchange, pairs, metric_weights):
                if batch and numbers + size > 2 * b.tensor.batch:
                    gradient += tensor.gradient(batch)
                    batch, numbers = [], 0
                batch.append(weights)
                numbers += size
            if batch:  # the Coulomb terms share this last pass
                gradient += tensor.gradient(batch, products)
    if products and not batch:
        gradient += sum(b.engine.gradient(b.sources, *zip(*products, strict=True)))
    return gradient + b.metric.gradient(-coefficients[0], coefficients[1], metric_weights)


def naf_derivative(
    b: FittedIntegrals,
    coulomb: Sequence[CoulombTerm],
    exchange: Sequence[ExchangeTerm],
    pairs: Sequence[PairTerm],
) -> Array:
    """∂/∂X of these terms, where X holds the NAFs' coefficients, so that X Xᵀ stands for V⁻¹."""
    tensor = b.tensor_with_all_columns
    times_inverse_root = b.metric.times_inverse_root
    total = np.zeros((b.metric.auxiliary.size, b.metric.size))
    for orbitals, _, z in pairs:
        total += 2 * np.tensordot(tensor.half_transform(orbitals), z, _AO_AND_ORBITAL_AXES)
    for densities in coulomb:
        integrals = np.array([b.engine.integrals(b.sources, density) for density in densities])
        total += integrals.T @ times_inverse_root(integrals.copy())[::-1]
    for orbitals, other in exchange:
        for batch in tensor.orbital_batches(orbitals):
            half = tensor.half_transform(orbitals[:, batch])
            z = np.tensordot(other, times_inverse_root(half.copy()), 1)
            total += 2 * np.tensordot(half, z, _AO_AND_ORBITAL_AXES)
    return total


def _weights(
    b: FittedIntegrals,
    exchange: Sequence[ExchangeTerm],
    pairs: Sequence[PairTerm],
    metric_weights: Array,
) -> Iterator[_SizedWeights]:
    """The weights of ∇(μν|P), batch by batch. Those of ∇V are added to ``metric_weights``."""
    general = []
    for orbitals, other in exchange:
        factor = _factor_between(other, orbitals @ orbitals.T)
        if factor is None:
            general.append((orbitals, other))
            continue
        numbers_per_orbital = len(metric_weights) * max(orbitals.shape[1], 1)
        for batch in batches(orbitals.shape[1], b.tensor.batch // numbers_per_orbital):
            yield _self_exchange_weights(
                b, orbitals[:, : batch.stop], batch, factor, metric_weights
            )
    for term in pairs:
        yield _two_particle_weights(b, term, metric_weights)
    for orbitals, other in general:
        for term in b.exchange_terms(orbitals, other):
            yield _two_particle_weights(b, term, metric_weights)


def _factor_between(matrix: Array, unit: Array) -> float | None:
    """The number f with matrix = f × unit, if there is one."""
    factor = float(np.vdot(matrix, unit)) / (float(np.vdot(unit, unit)) or 1.0)
    return factor if largest(matrix - factor * unit) <= 1e-13 * largest(matrix) else None


def _self_exchange_weights(
    b: FittedIntegrals, orbitals: Array, batch: slice, factor: float, metric_weights: Array
) -> _SizedWeights:
    """For factor × Σ (ij|ij), with j in the batch. Only the pairs i ≤ j meet the metric."""
    shape = batch.stop, batch.stop - batch.start
    i, j = np.triu_indices(shape[0], -batch.start, shape[1])
    root_weights = np.where(i == j + batch.start, 1.0, np.sqrt(2))[:, None]
    integrals = b.tensor.pair_transform(orbitals, orbitals[:, batch])[i, j]
    integrals *= root_weights
    coefficients = parallel.rows_over_ranks(b.metric.to_coefficients, b.with_metric(integrals))
    local_rows = coefficients[parallel.rank_slice(len(coefficients))]
    metric_weights -= factor * parallel.sum_over_ranks(local_rows.T @ local_rows)

    def z(kets: slice) -> Array:
        weighted = np.zeros((*shape, kets.stop - kets.start))
        weighted[i, j] = root_weights * coefficients[:, kets]
        return np.tensordot(orbitals, weighted, 1)

    return FactoredWeights(2 * factor * orbitals[:, batch], z), coefficients.size


def _two_particle_weights(
    b: FittedIntegrals, term: PairTerm, metric_weights: Array
) -> _SizedWeights:
    """For Σ B_μi^P Z[μ, i, P]."""
    z = parallel.rows_over_ranks(b.metric.to_coefficients, term.z)
    rows = parallel.rank_slice(len(z))
    product = z[rows].reshape(-1, z.shape[2]).T @ term.half[rows].reshape(-1, term.half.shape[2])
    metric_weights -= parallel.rows_over_ranks(
        b.metric.to_coefficients, parallel.sum_over_ranks(product)
    )
    weights = FactoredWeights(2 * term.orbitals, lambda kets: z[:, :, kets])
    return weights, len(metric_weights) * term.orbitals.size
