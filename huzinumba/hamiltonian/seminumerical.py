"""A draft of the exchange matrix, with one electron on a small grid (Friesner 1985).

K_μν = Σ_g w_g φ_μ(g) Σ_λ A_νλ(g) Σ_σ D_λσ φ_σ(g), screened as Neese, Wennmohs, Hansen and Becker
2009 do. It is right to about a hundredth, which is enough to guide iterations.
"""

from collections.abc import Iterator

import numpy as np

from huzinumba.coulomb.pointwise import PointPotentials
from huzinumba.grid.quadrature import Patch, Quadrature
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest, symmetric

_NEGLIGIBLE = 7e-7  # of a term, relative to the density's largest element


class Seminumerical:
    """For one basis and one operator, 1/r or erf(ωr)/r."""

    def __init__(self, quadrature: Quadrature, omega: float) -> None:
        self._quadrature, self._potentials = quadrature, PointPotentials(quadrature.basis, omega)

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
                        grid.blocks.points[block], vectors, _NEGLIGIBLE
                    )
                    total[functions] += (ao / size) @ found.T
            return total.astype(float)

        return scale * symmetric(self._quadrature.of_values(work, np.float32))
