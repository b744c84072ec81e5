"""VV10's double sum, kept for the densities at which it is asked for again."""

from dataclasses import dataclass, field

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.vv10 import DoubleSum, Nonlocal
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest

_SAME = 1e-13  # the largest difference between two density matrices that count as one
_DENSITIES_KEPT = 3  # the whole molecule's, and the active region's at both levels


@dataclass(frozen=True, eq=False)
class RememberingNonlocal(Nonlocal):
    """It keeps its last sums, so that the response and the gradient find the SCF's ready."""

    _kept: list[tuple[Array, DoubleSum]] = field(default_factory=list)

    def evaluate(self, density: Density) -> DoubleSum:
        total = density.matrices.sum(axis=0)
        for kept_total, double_sum in self._kept:
            if largest(total - kept_total) < _SAME:
                return double_sum
        del self._kept[_DENSITIES_KEPT - 1 :]
        double_sum = super().evaluate(density)
        self._kept.insert(0, (total, double_sum))
        return double_sum
