"""libcint's tables for a basis, and the two ways to call it: by block, or by address."""

import ctypes
import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from pyscf import gto
from pyscf.gto import moleintor

from huzinumba.basis.harmonics import on_monomials
from huzinumba.basis.shells import Basis, width
from huzinumba.numerics.arrays import Array, Indices

_COMPONENTS = {"int1e_r": 3, "int1e_irp": 9}
_SYMMETRIC = ("int1e_ovlp", "int1e_kin", "int1e_r", "int2c2e")


@functools.cache
def _from_monomials(ell: int) -> Array:
    """Return [our function, libcint's monomial] of a Cartesian shell. For s and p they agree."""
    powers = [(x, y, ell - x - y) for x in range(ell, -1, -1) for y in range(ell - x, -1, -1)]
    return on_monomials(ell, powers, cartesian=True) if ell > 1 else np.eye(len(powers))


@dataclass(frozen=True, eq=False)
class Tables:
    """The ``atm``, ``bas`` and ``env`` arrays of libcint's manual."""

    atm: Indices
    bas: Indices
    env: Array
    cartesian: bool = False

    @classmethod
    def of(cls, basis: Basis, omega: float = 0.0) -> "Tables":
        """Return the tables of a basis. With ω > 0, the two-electron operator is erf(ωr)/r."""
        coordinates = basis.coordinates
        shells = basis.shells
        atm = np.zeros((len(coordinates), gto.ATM_SLOTS), dtype=np.int32)
        atm[:, gto.PTR_COORD] = gto.PTR_ENV_START + 3 * np.arange(len(coordinates))
        env = np.concatenate([np.zeros(gto.PTR_ENV_START), coordinates.ravel()])
        env[gto.PTR_RANGE_OMEGA] = omega
        bas = np.zeros((len(shells.ell), gto.BAS_SLOTS), dtype=np.int32)
        bas[:, gto.ATOM_OF] = shells.atom
        bas[:, gto.ANG_OF] = shells.ell
        bas[:, gto.NPRIM_OF] = np.diff(shells.primitives)
        bas[:, gto.NCTR_OF] = 1
        bas[:, gto.PTR_EXP] = len(env) + shells.primitives[:-1]
        bas[:, gto.PTR_COEFF] = bas[:, gto.PTR_EXP] + len(shells.exponents)
        env = np.concatenate([env, shells.exponents, shells.coefficients])
        return cls(atm, bas, env, shells.cartesian)

    def about(self, origin: Array) -> "Tables":
        """Return a copy in which multipoles are measured from ``origin``."""
        env = self.env.copy()
        env[gto.PTR_COMMON_ORIG : gto.PTR_COMMON_ORIG + 3] = origin
        return replace(self, env=env)

    def block(self, name: str, rows: slice | None = None, columns: slice | None = None) -> Array:
        """Return two-index integrals for ranges of shells, or all. Components come first."""
        symmetric = name in _SYMMETRIC and rows is None and columns is None
        if rows is None:
            rows = slice(0, len(self.bas))
        if columns is None:
            columns = slice(0, len(self.bas))
        shells = (rows.start, rows.stop, columns.start, columns.stop)
        components = _COMPONENTS.get(name, 3 if "ip" in name else 1)
        tables = self.atm, self.bas, self.env
        hermi = int(symmetric)
        integrals = moleintor.getints(
            self.full_name(name), *tables, shells, components, hermi=hermi
        )
        if not self.cartesian:
            return integrals
        left = self._mixing(rows)
        right = self._mixing(columns)
        matrices = integrals.reshape(-1, *integrals.shape[-2:])
        return np.reshape([left @ matrix @ right.T for matrix in matrices], integrals.shape)

    def full_name(self, name: str) -> str:
        """Return the name of libcint's routine for Cartesian or spherical functions."""
        return f"{name}_cart" if self.cartesian else f"{name}_sph"

    def _mixing(self, shells: slice) -> Any:
        """Return the sparse matrix that takes libcint's monomials to our Cartesian functions."""
        blocks = [_from_monomials(ell) for ell in self.bas[shells, gto.ANG_OF].tolist()]
        return scipy.sparse.block_diag(blocks, format="csr")


class Routine:
    """One of libcint's two-electron routines, in the form that the Numba kernels call."""

    def __init__(self, name: str, tables: Tables) -> None:
        function = getattr(moleintor.libcgto, tables.full_name(name))
        self._optimizer = moleintor.make_cintopt(tables.atm, tables.bas, tables.env, name)
        address = ctypes.cast(function, ctypes.c_void_p).value
        optimizer = self._optimizer.value or 0
        arrays = tables.atm, tables.bas, tables.env, _stacked_mixing(tables)
        self.arguments: tuple[Any, ...] = address, optimizer, *arrays
        """Valid only as long as this object lives, since it owns the optimizer."""


def _stacked_mixing(tables: Tables) -> Array:
    """Return ``_from_monomials`` of each l, padded with zeros. Spherical functions need none."""
    count = int(tables.bas[:, gto.ANG_OF].max()) + 1 if tables.cartesian else 0
    size = width(count - 1, cartesian=True)
    stacked = np.zeros((count, size, size))
    for ell in range(count):
        mixing = _from_monomials(ell)
        stacked[ell, : len(mixing), : len(mixing)] = mixing
    return stacked
