"""The geometrical counterpoise term (Kruse and Grimme 2012), through the dftd3 package."""

from dataclasses import dataclass

import numpy as np

from huzinumba.errors import one_of
from huzinumba.hamiltonian.dispersion import check_elements, interface
from huzinumba.hamiltonian.term import GeometryTerm
from huzinumba.numerics.arrays import Array, Indices

_TITLE = "The counterpoise term of r2SCAN-3c"
_LAST_ELEMENT = 86


@dataclass(frozen=True)
class Counterpoise(GeometryTerm):
    """The gCP correction that belongs to a composite method."""

    composite: str
    name = "counterpoise"

    def __post_init__(self) -> None:
        one_of("counterpoise", self.composite, ["r2scan-3c"])  # dftd3 takes any name in silence
        interface("dftd3", _TITLE)

    def energy_and_gradient(
        self, numbers: Indices, coordinates: Array, charge: float = 0.0
    ) -> tuple[float, Array]:
        check_elements(_TITLE, numbers, _LAST_ELEMENT, "use r2SCAN-D4 with a basis of your choice")
        build = interface("dftd3", _TITLE).GeometricCounterpoise
        term = build(np.array(numbers), np.array(coordinates), method="r2scan3c")
        answer = term.get_counterpoise(grad=True)
        return float(answer["energy"]), np.array(answer["gradient"])
