"""The grid of one atom: Log3 radial shells (Mura and Knowles 1996) of pruned Lebedev spheres."""

import functools
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from scipy.integrate import lebedev_rule
from scipy.spatial.transform import Rotation

from huzinumba.atoms import elements
from huzinumba.errors import InputError, one_of
from huzinumba.numerics.arrays import Array

SPHERES = {len(own[1]): own for own in map(lebedev_rule, (*range(3, 33, 2), *range(35, 137, 6)))}
_SOFT_ATOMS = {3, 4, 11, 12, 19, 20, 37, 38, 55, 56, 87, 88}  # groups 1 and 2 reach further
_TWIST = 2 * np.pi * np.sqrt([2, 3, 5])  # irrational, so that no orientation comes twice
_RADII = (0.66, 1.25, 2.0, 2.5, 2.7, 2.8, 2.9)


def radius(number: int) -> float:
    """A typical bonding radius in the element's period, in bohr."""
    return _RADII[elements.period(number) - 1]


@dataclass(frozen=True)
class AtomicRule:
    """Radial shells, and Lebedev points on them out to each multiple of the atom's radius."""

    radial: int
    angular: tuple[tuple[float, int], ...]
    is_twisted: bool = False
    """Whether each shell is turned its own way, so that close shells fill each other's gaps."""


@dataclass(frozen=True)
class GridRule:
    """The rules for hydrogen and helium and for the other atoms, which gain shells by period."""

    light: AtomicRule
    heavy: AtomicRule
    shells_per_period: int = 0
    draft: "GridRule | None" = None
    """A much smaller grid, on which iterations find their way."""
    is_draft: bool = False
    """If so, no result rests on it."""
    finer: "GridRule | None" = None
    """The next preset, which a rough functional needs for the same accuracy."""
    at_nodes: AtomicRule | None = None
    """For an atom around which a density has nodes. A grid that was given by size has none."""
    at_spikes: tuple[AtomicRule, ...] = ()
    """The same for a rough functional's potential: on that atom, the next, and the others."""
    special: tuple[tuple[int, AtomicRule], ...] = ()
    """Atoms, by index, that have a rule of their own."""

    def of_atom(self, atom: int, number: int) -> AtomicRule:
        """The rule of one atom, with all its shells."""
        own = dict(self.special).get(atom, self.light if number <= 2 else self.heavy)
        more = self.shells_per_period * max(elements.period(number) - 2, 0)
        return replace(own, radial=own.radial + more)


_FAR = float("inf")
_DRAFT = GridRule(
    AtomicRule(20, ((0.5, 14), (1.0, 38), (6.0, 86), (_FAR, 26))),
    AtomicRule(30, ((0.2, 14), (0.5, 50), (3.5, 110), (_FAR, 50))),
    12,
    is_draft=True,
)
FOR_EXCHANGE = GridRule(
    AtomicRule(10, ((0.5, 6), (1.0, 14), (5.0, 38), (_FAR, 14)), True),
    AtomicRule(18, ((0.2, 6), (0.5, 14), (3.0, 50), (_FAR, 14)), True),
    8,
    finer=GridRule(
        AtomicRule(14, ((0.5, 14), (1.0, 26), (5.0, 50), (_FAR, 14))),
        AtomicRule(22, ((0.2, 6), (0.5, 26), (3.0, 86), (_FAR, 26))),
        8,
    ),
)
"""On the finer one, a sketch of exchange errs about as much as fitting does."""
_AT_SPIKES = (
    AtomicRule(
        3000, ((0.06, 6), (0.25, 110), (0.7, 1454), (1.3, 5810), (2.5, 974), (_FAR, 194)), True
    ),
    AtomicRule(1200, ((0.06, 6), (0.25, 110), (1.3, 2030), (2.5, 974), (_FAR, 194)), True),
    AtomicRule(500, ((0.1, 14), (0.6, 110), (3.2, 1202), (9.0, 302), (_FAR, 50)), True),
)
_FINE = GridRule(
    AtomicRule(80, ((0.3, 50), (0.7, 194), (9.0, 590), (_FAR, 194))),
    AtomicRule(100, ((0.15, 50), (0.4, 194), (5.0, 974), (_FAR, 302))),
    25,
    _DRAFT,
    at_nodes=AtomicRule(200, ((0.08, 110), (2.5, 2030), (5.0, 974), (_FAR, 302))),
    at_spikes=_AT_SPIKES,
)
_DEFAULT = GridRule(
    AtomicRule(50, ((0.4, 26), (0.8, 110), (7.0, 302), (_FAR, 110))),
    AtomicRule(75, ((0.2, 26), (0.5, 110), (4.0, 434), (_FAR, 110))),
    20,
    _DRAFT,
    finer=_FINE,
    at_nodes=AtomicRule(130, ((0.08, 50), (2.5, 1454), (5.0, 974), (_FAR, 302))),
    at_spikes=_AT_SPIKES,
)
_COARSE = GridRule(
    AtomicRule(35, ((0.4, 26), (0.8, 86), (7.0, 194), (_FAR, 50))),
    AtomicRule(50, ((0.2, 26), (0.5, 86), (4.0, 302), (_FAR, 86))),
    15,
    _DRAFT,
    finer=_DEFAULT,
    at_nodes=AtomicRule(75, ((0.08, 26), (2.5, 770), (4.0, 434), (_FAR, 110))),
)
RULES = {"coarse": _COARSE, "default": _DEFAULT, "fine": _FINE}


def rule(choice: object) -> GridRule:
    """The rule that ``grid=`` names: a preset, or (radial, angular) points with no pruning."""
    if isinstance(choice, str):
        return RULES[one_of("grid", choice, RULES)]
    match choice:
        case (Integral() as radial, Integral() as angular) if int(radial) > 0:
            if int(angular) not in SPHERES:
                nearest = min(SPHERES, key=lambda points: abs(points - int(angular)))
                raise InputError(f"No Lebedev sphere has {angular} points: use {nearest}.")
            unpruned = AtomicRule(int(radial), ((_FAR, int(angular)),))
            return GridRule(unpruned, unpruned, 0, _DRAFT)
    raise InputError(
        f"Unknown grid {choice!r}: use {', '.join(RULES)}, or (radial, angular) such as (99, 590)."
    )


def log3(count: int, scale: float) -> tuple[Array, Array]:
    """Radii r = −α ln(1 − x³) at the midpoints of (0, 1), and their weights r² dr."""
    x = (np.arange(count) + 0.5) / count
    r = -scale * np.log1p(-(x**3))
    return r, r**2 * 3 * scale * x**2 / (1 - x**3) / count


@functools.cache
def atomic_grid(number: int, own: AtomicRule) -> tuple[Array, Array]:
    """Points (n, 3) about the nucleus, and weights."""
    radii, radial_weights = log3(own.radial, 7.0 if number in _SOFT_ATOMS else 5.0)
    regions = np.searchsorted([limit for limit, _ in own.angular], radii / radius(number))
    angles = np.outer(np.arange(own.radial) * own.is_twisted, _TWIST)
    turns, points, weights = Rotation.from_euler("zyx", angles).as_matrix(), [], []
    for region, (_, size) in enumerate(own.angular):
        directions, sphere_weights = SPHERES[size]
        inside = regions == region
        points.append((radii[inside, None, None] * directions.T @ turns[inside]).reshape(-1, 3))
        weights.append(np.outer(radial_weights[inside], sphere_weights).ravel())
    return np.vstack(points), np.concatenate(weights)
