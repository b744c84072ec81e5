"""A draft of the exchange matrix, with one electron on a small grid (Friesner 1985).

K_μν = Σ_g w_g φ_μ(g) Σ_λ A_νλ(g) Σ_σ D_λσ φ_σ(g), screened as Neese, Wennmohs, Hansen and Becker
2009 do. It is right to about a hundredth, which is enough to guide iterations.
"""

from collections.abc import Callable, Iterator

import numpy as np

from huzinumba.basis.shells import Basis
from huzinumba.coulomb.pointwise import PointPotentials
from huzinumba.grid.atomic import FOR_EXCHANGE, GridRule
from huzinumba.grid.molecular import Grid
from huzinumba.grid.quadrature import Patch, Quadrature
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest, symmetric

_AO_VALUES = 1e-4
_FINER_FROM = 900  # functions; then one exact build more would cost more than all the sketches


class Seminumerical:
    """For one basis and one operator, 1/r or erf(ωr)/r.

    A term is left out below ``threshold`` times the density's largest element.
    """

    def __init__(self, basis: Basis, grid: Grid, omega: float, threshold: float) -> None:
        self._quadrature, self._threshold = Quadrature(basis, grid, _AO_VALUES), threshold
        self._potentials = PointPotentials(basis, omega)

    @classmethod
    def of(cls, basis: Basis, grid_of: Callable[[GridRule], Grid], omega: float) -> "Seminumerical":
        """As accurate as pays for this basis."""
        if basis.size < _FINER_FROM:
            return cls(basis, grid_of(FOR_EXCHANGE), omega, 7e-7)
        return cls(basis, grid_of(FOR_EXCHANGE.finer or FOR_EXCHANGE), omega, 1e-7)

    def exchange(self, density: Array) -> Array:
        """K[D], for a symmetric D of any rank and size."""
        grid, scale = self._quadrature.grid, largest(density) or 1.0
        unit = (density / scale).astype(np.float32)

        def work(patches: Iterator[Patch]) -> Array:
            total = np.zeros_like(unit)
            for patch in patches:
                for block, (functions, ao) in zip(patch.members, patch.values(), strict=True):
                    size = np.abs(ao).max(axis=0, initial=1e-10)  # so that screening sees it
                    vectors = unit[functions].T @ (ao * np.float32(size * grid.weights[block]))
                    found = self._potentials.applied(
                        grid.blocks.points[block], vectors, self._threshold
                    )
                    total[functions] += (ao / size) @ found.T
            return total.astype(float)

        return scale * symmetric(self._quadrature.of_values(work, np.float32))
