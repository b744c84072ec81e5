"""Hessians from differences of gradients."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from huzinumba.drivers import internal, microiterations
from huzinumba.drivers.coordinates import FixedCoordinates, coordinates_of
from huzinumba.drivers.surface import Request, Surface
from huzinumba.models.model import Model
from huzinumba.models.single import single_like
from huzinumba.models.wrapper import Wrapper
from huzinumba.molecule import Molecule, label
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import symmetric
from huzinumba.results.result import Result

STEP = 5e-3
"""The default displacement, in bohr."""
# By its largest kink at any atom, in degrees, a molecule is linear up to the first of these and
# bent from the second. Between them, the Hessian decides.
_LARGEST_LINEAR_KINK = 0.6
_SMALLEST_BENT_KINK = 15.0
_SOFTEST_CURVATURE = 2e-3  # Eh/bohr², of a first Hessian's modes but the lowest
_RIGID_MOTION_CURVATURE = 0.05  # Eh/bohr², given to its translations and rotations


def displaced(
    surface: Surface, centre: Request, atoms: Sequence[int], steps: Sequence[float], title: str
) -> list[list[Result]]:
    """For each step (bohr), the results with each coordinate of the atoms displaced by it.

    All start from the orbitals of the ``centre``. The ``title`` is for the log.
    """
    molecule = centre.molecule
    origin = centre.place or centre.track
    requests: list[Request] = []
    per_step = 3 * len(atoms)
    for step in steps:
        for coordinate in coordinates_of(atoms):
            coordinates = molecule.coordinates.copy()
            coordinates.flat[coordinate] += step
            atom, axis = divmod(coordinate, 3)
            place = (
                f"displacement {len(requests) + 1} of {len(steps) * per_step} of {origin} "
                f"({label(molecule, atom)}, {'xyz'[axis]} {step:+g} bohr)"
            )
            track = f"{centre.track}, {coordinate} {step:+}"
            moved = molecule.moved(coordinates)
            requests.append(
                Request(track, moved, centre.track, centre.model, keeps_orbitals=False, place=place)
            )
    results = surface.evaluate(requests, title)
    return [results[start : start + per_step] for start in range(0, len(results), per_step)]


def _principal_frame(molecule: Molecule, weights: Array) -> tuple[Array, Array]:
    """The centred coordinates and, as rows, the principal axes. The long axis is the last."""
    centred = molecule.coordinates - np.average(molecule.coordinates, 0, weights**2)
    return centred, np.linalg.eigh((weights**2 * centred.T) @ centred)[1].T


def rigid_motions(molecule: Molecule, weights: Array, hessian: Array) -> Array:
    """Orthonormal columns for translation and rotation, in coordinates scaled by the weights.

    A linear molecule has five, also if its structure is not quite straight.
    """
    centred, axes = _principal_frame(molecule, weights)
    rotations = 0
    if len(molecule) > 1:
        rotations = 2 if _is_linear(centred, axes[2], hessian) else 3
    motions = [np.broadcast_to(axis, centred.shape) for axis in axes]
    motions += [np.cross(axis, centred) for axis in axes[:rotations]]
    columns = np.array([(weights[:, None] * motion).ravel() for motion in motions]).T
    return np.asarray(columns / np.linalg.norm(columns, axis=0))


def fewest_rigid_motions(molecule: Molecule, weights: Array) -> int:
    """The fewest columns that ``rigid_motions`` can have, whatever the Hessian."""
    if len(molecule) == 1:
        return 3
    centred, axes = _principal_frame(molecule, weights)
    return 5 if _largest_kink(centred, axes[2]) < _SMALLEST_BENT_KINK else 6


def _largest_kink(centred: Array, axis: Array) -> float:
    """How far, in degrees, the line through the atoms in their order along the axis bends."""
    links = np.diff(centred[np.argsort(centred @ axis)], axis=0)
    links /= np.linalg.norm(links, axis=1, keepdims=True)
    cosines = (links[1:] * links[:-1]).sum(axis=1)
    return float(np.degrees(np.arccos(cosines.min(initial=1).clip(-1, 1))))


def _is_linear(centred: Array, axis: Array, hessian: Array) -> bool:
    """Whether the structure belongs to a straight stationary point, and not to a bent one.

    In V = aq² + bq⁴, a rotation about the axis has the curvature V′/q. That equals the bend's V″
    near q = 0 and vanishes at a bent minimum, and their ratio is 1/3 where a changes its sign.
    """
    kink = _largest_kink(centred, axis)
    if not _LARGEST_LINEAR_KINK < kink < _SMALLEST_BENT_KINK:
        return kink <= _LARGEST_LINEAR_KINK
    rotation = np.cross(axis, centred).ravel()
    bend = (centred - np.outer(centred @ axis, axis)).ravel()
    # The bonds keep their lengths along the bend: their stiffness would hide a soft one.
    slides = np.kron(scipy.linalg.null_space(np.ones((1, len(centred)))).T, axis)
    bend -= np.linalg.lstsq(slides @ hessian @ slides.T, slides @ hessian @ bend)[0] @ slides
    rotation_curvature = rotation @ hessian @ rotation
    bend_curvature = bend @ hessian @ bend
    return bool(3 * rotation_curvature * bend_curvature > bend_curvature**2)


def _cheap_model(model: Model, molecule: Molecule) -> Model:
    """The low level, or else PBE, on a coarse grid and inside the same wrappers."""
    if isinstance(model, Wrapper):
        return model.around(_cheap_model(model.inner_model, model.inner(molecule)))
    low = model.low_level(molecule)
    method = low.chain.high if low else "PBE"
    return single_like((low or model).chain.model, method, grid="coarse", convergence="default")


def first_hessian(
    surface: Surface,
    track: str,
    molecule: Molecule,
    frozen: Sequence[int],
    model: Model | None,
    *,
    all_atoms: bool = False,
) -> Array:
    """A Cartesian Hessian to start a transition-state search or an IRC from.

    The active atoms' columns are one-sided differences with ``model``, by default the low level,
    and the rest is empirical. In QM/MM it spans only the optimizer's core, unless ``all_atoms``.
    """
    spanned = list(range(len(molecule)))
    if not all_atoms:
        spanned = microiterations.core_of(
            surface.model, molecule, FixedCoordinates(tuple(frozen), ())
        )
    mobile = set(spanned) - set(frozen)
    atoms = sorted(mobile.intersection(surface.model.active_atoms() or spanned) or mobile)
    model = model or _cheap_model(surface.model, molecule)
    centre = Request(f"Hessian of {track}", molecule, model=model, place="the first Hessian")
    (at_centre,) = surface.evaluate([centre])
    surface.last_good = molecule
    (moved,) = displaced(surface, centre, atoms, [STEP], "first Hessian")
    changes = [np.array(result.gradient) - np.array(at_centre.gradient) for result in moved]
    rows = np.array([change[spanned].ravel() for change in changes]) / STEP
    part = microiterations.part_of(molecule, spanned)
    hessian = internal.model_hessian(part)
    computed = coordinates_of([spanned.index(atom) for atom in atoms])
    hessian[computed] = rows
    hessian[:, computed] = rows.T
    hessian = symmetric(hessian)

    if frozen or molecule.point_charges:
        free = coordinates_of([index for index, atom in enumerate(spanned) if atom in mobile])
        space = np.eye(len(hessian))[:, free]
    else:
        space = scipy.linalg.null_space(rigid_motions(part, np.ones(len(part)), hessian).T)
    # The two sources do not quite match, which can leave soft modes with the wrong sign.
    curvatures, modes = np.linalg.eigh(space.T @ hessian @ space)
    curvatures[1:] = np.maximum(np.abs(curvatures[1:]), _SOFTEST_CURVATURE)
    modes = space @ modes
    outside_space = np.eye(len(hessian)) - space @ space.T
    return np.asarray((modes * curvatures) @ modes.T + _RIGID_MOTION_CURVATURE * outside_space)
