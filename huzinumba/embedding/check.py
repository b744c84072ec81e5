"""One whole-molecule Fock build at the high level, which measures the embedding's error."""

from dataclasses import replace

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.hamiltonian import Hamiltonian
from huzinumba.numerics.arrays import Array, occupancy
from huzinumba.numerics.linalg import complement
from huzinumba.scf.mean_field import OccupiedVectors
from huzinumba.scf.space import Space

_LEAST_GAP = 0.1  # Eh; a smaller one would make too much of its excitation


def whole_energy(high: Hamiltonian, space: Space, occupied: OccupiedVectors) -> tuple[float, float]:
    """E₁[D] of these orbitals, and a second-order estimate of what an SCF would gain from there.

    Both need exchange only on the occupied orbitals, which costs a fraction of the whole matrix.
    """
    orbitals = tuple(space.vectors @ vectors for vectors in occupied)
    n = occupancy(orbitals)
    without_exchange = replace(high, functional=replace(high.functional, exchange=()))
    fock = without_exchange.fock(Density.of(orbitals))
    energy = fock.energy
    relaxation = 0.0
    for c_i, vectors, matrix in zip(orbitals, occupied, fock.matrices, strict=True):
        exchange_on_occupied = np.zeros_like(c_i)
        for omega, weight in high.functional.exchange:
            exchange_on_occupied -= weight * high.exchange(omega).times_occupied(c_i)
        energy += 0.5 * n * float(np.vdot(c_i, exchange_on_occupied))
        c_a = space.vectors @ complement(vectors)
        relaxation += n * _second_order(c_a, matrix, c_i, matrix @ c_i + exchange_on_occupied)
    return energy, relaxation


def _second_order(c_a: Array, local_fock: Array, c_i: Array, fock_on_occupied: Array) -> float:
    """−Σ F_ai² / (ε_a − ε_i). The ε_a do without exchange, which hardly lowers them."""
    virtual_energies, particles = np.linalg.eigh(c_a.T @ local_fock @ c_a)
    occupied_energies, holes = np.linalg.eigh(c_i.T @ fock_on_occupied)
    f_ai = particles.T @ (c_a.T @ fock_on_occupied) @ holes
    gaps = np.subtract.outer(virtual_energies, occupied_energies)
    return -float(np.sum(f_ai**2 / np.maximum(gaps, _LEAST_GAP)))
