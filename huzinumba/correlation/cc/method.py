"""CCSD and CCSD(T) as a correlation method, for restricted and unrestricted orbitals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from huzinumba.correlation.cc import blocks
from huzinumba.correlation.cc.footprint import Footprint
from huzinumba.correlation.cc.lagrangian import lagrangian_of
from huzinumba.correlation.cc.layout import Layout
from huzinumba.correlation.cc.solution import Solution
from huzinumba.correlation.stage import Densities, Task, Wavefunction
from huzinumba.formats.values import storable
from huzinumba.numerics import strategy
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import flatten, symmetric

_AUXILIARY_FUNCTIONS_PER_ORBITAL = 3  # for an estimate, before the auxiliary basis is known


@storable
@dataclass(frozen=True, kw_only=True)
class CoupledCluster:
    """CCSD, or with ``triples`` CCSD(T)."""

    triples: bool = False

    def check(self, channels: int) -> None:
        """Nothing is refused, since both spin cases are implemented."""

    def working_numbers(self, occupied: int, virtual: int) -> int:
        """The numbers held at once for a density-fitted closed shell with the default settings.

        Other cases need more, and ``solve`` checks that before it iterates.
        """
        auxiliary_size = _AUXILIARY_FUNCTIONS_PER_ORBITAL * (occupied + virtual)
        lagrangian = lagrangian_of(Layout(((occupied, virtual),), auxiliary_size))
        if not lagrangian.size:
            return 0
        is_single = strategy.DEFAULT.single_precision_amplitudes.suits(lagrangian.size)
        return Footprint(lagrangian, np.float32 if is_single else np.float64, self.triples).numbers

    def solve(self, task: Task) -> Wavefunction:
        """The correlation energy and the amplitudes, starting from ``task.guess`` or from MP2."""
        solution = Solution(task, self.triples)
        lagrangian = solution.lagrangian
        if not lagrangian.size:
            return Wavefunction(0.0)
        energy, outcome = solution.forward()
        amplitudes = lagrangian.to_conventional(outcome.x)
        diagnostic = _t1_diagnostic(amplitudes[: lagrangian.channels])
        return Wavefunction(energy, amplitudes, outcome.iterations, diagnostic)

    def densities(self, task: Task, wavefunction: Wavefunction) -> Densities:
        """The derivatives of the Lagrangian E(t) + λ · R(t), after solving for λ."""
        solution = Solution(task, self.triples)
        lagrangian = solution.lagrangian
        if lagrangian.size:
            two_particle, *de_df = solution.backward(
                lagrangian.from_conventional(wavefunction.amplitudes)
            )
        else:
            two_particle = np.zeros(lagrangian.matrix.shape)
            de_df = [np.zeros(block.shape) for block in lagrangian.fock]
        with solution.reserving(two_particle.nbytes // 8):
            derivatives = blocks.backward(task, lagrangian.layout, two_particle)
        one_particle = tuple(
            symmetric(scipy.linalg.block_diag(occupied, virtual).astype(float))
            for occupied, virtual in zip(de_df[::2], de_df[1::2], strict=True)
        )
        return replace(derivatives, one_particle=one_particle)


def _t1_diagnostic(singles: Sequence[Array]) -> float:
    """The norm of t₁ for each electron (Lee and Taylor 1989), from t[i, a] of each spin channel."""
    squared_norm = float(np.sum(flatten(singles).astype(float) ** 2))
    occupied_count = sum(len(block) for block in singles)
    return math.sqrt(squared_norm / (2 * occupied_count))
