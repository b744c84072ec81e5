"""Orbitals in the Molden format."""

import functools
import math
from collections.abc import Iterator, Mapping

import numpy as np
import scipy.sparse

from huzinumba.atoms import elements
from huzinumba.basis.harmonics import on_monomials
from huzinumba.basis.shells import Basis
from huzinumba.errors import InputError
from huzinumba.numerics.arrays import Array, Matrices, Orbitals, occupancy

_LETTERS = "spdfg"
_MONOMIALS = {
    2: "xx yy zz xy xz yz",
    3: "xxx yyy zzz xyy xxy xxz xzz yzz yyz xyz",
    4: "xxxx yyyy zzzz xxxy xxxz xyyy yyyz xzzz yzzz xxyy xxzz yyzz xxyz xyyz xyzz",
}


def text(basis: Basis, sets: Mapping[str, Orbitals], fock: Matrices) -> str:
    """The Molden file for sets of occupied orbitals, such as the active ones and the environment's.

    An orbital's symmetry label is its set's name, and its energy its diagonal element of F.
    """
    if basis.shells.ell.max() >= len(_LETTERS):
        raise InputError("The Molden format ends at g functions: take a smaller basis.")
    return "\n".join(["[Molden Format]", *_atoms(basis), *_orbitals(basis, sets, fock), ""])


def _atoms(basis: Basis) -> Iterator[str]:
    """The lines for the atoms, their basis functions and the electrons in their ECPs."""
    yield "[Atoms] (AU)"
    for index, (atom, centre) in enumerate(zip(basis.atoms, basis.coordinates, strict=True), 1):
        position = " ".join(f"{x:18.12f}" for x in centre)
        # Readers take the element from the symbol, and the nucleus's charge from the third column.
        symbol = elements.SYMBOLS[atom.number - 1]
        if atom.is_ghost:
            symbol = f"X-{symbol}"
        yield f"{symbol:<2} {index:5} {atom.nuclear_charge:3} {position}"
    yield "[GTO]"
    for index, atom in enumerate(basis.atoms, 1):
        yield f"{index} 0"
        for shell in atom.shells:
            yield f" {_LETTERS[shell.ell]} {len(shell.exponents)} 1.00"
            for alpha, c in zip(shell.exponents, shell.coefficients, strict=True):
                norm = math.sqrt(math.gamma(shell.ell + 1.5) / 2 / (2 * alpha) ** (shell.ell + 1.5))
                yield f"  {alpha:.12e} {c * norm:.12e}"  # the format's primitives have unit norm
        yield ""
    if not basis.cartesian:  # which is the format's default
        yield from ("[5d]", "[7f]", "[9g]")
    if any(atom.ecp_electrons for atom in basis.atoms):
        yield "[core]"
        for index, atom in enumerate(basis.atoms, 1):
            if atom.ecp_electrons:
                yield f"{index} : {atom.ecp_electrons}"


@functools.cache
def _to_format(ell: int, cartesian: bool) -> Array:
    """The matrix from the coefficients of a shell's functions to those of the format's."""
    if ell < 2:
        return np.eye(2 * ell + 1)
    if not cartesian:  # m = 0, +1, −1, +2, −2, …
        return np.eye(2 * ell + 1)[sorted(range(2 * ell + 1), key=lambda k: (abs(k - ell), -k))]
    powers = [(w.count("x"), w.count("y"), w.count("z")) for w in _MONOMIALS[ell].split()]
    expansion = on_monomials(ell, powers, cartesian)
    # Each monomial has unit norm there. Our functions are orthonormal, which gives its norm here.
    return np.asarray((expansion * np.linalg.norm(np.linalg.inv(expansion), axis=1)).T)


def _orbitals(basis: Basis, sets: Mapping[str, Orbitals], fock: Matrices) -> Iterator[str]:
    blocks = [_to_format(ell, basis.cartesian) for ell in basis.shells.ell.tolist()]
    to_format = scipy.sparse.block_diag(blocks, format="csr")
    yield "[MO]"
    for s, (spin, matrix) in enumerate(zip(("Alpha", "Beta"), fock, strict=False)):
        for name, orbitals in sets.items():
            energies = np.einsum("mi,mi->i", orbitals[s], matrix @ orbitals[s])
            written = to_format @ orbitals[s]
            for k in np.argsort(energies):
                yield f" Sym= {name}\n Ene= {energies[k]:.10f}\n Spin= {spin}"
                yield f" Occup= {occupancy(fock):.1f}"
                yield from (f"{n:5} {c: .12e}" for n, c in enumerate(written[:, k], 1))
