"""Free spherical atoms: their densities start an SCF, and their inner shells identify cores."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from huzinumba.atoms import elements
from huzinumba.basis.density import Density
from huzinumba.basis.functions import AtomBasis
from huzinumba.basis.shells import Basis
from huzinumba.fock.builder import FockBuilder
from huzinumba.grid import atomic
from huzinumba.hamiltonian.core import Sites
from huzinumba.hamiltonian.functional import functional
from huzinumba.hamiltonian.system import System
from huzinumba.machine import parallel
from huzinumba.machine.memory import Budget
from huzinumba.numerics.arrays import Array, Indices, Mask
from huzinumba.numerics.precision import PRECISIONS
from huzinumba.numerics.strategy import PLAIN
from huzinumba.scf.acceleration import Accelerator
from huzinumba.scf.mean_field import OccupiedVectors
from huzinumba.scf.problem import Problem
from huzinumba.scf.solver import converge
from huzinumba.scf.space import Space

CLEAR_CORE = 0.9
"""An orbital that is less like the free atoms' cores than this has mixed with valence ones."""

_TOLERANCE = 5e-4
_MOST_ITERATIONS = 200
_MEMORY = 1.0  # GiB
_GRID = atomic.rule((60, 86))  # pruning would break an f shell's symmetry


@dataclass(frozen=True, eq=False)
class _Atom:
    density_factor: Array
    """The density is this times its transpose."""
    cores: Array
    """The core orbitals."""


def _fill_shells(basis: Basis, fock: Array, electrons_by_l: Indices) -> Array:
    """The lowest orbitals of each l, scaled by the root of their share of a pair of electrons."""
    shells = basis.shells
    columns = [np.zeros((basis.size, 0))]
    for ell, electrons in enumerate(electrons_by_l):
        first_functions = shells.offsets[:-1][shells.ell == ell]
        radial = np.linalg.eigh(fock[np.ix_(first_functions, first_functions)])[1]
        full_shells = electrons / (2 * (2 * ell + 1))
        shares = np.clip(full_shells - np.arange(len(first_functions)), 0, 1)
        for m in range(2 * ell + 1):
            orbitals = np.zeros((basis.size, np.count_nonzero(shares)))
            orbitals[first_functions + m] = (radial * np.sqrt(shares))[:, shares > 0]
            columns.append(orbitals)
    return np.hstack(columns)


@functools.cache
@parallel.alone()
def _free_atom(atom: AtomBasis) -> _Atom:
    """An LDA atom with its open shells filled evenly. No option of a model enters this cache."""
    basis = Basis(np.zeros((1, 3)), (atom,))
    if atom.is_ghost:
        no_orbitals = np.zeros((basis.size, 0))
        return _Atom(no_orbitals, no_orbitals)
    sites = Sites.of(basis, None)
    system = System(basis, sites, _GRID, PRECISIONS["default"], Budget(_MEMORY), PLAIN)
    lowdin = np.linalg.inv(system.overlap_root)  # these vectors keep each function's l and m
    space = Space(lowdin, np.zeros(basis.size), dropped=0)
    name = f"SCF of the free {elements.SYMBOLS[atom.number - 1]} atom"
    lda = FockBuilder(system, functional("LDA"), None)
    problem = Problem(name, lda, (space,), (), _MOST_ITERATIONS)
    electrons = elements.electrons_by_l(atom.number, atom.ecp_electrons, f_in_core=atom.f_in_core)

    def occupy(projected_fock: Sequence[Array]) -> OccupiedVectors:
        return (_fill_shells(basis, projected_fock[0], electrons),)

    start = occupy([space.project(system.core)])
    last, _ = converge(problem, start, Accelerator(problem, occupy, _TOLERANCE, may_switch=False))
    core_electrons = elements.core_electrons_by_l(atom.number, atom.ecp_electrons)
    cores = _fill_shells(basis, space.project(last.matrices[0]), core_electrons)
    return _Atom(np.sqrt(2) * lowdin @ last.occupied[0], lowdin @ cores)


def superposition(basis: Basis) -> Density:
    """The superposition of atomic densities (SAD), as one restricted channel."""
    blocks = [_free_atom(atom).density_factor for atom in basis.atoms]
    factors = (basis.from_spherical(scipy.linalg.block_diag(*blocks)),)
    return Density(factors, factors)


def core_count(basis: Basis, atoms: Sequence[int]) -> int:
    """How many core orbitals these atoms have."""
    electrons = 0
    for atom in (basis.atoms[index] for index in atoms):
        if not atom.is_ghost:
            electrons += int(elements.core_electrons_by_l(atom.number, atom.ecp_electrons).sum())
    return electrons // 2


def core_likeness(system: System, orbitals: Array, atoms: Sequence[int]) -> Array:
    """Each orbital's share in the core orbitals that these atoms have when they are free."""
    blocks = []
    for index, atom in enumerate(system.basis.atoms):
        cores = _free_atom(atom).cores
        blocks.append(cores if index in atoms else cores[:, :0])
    cores = system.basis.from_spherical(scipy.linalg.block_diag(*blocks))
    return np.asarray(((cores.T @ system.overlap @ orbitals) ** 2).sum(axis=0))


def find_cores(system: System, occupied: Array, atoms: Sequence[int]) -> Mask:
    """Which canonical orbitals are the cores of these atoms: those most like the free atoms' own.

    These are the lowest ones, except where a metal's inner shell lies above a ligand's 2s.
    """
    order = np.argsort(-core_likeness(system, occupied, atoms))
    return np.isin(np.arange(len(order)), order[: core_count(system.basis, atoms)])
