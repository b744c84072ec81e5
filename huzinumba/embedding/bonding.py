"""Bond orders and spin populations, which show where two functionals will disagree."""

import numpy as np

from huzinumba.hamiltonian.system import System
from huzinumba.numerics.arrays import Array, Orbitals, occupancy


def bond_orders(system: System, orbitals: Orbitals) -> Array:
    """Wiberg's bond orders of these orbitals, between all atoms, in Löwdin's AOs."""
    squared_density = np.zeros_like(system.overlap)
    for c in orbitals:
        lowdin = system.overlap_root @ c
        squared_density += (lowdin @ lowdin.T) ** 2
    orders = 2 * occupancy(orbitals) * system.basis.by_atom(system.basis.by_atom(squared_density).T)
    return orders - np.diag(orders.diagonal())


def spins(system: System, orbitals: Orbitals) -> Array:
    """Mulliken's spin population of each atom."""
    populations = [system.basis.by_atom((c * (system.overlap @ c)).sum(axis=1)) for c in orbitals]
    return populations[0] - populations[-1]
