"""Small matrix helpers, and the package's one iterative linear solver."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from huzinumba.errors import ConvergenceError
from huzinumba.numerics.arrays import Array, batches

Operator = Callable[[Array], Array]

_FLAT = 1e-14  # curvature this far below the largest is round-off
_MODE_ITERATIONS = 30
_TILE = 192  # rows


def symmetric(matrix: Array) -> Array:
    """½ (M + Mᵀ), on the last two axes."""
    return 0.5 * (matrix + matrix.swapaxes(-1, -2))


def symmetrize(matrix: Array) -> Array:
    """The same in place, and tile by tile, which is far faster once M outgrows the cache."""
    tiles = batches(matrix.shape[-1], _TILE)
    for rows, columns in itertools.combinations_with_replacement(tiles, 2):
        upper = matrix[..., rows, columns]
        lower = matrix[..., columns, rows].swapaxes(-1, -2)
        upper[...] = lower[...] = 0.5 * (upper + lower)
    return matrix


def largest(array: Array) -> float:
    """The largest magnitude in an array that may be empty."""
    return float(np.maximum(np.max(array, initial=0.0), -np.min(array, initial=0.0)))


def trace(a: Array, b: Array) -> float:
    """Tr(AᵀB), summed over any leading axes, for energies.

    A running sum leaves ten times the round-off, which finite differences would magnify.
    """
    tiles = batches(a.shape[-2], _TILE)
    row_sums = ((a[..., rows, :] * b[..., rows, :]).sum(axis=-1) for rows in tiles)
    return math.fsum(itertools.chain.from_iterable(sums.flat for sums in row_sums))


def nearest_orthonormal(vectors: Array) -> Array:
    """Löwdin's orthonormal set: the one closest to the columns given."""
    left, _, right = np.linalg.svd(vectors, full_matrices=False)
    return np.asarray(left @ right)


def complement(vectors: Array) -> Array:
    """Orthonormal columns that span everything orthogonal to the columns given."""
    return np.linalg.qr(vectors, mode="complete")[0][:, vectors.shape[1] :]


def rotation(generator: Array) -> Array:
    """An orthogonal matrix that equals exp(K) to second order in the antisymmetric K (Cayley)."""
    one = np.eye(len(generator))
    return np.linalg.solve(one - generator / 2, one + generator / 2)


def flatten(blocks: Sequence[Array]) -> Array:
    """One vector from the blocks of all spin channels."""
    return np.concatenate([block.ravel() for block in blocks])


def unflatten(vector: Array, like: Sequence[Array]) -> tuple[Array, ...]:
    """The inverse of ``flatten``."""
    pieces = np.split(vector, np.cumsum([block.size for block in like])[:-1])
    return tuple(piece.reshape(block.shape) for piece, block in zip(pieces, like, strict=True))


def triangle(matrices: Array) -> Array:
    """The lower triangles of square matrices, as one vector."""
    below = np.tri(matrices.shape[-1], dtype=bool)
    return flatten([matrix[below] for matrix in matrices.reshape(-1, *below.shape)])


def from_triangle(vector: Array, size: int) -> Array:
    """The stack of symmetric matrices that have this ``triangle``."""
    triangles = vector.reshape(-1, size * (size + 1) // 2)
    below = np.tri(size, dtype=bool)
    matrices = np.empty((len(triangles), size, size))
    for matrix, elements in zip(matrices, triangles, strict=True):
        matrix[below] = matrix.T[below] = elements
    return matrices


@dataclass(frozen=True, eq=False)
class Solution:
    """The solution x of ``solve``."""

    x: Array
    image: Array
    """A x."""
    iterations: int


def solve(
    apply: Operator,
    rhs: Array,
    diagonal: Array,
    tolerance: float,
    name: str,
    max_iterations: int = 300,
    radius: float | None = None,
) -> Solution:
    """Solve A x = rhs for a symmetric A, in a growing subspace (Csóka 2024, after Eq. 25).

    A may be indefinite, or singular if the equations are consistent. ``diagonal`` is a positive
    guess at its diagonal, and ``tolerance`` bounds the largest element of the residual.

    With a ``radius``, x is a trust-region step instead: it lowers ½ xᵀA x − rhsᵀx as far as
    |x| ≤ radius allows. A rough step is still a step, so running out of iterations is no error.
    """
    trials: list[Array] = []  # not one array, which each step would have to copy
    images: list[Array] = []
    projected = np.empty((0, 0))
    x = np.zeros_like(rhs)
    image = np.zeros_like(rhs)
    residual = rhs
    shift = 0.0
    while largest(residual) > max(tolerance, 0.1 * shift * largest(x)):
        trial = _new_direction(trials, residual / (diagonal + shift), residual)
        if trial is None or len(trials) == max_iterations:
            if radius is not None:
                break
            raise ConvergenceError(
                f"The {name} equations did not converge in {len(trials)} iterations (residual "
                f"{largest(residual):.1e}, wanted {tolerance:.1e}). The state may be unstable: "
                "check the geometry, charge and multiplicity, or raise max_iterations."
            )
        # At about the size that it will have in x: ``apply`` may screen by that.
        size = np.linalg.norm(residual / (diagonal + shift))
        trials.append(trial)
        images.append(apply(size * trial) / size)
        projected = np.pad(projected, (0, 1))
        projected[-1] = _products(images, trial)
        projected[:, -1] = _products(trials, images[-1])
        weights, shift = _solve_projected(projected, _products(trials, rhs), radius)
        x = _combination(weights, trials)
        image = _combination(weights, images)
        residual = rhs - image - shift * x
    if not np.isfinite(residual).all():  # no comparison with it is true, so the loop has ended
        raise ConvergenceError(
            f"The {name} equations hold a value that is not a number: check the geometry, and "
            "what any term or correlation method of your own returns."
        )
    return Solution(x, image, len(trials))


def lowest_modes(
    apply: Operator, diagonal: Array, starts: Array, count: int, tolerance: float, ceiling: float
) -> tuple[Array, Array]:
    """The ``count`` lowest eigenvalues of a symmetric A, and their vectors as rows (Davidson 1975).

    The rows of ``starts`` must reach every symmetry that is wanted. A mode is done when its
    residual is below ``tolerance``, or a fifth of its eigenvalue, or shows it to lie well above
    the ``ceiling``. The values are upper bounds, so running out of iterations is no error.
    """
    trials = images = np.empty((0, diagonal.size))
    values = np.empty(0)
    modes = trials
    candidates = list(starts)
    for _ in range(_MODE_ITERATIONS):
        known = len(trials)
        for candidate in candidates:
            trial = _new_direction(trials, candidate)
            if trial is not None:
                trials = np.vstack([trials, trial])
                images = np.vstack([images, apply(trial)])
        if len(trials) == known:
            break
        values, vectors = np.linalg.eigh(symmetric(trials @ images.T))
        values, vectors = values[:count], vectors[:, :count]
        modes = vectors.T @ trials
        residuals = vectors.T @ images - values[:, None] * modes
        enough = np.maximum(np.maximum(0.2 * np.abs(values), 0.7 * (values - ceiling)), tolerance)
        steps = residuals / (diagonal - np.minimum(values, 0.0)[:, None])
        candidates = list(steps[np.linalg.norm(residuals, axis=1) > enough])
    return values, modes


def _products(vectors: Iterable[Array], other: Array) -> Array:
    return np.array([vector @ other for vector in vectors])


def _combination(weights: Array, vectors: Iterable[Array]) -> Array:
    return np.asarray(sum(weight * vector for weight, vector in zip(weights, vectors, strict=True)))


def _new_direction(trials: Array | Sequence[Array], *candidates: Array) -> Array | None:
    """The first candidate that leads out of the subspace, made orthonormal to it."""
    for candidate in candidates:
        direction = candidate / np.linalg.norm(candidate)
        for _ in range(2):  # once is not enough in floating point
            direction = direction - _combination(_products(trials, direction), trials)
        if (length := np.linalg.norm(direction)) > 1e-6:
            return np.asarray(direction / length)
    return None


def _solve_projected(matrix: Array, rhs: Array, radius: float | None) -> tuple[Array, float]:
    """The solution of (A + shift) x = rhs, with the least shift that keeps x within the radius."""
    if radius is None:  # screening leaves the matrix not quite symmetric
        return np.linalg.lstsq(matrix, rhs, rcond=_FLAT)[0], 0.0

    curvatures, modes = np.linalg.eigh(symmetric(matrix))
    along = modes.T @ rhs
    flat = _FLAT * max(largest(curvatures), 1e-100)
    least = 0.0 if curvatures[0] > flat else flat - curvatures[0]
    raised = np.maximum(curvatures + least, flat)

    def overshoot(extra: float) -> float:
        return float(np.linalg.norm(along / (raised + extra))) - radius

    extra = 0.0
    if overshoot(0.0) > 0:
        most = 2 * float(np.linalg.norm(along)) / radius
        extra = scipy.optimize.brentq(overshoot, 0.0, most, xtol=flat / 100, disp=False)
    return modes @ (along / (raised + extra)), least + extra


def next_radius(radius: float, gained: float, predicted: float, limit: float) -> float:
    """The trust radius after a step that lowered its objective by ``gained``."""
    if gained < 0.25 * predicted:
        return 0.3 * radius
    return min(2 * radius, limit) if gained > 0.75 * predicted else radius
