"""The sums over pairs of electrons in MP2, whose terms ``mp2.py`` gives.

The amplitudes of all pairs would not fit in memory. So the pairs come in blocks, each with one
occupied orbital i and every j of one spin, and their arrays are [a, j, b].
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from huzinumba.correlation import transformation
from huzinumba.correlation.stage import Densities, Task, Window
from huzinumba.integrals.repulsion import Ket
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import symmetric


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs ij of one occupied orbital i with all the j of one spin channel."""

    window: Window
    i: int
    spin_i: int
    """The channel of i and a."""
    spin_j: int
    """The channel of j and b."""
    bra: Array
    """(ia|P), as [a, P]."""
    ket: Ket

    @property
    def is_restricted(self) -> bool:
        """Whether each orbital stands for both spins."""
        return len(self.window.occupied) == 1

    def integrals(self) -> Array:
        """(ia|jb), as [a, j, b]."""
        return self.ket.close(self.bra)

    def denominators(self) -> Array:
        """ε_i + ε_j − ε_a − ε_b, as [a, j, b]."""
        occupied, virtual = self.window.occupied_energies, self.window.virtual_energies
        e_ia = occupied[self.spin_i][self.i] - virtual[self.spin_i]
        e_jb = np.subtract.outer(occupied[self.spin_j], virtual[self.spin_j])
        return np.add.outer(e_ia, e_jb)


class PairDensities(NamedTuple):
    """What one block of pairs contributes to the densities."""

    occupied: Array
    """To D_jk, in the channel of j."""
    virtual: Array
    """To D_ac, in the channel of i."""
    two_particle: Array
    """Γ_iajb, as [a, j, b]."""


def working_numbers(occupied: int, virtual: int) -> int:
    """How many numbers are held at once: a few arrays of one block."""
    return 4 * occupied * virtual**2


def sum_energy(task: Task, energy_of: Callable[[Pairs], float]) -> float:
    """The sum of ``energy_of`` over all blocks of pairs."""
    energy = 0.0
    with _kets(task) as kets:
        for pairs in _blocks_of_this_rank(task, kets):
            energy += energy_of(pairs)
    return float(parallel.sum_over_ranks(energy))


def sum_energy_and_virtual_density(
    task: Task, terms_of: Callable[[Pairs], tuple[float, Array]]
) -> tuple[float, list[Array]]:
    """The sums over all blocks of an energy, and of a density D_ac for each spin channel."""
    energy = 0.0
    densities = [np.zeros((count, count)) for count in task.window.virtual_counts]
    with _kets(task) as kets:
        for pairs in _blocks_of_this_rank(task, kets):
            pair_energy, pair_density = terms_of(pairs)
            energy += pair_energy
            densities[pairs.spin_i] += pair_density
    energy = float(parallel.sum_over_ranks(energy))
    return energy, [symmetric(density) for density in parallel.sum_over_ranks(densities)]


def sum_densities(task: Task, densities_of: Callable[[Pairs], PairDensities]) -> Densities:
    """The one-particle density of all blocks, and the derivatives of Σ Γ_iajb (ia|jb).

    Each block of Γ is transformed back to the AOs as soon as it is made.
    """
    window = task.window
    occupied = [np.zeros((count, count)) for count in window.occupied_counts]
    virtual = [np.zeros((count, count)) for count in window.virtual_counts]

    def add_block(pairs: Pairs) -> Array:
        """Add to the one-particle density, and return Σ_jb Γ_iajb |jb)."""
        densities = densities_of(pairs)
        occupied[pairs.spin_j] += densities.occupied
        virtual[pairs.spin_i] += densities.virtual
        return pairs.ket.open(densities.two_particle)

    with _kets(task) as kets:

        def three_index_density(spin: int, i: int, half: Array) -> Array:
            return np.asarray(
                sum(add_block(pairs) for pairs in _blocks(window, kets, spin, i, half))
            )

        derivatives = transformation.back_transform(
            task.repulsion, three_index_density, window.occupied, window.virtual
        )
    blocks = zip(parallel.sum_over_ranks(occupied), parallel.sum_over_ranks(virtual), strict=True)
    one_particle = tuple(symmetric(scipy.linalg.block_diag(oo, vv)) for oo, vv in blocks)
    return replace(derivatives, one_particle=one_particle)


@contextmanager
def _kets(task: Task) -> Iterator[list[Ket]]:
    """The |jb) of each channel, with memory reserved for one block beside them."""
    window = task.window
    numbers = working_numbers(max(window.occupied_counts), max(window.virtual_counts))
    with (
        task.repulsion.budget.require(numbers, "The MP2 amplitudes"),
        transformation.kets(task.repulsion, window.occupied, window.virtual) as kets,
    ):
        yield kets


def _blocks(window: Window, kets: Sequence[Ket], spin: int, i: int, half: Array) -> list[Pairs]:
    """The blocks of one orbital i, for each spin of j, from its half-transformed (μi|P)."""
    bra = window.virtual[spin].T @ half
    return [Pairs(window, i, spin, spin_j, bra, ket) for spin_j, ket in enumerate(kets)]


def _blocks_of_this_rank(task: Task, kets: Sequence[Ket]) -> Iterator[Pairs]:
    for spin, occupied in enumerate(task.window.occupied):
        for i, half in transformation.half_transformed(task.repulsion, occupied):
            yield from _blocks(task.window, kets, spin, i, half)
