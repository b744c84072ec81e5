"""From three nested domains of one orbital to a domain that drops nothing.

MP2 stands in for two things that a domain drops, and errs very differently for them. It is nearly
right for the high virtual orbitals of the strong pairs, and may overrate by a quarter the weak
pairs with distant partners, which are the dispersion. So each has its own straight line in the
dropped second-order energy, as frozen natural orbitals have one (Landau and others 2010).
"""

from typing import NamedTuple

_LONGEST_EXTRAPOLATION = 3.0  # in lengths of the step that gives the slope


class Point(NamedTuple):
    """The central orbital's energies in one domain, in hartree."""

    added: float
    """By coupled cluster to the second order."""
    dropped: float
    """Of the second order."""
    dropped_pairs: float
    """The part of that whose partners are beyond the domain."""


def extrapolated(smallest: Point, with_virtuals: Point, whole: Point) -> float:
    """What coupled cluster would add if nothing were dropped.

    The first two domains have only the strong pairs, with few and with all of the virtual LNOs.
    """
    weak = with_virtuals.dropped_pairs
    strong_left = with_virtuals.dropped - weak
    strong_steps = _steps_left(smallest.dropped - weak, strong_left)
    weak_steps = _steps_left(weak, whole.dropped - strong_left)
    return (
        whole.added
        + strong_steps * (with_virtuals.added - smallest.added)
        + weak_steps * (whole.added - with_virtuals.added)
    )


def _steps_left(before: float, after: float) -> float:
    """How many more such steps would bring a dropped energy, which is negative, to zero."""
    if not before < after < 0:
        return 0.0
    return min(after / (before - after), _LONGEST_EXTRAPOLATION)
