"""A protein's first Fock matrix, with the potential of its atoms' charges.

Neutral atoms lack the long-range field of the ions and dipoles, but feel that of the solvent. Their
first orbitals move whole electrons across the molecule, and a dozen iterations go to fetching them
back. So the charges are made self-consistent beforehand, in the free atoms' orbitals alone and with
the second-order energy ½ Σ q_A γ_AB q_B of tight binding (Elstner and others 1998).
"""

import logging

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.spatial.distance import cdist
from scipy.special import entr, expit

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.system import System
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest

log = logging.getLogger(__name__)

_HARDNESS = 0.2
"""γ_AA in Eh. It is half an atom's, so as to leave neighbours' levels much as they are."""
_TEMPERATURE = 0.01  # Eh; it lets the charges change smoothly as levels cross
_BOND_SOFTNESS = 0.6  # electrons that flow along a bond, per Eh between its atoms
_LONGEST_BOND = 3.5  # bohr
_CONVERGED = 0.01  # about, in electrons
_MOST_ITERATIONS = 30


def with_charges(system: System, free_atoms: Density, fock: Array, pairs: float) -> Array:
    """The free atoms' Fock matrix, plus the potential of the charges that so many pairs lead to."""
    basis = system.basis
    factor = free_atoms.left[0]
    electrons = np.einsum("mi,mi->i", factor, system.overlap @ factor)
    minimal = factor / np.sqrt(electrons)
    if not 0 < pairs < len(electrons):
        return fock
    atom_of = basis.function_atom[np.abs(minimal).argmax(axis=0)]
    values, vectors = np.linalg.eigh(minimal.T @ system.overlap @ minimal)
    lowdin = vectors / np.sqrt(values) @ vectors.T
    hamiltonian = lowdin @ (minimal.T @ fock @ minimal) @ lowdin
    potentials = _self_consistent_potentials(
        hamiltonian, electrons, atom_of, basis.coordinates, pairs
    )
    on_functions = potentials[basis.function_atom]
    return np.asarray(fock + system.overlap * np.add.outer(on_functions, on_functions) / 2)


def _self_consistent_potentials(
    hamiltonian: Array, free_electrons: Array, atom_of: Array, coordinates: Array, pairs: float
) -> Array:
    """The potential energy V of an electron on each atom, from the excess electrons q on all.

    V = γ q is where ½ V γ⁻¹ V, less the electrons' free energy in V, has its one minimum.
    """
    count = len(coordinates)
    distances = cdist(coordinates, coordinates)
    inverse_gamma = np.linalg.inv(1 / np.sqrt(distances**2 + _HARDNESS**-2))
    bonds = _BOND_SOFTNESS * (distances < _LONGEST_BOND)
    curvatures, modes = np.linalg.eigh(inverse_gamma + np.diag(bonds.sum(axis=1)) - bonds)
    steps = modes / np.sqrt(curvatures)  # along these the curvature is about 1
    neutral = np.bincount(atom_of, free_electrons, count)

    def objective(along_steps: Array) -> tuple[float, Array]:
        potentials = steps @ along_steps
        levels, orbitals = np.linalg.eigh(hamiltonian + np.diag(potentials[atom_of]))
        filling = _fermi_filling(levels, pairs)
        entropy = (entr(filling) + entr(1 - filling)).sum()
        free_energy = 2 * (filling @ levels - _TEMPERATURE * entropy) - neutral @ potentials
        excess = np.bincount(atom_of, orbitals**2 @ (2 * filling), count) - neutral
        assumed = inverse_gamma @ potentials
        log.debug("atomic charges: residual %.1e", largest(assumed - excess))
        return potentials @ assumed / 2 - free_energy, (assumed - excess) @ steps

    options = {"gtol": _CONVERGED, "maxfun": _MOST_ITERATIONS}
    best = minimize(objective, np.zeros(count), jac=True, method="L-BFGS-B", options=options)
    return np.asarray(steps @ best.x)


def _fermi_filling(levels: Array, pairs: float) -> Array:
    """Each level's share of a pair of electrons."""

    def filling(fermi_energy: float) -> Array:
        return np.asarray(expit((fermi_energy - levels) / _TEMPERATURE))

    return filling(
        brentq(lambda energy: filling(energy).sum() - pairs, levels[0] - 1, levels[-1] + 1)
    )
