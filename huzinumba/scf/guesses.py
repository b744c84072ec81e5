"""Where a whole molecule's SCF starts: the free atoms, and for metals other configurations too."""

import itertools
from collections.abc import Iterator

import numpy as np

from huzinumba.basis.shells import Basis
from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.scf import atoms
from huzinumba.scf.aufbau import Aufbau
from huzinumba.scf.charge_guess import with_charges
from huzinumba.scf.mean_field import OccupiedVectors
from huzinumba.scf.problem import Problem

_D_BLOCK = {*range(21, 30), *range(39, 48), *range(57, 80), *range(89, 112)}
_F_BLOCK = {*range(58, 71), *range(90, 103)}
_SHELL_SHIFT = 0.2  # Eh; enough to move a d shell past the s orbital and the ligands'
_MOST_SPIN_PATTERNS = 4


def metals(basis: Basis) -> dict[int, int]:
    """The atoms with a d or f shell that may be open, each with that shell's l."""
    atoms_with_functions = sorted(set(basis.shells.atom.tolist()))
    real_atoms = [atom for atom in atoms_with_functions if not basis.atoms[atom].is_ghost]
    numbers = {atom: basis.atoms[atom].number for atom in real_atoms}
    return {atom: 3 if z in _F_BLOCK else 2 for atom, z in numbers.items() if z in _D_BLOCK}


def _first_fock(problem: Problem) -> Matrices:
    system = problem.hamiltonian.system
    free_atoms = atoms.superposition(system.basis)
    fock = problem.hamiltonian.fock_for_guess(free_atoms)
    if not system.strategy.charge_guess.is_taken(len(system.basis.atoms)):
        return fock
    return with_charges(system, free_atoms, fock[0], float(np.mean(problem.counts)))[None]


def starts(problem: Problem) -> Iterator[OccupiedVectors]:
    """The orbitals in the free atoms' field (SAD). Then those with the metals' open shells shifted.

    A shift of both spins changes the count of d electrons. A shift between the spins makes each
    metal high-spin, up or down. That covers every alignment of up to three metals. Of more, only
    the last two are flipped.
    """
    system = problem.hamiltonian.system
    basis = system.basis
    aufbau = Aufbau(problem)
    fock = _first_fock(problem)
    first = aufbau(problem.project(fock))
    open_shells = [
        basis.on_atoms([atom]) & (basis.function_ell == ell) for atom, ell in metals(basis).items()
    ]
    if not open_shells:
        del fock  # or it would be held through the whole SCF
        yield first
        return
    yield first

    def shift(signs: Array) -> Matrices:
        """Each metal's open shell, raised or lowered in Löwdin's AOs."""
        diagonal = signs @ np.array(open_shells)
        return np.asarray(_SHELL_SHIFT * (system.overlap_root * diagonal) @ system.overlap_root)

    for sign in (1, -1):
        yield aufbau(problem.project(fock + shift(np.full(len(open_shells), sign))))
    if len(problem.counts) == 2:
        patterns = itertools.product((1, -1), repeat=len(open_shells))
        for signs in itertools.islice(patterns, _MOST_SPIN_PATTERNS):
            splitting = shift(np.array(signs))
            yield aufbau(problem.project(fock + np.array([-splitting, splitting])))
