"""The products of two AOs that are large enough to matter, packed into one index."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from huzinumba.basis.shells import Basis
from huzinumba.integrals import kernels
from huzinumba.integrals.kernels import ShellPairs
from huzinumba.integrals.libcint import Routine, Tables
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array, Indices, batches, offsets_of


def workspace(routine: Routine) -> Array:
    """Return one thread's output buffer and scratch space for a routine."""
    return np.empty((2, kernels.scratch_size(routine.arguments)))


@dataclass(frozen=True, eq=False)
class Pairs:
    """The significant AO pairs μν, as rows. Each pair of shells comes once.

    Within one shell, both orders of two functions have a row.
    """

    basis: Basis
    threshold: float
    shell_pairs: ShellPairs
    first: Indices
    second: Indices
    weight: Array
    """How many elements of a symmetric matrix each row stands for."""

    @classmethod
    def of(cls, basis: Basis, threshold: float) -> "Pairs":
        """Return the pairs whose Schwarz factor exceeds the threshold."""
        routine = Routine("int2e", Tables.of(basis))
        candidates = np.column_stack(np.tril_indices(len(basis.shells.ell)))
        bounds = kernels.schwarz(routine.arguments, candidates, workspace(routine))
        kept = bounds > threshold
        return cls._of_shells(basis, threshold, candidates[kept], bounds[kept])

    def rank_share(self) -> "Pairs":
        """Return this MPI rank's share of the pairs."""
        shells, _, bounds = self.shell_pairs
        chosen = parallel.rank_share(np.arange(len(shells)))
        if len(chosen) == len(shells):
            return self
        return self._of_shells(self.basis, self.threshold, shells[chosen], bounds[chosen])

    def in_parts(self, rows: int) -> Iterator["Pairs"]:
        """Yield the pairs in parts of about so many rows."""
        shells, _, bounds = self.shell_pairs
        for part in batches(len(shells), rows * len(shells) // len(self)):
            yield self._of_shells(self.basis, self.threshold, shells[part], bounds[part])

    @classmethod
    def _of_shells(cls, basis: Basis, threshold: float, shells: Indices, bounds: Array) -> "Pairs":
        starts = basis.shells.offsets[shells]
        sizes = np.diff(basis.shells.offsets)[shells]
        offsets = offsets_of(sizes.prod(axis=1))
        pair = np.repeat(np.arange(len(shells)), np.diff(offsets))
        slow, fast = np.divmod(np.arange(offsets[-1]) - offsets[pair], sizes[pair, 0])
        first, second = starts[pair, 0] + fast, starts[pair, 1] + slow
        weight = np.where(shells[pair, 0] == shells[pair, 1], 1.0, 2.0)
        return cls(basis, threshold, ShellPairs(shells, offsets, bounds), first, second, weight)

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def rows(self) -> Indices:
        """The matrix that holds the row of each pair μν, or −1 if it was screened out."""
        rows = np.full((self.basis.size, self.basis.size), -1)
        rows[self.second, self.first] = rows[self.first, self.second] = np.arange(len(self))
        return rows

    @cached_property
    def partners(self) -> list[tuple[Indices, Indices]]:
        """For each function μ, the functions ν that it overlaps and the rows of those pairs."""
        return [(np.flatnonzero(rows >= 0), rows[rows >= 0]) for rows in self.rows]

    def pack(self, matrices: Array) -> Array:
        """Return symmetric matrices as vectors d, so that d · (μν|…) sums over all μ and ν."""
        return matrices[..., self.first, self.second] * self.weight

    def unpack(self, vectors: Array) -> Array:
        """Return the symmetric matrices that have these elements, and zeros elsewhere."""
        matrices = np.zeros((*vectors.shape[:-1], self.basis.size, self.basis.size))
        matrices[..., self.second, self.first] = matrices[..., self.first, self.second] = vectors
        return matrices
