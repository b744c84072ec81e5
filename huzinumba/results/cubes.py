"""Densities and orbitals as Gaussian cube files."""

import re
from collections.abc import Iterator

import numpy as np

from huzinumba.atoms.units import BOHR
from huzinumba.basis.shells import Basis
from huzinumba.errors import InputError, check_between, suggestion
from huzinumba.grid.sampling import sampled
from huzinumba.numerics.arrays import Array, Orbitals, occupancy
from huzinumba.results.stages import Stages

_MARGIN = 5.0  # bohr
_MOST_POINTS = 50_000_000
_DENSITIES = ("density", "spin", "active", "environment")
_ORBITAL = re.compile(
    r"(homo(?:-([0-9]{1,9}))?|lumo(?:\+([0-9]{1,9}))?|active ?([0-9]{1,9}))(?: ?(alpha|beta))?"
)


def _spelled(what: object) -> str:
    return " ".join(str(what).lower().replace("_", " ").split())


def is_name(what: object) -> bool:
    """Whether there is such a field."""
    return (name := _spelled(what)) in _DENSITIES or bool(_ORBITAL.fullmatch(name))


def check_without_region(name: str) -> None:
    """Refuse a field that only an embedding has."""
    if name.startswith(("active", "environment")):
        raise InputError(f"Only an embedding has {name.split()[0]} orbitals: use density or homo.")


def check_name(what: object) -> str:
    """Refuse a field that there is not."""
    if not is_name(name := _spelled(what)):
        raise InputError(
            f"Unknown field {what!r}: use {', '.join(_DENSITIES)}, or an orbital as in homo, "
            f"lumo+1, 'homo-2 beta' or 'active 3'.{suggestion(name, _DENSITIES)}"
        )
    return name


def _parts(stages: Stages, name: str) -> tuple[Orbitals, Orbitals]:
    """The final determinant's active and environment orbitals. Without a region all are active."""
    if stages.partition and stages.high:
        basis = (stages.less or stages).basis
        return tuple(map(basis.spread, stages.high.occupied)), stages.partition.environment
    check_without_region(name)
    return stages.whole.occupied, tuple(own[:, :0] for own in stages.whole.occupied)


def _orbitals(stages: Stages, name: str) -> tuple[Array, Array | None]:
    """Those that make up the field, and the weights of their squares if it is a density."""
    active, environment = _parts(stages, name)
    if match := _ORBITAL.fullmatch(name):
        s = -1 if match[5] == "beta" else 0
        every, count = stages.whole.coefficients[s], stages.whole.counts[s]
        index = count + int(match[3] or 0) if name[0] == "l" else count - 1 - int(match[2] or 0)
        every, index = (active[s], int(match[4]) - 1) if match[4] else (every, index)
        if not 0 <= index < every.shape[1]:
            raise InputError(f"There is no {name}: take an orbital among the {every.shape[1]}.")
        return every[:, index, None], None
    both = tuple(map(np.hstack, zip(active, environment, strict=True)))
    chosen = {"active": active, "environment": environment}.get(name, both)
    signs = [occupancy(chosen)] * len(chosen) if name != "spin" else [1, -1] if chosen[1:] else [0]
    return np.hstack(chosen), np.repeat(signs, [own.shape[1] for own in chosen])


def text(stages: Stages, what: str, spacing: float) -> str:
    """On a box around the atoms, with points ``spacing`` ångström apart."""
    check_between("spacing (Å)", spacing, 0)
    basis, step = stages.basis, spacing / BOHR
    orbitals, weights = _orbitals(stages, name := check_name(what))
    origin = basis.coordinates.min(axis=0) - _MARGIN
    counts = np.ceil((np.ptp(basis.coordinates, axis=0) + 2 * _MARGIN) / step) + 1
    if counts.prod() > _MOST_POINTS:
        raise InputError(f"The cube would have {counts.prod():.0e} points: take a wider spacing.")
    x, y, z = (start + step * np.arange(n) for start, n in zip(origin, counts, strict=True))
    lines = list(_header(basis, name, origin, counts, step))
    for at in x:
        plane = np.stack(np.meshgrid([at], y, z, indexing="ij"), axis=-1).reshape(-1, 3)
        own = sampled(basis, orbitals, plane)
        field = own[:, 0] if weights is None else own**2 @ weights
        for row in np.where(np.abs(field) < 1e-30, 0.0, field).reshape(len(y), -1).tolist():
            lines += ["".join(f"{v:13.5E}" for v in row[k : k + 6]) for k in range(0, len(z), 6)]
    return "\n".join([*lines, ""])


def _header(basis: Basis, name: str, origin: Array, counts: Array, step: float) -> Iterator[str]:
    def row(count: float, numbers: Array) -> str:
        return f"{int(count):5}" + "".join(f"{value:12.6f}" for value in numbers)

    yield from (
        f"huzinumba: {name}, in atomic units",
        "OUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z",
    )
    yield row(len(basis.atoms), origin)
    yield from map(row, counts, step * np.eye(3))
    for atom, charge, place in zip(
        basis.atoms, basis.nuclear_charges, basis.coordinates, strict=True
    ):
        yield row(atom.number, np.append(charge, place))
