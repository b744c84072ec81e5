"""A basis placed on the atoms of one geometry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from huzinumba.basis.functions import AtomBasis, Shell
from huzinumba.numerics.arrays import Array, Indices, Mask, offsets_of


def momenta(ell: int, cartesian: bool) -> range:
    """The angular momenta in a shell. A Cartesian one has rˡ Y_km for k = l, l − 2 and so on."""
    return range(ell, -1 if cartesian else ell - 1, -2)


def width(ell: int, cartesian: bool) -> int:
    """The number of functions in a shell."""
    return (ell + 1) * (ell + 2) // 2 if cartesian else 2 * ell + 1


class ShellArrays(NamedTuple):
    """The shells as flat arrays, for kernels."""

    centres: Array
    atom: Indices
    ell: Indices
    offsets: Indices
    """First function of each shell."""
    primitives: Indices
    """First primitive of each shell."""
    exponents: Array
    coefficients: Array

    @property
    def cartesian(self) -> bool:
        """Whether any shell has more than its spherical functions."""
        return bool(self.offsets[-1] > 2 * self.ell.sum() + len(self.ell))


@dataclass(frozen=True, eq=False)
class Basis:
    """Spherical Gaussians in the order atom, shell, m (for p: x, y, z).

    A ``cartesian`` shell goes on with its lower ``momenta``. Unlike the monomials that they span,
    these are orthonormal, so that Löwdin populations do not change when the molecule turns.
    """

    coordinates: Array
    atoms: tuple[AtomBasis, ...]
    kept: Mask | None = None
    """Which of the atoms' shells are in use. None means all."""
    cartesian: bool = False

    @cached_property
    def _every_shell(self) -> list[tuple[int, Shell]]:
        return [
            (atom, shell) for atom, element in enumerate(self.atoms) for shell in element.shells
        ]

    @cached_property
    def _widths(self) -> Indices:
        return np.array([width(shell.ell, self.cartesian) for _, shell in self._every_shell])

    @cached_property
    def _in_use(self) -> Mask:
        return np.ones(len(self._every_shell), dtype=bool) if self.kept is None else self.kept

    @cached_property
    def shells(self) -> ShellArrays:
        """The shells in use."""
        in_use = [self._every_shell[k] for k in np.flatnonzero(self._in_use)]
        shells = [shell for _, shell in in_use]
        ell = np.array([shell.ell for shell in shells])
        return ShellArrays(
            centres=np.array(self.coordinates),
            atom=np.array([atom for atom, _ in in_use]),
            ell=ell,
            offsets=offsets_of(self._widths[self._in_use]),
            primitives=offsets_of(np.array([len(shell.exponents) for shell in shells])),
            exponents=np.concatenate([shell.exponents for shell in shells]),
            coefficients=np.concatenate([shell.coefficients for shell in shells]),
        )

    @property
    def size(self) -> int:
        """The number of functions."""
        return int(self.shells.offsets[-1])

    @cached_property
    def function_atom(self) -> Indices:
        """The atom of each function."""
        return np.repeat(self.shells.atom, np.diff(self.shells.offsets))

    @cached_property
    def function_ell(self) -> Indices:
        """The angular momentum of each function."""
        shell_momenta = [k for ell in self.shells.ell for k in momenta(ell, self.cartesian)]
        return np.repeat(shell_momenta, 2 * np.array(shell_momenta) + 1)

    @cached_property
    def functions(self) -> Indices:
        """Where each function stands when no shell is left out."""
        return np.flatnonzero(np.repeat(self._in_use, self._widths))

    @cached_property
    def nuclear_charges(self) -> Array:
        """Each atom's Z, less the electrons that an ECP replaces, or 0 for a ghost."""
        return np.array([atom.nuclear_charge for atom in self.atoms], dtype=float)

    def on_atoms(self, atoms: Sequence[int]) -> Mask:
        """Which functions sit on these atoms."""
        return np.isin(self.function_atom, atoms)

    def keeping(self, shells: Mask | None) -> "Basis":
        """The basis with only these of the atoms' shells in use, or with all of them for None."""
        return replace(self, kept=shells)

    def spread(self, rows: Array) -> Array:
        """Rows for these functions, with rows of zeros for those that were left out."""
        padded = np.zeros((self._widths.sum(), *rows.shape[1:]))
        padded[self.functions] = rows
        return padded

    def from_spherical(self, rows: Array) -> Array:
        """Rows for the spherical functions of every shell, as rows for the functions in use."""
        if self.cartesian:
            ell = np.repeat([shell.ell for _, shell in self._every_shell], self._widths)
            spherical = rows
            rows = np.zeros((len(ell), *spherical.shape[1:]))
            rows[self.keeping(None).function_ell == ell] = spherical
        return rows[self.functions]

    def by_atom(self, values: Array) -> Array:
        """Sum an array over the functions of each atom, along its first axis."""
        total = np.zeros((len(self.atoms), *values.shape[1:]))
        np.add.at(total, self.function_atom, values)
        return total

    def shell_batches(self, functions: int) -> list[slice]:
        """Runs of whole shells, each with about this many functions."""
        offsets = self.shells.offsets
        starts = np.unique(offsets[:-1] // max(functions, 1), return_index=True)[1]
        return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(offsets) - 1], strict=True)]

    def functions_of(self, shells: slice) -> slice:
        """The functions of a run of shells."""
        return slice(self.shells.offsets[shells.start], self.shells.offsets[shells.stop])
