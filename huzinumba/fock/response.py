"""Which response V[d] each step of one CPKS solve gets.

Corrections to the solution are found with the coarse grid's, and in a large molecule with exchange
by COSX. The residual that ends the solve is that of the true one.
"""

from huzinumba.basis.density import Density
from huzinumba.fock import seminumerical
from huzinumba.fock.builder import RESPONSE_COST, FockBuilder
from huzinumba.numerics.arrays import Orbitals

_APPROXIMATION_ERROR = 2e-3  # relative, of a response on the coarse grid


class ResponseBuilds:
    """V[d] at one density, both exact and approximate. They are the same if nothing is cheaper."""

    def __init__(self, builder: FockBuilder, density: Density, occupied: Orbitals) -> None:
        builder.caches.forget_last_coulomb()
        self._density = density
        self._occupied = occupied
        cheapest = builder.cheaper(with_cosx=True)
        is_approximate = cheapest is not builder
        # With loose thresholds, the coarse grid is as good as the true one for most functionals.
        if builder.system.precision.is_loose and not builder.functional.is_grid_sensitive:
            is_approximate = seminumerical.is_worthwhile(builder, RESPONSE_COST)
            builder = builder.cheaper(with_cosx=False)
        self._builder = builder
        self._exact_on = builder.response_on(density)
        self._approximate_on = cheapest.response_on(density)
        self.approximate = cheapest.response(density)
        """d ↦ about V[d]."""
        self.error = _APPROXIMATION_ERROR if is_approximate else 0.0
        """The relative error of that."""

    def exact_on_occupied(self, change: Density) -> Orbitals:
        """V[d] C_i."""
        return self._exact_on(change, self._occupied)

    def approximate_on_occupied(self, change: Density) -> Orbitals:
        """About V[d] C_i."""
        return self._approximate_on(change, self._occupied)

    def stop_approximating(self) -> None:
        """Make ``approximate`` the true response from now on."""
        self.approximate = self._builder.response(self._density)
        self.error = 0.0
