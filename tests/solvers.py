"""Solvers and correlation methods such as a user might write, for the tests."""

from dataclasses import dataclass

from pyscf import fci

import huzinumba as hz


@dataclass
class FCI:
    """PySCF's full CI. It diagonalizes directly, as iterations are too loose for differences."""

    determinants: int = 1500

    def solve(self, hamiltonian):
        h = hamiltonian
        space = h.size, h.electrons
        solver = fci.direct_uhf.FCI() if h.unrestricted else fci.direct_spin1.FCI()
        energy, state = solver.kernel(
            h.one_electron, h.two_electron, *space, pspace_size=self.determinants
        )
        densities = solver.make_rdm12s if h.unrestricted else solver.make_rdm12
        return energy, *densities(state, *space)


class Scaled:
    """A correlation method for both spin cases that FNO's MP2 correction does not make exact."""

    _inner = hz.MP2(opposite_spin=2.0, same_spin=-1.0)
    check = _inner.check
    working_numbers = _inner.working_numbers
    solve = _inner.solve
    densities = _inner.densities


SCALED = hz.Method(correlation=Scaled(), name="scaled")
