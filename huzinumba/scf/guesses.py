"""Where a whole molecule's SCF starts: the free atoms, and for metals other configurations too."""

import itertools
from collections.abc import Iterator

import numpy as np

from huzinumba.basis.shells import Basis
from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.scf import atoms
from huzinumba.scf.aufbau import Aufbau
from huzinumba.scf.problem import Coordinates, Problem

_D_BLOCK = {*range(21, 30), *range(39, 48), *range(57, 80), *range(89, 112)}
_F_BLOCK = {*range(58, 71), *range(90, 103)}
_SHIFT = 0.2  # Eh; enough to move a d shell past the s level and the ligands'
_SPIN_PATTERNS = 4


def metals(basis: Basis) -> dict[int, int]:
    """The atoms with a d or f shell that may be open, and that shell's l."""
    present = set(basis.shells.atom.tolist())
    numbers = {atom: basis.atoms[atom].number for atom in sorted(present)}
    return {atom: 3 if z in _F_BLOCK else 2 for atom, z in numbers.items() if z in _D_BLOCK}


def starts(problem: Problem) -> Iterator[Coordinates]:
    """The orbitals in the free atoms' field. Then those with the metals' open shells shifted.

    A shift of both spins changes the count of d electrons. A shift between the spins makes each
    metal high-spin, parallel or antiparallel to the first.
    """
    system = problem.hamiltonian.system

    def occupy(projected: list[Array]) -> Coordinates:
        return Aufbau(problem)(projected)  # one each, so that no eigenvectors are kept

    fock = problem.hamiltonian.sketch.fock(atoms.superposition(system.basis)).matrices
    yield occupy(problem.project(fock))
    if not (found := metals(system.basis)):
        return
    ell = system.basis.function_ell
    own = np.array([system.basis.on_atoms([atom]) & (ell == k) for atom, k in found.items()])

    def shift(signs: Array) -> Matrices:
        return np.asarray(_SHIFT * (system.overlap_root * (signs @ own)) @ system.overlap_root)

    for sign in (1, -1):
        yield occupy(problem.project(fock + shift(np.full(len(found), sign))))
    patterns = itertools.product((1, -1), repeat=len(found)) if len(problem.counts) > 1 else ()
    for signs in itertools.islice(patterns, _SPIN_PATTERNS):
        split = shift(np.array(signs))
        yield occupy(problem.project(fock + np.array([-split, split])))
