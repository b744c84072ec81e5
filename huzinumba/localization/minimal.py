"""The free atoms' occupied orbitals, which intrinsic atomic orbitals start from."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from huzinumba.basis.library import AtomBasis, atom_basis
from huzinumba.basis.shells import Basis
from huzinumba.integrals.one_electron import overlap
from huzinumba.numerics.arrays import Array, Indices
from huzinumba.scf.atoms import superposition

_TABULATED_BASIS = "MINI"
_LAST_TABULATED_ELEMENT = 20  # calcium


def minimal_basis(basis: Basis) -> tuple[Array, Indices]:
    """The free atoms' orbitals X, as (AOs, orbitals), and the atom of each.

    They do not depend on the geometry.
    """
    free_orbitals = {atom: _free_orbitals(basis, atom) for atom in set(basis.atoms)}
    blocks = [free_orbitals[atom] for atom in basis.atoms]
    atom_of_orbital = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    return scipy.linalg.block_diag(*blocks), atom_of_orbital


def _free_orbitals(basis: Basis, atom: AtomBasis) -> Array:
    """Huzinaga's Hartree–Fock orbitals, projected on the atom's functions, or else LDA ones.

    The table goes first, since a light atom's LDA orbitals spread as far as its basis lets them.
    """

    def at_origin(*atoms: AtomBasis) -> Basis:
        return replace(basis, coordinates=np.zeros((len(atoms), 3)), atoms=atoms)

    s = overlap(at_origin(atom))
    if atom.is_ghost:
        return np.zeros((len(s), 0))
    if atom.ecp_electrons or atom.number > _LAST_TABULATED_ELEMENT:
        orbitals = superposition(at_origin(atom)).left[0]
    else:
        joint_overlap = overlap(at_origin(atom, atom_basis(_TABULATED_BASIS, atom.number)))
        orbitals = np.linalg.solve(s, joint_overlap[: len(s), len(s) :])
    return np.asarray(orbitals / np.sqrt(np.diag(orbitals.T @ s @ orbitals)))
