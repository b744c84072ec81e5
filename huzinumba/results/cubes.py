"""Densities and orbitals as Gaussian cube files."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from huzinumba.atoms.units import BOHR
from huzinumba.basis.shells import Basis
from huzinumba.errors import InputError, check_between, suggestion
from huzinumba.grid.sampling import sampled
from huzinumba.numerics.arrays import Array, Orbitals, occupancy
from huzinumba.results.stages import Stages

DEFAULT_SPACING = 0.2
"""The distance between the points of a cube, in ångström."""
_WIDEST_SPACING = 100.0  # Å; far more would not fit the header's columns
_MARGIN = 5.0  # bohr, between the atoms and the faces of the box
_MOST_POINTS = 50_000_000
_VALUES_PER_LINE = 6
_DENSITIES = ("density", "spin", "active", "environment")
_ORBITAL = re.compile(
    r"(?:homo(?:-(?P<below>[0-9]{1,9}))?"
    r"|lumo(?:\+(?P<above>[0-9]{1,9}))?"
    r"|active ?(?P<active>[0-9]{1,9}))"
    r"(?: ?(?P<spin>alpha|beta))?"
)


def _normalized(what: object) -> str:
    return " ".join(str(what).lower().replace("_", " ").split())


def is_name(what: object) -> bool:
    """Whether this names a density or an orbital."""
    name = _normalized(what)
    return name in _DENSITIES or bool(_ORBITAL.fullmatch(name))


def check_name(what: object) -> str:
    """Refuse what names no density or orbital, and return the name in its standard spelling."""
    name = _normalized(what)
    if not is_name(name):
        raise InputError(
            f"Unknown field {what!r}: use {', '.join(_DENSITIES)}, or an orbital as in homo, "
            f"lumo+1, 'homo-2 beta' or 'active 3'.{suggestion(name, _DENSITIES)}"
        )
    return name


def check_without_region(name: str) -> None:
    """For a model with no active region, refuse a density or an orbital that needs one."""
    if name.startswith(("active", "environment")):
        raise InputError(f"Only an embedding has {name.split()[0]} orbitals: use density or homo.")


def check_orbital(name: str, occupied: Sequence[int], functions: int) -> None:
    """Before the SCF, refuse an orbital that cannot exist.

    ``occupied`` counts the occupied orbitals of each spin, and ``functions`` the AOs.
    """
    if orbital := _ORBITAL.fullmatch(name):
        count = occupied[_spin_channel(orbital)]
        _column(orbital, count, count if orbital["active"] else functions)


def _spin_channel(orbital: re.Match[str]) -> int:
    return -1 if orbital["spin"] == "beta" else 0


def _column(orbital: re.Match[str], occupied: int, available: int) -> int:
    """The orbital's index among the ``available`` ones, of which the first are ``occupied``."""
    extent = f"{occupied} of the {available} orbitals are occupied"
    if orbital["active"]:
        index = int(orbital["active"]) - 1
        extent = f"there are at most {available} active orbitals, counted from 1"
    elif orbital[0].startswith("lumo"):
        index = occupied + int(orbital["above"] or 0)
    else:
        index = occupied - 1 - int(orbital["below"] or 0)
    if not 0 <= index < available:
        raise InputError(f"There is no {orbital[0]}, since {extent}: take another orbital.")
    return index


def box(coordinates: Array, spacing: float) -> tuple[Array, Array]:
    """The corner (bohr) of the box around these atoms, and its number of points along each axis.

    The ``spacing`` is in ångström. One that gives too many points is refused.
    """
    check_between("spacing (Å)", spacing, 0, _WIDEST_SPACING)
    edges = np.ptp(coordinates, axis=0) + 2 * _MARGIN
    with np.errstate(over="ignore"):
        counts = np.ceil(edges / (spacing / BOHR)) + 1
        points = counts.prod()
    if points > _MOST_POINTS:
        raise InputError(
            f"At a spacing of {spacing:g} Å the cube would have {points:.1e} points, and the limit "
            f"is {_MOST_POINTS:,}: take a wider spacing."
        )
    return coordinates.min(axis=0) - _MARGIN, counts


def _active_and_environment(stages: Stages, name: str) -> tuple[Orbitals, Orbitals]:
    """The final determinant's active and environment orbitals. Without a region all are active."""
    if stages.partition and stages.high:
        basis = stages.less.basis if stages.less else stages.basis
        active = tuple(basis.spread(orbitals) for orbitals in stages.high.occupied)
        return active, stages.partition.environment
    check_without_region(name)
    return stages.whole.occupied, tuple(orbitals[:, :0] for orbitals in stages.whole.occupied)


def _orbitals(stages: Stages, name: str) -> tuple[Array, Array | None]:
    """The orbitals that make up the field and, for a density, the weights of their squares."""
    active, environment = _active_and_environment(stages, name)
    if orbital := _ORBITAL.fullmatch(name):
        spin = _spin_channel(orbital)
        coefficients = active[spin] if orbital["active"] else stages.whole.coefficients[spin]
        index = _column(orbital, stages.whole.counts[spin], coefficients.shape[1])
        return coefficients[:, index, None], None
    occupied = tuple(np.hstack(pair) for pair in zip(active, environment, strict=True))
    channels = {"active": active, "environment": environment}.get(name, occupied)
    weights = [occupancy(channels)] * len(channels)
    if name == "spin":
        weights = [1, -1] if len(channels) == 2 else [0]
    return np.hstack(channels), np.repeat(weights, [channel.shape[1] for channel in channels])


def text(stages: Stages, what: str, spacing: float) -> str:
    """The cube file of a density or an orbital, with points ``spacing`` ångström apart."""
    basis = stages.basis
    origin, counts = box(basis.coordinates, spacing)
    step = spacing / BOHR
    name = check_name(what)
    orbitals, weights = _orbitals(stages, name)
    x, y, z = (start + step * np.arange(n) for start, n in zip(origin, counts, strict=True))
    lines = list(_header(basis, name, origin, counts, step))
    for plane_x in x:
        points = np.stack(np.meshgrid([plane_x], y, z, indexing="ij"), axis=-1).reshape(-1, 3)
        amplitudes = sampled(basis, orbitals, points)
        field = amplitudes[:, 0] if weights is None else amplitudes**2 @ weights
        field = np.where(np.abs(field) < 1e-30, 0.0, field)  # three-digit exponents do not fit
        for row in field.reshape(len(y), -1).tolist():
            lines += [
                "".join(f"{value:13.5E}" for value in row[start : start + _VALUES_PER_LINE])
                for start in range(0, len(z), _VALUES_PER_LINE)
            ]
    return "\n".join([*lines, ""])


def _header(basis: Basis, name: str, origin: Array, counts: Array, step: float) -> Iterator[str]:
    def row(count: float, numbers: Array) -> str:
        return f"{int(count):5}" + "".join(f"{value:12.6f}" for value in numbers)

    yield f"huzinumba: {name}, in atomic units"
    yield "OUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z"
    yield row(len(basis.atoms), origin)
    for count, axis in zip(counts, step * np.eye(3), strict=True):
        yield row(count, axis)
    for atom, charge, position in zip(
        basis.atoms, basis.nuclear_charges, basis.coordinates, strict=True
    ):
        yield row(0 if atom.is_ghost else atom.number, np.append(charge, position))
