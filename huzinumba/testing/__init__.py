"""For method developers: the checks and Hypothesis strategies that the package's own tests use.

A check raises ``AssertionError``, or returns the error that it found. The strategies need
Hypothesis, which the ``test`` extra installs.
"""

from huzinumba.testing.checks import check_gradient, check_orthogonality, check_symmetry
from huzinumba.testing.strategies import distortions, rotations, translations

__all__ = [
    "check_gradient",
    "check_orthogonality",
    "check_symmetry",
    "distortions",
    "rotations",
    "translations",
]
