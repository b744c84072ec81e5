"""What must hold for any model, whatever its theory."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from huzinumba.errors import InputError, checked_atoms, is_whole
from huzinumba.integrals.one_electron import overlap
from huzinumba.methods.method import resolve
from huzinumba.models.model import Model, energy_along
from huzinumba.models.qmmm import qmmm_in
from huzinumba.molecule import Molecule, PointCharges
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.differences import settled_slope
from huzinumba.numerics.linalg import largest
from huzinumba.results.result import Result

_SHIFT = (3.1, -4.7, 1.3)
_ALL_AT_ONCE = (
    "The molecule was moved, turned and renumbered: check_symmetry tries each alone. For a part "
    "that is tied to a place, a direction or an atom's number, pass symmetry=False."
)
_BASES = ("basis", "environment_basis", "low_basis", "fitting", "correlation_fitting")


def within(error: float, tolerance: float, what: str) -> float:
    """The error, unless it is too large."""
    if not error <= tolerance:
        raise AssertionError(f"{what} by {error:.1e}, more than {tolerance:.1e}.")
    return error


@contextmanager
def noting(note: str) -> Iterator[None]:
    """Add a line to a check that fails."""
    try:
        yield
    except AssertionError as failure:
        failure.add_note(note)
        raise


def check_gradient(
    model: Model,
    molecule: Molecule,
    tolerance: float = 2e-8,
    *,
    directions: int | None = 1,
    seed: int = 0,
    atoms: Sequence[int] | None = None,
) -> float:
    """The RMS error of the gradient against four-point differences, in Eh/bohr.

    It is taken along so many random orthonormal ``directions``, whose mean square estimates that
    over all coordinates, or along all coordinates if None. Use convergence="tight". The step of
    the differences is halved until they agree among themselves to half the tolerance. In a large
    structure, name the ``atoms`` that are to move.
    """
    every = range(len(molecule))
    moving = list(checked_atoms("atoms", every if atoms is None else atoms, len(every)))
    return _gradient_error(model, model.gradient(molecule), tolerance, directions, seed, moving)


def _gradient_error(
    model: Model,
    result: Result,
    tolerance: float,
    directions: int | None,
    seed: int,
    moving: list[int],
) -> float:
    gradient, size = np.array(result.gradient), 3 * len(moving)
    if largest(gradient) < 1000 * tolerance:
        raise AssertionError("The gradient is too small to test anything: distort the molecule.")
    net = gradient.sum(axis=0)
    if result.point_charge_gradient is not None:
        net += result.point_charge_gradient.sum(axis=0)
    within(largest(net), tolerance, "The forces' sum misses zero")
    if directions is None:
        along = np.eye(size)
    else:
        along = np.linalg.qr(np.random.default_rng(seed).normal(size=(size, directions)))[0].T
    errors = []
    for own in along:
        (direction := np.zeros_like(gradient))[moving] = own.reshape(-1, 3)
        slope = settled_slope(energy_along(model, result, direction), tolerance / 2)
        errors.append(slope - np.vdot(direction, gradient))
    return within(float(np.sqrt(np.mean(np.square(errors)))), tolerance, "The gradient is off")


def check_orthogonality(result: Result, tolerance: float = 1e-12) -> float:
    """The largest overlap between an embedding's environment and its active orbitals.

    Those of the high level count too, unless LESS or a level shift makes that overlap finite.
    """
    stages = result.stages
    if stages is None or stages.partition is None or stages.high is None:
        raise AssertionError("The result has no partition: give a fresh one from an Embedding.")
    exact = stages.less is None and not any(space.shift.any() for space in stages.high.spaces)
    s, environment = overlap(stages.basis), stages.partition.environment
    error = max(
        largest(a.T @ s @ b)
        for active in [stages.partition.active, *([stages.high.occupied] if exact else [])]
        for a, b in zip(active, environment, strict=True)
    )
    return within(error, tolerance, "Active and environment orbitals overlap")


def check_symmetry(
    model: Model,
    molecule: Molecule,
    tolerance: float = 1e-8,
    *,
    rotation: ArrayLike | None = None,
    translation: ArrayLike = (0.0, 0.0, 0.0),
    order: Sequence[int] | None = None,
) -> float:
    """The largest change in energy or gradient when the molecule is turned, moved or renumbered.

    It is in Eh or Eh/bohr, and the translation in bohr. If none of the three is given, the molecule
    is moved. With a functional or a solvent, a rotation changes both by the grid's error.
    """
    if rotation is None and order is None and not np.any(translation):
        translation = _SHIFT
    turn = np.eye(3) if rotation is None else np.asarray(rotation, dtype=float)
    if order is not None and qmmm_in(model):
        raise InputError("A topology fixes the order of the atoms: leave order out.")
    atoms = list(range(len(molecule)) if order is None else order)
    before, shift = model.gradient(molecule), np.asarray(translation, dtype=float)
    return _symmetry_error(model, before, tolerance, turn, shift, atoms)


def _symmetry_error(
    model: Model, before: Result, tolerance: float, turn: Array, shift: Array, atoms: list[int]
) -> float:
    molecule = before.molecule
    around = molecule.point_charges
    if around is not None:
        around = PointCharges(around.charges, around.coordinates @ turn.T + shift, "bohr")
    symbols, places = [molecule.symbols[a] for a in atoms], molecule.coordinates[atoms] @ turn.T
    state = molecule.charge, molecule.multiplicity, around
    other = Molecule(symbols, places + shift, "bohr", *state)
    renumbered: Any = model
    if hasattr(model, "active") and not qmmm_in(model):
        renumbered = replace(renumbered, active=[atoms.index(atom) for atom in model.active])
    for name in (own for own in _BASES if isinstance(getattr(model, own, None), tuple)):
        renumbered = replace(renumbered, **{name: _reordered(getattr(model, name), atoms)})
    after = renumbered.gradient(other)
    moved = largest(np.array(before.gradient)[atoms] @ turn.T - after.gradient)
    return within(max(abs(before.energy - after.energy), moved), tolerance, "The result changes")


def _reordered(basis: tuple[Any, ...], atoms: list[int]) -> Any:
    """A basis by atom follows its atoms."""
    if isinstance(basis[0], tuple):
        return {atoms.index(key) if is_whole(key) else key: own for key, own in basis}
    return [basis[atom] for atom in atoms]


def check_model(
    model: Model,
    molecule: Molecule,
    tolerance: float = 2e-8,
    seed: int = 0,
    *,
    symmetry: bool = True,
) -> float:
    """Orthogonality, symmetry and the gradient at once. It returns the last's error, in Eh/bohr.

    The molecule is moved, renumbered and turned at random, but only in ways that its grids and its
    solvent's surface share, and not with ``symmetry=False``. Use convergence="tight".
    """
    result, random = model.gradient(molecule), np.random.default_rng(seed)
    if result.stages and result.stages.partition:
        check_orthogonality(result)
    shift, atoms = random.uniform(-5, 5, 3), random.permutation(len(molecule)).tolist()
    turn, every = _harmless_turn(model.chain.model, random), sorted(atoms)
    if symmetry:
        with noting(_ALL_AT_ONCE):
            order = every if qmmm_in(model) else atoms
            _symmetry_error(model, result, tolerance, turn, shift, order)
    return _gradient_error(model, result, tolerance, 1, seed, every)


def _harmless_turn(model: Any, random: np.random.Generator) -> Array:
    names = [getattr(model, own) for own in ("method", "high", "low") if hasattr(model, own)]
    if {resolve(name).functional for name in names} == {"HF"} and model.solvent is None:
        return Rotation.from_quat(random.normal(size=4)).as_matrix()
    if isinstance(getattr(model, "grid", None), tuple):  # a preset may twist its shells
        return Rotation.create_group("O").as_matrix()[random.integers(24)].round()
    return np.eye(3)
