"""The dispersion of ωB97X-D (Chai and Head-Gordon 2008).

    E = −s₆ Σ_{A<B} √(C₆,A C₆,B) / R⁶ × 1 / (1 + a ((R_A + R_B) / R)¹²)

The coefficients and the van der Waals radii are those of D2 (Grimme 2006, Table 1).
"""

from dataclasses import dataclass

import numpy as np
from scipy import constants

from huzinumba.atoms import elements
from huzinumba.errors import InputError
from huzinumba.hamiltonian.term import GeometryTerm
from huzinumba.numerics.arrays import Array, Indices

_BOHR = constants.value("Bohr radius")  # m
_MOLAR_HARTREE = constants.value("Hartree energy") * constants.Avogadro  # J/mol

# fmt: off
_C6 = 1e-54 / (_MOLAR_HARTREE * _BOHR**6) * np.array([  # from J nm⁶/mol, a line for each period
    0.14, 0.08,
    1.61, 1.61, 3.13, 1.75, 1.23, 0.70, 0.75, 0.63,
    5.71, 5.71, 10.79, 9.23, 7.84, 5.57, 5.07, 4.61,
    *[10.80] * 12, 16.99, 17.10, 16.37, 12.64, 12.47, 12.01,
    *[24.67] * 12, 37.32, 38.71, 38.44, 31.74, 31.50, 29.99,
])
_RADII = 1e-10 / _BOHR * np.array([  # from Å
    1.001, 1.012,
    0.825, 1.408, 1.485, 1.452, 1.397, 1.342, 1.287, 1.243,
    1.144, 1.364, 1.639, 1.716, 1.705, 1.683, 1.639, 1.595,
    1.485, 1.474, *[1.562] * 10, 1.650, 1.727, 1.760, 1.771, 1.749, 1.727,
    1.628, 1.606, *[1.639] * 10, 1.672, 1.804, 1.881, 1.892, 1.892, 1.881,
])
# fmt: on


@dataclass(frozen=True)
class ChaiHeadGordon(GeometryTerm):
    """Pairwise C₆ dispersion with their damping. ωB97X-D has s₆ = 1 and a = 6."""

    s6: float
    a: float
    name = "dispersion"

    def energy_and_gradient(
        self, numbers: Indices, coordinates: Array, charge: float = 0.0
    ) -> tuple[float, Array]:
        """Among these atoms alone, whatever their ``charge``."""
        heaviest = int(np.max(numbers))
        if heaviest > len(_C6):
            symbol = elements.SYMBOLS[heaviest - 1]
            raise InputError(
                f"The dispersion of ωB97X-D has no coefficients for {symbol}, since they end at "
                "Xe: use ωB97X-D3, ωB97X-D4 or ωB97X-V."
            )
        rows = np.asarray(numbers) - 1
        c6 = self.s6 * np.sqrt(np.outer(_C6[rows], _C6[rows]))
        damping = self.a * np.add.outer(_RADII[rows], _RADII[rows]) ** 12
        offsets = coordinates[:, None] - coordinates
        r2 = (offsets**2).sum(axis=2)
        denominator = r2**6 + damping  # in this form an atom adds nothing with itself
        energy = -0.5 * np.sum(c6 * r2**3 / denominator)
        dE_dr2 = -3 * c6 * r2**2 * (damping - r2**6) / denominator**2
        return float(energy), 2 * np.einsum("ab,abx->ax", dE_dr2, offsets)
