"""The integrals (μν|λσ) from libcint, and their gradient."""

from collections.abc import Callable, Sequence

import numpy as np

from huzinumba.integrals import kernels
from huzinumba.integrals.kernels import ShellPairs
from huzinumba.integrals.libcint import Routine, Tables
from huzinumba.integrals.pairs import Pairs, workspace
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array


class FourCentre:
    """The exact integrals (μν|λσ), as ``Kets``. With ω, the operator is erf(ωr)/r."""

    def __init__(self, pairs: Pairs, omega: float = 0.0) -> None:
        self.pairs = pairs.rank_share()
        self.offsets = pairs.shell_pairs.offsets
        self._kets = pairs.shell_pairs
        self._tables = Tables.of(pairs.basis, omega=omega)

    def _part(self, run: slice) -> ShellPairs:
        offsets = self.offsets[run.start : run.stop + 1]
        return ShellPairs(self._kets.shells[run], offsets, self._kets.bounds[run])

    def block(self, run: slice) -> Array:
        """Return (μν|λσ) as (this rank's AO pairs, AO pairs), for a range of ket shell pairs."""
        kets = self._part(run)
        bras = self.pairs.shell_pairs
        routine = Routine("int2e", self._tables)
        block = np.empty((len(self.pairs), kets.offsets[-1] - kets.offsets[0]))

        def fill(bra_numbers: Sequence[int]) -> None:
            chosen = np.array(bra_numbers, dtype=np.int64)
            kernels.fill(routine.arguments, bras, chosen, kets, workspace(routine), block)

        parallel.on_threads(fill, range(len(bras.shells)))
        return block

    def gradient(self, runs: Sequence[slice], weights: Callable[[slice], Array]) -> Array:
        """Return the gradient of the weighted integrals, over these ranges of ket shell pairs."""
        pairs = self.pairs
        routine = Routine("int2e_ip1", self._tables)

        def work(thread_runs: Sequence[slice]) -> Array:
            gradient = np.zeros((len(pairs.basis.atoms), 3))
            scratch = workspace(routine)
            for run in thread_runs:
                bras = pairs.shell_pairs
                kets = self._part(run)
                kernels.contract_derivative(
                    routine.arguments, bras, kets, weights(run), pairs.threshold, scratch, gradient
                )
            return gradient

        return np.asarray(parallel.sum_over_threads(work, runs))
