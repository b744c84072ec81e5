"""E_xc[D], the semilocal part of a functional."""

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.grid.molecular import Grid
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import Level, Response, Term, TermDensities
from huzinumba.numerics.arrays import Array, Matrices


class ExchangeCorrelation(Term):
    """The last term of Csóka 2024 Eq. 2. ``hamiltonian/xc.py`` has its integrals."""

    @staticmethod
    def applies(level: Level) -> bool:
        return level.functional.components > 0

    def at(self, density: Density) -> tuple[dict[str, float], Matrices]:
        energy, potential = self.level.semilocal().at(density)
        return {"exchange-correlation": energy}, potential

    def response(self, density: Density) -> Response:
        return self.level.semilocal().kernel(density)

    @classmethod
    def gradient(cls, system: System, densities: TermDensities, /) -> Array:
        """Σ weight × (E_xc[D]^(q) + Tr{F_xc[D]^(q) P}), with the grid's own motion.

        Csóka 2024 leaves the grid's motion out, and Lee 2019 Eq. 28 misses the term with P = z.
        """
        gradient = np.zeros_like(system.basis.coordinates)
        integrands: dict[Grid, Array] = {}
        for share in densities.shares:
            if not cls.applies(share.level):
                continue
            semilocal = share.level.semilocal()
            part, integrand = semilocal.gradient(share.density, share.multiplier, share.with_energy)
            gradient += share.weight * part
            grid = semilocal.quadrature.grid
            integrands[grid] = integrands.get(grid, 0) + share.weight * integrand
        for grid, integrand in integrands.items():
            gradient += grid.weight_gradient(integrand)
        return gradient
