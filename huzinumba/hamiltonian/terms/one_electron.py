"""Tr(D h): the kinetic energy, and the attraction of nuclei, point charges and ECPs."""

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.core import core_gradient
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import Term, TermDensities
from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.numerics.linalg import trace


class OneElectron(Term):
    """The first term of Csóka 2024 Eq. 2."""

    is_linear = True

    def at(self, density: Density) -> tuple[dict[str, float], Matrices]:
        core = self.level.system.core
        return {"one-electron": trace(density.matrices, core)}, core

    @classmethod
    def gradient(cls, system: System, densities: TermDensities, /) -> Array:
        return core_gradient(system.engine, system.sites, densities.one_particle())
