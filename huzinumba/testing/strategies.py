"""Hypothesis strategies for geometries.

They draw a seed, not each number: Hypothesis favours zeros, which would make symmetric molecules.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from huzinumba.molecule import Molecule


def _seeded(make: Callable[[np.random.Generator], Any]) -> Any:
    from hypothesis import strategies

    return strategies.integers(0, 2**32 - 1).map(lambda seed: make(np.random.default_rng(seed)))


def distortions(molecule: Molecule, size: float = 0.1) -> Any:
    """The molecule with each coordinate moved by up to ``size`` bohr."""
    here = molecule.coordinates
    return _seeded(lambda random: molecule.moved(here + random.uniform(-size, size, here.shape)))


def rotations() -> Any:
    """Rotation matrices, spread evenly."""
    return _seeded(lambda random: Rotation.from_quat(random.normal(size=4)).as_matrix())


def translations(size: float = 20.0) -> Any:
    """Vectors of up to ``size`` bohr along each axis."""
    return _seeded(lambda random: random.uniform(-size, size, 3))
