"""Effective core potentials."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pyscf import gto

from huzinumba.basis.shells import Basis
from huzinumba.integrals.libcint import Tables
from huzinumba.integrals.one_electron import moving_bra
from huzinumba.numerics.arrays import Array


def potential(basis: Basis) -> Array:
    """Return the matrix ⟨μ|U|ν⟩, summed over the atoms that have an ECP."""
    centres = _centres(basis)
    if not centres:
        return np.zeros((basis.size, basis.size))
    return _block("ECPscalar", basis, centres)


def potential_gradient(basis: Basis, density: Array) -> Array:
    """Return ∇ Tr(U P) at a fixed density P, as (atoms, 3)."""
    gradient = np.zeros((len(basis.atoms), 3))
    for centre in _centres(basis):
        on_functions = moving_bra(basis, _block("ECPscalar_ipnuc", basis, [centre]), density)
        gradient += on_functions
        gradient[centre] -= on_functions.sum(axis=0)  # moving everything together changes nothing
    return gradient


def _centres(basis: Basis) -> list[int]:
    """Return the atoms that have an ECP."""
    return [index for index, atom in enumerate(basis.atoms) if atom.ecp]


def _block(name: str, basis: Basis, centres: Sequence[int]) -> Array:
    """Return ECP integrals. PySCF takes each term as one more row of libcint's shell table."""
    tables = Tables.of(basis)
    env = list(tables.env)
    rows = []
    for centre in centres:
        for term in sorted(basis.atoms[centre].ecp, key=lambda term: term.ell):
            rows.append([centre, term.ell, 1, term.power, 0, len(env), len(env) + 1, 0])
            env += [term.exponent, term.coefficient]
    env[gto.AS_ECPBAS_OFFSET] = len(tables.bas)
    env[gto.AS_NECPBAS] = len(rows)
    bas = np.vstack([tables.bas, rows]).astype(np.int32)
    extended = replace(tables, bas=bas, env=np.array(env))
    orbitals = slice(0, len(tables.bas))
    return extended.block(name, orbitals, orbitals)
