"""Every threshold that ``convergence=`` sets."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Precision:
    """Residuals are largest elements, in atomic units."""

    orbitals: float
    """Residual of an SCF: F D − D F in an orthonormal basis."""
    polish: float
    """An SCF goes on towards this share of that, for as long as round-off lets it gain."""
    localization: float
    """Residual of the localization conditions and of their multipliers."""
    response: float
    """Residual of the CPKS equations."""
    amplitudes: float
    """Residual of the coupled-cluster equations."""
    link_charge: float
    """How far ONIOM's Mulliken charges may stay out of balance."""
    surface_charges: float
    """Root-mean-square residual of the solvent's equations, where they are iterated."""
    surface_products: float
    """AO products with less charge are hidden from the solvent. No metric magnifies their lack."""
    integrals: float
    """Shell pairs and derivative terms with a Schwarz bound below this are left out."""
    ao_values: float
    """A shell is left out of a block of grid points where it stays below this."""
    seminumerical_exchange: float
    """A product of two primitives is left out of a block if it adds less to K at each point."""
    is_loose: bool = False
    """Whether the result may be a little off, so that the CPKS equations may end sooner."""


PRECISIONS = {
    "default": Precision(
        orbitals=1e-7,
        polish=1.0,
        localization=1e-8,
        response=3e-7,
        amplitudes=3e-7,
        link_charge=1e-6,
        surface_charges=1e-8,
        surface_products=1e-8,
        integrals=1e-10,
        ao_values=1e-6,
        seminumerical_exchange=1e-10,
    ),
    # The embedding energy is first order in the low level's residual, and a finite difference
    # magnifies it a thousandfold.
    "tight": Precision(
        orbitals=2e-11,
        polish=0.1,
        localization=1e-11,
        response=1e-9,
        amplitudes=1e-11,
        link_charge=1e-10,
        surface_charges=1e-12,
        surface_products=1e-14,
        integrals=1e-14,
        ao_values=1e-11,
        seminumerical_exchange=1e-15,
    ),
}

LOOSE = replace(
    PRECISIONS["default"],
    orbitals=2e-5,
    response=5e-5,
    integrals=1e-8,
    ao_values=3e-6,
    seminumerical_exchange=3e-9,
    is_loose=True,
)
"""In place of the default, for the steps of an optimization that are far from its end."""
LOOSE_RESIDUALS = replace(
    PRECISIONS["default"], orbitals=LOOSE.orbitals, response=LOOSE.response, is_loose=True
)
"""The same for a basis near linear dependence, which magnifies what the screening leaves out."""
NEAR_LINEAR_DEPENDENCE = 5e-5
"""The overlap's least eigenvalue in such a basis."""


def loosened(threshold: float, scale: float, loosest: float) -> float:
    """The threshold that leaves the same error in the work on a density as small as ``scale``.

    It moves in powers of ten, so that what is set up for one value can be used again.
    """
    decades = max(round(-math.log10(max(scale, 1e-30))), 0)
    return max(min(threshold * 10.0**decades, loosest), threshold)
