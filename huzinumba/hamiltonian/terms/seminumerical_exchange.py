"""−½ c Tr(D K[D]) / n with ``exchange="cosx"``, in the place of the two-electron term's K."""

from collections import defaultdict

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.coulomb.pointwise import PotentialDerivatives
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import Level, MeanFieldShare, Response, Term, TermDensities
from huzinumba.hamiltonian.terms.two_electron import EXCHANGE
from huzinumba.numerics.arrays import Array, Matrices, occupancy


class SeminumericalExchange(Term):
    """Exact exchange with one electron on a grid. ``hamiltonian/cosx.py`` has its integrals."""

    @staticmethod
    def applies(level: Level) -> bool:
        return bool(level.functional.exchange) and level.system.exchange_rule is not None

    def at(self, density: Density) -> tuple[dict[str, float], Matrices]:
        n = occupancy(density.matrices)
        energy = 0.0
        potential = np.zeros(density.matrices.shape)
        for omega, c in self.level.functional.exchange:
            for matrix, channel in zip(potential, density.matrices, strict=True):
                channel_energy, exchange = self.level.cosx(omega).energy_and_matrix(channel)
                energy -= c / n * channel_energy
                matrix -= c / n * exchange
        return {EXCHANGE: energy}, potential

    def response(self, density: Density) -> Response:
        """K is linear, so the response to d is −c K[d] / n."""
        n = occupancy(density.matrices)

        def response(change: Density) -> Matrices:
            potential = np.zeros(change.matrices.shape)
            for omega, c in self.level.functional.exchange:
                for matrix, channel in zip(potential, change.matrices, strict=True):
                    matrix -= c / n * self.level.cosx(omega).of_change(channel)
            return potential

        return response

    @classmethod
    def gradient(cls, system: System, densities: TermDensities, /) -> Array:
        """Of −Σ weight × c Tr{K[D] (½ D + P)} / n, with the motion of the grid and of its fit."""
        by_basis = defaultdict(list)
        for share in densities.shares:
            if cls.applies(share.level):
                by_basis[share.level.system.basis].append(share)
        gradient = np.zeros_like(system.basis.coordinates)
        for shares in by_basis.values():
            gradient += _gradient_in_one_basis(shares)
        return gradient


def _gradient_in_one_basis(shares: list[MeanFieldShare]) -> Array:
    system = shares[0].level.system
    fit = system.cosx(0.0).fit
    slopes = PotentialDerivatives(system.cosx(0.0).potentials)
    gradient = np.zeros_like(system.basis.coordinates)
    dL_dweights = np.zeros_like(fit.quadrature.grid.weights)
    dL_dQ = np.zeros_like(fit.matrix)
    for share in shares:
        n = occupancy(share.density.matrices)
        for d, p in zip(share.density.matrices, share.weighted(0.5), strict=True):
            # With no multiplier, what meets K[D] is a multiple of D, which halves the work.
            multiplier, factor = (p, 1.0) if share.multiplier else (d, share.energy_weight / 2)
            for omega, c in share.level.functional.exchange:
                derivatives = system.cosx(omega).derivatives(d, multiplier, slopes)
                weight = -factor * c / n
                gradient += weight * derivatives.gradient
                dL_dweights += weight * derivatives.dL_dweights
                dL_dQ += weight * derivatives.dL_dQ
    through_fit, fit_by_weights = fit.gradient(dL_dQ)
    through_weights = fit.quadrature.grid.weight_gradient(dL_dweights + fit_by_weights)
    return gradient + through_fit + through_weights
