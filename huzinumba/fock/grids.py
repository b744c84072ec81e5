"""The small grids on which early iterations run. No result rests on them."""

from huzinumba.grid.atomic import INNER_SPHERES, AtomicRule, GridRule
from huzinumba.grid.quadrature import Quadrature
from huzinumba.hamiltonian.system import System

_FAR = float("inf")
_COARSE_AO_VALUES = 1e-5

COARSE_GRID = GridRule(
    AtomicRule(20, ((0.5, 14), (1.0, 38), (6.0, 86), (_FAR, 26))),
    AtomicRule(30, ((0.2, 14), (0.5, 50), (3.5, 110), (_FAR, 50))),
    12,
    inner_spheres=INNER_SPHERES,
)
"""For the semilocal term. It is much smaller than the preset that is called "coarse"."""
NONLOCAL_GRID = GridRule(
    AtomicRule(8, ((0.5, 6), (1.0, 14), (5.0, 26), (_FAR, 14)), True),
    AtomicRule(16, ((0.2, 6), (0.5, 14), (3.0, 38), (_FAR, 14)), True),
    6,
)
"""For the double sum of VV10, which costs the square of the number of points."""
EXCHANGE_GRID = GridRule(
    AtomicRule(10, ((0.5, 6), (1.0, 14), (5.0, 38), (_FAR, 14)), True),
    AtomicRule(18, ((0.2, 6), (0.5, 14), (3.0, 50), (_FAR, 14)), True),
    8,
    inner_spheres=INNER_SPHERES,
)
FINER_EXCHANGE_GRID = GridRule(
    AtomicRule(14, ((0.5, 14), (1.0, 26), (5.0, 50), (_FAR, 14))),
    AtomicRule(22, ((0.2, 6), (0.5, 26), (3.0, 86), (_FAR, 26))),
    8,
    inner_spheres=INNER_SPHERES,
)
"""On this one, seminumerical exchange errs about as much as density fitting does."""


def cheapest_quadrature(system: System, rule: GridRule = COARSE_GRID) -> Quadrature:
    """The system's basis on a coarse grid, loosely screened. It is good for about 3 digits."""
    return Quadrature(
        system.basis,
        system.grid(rule),
        _COARSE_AO_VALUES,
        system.strategy,
        single_precision=system.strategy_for_densities.single_precision.is_taken(system.basis.size),
    )
