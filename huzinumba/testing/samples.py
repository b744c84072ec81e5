"""Tiny molecules with no symmetry. The first two atoms are a group that one bond ties to the rest.

A helium atom stands far enough from that group for LESS to drop it.
"""

from huzinumba.molecule import Molecule, PointCharges

ACTIVE = (0, 1)

_COORDINATES: list[list[float]]
_COORDINATES = [
    [0, 0, 0],
    [-0.2, 0.96, 0.03],
    [1.44, 0.02, -0.04],
    [1.66, -0.5, 0.76],
    [3.5, 1.4, -1.2],
]
_WATER = PointCharges([-0.8, 0.4, 0.4], [[-1.0, 2.7, 0.2], [-1.9, 2.8, 0.6], [-0.6, 3.5, -0.2]])

CLOSED = Molecule(["O", "H", "O", "H", "He"], _COORDINATES)
AMONG_CHARGES = Molecule(CLOSED.symbols[:4], _COORDINATES[:4], point_charges=_WATER)
RADICAL = Molecule(["N", "H", "O", "H", "He"], _COORDINATES, multiplicity=2)
ANION = Molecule(RADICAL.symbols[:4], _COORDINATES[:4], charge=-1)
WITH_SULFUR = Molecule(
    ["O", "H", "S", "H"], [*_COORDINATES[:2], [1.68, 0.02, -0.04], [1.9, -0.4, 1.22]]
)
