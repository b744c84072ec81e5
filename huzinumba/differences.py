"""The package's one finite-difference formula."""

from collections.abc import Callable
from typing import Any

STEP = 1e-3
"""At 0.005 bohr the formula itself is off by up to 2e-6 Eh/bohr; at this step, by 4e-9."""


def slope(function: Callable[[float], Any], step: float = STEP) -> Any:
    """The derivative at zero of a number or an array, from four points."""
    near, far = function(step) - function(-step), function(2 * step) - function(-2 * step)
    return (8 * near - far) / (12 * step)
