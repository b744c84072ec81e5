"""The whole Hessian by central differences, with equivalent displacements left out."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from huzinumba.drivers.coordinates import coordinates_of
from huzinumba.drivers.progress import log
from huzinumba.drivers.surface import Request, Surface
from huzinumba.drivers.vibrations.equivalent import Operation, identity
from huzinumba.drivers.vibrations.hessian import Derivatives, digest, displacement_track
from huzinumba.errors import warn
from huzinumba.molecule import label
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest, symmetric
from huzinumba.results.result import Result

# The axes, then the diagonals of a cube's faces, then those of the cube.
_DIRECTIONS = sorted(
    (np.array(signs) for signs in itertools.product((1, 0, -1), repeat=3) if signs > (0, 0, 0)),
    key=np.count_nonzero,
)
_LEAST_COVERAGE = 0.3  # of any direction by an atom's displacements and their images, squared
_SYMMETRY_TOLERANCE = 1e-3  # Eh/bohr², in any element of the check's product with the Hessian
_CHECK = "the check of symmetry"
_LOWEST_SOUND_WAVENUMBER = 10.0  # cm⁻¹; the stiff bonds' anharmonicity shifts its square by tens


class _Displacement(NamedTuple):
    """One atom's move, in both senses."""

    atom: int
    """The atom's place among those that move."""
    direction: Array
    reversal: Operation | None
    """An operation that turns the move round, so that one sense is enough."""


def has_begun(surface: Surface, centre: Request, moving: Sequence[int], step: float) -> bool:
    """Whether the checkpoint has central differences of these atoms."""
    tracks = [displacement_track(centre, coordinate, step) for coordinate in coordinates_of(moving)]
    tracks.append(_check_track(centre, moving, step))
    return any(surface.stored_coordinates(track) for track in tracks)


def _check_track(centre: Request, moving: Sequence[int], step: float) -> str:
    return f"{centre.track}, {_CHECK} {digest(list(moving))} {step:+}"


def central_differences(
    surface: Surface,
    centre: Request,
    moving: Sequence[int],
    step: float,
    group: Sequence[Operation],
) -> Derivatives:
    """The derivatives by the ``moving`` atoms, from steps of ``step`` bohr each way.

    If a direct difference shows that the energy lacks the symmetry, all atoms are displaced.
    """
    differences = _Differences(surface, centre, moving, step)
    plan = _plan(group, len(moving))
    count = 2 + sum(1 if displacement.reversal else 2 for displacement in plan)
    # The check comes first, so a checkpoint without it was begun without symmetry.
    has_check = bool(surface.stored_coordinates(_check_track(centre, moving, step)))
    is_without = has_begun(surface, centre, moving, step) and not has_check
    if count < 6 * len(moving) and not is_without:
        direction, product = differences.along_all()
        hessian, dipole_derivatives = differences.derivatives(plan, group)
        misfit = largest(hessian @ direction - product)
        if misfit < _SYMMETRY_TOLERANCE:
            return Derivatives(hessian, dipole_derivatives, differences.count(), len(group))
        log.info("the Hessian lacks the structure's symmetry, by %.0e Eh/bohr^2", misfit)
    alone = identity(moving)
    hessian, dipole_derivatives = differences.derivatives(_plan(alone, len(moving)), alone)
    return Derivatives(hessian, dipole_derivatives, differences.count())


def warn_of_soft_modes(wavenumbers: Array, place: str) -> None:
    """Warn of modes so soft that steps of single atoms cannot measure them."""
    soft = wavenumbers[np.abs(wavenumbers) < _LOWEST_SOUND_WAVENUMBER]
    if len(soft):
        listed = ", ".join(f"{wavenumber:.1f}" for wavenumber in soft)
        warn(
            f"Central differences may be wrong by half about the softest modes of {place} "
            f"({listed} 1/cm), and then about the quasi-RRHO free energy by 0.2 kcal/mol for each: "
            "compare with scheme='sparse', which moves along them."
        )


def _plan(group: Sequence[Operation], atom_count: int) -> list[_Displacement]:
    """For one of each set of equivalent atoms, moves whose images cover all three directions."""
    plan = []
    for index in range(atom_count):
        if any(operation.images[index] < index for operation in group):
            continue
        at_site = [operation for operation in group if operation.images[index] == index]
        units = [direction / np.linalg.norm(direction) for direction in _DIRECTIONS]
        orbits = np.array([[operation.matrix @ unit for operation in at_site] for unit in units])
        coverages = orbits.swapaxes(1, 2) @ orbits
        covered = np.zeros((3, 3))
        while np.linalg.eigvalsh(covered)[0] < _LEAST_COVERAGE:
            volumes = np.linalg.slogdet(covered + coverages + 0.01 * np.eye(3))[1]
            best = int(np.argmax(volumes > volumes.max() - 0.01))  # the first of equally good ones
            covered += coverages[best]
            reversals = (
                op for op in at_site if largest(op.matrix @ units[best] + units[best]) < 1e-4
            )
            plan.append(_Displacement(index, _DIRECTIONS[best], next(reversals, None)))
    return plan


class _Differences:
    """The displaced gradients about one structure, each computed once."""

    def __init__(
        self, surface: Surface, centre: Request, moving: Sequence[int], step: float
    ) -> None:
        self._surface = surface
        self._centre = centre
        self._moving = list(moving)
        self._step = step
        self._results: dict[str, Result] = {}

    def count(self) -> int:
        return len(self._results)

    def along_all(self) -> tuple[Array, Array]:
        """A direction without symmetry that moves every atom, and the Hessian's product with it."""
        direction = np.sin(np.arange(1, 3 * len(self._moving) + 1) ** 2)
        requests = [
            self._request(_check_track(self._centre, self._moving, step), step * direction, _CHECK)
            for step in (self._step, -self._step)
        ]
        ahead, behind = (self._values(result)[0] for result in self._evaluated(requests, None))
        return direction, (ahead - behind) / (2 * self._step)

    def derivatives(
        self, plan: Sequence[_Displacement], group: Sequence[Operation]
    ) -> tuple[Array, Array]:
        """The Hessian and the dipole's derivatives, by least squares over all images."""
        moves = [(move, self._step) for move in plan]
        moves += [(move, -self._step) for move in plan if move.reversal is None]
        requests = [
            self._move_request(move, step, f"{number} of {len(moves)}")
            for number, (move, step) in enumerate(moves, 1)
        ]
        results = self._evaluated(requests, "displacement")
        results_behind = iter(results[len(plan) :])
        size = 3 * len(self._moving)
        coverages = np.zeros((len(self._moving), 3, 3))
        sums = np.zeros((len(self._moving), 3, size + 3))
        for move, result in zip(plan, results, strict=False):
            gradient, dipole = self._values(result)
            if move.reversal:
                gradient_behind = move.reversal.applied(gradient)
                dipole_behind = self._image_of_dipole(move.reversal, dipole)
            else:
                gradient_behind, dipole_behind = self._values(next(results_behind))
            unit = move.direction / np.linalg.norm(move.direction)
            for operation in group:
                changes = np.append(
                    operation.applied(gradient - gradient_behind),
                    operation.matrix @ (dipole - dipole_behind),
                )
                image = operation.matrix @ unit
                coverages[operation.images[move.atom]] += np.outer(image, image)
                sums[operation.images[move.atom]] += np.outer(image, changes) / (2 * self._step)
        rows = np.linalg.solve(coverages, sums).reshape(size, -1)
        return symmetric(rows[:, :size]), rows[:, size:]

    def _image_of_dipole(self, operation: Operation, dipole: Array) -> Array:
        """An ion's dipole has to be turned about the point that the operations keep."""
        molecule = self._centre.molecule
        of_charge = molecule.charge * molecule.coordinates.mean(axis=0)
        return np.asarray(of_charge + operation.matrix @ (dipole - of_charge))

    def _values(self, result: Result) -> tuple[Array, Array]:
        return np.array(result.gradient)[self._moving].ravel(), np.array(result.dipole)

    def _move_request(self, move: _Displacement, step: float, number: str) -> Request:
        atom = self._moving[move.atom]
        axes = np.flatnonzero(move.direction)
        name = "".join(f"{'+' if move.direction[k] > 0 else '-'}{'xyz'[k]}" for k in axes)[1:]
        coordinate = 3 * atom + int(axes[0]) if len(axes) == 1 else f"atom {atom} {name}"
        displacement = np.zeros((len(self._moving), 3))
        displacement[move.atom] = step * move.direction / np.linalg.norm(move.direction)
        return self._request(
            displacement_track(self._centre, coordinate, step),
            displacement,
            f"displacement {number}",
            f" ({label(self._centre.molecule, atom)}, {name} {step:+g} bohr)",
        )

    def _request(self, track: str, displacement: Array, name: str, detail: str = "") -> Request:
        centre = self._centre
        coordinates = centre.molecule.coordinates.copy()
        coordinates[self._moving] += displacement.reshape(-1, 3)
        place = f"{name} of {centre.place or centre.track}{detail}"
        moved = centre.molecule.moved(coordinates)
        return Request(track, moved, centre.track, centre.model, keeps_orbitals=False, place=place)

    def _evaluated(self, requests: Sequence[Request], title: str | None) -> list[Result]:
        missing = [request for request in requests if request.track not in self._results]
        for request, result in zip(missing, self._surface.evaluate(missing, title), strict=True):
            self._results[request.track] = result
        return [self._results[request.track] for request in requests]
