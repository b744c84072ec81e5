"""Which AOs the active orbitals need (Csóka 2025 §2.2)."""

from collections.abc import Sequence

import numpy as np

from huzinumba.basis.shells import Basis, width
from huzinumba.numerics.arrays import Array, Mask, Orbitals


def net_populations(basis: Basis, vectors: Array) -> Array:
    """q = Σ_i C_μi² for each shell (Csóka 2025 Eqs. 8 and 11), with functions of unit norm.

    Of all the shell's orientations, this takes the largest q: the top eigenvalue of its block.
    """
    shells = basis.shells
    populations = np.empty(len(shells.ell))
    for ell in np.unique(shells.ell):
        starts = shells.offsets[:-1][shells.ell == ell, None]
        coefficients = vectors[starts + np.arange(width(ell, basis.cartesian))]
        shell_blocks = coefficients @ coefficients.swapaxes(1, 2)
        populations[shells.ell == ell] = np.linalg.eigvalsh(shell_blocks)[:, -1]
    return np.maximum(populations, 0.0)


def needed_shells(basis: Basis, active: Orbitals, atoms: Sequence[int], threshold: float) -> Mask:
    """The active atoms' shells, and those that the active orbitals of either spin populate."""
    populations = np.max([net_populations(basis, orbitals) for orbitals in active], axis=0)
    return np.isin(basis.shells.atom, atoms) | (populations >= threshold)
