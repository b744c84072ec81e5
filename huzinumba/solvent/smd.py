"""The parameters of SMD, and its CDS energy (Marenich, Cramer and Truhlar 2009).

The energy of cavitation, dispersion and solvent structure is

    G_CDS = Σ_k (σ_k + σ^[M]) A_k,

where A_k is the solvent-accessible area of atom k. Its surface tension σ_k depends on its element,
on the atoms that are bound to it, and on the solvent. σ^[M] depends on the solvent alone.
"""

import numpy as np
from scipy.spatial import KDTree

from huzinumba.atoms.units import BOHR, KCAL
from huzinumba.numerics.arrays import Array, Indices
from huzinumba.solvent.area import areas_and_gradient
from huzinumba.solvent.cavity import bondi_radii
from huzinumba.solvent.table import Descriptors

_H, _C, _N, _O, _F, _SI, _P, _S, _CL, _BR, _I = 1, 6, 7, 8, 9, 14, 15, 16, 17, 35, 53

# Lengths are in Å, and surface tensions in cal/(mol Å²).
_COULOMB_RADII = {
    _H: 1.20, _C: 1.85, _N: 1.89, _O: 1.52, _F: 1.73, _SI: 2.47, _P: 2.12, _S: 2.49, _CL: 2.38,
    _BR: 3.06,
}  # fmt: skip
_ACIDITY_OF_SMALLEST_OXYGEN = 0.43
_OXYGEN_GROWTH = 1.8  # of its radius, for each unit of acidity less
_SOLVENT_RADIUS = 0.4

Coefficients = tuple[float, float, float, float]
"""A surface tension in water, and the factors of n, α and β that give it in any other solvent."""

_ELEMENT_TENSIONS: dict[int, Coefficients] = {
    _H: (48.69, 0, 0, 0),
    _C: (129.74, 58.10, 48.10, 32.87),
    _N: (0, 32.62, 0, 0),
    _O: (0, -17.56, 193.06, -43.79),
    _F: (38.18, 0, 0, 0),
    _SI: (0, -18.04, 0, 0),
    _S: (-9.10, -33.17, 0, 0),
    _CL: (9.82, -24.31, 0, 0),
    _BR: (-8.72, -35.42, 0, 0),
}
_BOND_TENSIONS: list[tuple[int, int, float, float, int, Coefficients]] = [
    # An atom of the first element gains σ̃ (Σ T)^power, summed over the atoms of the second.
    # The two elements, r and Δr of T, the power, and σ̃:
    (_H, _C, 1.55, 0.3, 1, (-60.77, -36.37, 0, 0)),
    (_H, _O, 1.55, 0.3, 1, (0, -19.39, 0, 0)),
    (_C, _C, 1.84, 0.3, 1, (-72.95, -62.05, 0, 0)),
    (_C, _N, 1.84, 0.3, 2, (0, -99.76, 152.20, 0)),
    (_N, _C, 1.225, 0.065, 1, (84.10, 0, 0, 0)),  # a triple bond
    (_O, _C, 1.33, 0.1, 1, (68.69, -15.70, 95.99, 0)),
    (_O, _N, 1.5, 0.3, 1, (121.98, 0, 0, 79.13)),
    (_O, _O, 1.8, 0.3, 1, (0, 0, 0, -128.16)),
    (_O, _P, 2.1, 0.3, 1, (68.85, 0, 0, 0)),
]
_AMINE_TENSION: Coefficients = (-48.22, 0, -41.00, 0)
_AMINE_POWER = 1.3
_CARBON_BOND_LENGTHS = {
    _H: 1.55, _C: 1.84, _N: 1.84, _O: 1.84, _F: 1.84, _P: 2.2, _S: 2.2, _CL: 2.1, _BR: 2.3, _I: 2.6,
}  # fmt: skip
_CARBON_BOND_WIDTH = 0.3
_LONGEST_BOND = 2.9  # no T reaches further
_CALORIES = 1000 * KCAL  # per mole, in a hartree


def coulomb_radii(numbers: Indices, solvent: Descriptors) -> Array:
    """The radii of the cavity's spheres in bohr. An element that SMD has none for takes Bondi's."""
    radii = bondi_radii(numbers)
    for number, radius in _COULOMB_RADII.items():
        radii[numbers == number] = radius
    radii[numbers == _O] += _OXYGEN_GROWTH * max(_ACIDITY_OF_SMALLEST_OXYGEN - solvent.alpha, 0)
    return radii / BOHR


def cds_energy(numbers: Indices, coordinates: Array, solvent: Descriptors) -> tuple[float, Array]:
    """G_CDS in hartree, and its gradient as (atoms, 3) in hartree/bohr."""
    tensions = _SurfaceTensions(numbers, coordinates * BOHR, solvent)
    radii = (bondi_radii(numbers) + _SOLVENT_RADIUS) / BOHR
    sigma = tensions.values * BOHR**2  # for each bohr²
    areas, through_areas = areas_and_gradient(coordinates, radii, sigma)
    through_tensions = BOHR * tensions.gradient(areas * BOHR**2)
    return float(sigma @ areas) / _CALORIES, (through_areas + through_tensions) / _CALORIES


def _in_solvent(coefficients: Coefficients, solvent: Descriptors) -> float:
    """σ̃ = σ̃^[n] n + σ̃^[α] α + σ̃^[β] β. Water has values of its own."""
    in_water, by_n, by_alpha, by_beta = coefficients
    if solvent.is_water:
        return in_water
    return by_n * solvent.n + by_alpha * solvent.alpha + by_beta * solvent.beta


def _molecular_tension(solvent: Descriptors) -> float:
    """σ^[M], which is zero in water. The paper's term in β² has a coefficient of zero."""
    if solvent.is_water:
        return 0.0
    return 0.35 * solvent.gamma - 4.19 * solvent.phi**2 - 6.68 * solvent.psi**2


def _switch(distances: Array, length: Array | float, width: float) -> tuple[Array, Array]:
    """T(R) = exp(Δr / (R − Δr − r)), which is zero from R = r + Δr on, and dT/dR."""
    gap = np.minimum(distances - width - length, -1e-9)
    t = np.exp(width / gap)
    return t, -t * width / gap**2


class _SurfaceTensions:
    """σ_k + σ^[M] for each atom, in cal/(mol Å²), from positions in Å."""

    def __init__(self, numbers: Indices, positions: Array, solvent: Descriptors) -> None:
        first, second = KDTree(positions).query_pairs(_LONGEST_BOND, output_type="ndarray").T
        # Each pair stands twice, once from each of its atoms.
        self._atom = np.concatenate([first, second])
        self._partner = np.concatenate([second, first])
        self._numbers = numbers
        self._solvent = solvent
        self._offsets = positions[self._atom] - positions[self._partner]
        self._distances = np.linalg.norm(self._offsets, axis=1)

        self.values = np.full(len(numbers), _molecular_tension(solvent))
        for number, coefficients in _ELEMENT_TENSIONS.items():
            self.values[numbers == number] += _in_solvent(coefficients, solvent)
        self._slopes = np.zeros(len(self._atom))
        """Of a pair's first atom's tension by the pair's distance, but for the amine term."""
        for element, partner, length, width, power, coefficients in _BOND_TENSIONS:
            t, slope = _switch(self._distances, length, width)
            is_bond = self._is_pair(element, partner)
            bonds = self._sum_by_atom(t * is_bond)
            tension = _in_solvent(coefficients, solvent)
            self.values += tension * bonds**power
            self._slopes += tension * power * bonds[self._atom] ** (power - 1) * slope * is_bond
        self._add_amine_term()

    def _is_pair(self, element: int, partner: int) -> Array:
        return (self._numbers[self._atom] == element) & (self._numbers[self._partner] == partner)

    def _sum_by_atom(self, on_pairs: Array) -> Array:
        return np.bincount(self._atom, on_pairs, len(self._numbers)).astype(float)

    def _add_amine_term(self) -> None:
        """Nitrogen gains σ̃ [Σ_C T(N, C) m²]^1.3, where m = Σ T counts that carbon's other bonds."""
        partners = self._numbers[self._partner]
        lengths = np.array([_CARBON_BOND_LENGTHS.get(number, 0.0) for number in partners])
        t, slope = _switch(self._distances, lengths, _CARBON_BOND_WIDTH)
        from_carbon = (self._numbers[self._atom] == _C) & (lengths > 0)
        self._carbon_slopes = slope * from_carbon
        other_bonds = self._sum_by_atom(t * from_carbon)[self._atom] - t
        self._other_bonds = other_bonds * self._is_pair(_C, _N)
        self._t = t
        bracket = np.bincount(self._partner, t * self._other_bonds**2, len(self._numbers))
        tension = _in_solvent(_AMINE_TENSION, self._solvent)
        self.values += tension * bracket**_AMINE_POWER
        self._by_bracket = tension * _AMINE_POWER * bracket ** (_AMINE_POWER - 1)

    def gradient(self, areas: Array) -> Array:
        """The gradient of Σ_k σ_k A_k at fixed areas, in cal/(mol Å)."""
        by_bracket = (areas * self._by_bracket)[self._partner]
        by_other_bonds = by_bracket * 2 * self._t * self._other_bonds
        by_t = by_bracket * self._other_bonds**2
        by_t += self._sum_by_atom(by_other_bonds)[self._atom] - by_other_bonds
        by_distance = areas[self._atom] * self._slopes + by_t * self._carbon_slopes
        on_pairs = (by_distance / self._distances)[:, None] * self._offsets
        gradient = np.zeros((len(areas), 3))
        np.add.at(gradient, self._atom, on_pairs)
        np.add.at(gradient, self._partner, -on_pairs)
        return gradient
