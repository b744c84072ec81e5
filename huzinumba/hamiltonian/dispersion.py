"""Dispersion: that of ωB97X-D, and D3 and D4 through dftd3 and dftd4, which may be missing.

D3 is two-body, with zero damping (Grimme 2010) or Becke and Johnson's (Grimme 2011). D4 has its
three-body term, and charges from its own equilibration, as is dftd4's default.
"""

import importlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from huzinumba.atoms import elements
from huzinumba.errors import InputError
from huzinumba.hamiltonian.chai_head_gordon import ChaiHeadGordon
from huzinumba.hamiltonian.names import plain
from huzinumba.hamiltonian.term import GeometryTerm
from huzinumba.numerics.arrays import Array, Indices


class _Model(NamedTuple):
    title: str
    package: str
    damping: str
    """The package's class."""
    numbers: tuple[str, ...]
    has_three_body: bool


MODELS = {
    "D3BJ": _Model("D3(BJ)", "dftd3", "RationalDampingParam", ("s6", "s8", "a1", "a2"), False),
    "D3ZERO": _Model("D3(0)", "dftd3", "ZeroDampingParam", ("s6", "s8", "rs6", "rs8"), False),
    "D4": _Model("D4", "dftd4", "DampingParam", ("s6", "s8", "a1", "a2"), True),
}
CHAI_HEAD_GORDON = "CHG"
"""The model of ωB97X-D, which needs no package. It is no suffix, since no other name takes it."""
_LAST_ELEMENT = 103
# Grimme and others 2021. Asked by this name, dftd4 would take s9 = 1 and its usual charge scaling.
_R2SCAN_3C_DAMPING = {"s6": 1.0, "s8": 0.0, "s9": 2.0, "a1": 0.42, "a2": 5.65}
_R2SCAN_3C_SCALING = {"ga": 2.0, "gc": 1.0}


class NoParameters(InputError):
    """The package is there, but does not know the name."""


def interface(package: str, purpose: str) -> Any:
    """The Python interface of dftd3 or dftd4, or an error that says how to install it."""
    try:
        return importlib.import_module(f"{package}.interface")
    except ImportError:
        raise InputError(
            f"{purpose} needs the package {package}, which is missing: run pip install {package}, "
            f"or conda install -c conda-forge {package}-python where pip finds no wheel."
        ) from None


def check_elements(title: str, numbers: Indices, last: int, remedy: str) -> None:
    """Ask before evaluating: beyond its tables, a library may end the process."""
    heaviest = int(np.max(numbers))
    if heaviest > last:
        raise InputError(
            f"{title} has no coefficients for {elements.SYMBOLS[heaviest - 1]}, since they end at "
            f"{elements.SYMBOLS[last - 1]}: {remedy}."
        )


@dataclass(frozen=True)
class Dispersion(GeometryTerm):
    """A dispersion correction with one set of damping parameters."""

    parameters: str | tuple[float, ...]
    """The package's name for them, or the ``numbers`` of the model."""
    model: str = "D3BJ"
    name = "dispersion"

    def __post_init__(self) -> None:
        if self.model == CHAI_HEAD_GORDON:
            _chai_head_gordon(self.parameters)
        else:
            self._damping()

    @property
    def _is_r2scan_3c(self) -> bool:
        return self.model == "D4" and plain(str(self.parameters)).startswith("R2SCAN3C")

    def _damping(self) -> Any:
        """The parameters, as the package takes them."""
        model = MODELS[self.model]
        damping = getattr(interface(model.package, model.title), model.damping)
        if self._is_r2scan_3c:
            return damping(**_R2SCAN_3C_DAMPING)
        try:
            if isinstance(self.parameters, str):
                return damping(method=self.parameters.lower(), atm=model.has_three_body)
            numbers = np.asarray_chkfinite(self.parameters, dtype=float).tolist()
            by_name = dict(zip(model.numbers, numbers, strict=True))
            return damping(**by_name, s9=float(model.has_three_body))
        except (RuntimeError, TypeError, ValueError):
            raise NoParameters(
                f"There are no {model.title} parameters for {self.parameters}: give your own as "
                f"Method(dispersion=({', '.join(model.numbers)}), dispersion_model={self.model!r})."
            ) from None

    def energy_and_gradient(
        self, numbers: Indices, coordinates: Array, charge: float = 0.0
    ) -> tuple[float, Array]:
        """Among these atoms alone. Only D4 depends on their total ``charge``."""
        if self.model == CHAI_HEAD_GORDON:
            return _chai_head_gordon(self.parameters).energy_and_gradient(numbers, coordinates)
        model = MODELS[self.model]
        check_elements(model.title, numbers, _LAST_ELEMENT, f"leave -{self.model} out")
        calculator = interface(model.package, model.title).DispersionModel
        atoms = np.array(numbers), np.array(coordinates)
        if self.model == "D4":
            scaling = _R2SCAN_3C_SCALING if self._is_r2scan_3c else {}
            d4 = calculator(*atoms, float(charge), **scaling)
            with threadpool_limits(1, "openmp"):  # so that its sums have a fixed order
                answer = d4.get_dispersion(self._damping(), grad=True)
        else:
            answer = calculator(*atoms).get_dispersion(self._damping(), grad=True)
        return float(answer["energy"]), np.array(answer["gradient"])


def _chai_head_gordon(parameters: str | tuple[float, ...]) -> ChaiHeadGordon:
    """That model's term, if the ``parameters`` are two numbers that it can take."""
    try:
        s6, a = np.asarray_chkfinite(parameters, dtype=float).tolist()
        if a > 0:
            return ChaiHeadGordon(s6, a)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"The dispersion is {parameters!r}: give CHG the numbers (s6, a), with a above 0. "
        "ωB97X-D has (1, 6)."
    )
