"""The atoms that carry unpaired electrons, which an automatic region always has."""

import numpy as np

from huzinumba.numerics.arrays import Array

_SPIN_POPULATION = 0.2  # an atom with more is always active
_SHARE_OF_LARGEST = 0.7  # where the spin is spread out, atoms with this share of the most count


def atoms_with_spin(populations: Array) -> dict[int, str]:
    """Each atom with much spin in any structure, and the reason. Rows are the structures."""
    largest = np.abs(populations).max(axis=0)
    threshold = np.clip(_SHARE_OF_LARGEST * largest.max(), _SPIN_POPULATION / 4, _SPIN_POPULATION)
    atoms = np.flatnonzero(largest > threshold).tolist()
    return {atom: f"carries a spin of {largest[atom]:.2f}" for atom in atoms}
