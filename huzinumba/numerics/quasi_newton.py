"""Limited-memory BFGS with a preconditioner and a memory that lasts, which SciPy's lacks."""

from collections import deque
from collections.abc import Callable, Iterable

import numpy as np

from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest

Inverse = Callable[[Array], Array]
"""It multiplies a vector by a guess at the inverse Hessian."""

_HISTORY = 40
_STEPS_PER_PRECONDITIONER = 25
_MOST_STEPS = 3000
_MOST_HALVINGS = 12
_LONGEST_STEP = 0.3
_ROUND_OFF = 1e-13  # of the function's value


def inverse_hessian_times(
    vector: Array, history: Iterable[tuple[Array, Array]], first_inverse: Inverse
) -> Array:
    """The two loops of Nocedal 1980, over steps s and the changes y of the gradient, oldest first.

    A pair whose curvature s · y is not positive is left out.
    """
    pairs = [(s, y, s @ y) for s, y in history if s @ y > 0]
    weights = []
    for s, y, curvature in reversed(pairs):
        weights.append(s @ vector / curvature)
        vector = vector - weights[-1] * y
    vector = first_inverse(vector)
    for (s, y, curvature), weight in zip(pairs, reversed(weights), strict=True):
        vector = vector + (weight - y @ vector / curvature) * s
    return vector


class QuasiNewton:
    """A minimizer for one function after another, where each is much like the last."""

    def __init__(self) -> None:
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_HISTORY)

    def minimum(
        self,
        function: Callable[[Array], tuple[float, Array]],
        x: Array,
        tolerance: float,
        inverse_at: Callable[[Array], Inverse],
    ) -> Array:
        """A point where no element of the gradient exceeds the tolerance, or as far as it came."""
        value, gradient = function(x)
        for count in range(_MOST_STEPS):
            if largest(gradient) < tolerance:
                break
            if count % _STEPS_PER_PRECONDITIONER == 0:
                inverse = inverse_at(x)
            step = inverse_hessian_times(-gradient, self._history, inverse)
            step *= min(1.0, _LONGEST_STEP / largest(step))
            for _ in range(_MOST_HALVINGS):
                new_value, new_gradient = function(x + step)
                if new_value <= value + 1e-4 * (gradient @ step) + _ROUND_OFF * abs(value):
                    break
                step /= 2
            else:
                if not self._history:
                    break
                self._history.clear()
                continue
            change = new_gradient - gradient
            if step @ change > 1e-6 * np.linalg.norm(step) * np.linalg.norm(change):
                self._history.append((step, change))
            x = x + step
            value, gradient = new_value, new_gradient
        return x
