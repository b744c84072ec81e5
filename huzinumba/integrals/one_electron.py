"""One-electron matrices. Beside each is the nuclear gradient of its trace with a symmetric P."""

from collections.abc import Iterator

import numpy as np

from huzinumba.arrays import Array, batches
from huzinumba.basis.shells import Basis
from huzinumba.integrals.libcint import Tables

_CHARGES_AT_ONCE = 512
_NUMBERS_AT_ONCE = 2**22


def overlap(basis: Basis) -> Array:
    """S = ⟨μ|ν⟩."""
    return Tables.of(basis).block("int1e_ovlp")


def overlap_gradient(basis: Basis, density: Array) -> Array:
    """∇ Tr(S P)."""
    return moving_bra(basis, Tables.of(basis).block("int1e_ipovlp"), density)


def kinetic(basis: Basis) -> Array:
    """T = −½ ⟨μ|∇²|ν⟩."""
    return Tables.of(basis).block("int1e_kin")


def kinetic_gradient(basis: Basis, density: Array) -> Array:
    """∇ Tr(T P)."""
    return moving_bra(basis, Tables.of(basis).block("int1e_ipkin"), density)


def position(basis: Basis) -> Array:
    """J^α = ⟨μ|α|ν⟩ (Csóka 2024 Eq. 12), measured from the atoms' centroid to keep its digits."""
    return _about_centroid(basis).block("int1e_r")


def position_gradient(basis: Basis, densities: Array) -> Array:
    """∇ Σ_α Tr(J^α P_α), with the origin held still."""
    moved_ket = _about_centroid(basis).block("int1e_irp").reshape(3, 3, basis.size, basis.size)
    return -2 * basis.by_atom(np.einsum("axmn,amn->nx", moved_ket, densities))


def _about_centroid(basis: Basis) -> Tables:
    return Tables.of(basis).about(basis.coordinates.mean(axis=0))


def attraction(basis: Basis, charges: Array, positions: Array) -> Array:
    """V = −Σ_C q_C ⟨μ| 1/|r − R_C| |ν⟩, for nuclei and point charges alike."""
    lower = np.zeros((basis.size, basis.size))
    for tables, sites, shells in _pieces(basis, positions):
        rows = basis.functions_of(shells)
        block = tables.block("int1e_grids", shells, slice(0, shells.stop))
        lower[rows, : rows.stop] -= (block.T @ charges[sites]).T
    return np.tril(lower) + np.tril(lower, -1).T


def attraction_gradient(
    basis: Basis, charges: Array, positions: Array, density: Array
) -> tuple[Array, Array]:
    """∇ Tr(V P): the part from moving the functions with their atoms, and that on the charges."""
    on_functions, on_charges = np.zeros((basis.size, 3)), np.zeros((len(charges), 3))
    for tables, sites, shells in _pieces(basis, positions):
        rows = basis.functions_of(shells)
        block = tables.block("int1e_grids_ip", shells)
        pull = 2 * charges[sites, None] * np.einsum("xcmn,mn->mcx", block, density[rows])
        on_functions[rows] += pull.sum(axis=1)
        on_charges[sites] -= pull.sum(axis=0)  # moving everything together changes nothing
    return basis.by_atom(on_functions), on_charges


def _pieces(basis: Basis, positions: Array) -> Iterator[tuple[Tables, slice, slice]]:
    """Batches of charges and of bra shells, so that memory does not grow with the charges."""
    tables = Tables.of(basis)
    for sites in batches(len(positions), _CHARGES_AT_ONCE):
        with_sites = tables.at_points(positions[sites])
        rows = _NUMBERS_AT_ONCE // (3 * basis.size * (sites.stop - sites.start))
        for shells in basis.shell_batches(rows):
            yield with_sites, sites, shells


def moving_bra(basis: Basis, derivative: Array, density: Array) -> Array:
    """∇ Tr(O P) from ⟨∇μ|O|ν⟩, for an operator that stays behind when the atoms move."""
    return -2 * basis.by_atom(np.einsum("xmn,mn->mx", derivative, density))
