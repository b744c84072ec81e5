"""The second-order energy in restricted orbitals: MP2, or for an open shell ZAPT2.

That is the Z-averaged theory of Lee and Jayatilaka 1993. Both spins share its integrals, so it
costs what a closed shell does, and its reference has no spin contamination. With m^σ_ia = 1 where
an electron of spin σ can go from i to a, and n = m^α + m^β,

    E = ½ Σ t_iajb [n_ia n_jb (ia|jb) − Σ_σ m^σ_ia m^σ_jb (ib|ja)] + Σ_σ m^σ_ia (F^σ_ia)² / Δ_ia,

where Δ_ia = ε_i − ε_a, and t_iajb = (ia|jb) / (Δ_ia + Δ_jb).
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import DTypeLike

from huzinumba.correlation import transformation
from huzinumba.correlation.contractions import arithmetic
from huzinumba.correlation.local.orbitals import RestrictedOrbitals, RestrictedWindow
from huzinumba.integrals.repulsion import MOIntegrals
from huzinumba.machine import parallel
from huzinumba.machine.progress import Progress
from huzinumba.numerics.arrays import Array


def gaps_of(orbitals: RestrictedOrbitals, dtype: DTypeLike) -> Array:
    """Δ, as [i, a]."""
    return np.subtract.outer(orbitals.holes.energies, orbitals.particles.energies).astype(dtype)


def allowed_of(orbitals: RestrictedOrbitals, dtype: DTypeLike) -> Array:
    """m, as [σ, i, a]."""
    return (orbitals.holes.spins[:, :, None] * orbitals.particles.spins[:, None]).astype(dtype)


def weighted_integrals(direct: Array, exchanged: Array, first: Array, second: Array) -> Array:
    """What multiplies t in E, from a block of (ia|jb) and (ib|ja), and each electron's m."""
    if first.all() and second.all():
        return 2 * direct - exchanged
    weighted = np.multiply.outer(first.mean(axis=0), second.sum(axis=0))
    weighted *= direct
    weighted -= np.tensordot(0.5 * first, second, (0, 0)) * exchanged
    return weighted


def singles_energies(orbitals: RestrictedOrbitals) -> Array:
    """The singles' energy as a matrix between the holes, whose trace is the whole."""
    fock = orbitals.holes.vectors.T @ orbitals.fock @ orbitals.particles.vectors
    fock *= allowed_of(orbitals, float)
    return np.einsum("sia,sja->ij", fock, fock / gaps_of(orbitals, float))


def energy(orbitals: RestrictedOrbitals, factors: Array) -> float:
    """E, from the fitted factors B_ia^P, one pair of holes at a time."""
    gaps = gaps_of(orbitals, factors.dtype)
    allowed = allowed_of(orbitals, factors.dtype)
    pairs = parallel.rank_share([(i, j) for i in range(len(factors)) for j in range(i + 1)])
    progress = Progress()
    doubles = 0.0
    for number, (i, j) in enumerate(pairs, 1):
        integrals = factors[i] @ factors[j].T
        t = integrals / np.add.outer(gaps[i], gaps[j])
        weighted = weighted_integrals(integrals, integrals.T, allowed[:, i], allowed[:, j])
        doubles += (1 if i == j else 2) * np.einsum("ab,ab->a", t, weighted).sum(dtype=float)
        progress.report(f"MP2, pair {number} of {len(pairs)}", number, len(pairs))
    return float(parallel.sum_over_ranks(doubles) + singles_energies(orbitals).trace())


def energy_of_orbital(orbitals: RestrictedOrbitals, factors: Array, hole: Array) -> float:
    """The share of E in which the first electron leaves this combination of the holes.

    The combination must not mix closed orbitals with open ones.
    """
    gaps = gaps_of(orbitals, factors.dtype)
    allowed = allowed_of(orbitals, factors.dtype)
    integrals = np.tensordot(factors, factors, (2, 2))
    weights = hole.astype(factors.dtype)
    t = np.tensordot(weights, integrals / np.add.outer(gaps, gaps), 1)
    direct = np.tensordot(weights, integrals, 1)
    first = allowed[:, np.argmax(np.abs(hole))]
    weighted = weighted_integrals(direct, direct.swapaxes(0, 2), first, allowed)
    return float(np.sum(t * weighted, dtype=float) + hole @ singles_energies(orbitals) @ hole)


@contextmanager
def excitation_factors(
    repulsion: MOIntegrals, window: RestrictedWindow, dtype: DTypeLike
) -> Iterator[Array]:
    """B_ia^P as [i, a, P], which take memory while in use."""
    assert repulsion.auxiliary_size is not None
    holes = window.coefficients @ window.restricted.holes.vectors
    particles = (window.coefficients @ window.restricted.particles.vectors).astype(dtype)
    shape = holes.shape[1], particles.shape[1], repulsion.auxiliary_size
    numbers = int(np.prod(shape)) * np.dtype(dtype).itemsize // 8
    with repulsion.budget.require(numbers, "The integrals (ia|P)"):
        factors = np.zeros(shape, dtype)
        with repulsion.tensor.widest_batches(1):
            for i, half in transformation.half_transformed(repulsion, holes):
                factors[i] = particles.T @ half.astype(dtype)
                del half  # a view, which would keep its whole batch
        yield arithmetic.sum_over_ranks(factors)
