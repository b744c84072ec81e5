"""Hessians from differences of gradients."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from huzinumba.drivers import internal, microiterations
from huzinumba.drivers.coordinates import Held, coordinates_of
from huzinumba.drivers.surface import Request, Surface
from huzinumba.models.model import Model
from huzinumba.models.qmmm import qmmm_in
from huzinumba.models.single import single_like
from huzinumba.models.wrapper import Wrapper
from huzinumba.molecule import Molecule
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import symmetric
from huzinumba.results.result import Result

STEP = 5e-3
"""In bohr."""
_STRAIGHT, _BENT = 0.6, 15.0  # degrees at any atom; between them, the curvature decides


def displaced(
    surface: Surface, centre: Request, atoms: Sequence[int], steps: Sequence[float], title: str
) -> list[list[Result]]:
    """For each step, a gradient along each coordinate of the atoms, from the centre's orbitals."""
    molecule, requests = centre.molecule, []
    for step in steps:
        for k in coordinates_of(atoms):
            moved = molecule.coordinates.copy()
            moved.flat[k] += step
            track = f"{centre.track}, {k} {step:+}"
            requests.append(
                Request(track, molecule.moved(moved), centre.track, centre.model, last=True)
            )
    results, each = surface.evaluate(requests, title), 3 * len(atoms)
    return [results[k : k + each] for k in range(0, len(results), each)]


def rigid_motions(molecule: Molecule, weights: Array, hessian: Array) -> Array:
    """Orthonormal columns for translation and rotation, in coordinates scaled by the weights.

    A linear molecule has five, also if its structure is not quite straight.
    """
    centred = molecule.coordinates - np.average(molecule.coordinates, 0, weights**2)
    axes = np.linalg.eigh((weights**2 * centred.T) @ centred)[1].T  # the long one is last
    turns = 0 if len(molecule) == 1 else 3 - _is_linear(centred, axes[2], hessian)
    motions = [np.broadcast_to(axis, centred.shape) for axis in axes]
    motions += [np.cross(axis, centred) for axis in axes[:turns]]
    columns = np.array([(weights[:, None] * motion).ravel() for motion in motions]).T
    return np.asarray(columns / np.linalg.norm(columns, axis=0))


def _is_linear(centred: Array, axis: Array, hessian: Array) -> bool:
    """Whether the structure belongs to a straight stationary point, and not to a bent one.

    In V = aq² + bq⁴, a turn about the axis has the curvature V′/q. That equals the bend's V″ near
    q = 0 and vanishes at a bent minimum, and their ratio is 1/3 where a changes its sign.
    """
    links = np.diff(centred[np.argsort(centred @ axis)], axis=0)
    links /= np.linalg.norm(links, axis=1, keepdims=True)
    kink = np.degrees(np.arccos((links[1:] * links[:-1]).sum(axis=1).min(initial=1).clip(-1, 1)))
    if not _STRAIGHT < kink < _BENT:
        return bool(kink <= _STRAIGHT)
    turn, bend = np.cross(axis, centred).ravel(), (centred - np.outer(centred @ axis, axis)).ravel()
    # The bonds keep their lengths along the bend: their stiffness would hide a soft one.
    slides = np.kron(scipy.linalg.null_space(np.ones((1, len(centred)))).T, axis)
    bend -= np.linalg.lstsq(slides @ hessian @ slides.T, slides @ hessian @ bend)[0] @ slides
    turning, bending = turn @ hessian @ turn, bend @ hessian @ bend
    return bool(3 * turning * bending > bending**2)


def _cheap(model: Model, molecule: Molecule) -> Model:
    if isinstance(model, Wrapper):
        return model.around(_cheap(model.inner_model, model.inner(molecule)))
    low = model.low_level(molecule)
    method = low.chain.high if low else "PBE"
    return single_like((low or model).chain.model, method, grid="coarse", convergence="default")


def for_saddle_search(
    surface: Surface,
    track: str,
    molecule: Molecule,
    frozen: Sequence[int],
    model: Model | None,
    *,
    whole: bool = False,
) -> Array:
    """The active atoms' columns from one-sided differences at the low level, the rest empirical.

    In QM/MM it spans only the core that the optimizer sees, unless the ``whole`` is wanted.
    """
    seen, is_held = list(range(len(molecule))), bool(frozen or molecule.point_charges)
    if not whole and (layered := qmmm_in(surface.model)):
        seen = microiterations.core_of(layered.layers, molecule, Held(tuple(frozen), ()))
    mobile = set(seen) - set(frozen)
    atoms = sorted(mobile.intersection(getattr(surface.model, "active", seen)) or mobile)
    model = model or _cheap(surface.model, molecule)
    centre = Request(f"Hessian of {track}", molecule, model=model)
    (here,), own = surface.evaluate([centre]), coordinates_of(list(map(seen.index, atoms)))
    (moved,) = displaced(surface, centre, atoms, [STEP], "first Hessian")
    rows = np.array([np.subtract(r.gradient, here.gradient)[seen].ravel() for r in moved]) / STEP  # type: ignore[arg-type]
    molecule = microiterations.part_of(molecule, seen)
    hessian = internal.model_hessian(molecule)
    hessian[own], hessian[:, own] = rows, rows.T
    hessian = symmetric(hessian)

    free = coordinates_of([k for k, atom in enumerate(seen) if atom in mobile])
    space = np.eye(len(hessian))[:, free]
    if not is_held:
        space = scipy.linalg.null_space(rigid_motions(molecule, np.ones(len(molecule)), hessian).T)
    # The two sources do not quite match, which can leave soft modes with the wrong sign.
    curvatures, modes = np.linalg.eigh(space.T @ hessian @ space)
    curvatures[1:] = np.maximum(np.abs(curvatures[1:]), 2e-3)
    rigid = np.eye(len(hessian)) - space @ space.T
    return np.asarray((space @ modes * curvatures) @ (space @ modes).T + 0.05 * rigid)
