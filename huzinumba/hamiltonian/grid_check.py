"""Whether an integration grid is fine enough, judged by the electrons that it counts."""

from huzinumba.basis.density import Density
from huzinumba.errors import warn
from huzinumba.hamiltonian.term import Level
from huzinumba.numerics.linalg import trace

_MOST_ERROR = 1.0  # relative


class CoarseGridWarning(UserWarning):
    """The grid integrates the density so badly that the energy cannot be trusted."""


def check_electron_count(level: Level, density: Density, grid: object) -> None:
    """Warn if ∫ ρ on the level's grid is far from Tr(D S). ``grid`` is the user's argument."""
    if not level.functional.components:
        return
    electrons = trace(density.matrices, level.system.overlap)
    on_grid = level.semilocal().evaluate(density).electrons
    if abs(on_grid - electrons) > _MOST_ERROR * electrons:
        warn(
            f"grid={grid!r} is too coarse: it counts {on_grid:.3f} of the {electrons:.0f} "
            "electrons, so the energy may be off by 0.01 Eh or more. Use grid='default'.",
            CoarseGridWarning,
        )
