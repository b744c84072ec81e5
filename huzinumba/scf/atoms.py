"""Free spherical atoms: their densities start an SCF, and their inner shells identify cores."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from huzinumba.atoms import elements
from huzinumba.basis.density import Density
from huzinumba.basis.functions import AtomBasis
from huzinumba.basis.shells import Basis
from huzinumba.grid import atomic
from huzinumba.hamiltonian.core import Sites
from huzinumba.hamiltonian.functional import functional
from huzinumba.hamiltonian.hamiltonian import PlainHamiltonian
from huzinumba.hamiltonian.system import System
from huzinumba.machine import parallel
from huzinumba.machine.memory import Budget
from huzinumba.numerics.arrays import Array, Indices, Mask
from huzinumba.numerics.precision import PRECISIONS
from huzinumba.numerics.strategy import DEFAULT
from huzinumba.scf.acceleration import Acceleration
from huzinumba.scf.problem import Coordinates, Problem
from huzinumba.scf.solver import converge
from huzinumba.scf.space import Space

CLEAR_CORE = 0.9
"""An orbital that is less like the free atoms' cores than this has mixed with valence ones."""

_TOLERANCE = 1e-3
_ITERATIONS = 200
_BUDGET = 1.0
_GRID = replace(atomic.rule((60, 86)), draft=None)  # pruning would break an f shell's symmetry


@dataclass(frozen=True, eq=False)
class _Atom:
    factor: Array
    """D = factor @ factor.T."""
    cores: Array


def _fill(basis: Basis, fock: Array, electrons: Indices) -> Array:
    """The lowest orbitals of each l, scaled by the root of their share of a pair of electrons."""
    shells, columns = basis.shells, [np.zeros((basis.size, 0))]
    for ell, count in enumerate(electrons):
        starts = shells.offsets[:-1][shells.ell == ell]
        radial = np.linalg.eigh(fock[np.ix_(starts, starts)])[1]
        shares = np.clip(count / (2 * (2 * ell + 1)) - np.arange(len(starts)), 0, 1)
        for m in range(2 * ell + 1):
            columns.append(np.zeros((basis.size, np.count_nonzero(shares))))
            columns[-1][starts + m] = (radial * np.sqrt(shares))[:, shares > 0]
    return np.hstack(columns)


@functools.cache
@parallel.alone()
def _free_atom(own: AtomBasis) -> _Atom:
    """An LDA atom with its open shells filled evenly."""
    basis = Basis(np.zeros((1, 3)), (own,))
    system = System(
        basis, Sites.of(basis, None), _GRID, PRECISIONS["default"], Budget(_BUDGET), DEFAULT
    )
    lowdin = np.linalg.inv(system.overlap_root)  # these vectors keep each function's l and m
    space = Space(lowdin, np.zeros(basis.size), dropped=0)
    name = f"SCF of the free {elements.SYMBOLS[own.number - 1]} atom"
    level = PlainHamiltonian(system, functional("LDA"), None)
    problem = Problem(name, level, (space,), (), _ITERATIONS)
    electrons = elements.electrons_by_l(own.number, own.ecp_electrons, f_in_core=own.f_in_core)

    def occupy(fock: Sequence[Array]) -> Coordinates:
        return (_fill(basis, fock[0], electrons),)

    start = occupy([space.project(system.core)])
    last, _ = converge(problem, start, occupy, Acceleration(problem, _TOLERANCE, "never"))
    inner = elements.core_electrons_by_l(own.number, own.ecp_electrons)
    cores = _fill(basis, space.project(last.matrices[0]), inner)
    return _Atom(np.sqrt(2) * lowdin @ last.occupied[0], lowdin @ cores)


def superposition(basis: Basis) -> Density:
    """The sum of the free atoms' densities, as one restricted channel."""
    blocks = (_free_atom(own).factor for own in basis.atoms)
    factors = (basis.from_spherical(scipy.linalg.block_diag(*blocks)),)
    return Density(factors, factors)


def core_count(basis: Basis, atoms: Sequence[int]) -> int:
    """How many core orbitals these atoms have."""
    own = (basis.atoms[atom] for atom in atoms)
    return sum(int(elements.core_electrons_by_l(a.number, a.ecp_electrons).sum()) for a in own) // 2


def core_likeness(system: System, orbitals: Array, atoms: Sequence[int]) -> Array:
    """Each orbital's share in the cores that these atoms have when they are free."""
    basis = system.basis
    each = enumerate(basis.atoms)
    blocks = [_free_atom(own).cores[:, : None if atom in atoms else 0] for atom, own in each]
    cores = basis.from_spherical(scipy.linalg.block_diag(*blocks))
    return np.asarray(((cores.T @ system.overlap @ orbitals) ** 2).sum(axis=0))


def find_cores(system: System, occupied: Array, atoms: Sequence[int]) -> Mask:
    """Which canonical orbitals are the cores of these atoms: those most like the free atoms' own.

    These are the lowest ones, except where a metal's inner shell lies above a ligand's 2s.
    """
    order = np.argsort(-core_likeness(system, occupied, atoms))
    return np.isin(np.arange(len(order)), order[: core_count(system.basis, atoms)])
