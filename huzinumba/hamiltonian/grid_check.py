"""Whether an integration grid is fine enough, judged by the electrons that it counts."""

from collections.abc import Iterator, Sequence

import numpy as np

from huzinumba.errors import warn
from huzinumba.grid.quadrature import Patch
from huzinumba.hamiltonian.term import Level
from huzinumba.numerics.arrays import Array, Orbitals, occupancy

_MOST_ERROR = 0.025  # Eh


class CoarseGridWarning(UserWarning):
    """The grid integrates the density so badly that the energy cannot be trusted."""


def check_electron_count(
    level: Level, occupied: Orbitals, orbital_energies: Sequence[Array], grid: object
) -> None:
    """Warn if the level's grid miscounts the electrons. ``grid`` is the user's argument.

    Each orbital is counted apart, since their errors can cancel in the total by chance. An electron
    of orbital energy ε has an exchange energy of about ½ √|ε|, so a miscounted core weighs most.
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
    channels = zip(orbital_energies, occupied, strict=True)
    energies = np.concatenate([epsilon[: c.shape[1]] for epsilon, c in channels])
    n = occupancy(occupied)
    error = n * float(np.abs(norms - 1) @ np.sqrt(np.abs(energies))) / 2
    if error > _MOST_ERROR:
        warn(
            f"grid={grid!r} is too coarse: it integrates the density to {n * norms.sum():.3f} "
            f"electrons instead of {n * len(norms):.0f}, and its errors in single orbitals can "
            f"put the energy off by about {error:.2f} Eh: use grid='default'.",
            CoarseGridWarning,
        )
