"""E_nl[D], the VV10 part of a functional such as ωB97M-V."""

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.hamiltonian import vv10
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import Level, Response, Term, TermDensities
from huzinumba.integrals.one_electron import overlap_gradient
from huzinumba.numerics.arrays import Array, Matrices


class NonlocalCorrelation(Term):
    """β Tr(DS) and a double sum (Vydrov and Van Voorhis 2010). See ``hamiltonian/vv10.py``."""

    @staticmethod
    def applies(level: Level) -> bool:
        return level.functional.vv10 is not None

    def at(self, density: Density) -> tuple[dict[str, float], Matrices]:
        double_sum = self.level.nonlocal_correlation()
        energy, potential = double_sum.at(density)
        constant = vv10.beta(double_sum.parameters) * self.level.system.overlap
        energy += float(np.vdot(constant, density.matrices.sum(axis=0)))
        return {"non-local correlation": energy}, potential + constant

    def response(self, density: Density) -> Response:
        return self.level.nonlocal_correlation().kernel(density)

    @classmethod
    def gradient(cls, system: System, densities: TermDensities, /) -> Array:
        """Σ weight × (E_nl[D]^(q) + Tr{F_nl[D]^(q) P}), with the grid's own motion."""
        gradient = np.zeros_like(system.basis.coordinates)
        for share in densities.shares:
            if not cls.applies(share.level):
                continue
            double_sum = share.level.nonlocal_correlation()
            at_fixed_weights, dL_dweights = double_sum.gradient(
                share.density, share.multiplier, share.with_energy
            )
            gradient += share.weight * at_fixed_weights
            gradient += share.weight * double_sum.quadrature.grid.weight_gradient(dL_dweights)
            dL_dS = vv10.beta(double_sum.parameters) * share.weighted(1.0).sum(axis=0)
            gradient += overlap_gradient(share.level.system.basis, dL_dS)
        return gradient
