"""Whether a structure is near enough to a minimum or a transition state for its frequencies."""

from huzinumba.errors import warn
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest

_LARGEST_GRADIENT = 2e-3  # Eh/bohr


class NotStationaryWarning(UserWarning):
    """Frequencies or an IRC start from a structure that is no minimum or transition state."""


def is_stationary(gradient: Array) -> bool:
    """Whether the gradient is small enough for a minimum or a transition state."""
    return largest(gradient) <= _LARGEST_GRADIENT


def warn_if_not_stationary(
    gradient: Array, subject: str = "", remedy: str = "optimize the structure first"
) -> None:
    """Warn if it is not. The ``subject`` says whose gradient it is, as in " for the product"."""
    if not is_stationary(gradient):
        finding = f"The gradient is as large as {largest(gradient):.1e} Eh/bohr{subject}"
        warn(f"{finding}: {remedy}.", NotStationaryWarning)
