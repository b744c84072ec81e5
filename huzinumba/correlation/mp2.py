"""Second-order correlation, with each spin component scaled (Csóka 2024 Eqs. 26–29).

The amplitudes of one occupied orbital exist at a time, as arrays [a, j, b].
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from numbers import Real

import numpy as np
import scipy.linalg

from huzinumba.correlation.stage import Densities, Task, Wavefunction, Window
from huzinumba.errors import InputError
from huzinumba.formats.values import storable
from huzinumba.integrals.repulsion import Ket, MOIntegrals, PairTerm
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import symmetric

_KET = (1, 2), (1, 2)  # j and b, in both


@storable
@dataclass(frozen=True, kw_only=True)
class MP2:
    """The weights of the pairs with opposite and with the same spin."""

    opposite_spin: float = 1.0
    same_spin: float = 1.0

    def __post_init__(self) -> None:
        for weight in (self.opposite_spin, self.same_spin):
            if not isinstance(weight, Real) or not math.isfinite(weight):
                raise InputError(f"An MP2 weight is {weight!r}: give a finite number.")

    def check(self, channels: int) -> None:
        """Both spin cases are there."""

    def working_numbers(self, occupied: int, virtual: int) -> int:
        """A few copies of one orbital's amplitudes."""
        return 4 * occupied * virtual**2

    def solve(self, task: Task) -> Wavefunction:
        """E = Σ T̃ (ia|jb), the value of the Hylleraas functional at its minimum."""
        return Wavefunction(self._energy(task, None))

    def virtual_densities(self, task: Task) -> tuple[float, list[Array]]:
        """The energy, and the virtual block of D⁽²⁾ for each channel."""
        particles: list[Array] = [np.zeros((len(own),) * 2) for own in task.window.virtual_levels]
        return self._energy(task, particles), list(map(symmetric, parallel.total(particles)))

    def _energy(self, task: Task, particles: list[Array] | None) -> float:
        repulsion, window, energy = task.repulsion, task.window, 0.0
        with _kets(repulsion, window) as kets:
            for s, batch, half in _bras(repulsion, window):
                for k, level in parallel.hand(list(enumerate(window.occupied_levels[s][batch]))):
                    bra = window.virtual[s].T @ half[:, k]
                    for t, ket in enumerate(kets):
                        integrals = ket.close(bra)
                        amplitudes = integrals / _denominators(window, level, s, t)
                        contravariant = self._contravariant(amplitudes, s, t, kets)
                        energy += float(np.vdot(integrals, contravariant))
                        if particles is not None:
                            particles[s] += 2 * np.tensordot(contravariant, amplitudes, _KET)
        return float(parallel.total(energy))

    def densities(self, task: Task, wavefunction: Wavefunction) -> Densities:
        """The derivatives of the Hylleraas functional 2 Σ T̃ (ia|jb) + Σ D⁽²⁾ F at fixed T.

        Eq. 27 lacks the factor 2, which Eq. 43 has.
        """
        return self.lagrangian_densities(task, ())

    def lagrangian_densities(self, task: Task, multipliers: Sequence[Array]) -> Densities:
        """Those of E + Σ ζ_ab D⁽²⁾_ab, with ``multipliers`` ζ for each channel, or none.

        D⁽²⁾ is not stationary in T, whose own multipliers are Λ = 2 (ζ T̃ + T̃ ζ) / denominators.
        """
        repulsion, window = task.repulsion, task.window
        holes = [np.zeros((len(levels), len(levels))) for levels in window.occupied_levels]
        particles = [np.zeros((len(levels), len(levels))) for levels in window.virtual_levels]
        by_occupied = [np.zeros_like(orbitals) for orbitals in window.occupied]
        by_virtual = [np.zeros_like(orbitals) for orbitals in window.virtual]
        gradient = np.zeros((len(repulsion.basis.atoms), 3))
        naf: Array | float = 0.0
        with _kets(repulsion, window) as kets:
            for s, batch, half in _bras(repulsion, window):
                z = np.zeros_like(half)
                for k, level in parallel.hand(list(enumerate(window.occupied_levels[s][batch]))):
                    bra = window.virtual[s].T @ half[:, k]
                    gamma = np.zeros_like(bra)  # ∂E/∂(ia|P), with the ket held fixed
                    for t, ket in enumerate(kets):
                        amplitudes = ket.close(bra) / _denominators(window, level, s, t)
                        weights = on_fock = 2 * self._contravariant(amplitudes, s, t, kets)
                        if multipliers:
                            lam = np.tensordot(multipliers[s], weights, 1)
                            lam += weights @ multipliers[t]
                            lam /= _denominators(window, level, s, t)
                            weights = weights + lam
                            on_fock += 2 * lam
                        holes[t] -= (on_fock @ amplitudes.swapaxes(1, 2)).sum(axis=0)  # Eq. 29
                        particles[s] += np.tensordot(on_fock, amplitudes, _KET)
                        gamma += ket.open(weights)
                    # Each orbital appears in the ket as it does in the bra, hence the factors 2.
                    by_virtual[s] += 2 * half[:, k] @ gamma.T
                    z[:, k] = window.virtual[s] @ gamma
                z = parallel.total(z)
                by_occupied[s][:, batch] = 2 * repulsion.back_transform(z)
                terms = [PairTerm(window.occupied[s][:, batch], half, z)]
                naf += repulsion.naf_derivative(terms)
                gradient += repulsion.gradient(terms)
                del terms
        holes, particles, by_virtual = parallel.total((holes, particles, by_virtual))
        one_particle = tuple(map(symmetric, map(scipy.linalg.block_diag, holes, particles)))
        by_orbitals = tuple(map(np.hstack, zip(by_occupied, by_virtual, strict=True)))
        return Densities(one_particle, by_orbitals, gradient, naf=naf)

    def _contravariant(self, amplitudes: Array, s: int, t: int, channels: Sequence[Ket]) -> Array:
        """T̃ for i and a in channel s, j and b in t. It is 2T − Tᵀ when restricted (Eq. 28)."""
        restricted = len(channels) == 1
        share = 1.0 if restricted else 0.5  # unrestricted, each pair of electrons comes twice
        opposite = share * self.opposite_spin if restricted or s != t else 0.0
        if s != t:
            return opposite * amplitudes
        same = share * self.same_spin
        return (opposite + same) * amplitudes - same * amplitudes.swapaxes(0, 2)


def _denominators(window: Window, level: float, s: int, t: int) -> Array:
    """ε_i + ε_j − ε_a − ε_b."""
    ket = np.subtract.outer(window.occupied_levels[t], window.virtual_levels[t])
    return np.add.outer(level - window.virtual_levels[s], ket)


@contextmanager
def _kets(repulsion: MOIntegrals, window: Window) -> Iterator[list[Ket]]:
    """The |jb) of each channel, and room for one orbital's amplitudes."""
    sizes = (max(map(len, levels)) for levels in (window.occupied_levels, window.virtual_levels))
    numbers = MP2().working_numbers(*sizes)
    with ExitStack() as stack:
        stack.enter_context(repulsion.budget.require(numbers, "The MP2 amplitudes"))
        yield list(map(stack.enter_context, map(repulsion.ket, window.occupied, window.virtual)))


def _bras(repulsion: MOIntegrals, window: Window) -> Iterator[tuple[int, slice, Array]]:
    """The channel, the batch of its occupied orbitals, and their (μi|P)."""
    for s, occupied in enumerate(window.occupied):
        for batch in repulsion.orbital_batches(occupied):
            yield s, batch, repulsion.half_transform(occupied[:, batch])
