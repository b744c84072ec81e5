"""The potential at a point C of the product of two primitive shells (Obara and Saika 1986).

With the exponents a and b at A and B, the product is a Gaussian of exponent p = a + b at P. For
powers i and j of r − A and r − B, one more power of either along an axis comes from

    (i + 1|j)^m = (P − A) (i|j)^m + (C − P) (i|j)^(m+1) + i [i − 1|j]^m + j [i|j − 1]^m,
    [i|j]^m     = ((i|j)^m − (i|j)^(m+1)) / 2p,

with P − B in the place of P − A for j + 1. The potential is (i|j)⁰. It takes only sums and
products, so its numbers may be arrays, or the ``Value``s of a kernel that is being compiled.
"""

import functools
import operator
from collections.abc import Sequence
from typing import Any

from huzinumba.basis.harmonics import Polynomial, Powers

Number = Any
_Pair = tuple[Powers, Powers]


def _lowered(powers: _Pair, side: int, axis: int) -> _Pair:
    x, y, z = powers[side]
    lower = x - (axis == 0), y - (axis == 1), z - (axis == 2)
    return (lower, powers[1]) if side == 0 else (powers[0], lower)


def potentials(
    shells: tuple[Sequence[Polynomial], Sequence[Polynomial]],
    spherical: Sequence[Number],
    from_atoms: tuple[Sequence[Number], Sequence[Number]],
    to_point: Sequence[Number],
    half_width: Number,
) -> list[list[Number]]:
    """Return the potential of each pair of the shells' polynomials.

    ``spherical`` is (0|0)^m, ``from_atoms`` is P − A and P − B, ``to_point`` is C − P, and
    ``half_width`` is 1/2p.
    """
    # Terms that lower one side twice add up to its polynomial's Laplacian, which may vanish.
    is_harmonic = [len(shell) == 2 * sum(next(iter(shell[0]))) + 1 for shell in shells]

    @functools.cache
    def difference(powers: _Pair, m: int) -> Number:
        return integral(powers, m) - integral(powers, m + 1)

    @functools.cache
    def integral(powers: _Pair, m: int) -> Number:
        side = int(any(powers[1]))
        if not any(powers[side]):
            return spherical[m]
        _, axis = min((power, k) for k, power in enumerate(powers[side]) if power)
        once = _lowered(powers, side, axis)
        total = from_atoms[side][axis] * integral(once, m) + to_point[axis] * integral(once, m + 1)
        for other in (0, 1):
            count = once[other][axis]
            if count and not (other == side and is_harmonic[side]):
                total = total + difference(_lowered(once, other, axis), m) * (half_width * count)
        return total

    def combined(terms: list[tuple[Number, float]]) -> Number:
        return functools.reduce(operator.add, (term * weight for term, weight in terms))

    @functools.cache
    def of_function(row: int, j: Powers) -> Number:
        return combined([(integral((i, j), 0), c) for i, c in shells[0][row].items()])

    return [
        [combined([(of_function(row, j), c) for j, c in second.items()]) for second in shells[1]]
        for row in range(len(shells[0]))
    ]
