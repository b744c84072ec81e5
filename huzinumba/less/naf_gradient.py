"""The gradient's terms for natural auxiliary functions (NAFs), which Csóka 2025 does not have.

At fixed combinations N the NAFs are one more auxiliary basis, and assembly treats them so. But they
are eigenvectors of W (Eq. 9), so a kept function k mixes with a dropped one d, by
(δW_dk − λ_k δV_dk) / (λ_k − λ_d), when the atoms or the active orbitals move.
"""

import numpy as np

from huzinumba.errors import InputError
from huzinumba.fitting.auxiliary import AuxiliaryBasis
from huzinumba.fitting.repulsion import FittedRepulsion
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.terms.two_electron import TwoElectron
from huzinumba.integrals.repulsion import PairTerm
from huzinumba.less.auxiliary import NaturalFunctions
from huzinumba.numerics.arrays import Array, Orbitals
from huzinumba.numerics.linalg import symmetric

_DEGENERATE = 1e-6  # of the last kept eigenvalue
_ROUND_OFF = 1e-13  # of the first


def backward(
    system: System,
    auxiliary: AuxiliaryBasis,
    omega: float,
    active: Orbitals,
    lost_weight: float,
    effective: EffectiveDensities,
) -> Orbitals:
    """∂L/∂C^A through one range's NAFs, once all that is fitted with them is in ``effective``.

    The energy also holds ``lost_weight`` times the exchange in the dropped functions.
    """
    dL_dC = tuple(np.zeros_like(c) for c in active)
    count = auxiliary.natural[omega].shape[1]
    if count == auxiliary.basis.size:
        return dL_dC
    dL_dX = _derivative_by_nafs(system, auxiliary, omega, effective)
    nafs = NaturalFunctions.of(system, auxiliary.basis, active, omega)  # too large to have kept
    integrals = nafs.repulsion.mo
    metric = nafs.repulsion.integrals.metric
    kept, dropped = np.split(nafs.vectors, [count], axis=1)

    # Γ_dk is ∂L/∂(N Nᵀ). The functions that were made again may differ in sign from those in use.
    signs = auxiliary.natural[omega].T @ kept
    gamma = 0.5 * (metric.times_inverse_root(dL_dX.T) @ dropped).T @ signs
    z = 2 * (gamma - lost_weight * nafs.exchange[count:, :count]) / _gaps(nafs.values, count)
    dL_dW = symmetric(dropped @ z @ kept.T) / len(active)
    lost_projector = -lost_weight * dropped @ dropped.T / len(active)

    for orbitals, derivative in zip(active, dL_dC, strict=True):
        for batch in integrals.orbital_batches(orbitals):
            half = integrals.half_transform(orbitals[:, batch])
            through_w = half @ dL_dW
            lost_pairs = np.tensordot(orbitals, half, (0, 0)) @ lost_projector
            through_lost = np.tensordot(orbitals, lost_pairs, 1)
            derivative[:, batch] = integrals.back_transform(2 * through_w + 4 * through_lost)
            term = PairTerm(orbitals[:, batch], half, through_w + through_lost)
            effective.contracted += integrals.gradient([term])
    # Those terms weigh δV_dk by the mean of λ_k and λ_d. This is the rest.
    left = metric.to_coefficients((dropped @ gamma).T)
    right = metric.to_coefficients(kept.T.copy())
    effective.contracted -= metric.gradient(left, right)
    return dL_dC


def _derivative_by_nafs(
    system: System, auxiliary: AuxiliaryBasis, omega: float, effective: EffectiveDensities
) -> Array:
    """∂L/∂X of the correlation energy and of the mean-field terms, for NAFs with coefficients X."""
    integrals = system.repulsion(auxiliary, omega).mo
    total = np.zeros(auxiliary.natural[omega].shape)
    total += effective.naf.get(integrals, 0.0)
    total += integrals.naf_derivative(effective.pairs.get(integrals, ()))
    shares = [share for share in effective.shares if share.level.auxiliary is auxiliary]
    coulomb, exchange = TwoElectron.products(shares)
    for repulsion in dict.fromkeys([*coulomb, *exchange]):  # Lee's truncation has two sets of AOs
        if isinstance(repulsion, FittedRepulsion) and repulsion.omega == omega:
            total += repulsion.naf_derivative(coulomb[repulsion], exchange[repulsion])
    return total


def _gaps(values: Array, count: int) -> Array:
    """λ_k − λ_d, as [d, k]."""
    last, following = values[count - 1 : count + 1]
    if last - following < _DEGENERATE * last + _ROUND_OFF * values[0]:
        raise InputError(
            f"A kept and a dropped natural auxiliary function have the same eigenvalue, "
            f"{last:.1e}, so the choice is arbitrary and has no gradient: change fit_threshold, or "
            "use fit_reduction='domains'."
        )
    return values[:count] - values[count:, None]
