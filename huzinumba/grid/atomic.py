"""The grid of one atom: Log3 radial shells (Mura and Knowles 1996) of pruned Lebedev spheres."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from scipy.integrate import lebedev_rule
from scipy.spatial.transform import Rotation

from huzinumba.atoms import elements
from huzinumba.errors import InputError, one_of
from huzinumba.numerics.arrays import Array, Indices

_LEBEDEV_DEGREES = (*range(3, 33, 2), *range(35, 137, 6))
SPHERES = {
    len(weights): (directions, weights)
    for directions, weights in map(lebedev_rule, _LEBEDEV_DEGREES)
}
"""The directions (3, n) and weights of each Lebedev sphere, by its number of points n."""
_GROUPS_1_AND_2 = {3, 4, 11, 12, 19, 20, 37, 38, 55, 56, 87, 88}  # their densities reach further
# Euler angles from one shell to the next. They are irrational, so no orientation comes twice.
_ANGLES_PER_SHELL = 2 * np.pi * np.sqrt([2, 3, 5])
_FIRST_WITH_INNER_SHELL = 11, 21, 58  # the atomic numbers, for p, d and f
INNER_SPHERES = 14, 50, 86
"""The points that integrate a product of four p, d or f orbitals on one atom."""
_S_SHELLS_END = 0.02  # bonding radii
_PERIOD_RADII = (0.66, 1.25, 2.0, 2.5, 2.7, 2.8, 2.9)


def radius(number: int) -> float:
    """A typical bonding radius in the element's period, in bohr."""
    return _PERIOD_RADII[elements.period(number) - 1]


@dataclass(frozen=True)
class AtomicRule:
    """The size and pruning of one atom's grid."""

    radial: int
    """The number of radial shells."""
    angular: tuple[tuple[float, int], ...]
    """(limit, n) from the inside out: shells up to ``limit`` bonding radii have n points."""
    rotates_shells: bool = False
    """Whether each shell is rotated differently, so that close shells fill each other's gaps."""

    def regions(self, number: int) -> Indices:
        """Which of the ``angular`` rules each shell has, on an atom of this atomic number."""
        radii, _ = _radial_grid(number, self.radial)
        return np.searchsorted([limit for limit, _ in self.angular], radii / radius(number))

    def points(self, number: int) -> int:
        """How many points such an atom has."""
        return sum(self.angular[region][1] for region in self.regions(number))


@dataclass(frozen=True)
class GridRule:
    """A molecular grid's specification, which gives every atom an ``AtomicRule``."""

    light: AtomicRule
    """The rule for hydrogen and helium."""
    heavy: AtomicRule
    """The rule for all other elements."""
    shells_per_period: int = 0
    """The radial shells that an atom gains for each period after the second."""
    finer: "GridRule | None" = None
    """The next preset, which a grid-sensitive functional needs for the same accuracy."""
    at_nodes: AtomicRule | None = None
    """The rule for an atom with nodes of the active density around it. Only presets have one."""
    at_spikes: tuple[AtomicRule, ...] = ()
    """Rules for a grid-sensitive potential: on that atom, its heavy neighbours, and the others."""
    atom_rules: tuple[tuple[int, AtomicRule], ...] = ()
    """(atom index, rule) of the atoms that use neither ``light`` nor ``heavy``."""
    smooths_nodes: bool = False
    """Whether an embedding's low level is smoothed at the nodes, which no grid resolves."""
    inner_spheres: tuple[int, int, int] = (0, 0, 0)
    """The fewest points of a sphere where an atom has inner p shells, d shells and f shells."""

    def of_atom(self, atom: int, number: int) -> AtomicRule:
        """The rule of the atom with this index and atomic number, with its period's shells."""
        element_rule = self.light if number <= 2 else self.heavy
        atom_rule = dict(self.atom_rules).get(atom, element_rule)
        extra_shells = self.shells_per_period * max(elements.period(number) - 2, 0)
        shells = zip(self.inner_spheres, _FIRST_WITH_INNER_SHELL, strict=True)
        least = max((points for points, first in shells if number >= first), default=0)
        angular = _with_spheres_of(least, atom_rule.angular)
        return replace(atom_rule, radial=atom_rule.radial + extra_shells, angular=angular)

    def points(self, numbers: Sequence[int]) -> int:
        """How many points atoms of these atomic numbers have, before any is dropped."""
        return sum(self.of_atom(atom, number).points(number) for atom, number in enumerate(numbers))


def _with_spheres_of(
    least: int, angular: tuple[tuple[float, int], ...]
) -> tuple[tuple[float, int], ...]:
    """The pruning with at least so many points, but for the innermost and the outermost shells."""
    if not least:
        return angular
    *inner, outermost = angular
    grown = ((limit, max(points, least)) for limit, points in inner)
    return ((_S_SHELLS_END, inner[0][1]), *grown, outermost)


_FAR = float("inf")
_AT_SPIKES = (
    AtomicRule(
        3000, ((0.06, 6), (0.25, 110), (0.7, 1454), (1.3, 5810), (2.5, 974), (_FAR, 194)), True
    ),
    AtomicRule(1200, ((0.06, 6), (0.25, 110), (1.3, 2030), (2.5, 974), (_FAR, 194)), True),
    AtomicRule(500, ((0.1, 14), (0.6, 110), (3.2, 1202), (9.0, 302), (_FAR, 50)), True),
)
# This one leaves every functional as it is, for comparisons with other programs.
_FINE = GridRule(
    AtomicRule(80, ((0.3, 50), (0.7, 194), (9.0, 590), (_FAR, 194))),
    AtomicRule(100, ((0.15, 50), (0.4, 194), (5.0, 974), (_FAR, 302))),
    25,
    at_nodes=AtomicRule(200, ((0.08, 110), (2.5, 2030), (5.0, 974), (_FAR, 302))),
    at_spikes=_AT_SPIKES,
)
_DEFAULT = GridRule(
    AtomicRule(50, ((0.4, 26), (0.8, 110), (7.0, 302), (_FAR, 110))),
    AtomicRule(75, ((0.2, 26), (0.5, 110), (4.0, 434), (_FAR, 110))),
    20,
    finer=_FINE,
    at_nodes=AtomicRule(130, ((0.08, 50), (2.5, 1454), (5.0, 974), (_FAR, 302))),
    smooths_nodes=True,
)
_COARSE = GridRule(
    AtomicRule(35, ((0.4, 26), (0.8, 86), (7.0, 194), (_FAR, 50))),
    AtomicRule(50, ((0.2, 26), (0.5, 86), (4.0, 302), (_FAR, 86))),
    15,
    finer=_DEFAULT,
    at_nodes=AtomicRule(75, ((0.08, 26), (2.5, 770), (4.0, 434), (_FAR, 110))),
    smooths_nodes=True,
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
            return GridRule(unpruned, unpruned)
    raise InputError(
        f"Unknown grid {choice!r}: use {', '.join(RULES)}, or (radial, angular) such as (99, 590)."
    )


def log3(count: int, scale: float) -> tuple[Array, Array]:
    """Radii r = −α ln(1 − x³) at the midpoints of (0, 1), and their weights r² dr."""
    x = (np.arange(count) + 0.5) / count
    r = -scale * np.log1p(-(x**3))
    return r, r**2 * 3 * scale * x**2 / (1 - x**3) / count


def _radial_grid(number: int, count: int) -> tuple[Array, Array]:
    return log3(count, 7.0 if number in _GROUPS_1_AND_2 else 5.0)


@functools.cache
def atomic_grid(number: int, atom_rule: AtomicRule) -> tuple[Array, Array]:
    """The points (n, 3) about a nucleus of this atomic number, in bohr, and their weights (n,)."""
    radii, radial_weights = _radial_grid(number, atom_rule.radial)
    regions = atom_rule.regions(number)
    angles = np.zeros((atom_rule.radial, 3))
    if atom_rule.rotates_shells:
        angles = np.outer(np.arange(atom_rule.radial), _ANGLES_PER_SHELL)
    rotations = Rotation.from_euler("zyx", angles).as_matrix()
    points = []
    weights = []
    for region, (_, size) in enumerate(atom_rule.angular):
        directions, sphere_weights = SPHERES[size]
        inside = regions == region
        shells = radii[inside, None, None] * directions.T @ rotations[inside]
        points.append(shells.reshape(-1, 3))
        weights.append(np.outer(radial_weights[inside], sphere_weights).ravel())
    return np.vstack(points), np.concatenate(weights)
