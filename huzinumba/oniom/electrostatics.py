"""How a model system meets more charge on its sites: directly, and through a solvent."""

from dataclasses import replace

import numpy as np

from huzinumba.gradient.assembly import padded_sum
from huzinumba.hamiltonian import core
from huzinumba.hamiltonian.system import System
from huzinumba.numerics.arrays import Array, Indices
from huzinumba.solvent.reaction import Solute


def _on_all_sites(system: System, indices: Indices, q: Array) -> Array:
    added = np.zeros_like(system.sites.charges)
    added[indices] = q
    return added


def potentials(system: System, density: Array, indices: Indices) -> Array:
    """The electrostatic potential φ at some sites: the energy's derivative by their charges."""
    direct = core.potentials(system.engine, system.sites, density, indices)
    if system.continuum is None:
        return direct
    return direct + system.reaction_field().on_sites(Solute(density, system.sites.charges))[indices]


def operator(system: System, indices: Indices, q: Array) -> Array:
    """The derivative of Σ_A q_A φ_A by the density."""
    direct = core.attraction(system.engine, system.sites.positions[indices], q)
    if system.continuum is None:
        return direct
    return direct + system.reaction_field().response(
        Solute(None, _on_all_sites(system, indices, q))
    )


def gradient(system: System, density: Array, indices: Indices, q: Array) -> Array:
    """The nuclear gradient of Σ_A q_A φ_A, at a fixed density."""
    sites = system.sites
    added = _on_all_sites(system, indices, q)
    on_nuclei = replace(sites, charges=sites.charges + added).repulsion_gradient()
    on_electrons = core.attraction_gradient(system.engine, sites.positions, added, density)
    direct = on_nuclei - sites.repulsion_gradient() + on_electrons
    if system.continuum is None:
        return direct
    pair = Solute(density, sites.charges), Solute(None, added)
    return padded_sum(direct, system.reaction_field().gradient([pair]))
