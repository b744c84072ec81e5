"""Whether an integration grid is fine enough, judged by the electrons that it counts."""

from collections.abc import Iterator

import numpy as np

from huzinumba.errors import warn
from huzinumba.grid.quadrature import Patch
from huzinumba.hamiltonian.term import Level
from huzinumba.numerics.arrays import Array, Orbitals, occupancy

_MOST_ERROR = 4e-3  # in one orbital's norm; beyond it, energies were off by 0.003 to 0.8 Eh


class CoarseGridWarning(UserWarning):
    """The grid integrates the density so badly that the energy cannot be trusted."""


def check_electron_count(level: Level, occupied: Orbitals, grid: object) -> None:
    """Warn if the level's grid miscounts the electrons. ``grid`` is the user's argument.

    Each orbital is counted apart, since their errors can cancel in the total by chance.
    """
    orbitals = np.hstack(occupied)
    if not level.functional.components or not orbitals.size:
        return

    def integrate(patches: Iterator[Patch]) -> Array:
        norms = np.zeros(orbitals.shape[1])
        for patch in patches:
            norms += patch.weights @ patch.orbitals(orbitals).reshape(-1, len(norms)) ** 2
        return norms

    norms = level.system.quadrature(level.rule).integrate_aos(integrate)
    error = float(np.abs(norms - 1).max())
    if error > _MOST_ERROR:
        n = occupancy(occupied)
        warn(
            f"grid={grid!r} is too coarse: it integrates the density to {n * norms.sum():.3f} "
            f"electrons instead of {n * len(norms):.0f}, and one orbital's is off by {error:.1%}. "
            "The energy may be wrong by 0.01 Eh or much more: use grid='default'.",
            CoarseGridWarning,
        )
