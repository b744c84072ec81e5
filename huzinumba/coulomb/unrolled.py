"""R_t of two spherical charges as straight-line code in single precision, for Numba kernels.

Values over the powers t are tuples, whose length fixes the degree when a kernel is compiled. With
no array and no table left in it, LLVM vectorizes a loop over charges and keeps it in registers.
"""

import functools
import math
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from huzinumba.coulomb import hermite
from huzinumba.coulomb.radial import lengthening
from huzinumba.machine.emitting import FLOAT, Value, dot

_POINT_LIKE_FROM = 30.0  # the α R² beyond which two Gaussians interact as points


def _values(builder: Any, code: Any) -> list[Value]:
    """Return the members of a compiled tuple."""
    return [Value(builder, member) for member in cgutils.unpack_tuple(builder, code)]


def _degree(values: Any) -> int:
    """Return the highest |t| of a tuple that has one member for each Hermite index t."""
    return next(n for n in range(len(values)) if len(hermite.powers(n)) == len(values))


def _point(degree: int, r_squared: Value) -> list[Value]:
    """Return (1/R d/dR)ⁿ 1/R for n up to the degree."""
    root = r_squared.inverse_root()
    radial = [root]
    inverse = root * root
    for n in range(degree):
        radial.append(radial[n] * inverse * (-2 * n - 1))
    return radial


def smeared(degree: int, r_squared: Value, width: Value) -> list[Value]:
    """Return (1/R d/dR)ⁿ erf(√α R) / R, by Boys' recursion downwards from a ``lengthening``."""
    root = width.inverse_root()
    alpha = root * root
    x, decay = (r_squared * alpha).decay(_POINT_LIKE_FROM)
    terms = lengthening(degree).tolist()
    radial = _point(degree, width * decay * x.series(terms) + r_squared)
    gaussians = [root * decay * (2 / math.sqrt(math.pi))]
    for n in range(1, degree):
        gaussians.append(gaussians[n - 1] * alpha * -2)
    for n in range(degree, 0, -1):
        radial[n - 1] = (r_squared * radial[n] * -1 + gaussians[n - 1]) * (1 / (2 * n - 1))
    return radial


def _tensor(_: Any, like: Any, d: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        degree = _degree(like)
        offset = _values(builder, arguments[1])
        r_squared = dot(offset[:3], offset[:3])
        radial = _point(degree, r_squared) if len(d) == 3 else smeared(degree, r_squared, offset[3])

        @functools.cache
        def r(n: int, t: tuple[int, ...]) -> Value:
            """The recursion of ``hermite.recursion``, along the axis that needs least."""
            if not any(t):
                return radial[n]
            power, axis = min((t_k, k) for k, t_k in enumerate(t) if t_k)
            once = r(n + 1, (*t[:axis], power - 1, *t[axis + 1 :]))
            if power == 1:
                return once * offset[axis]
            twice = r(n + 1, (*t[:axis], power - 2, *t[axis + 1 :]))
            return once * offset[axis] + twice * (power - 1)

        members = [r(0, tuple(t)).code for t in hermite.powers(degree).tolist()]
        return context.make_tuple(builder, like, members)

    return like(like, d), generate


def _added(_: Any, sums: Any, charge: Any, r: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        terms = zip(_values(builder, arguments[0]), _values(builder, arguments[2]), strict=True)
        new_sums = [old.summed(new * new.of(arguments[1])).code for old, new in terms]
        return context.make_tuple(builder, sums, new_sums)

    return sums(sums, types.float32, r), generate


def _contract(_: Any, moments: Any, r: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        multipoles = _values(builder, arguments[0])
        tensor = _values(builder, arguments[1])
        if len(multipoles) == len(r):
            places = [range(len(multipoles))]
        else:
            places = hermite.raised(_degree(multipoles)).tolist()
        contractions = [dot(multipoles, [tensor[t] for t in row]).code for row in places]
        return context.make_tuple(builder, signature.return_type, contractions)

    count = 1 if len(moments) == len(r) else 3
    return types.UniTuple(types.float32, count)(moments, r), generate


def _read(_: Any, like: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        structure = context.make_array(array)(context, builder, arguments[1])
        places = ([context.get_constant(types.intp, t)] for t in range(len(like)))
        pointers = (cgutils.get_item_pointer(context, builder, array, structure, t) for t in places)
        rounded = [builder.fptrunc(builder.load(pointer), FLOAT) for pointer in pointers]
        return context.make_tuple(builder, like, rounded)

    return like(like, array), generate


tensor: Any = intrinsic(_tensor)
"""``tensor(like, (x, y, z))``: R_t of points, or of Gaussians if a fourth number gives 1/α."""
added: Any = intrinsic(_added)
"""``added(sums, charge, r)`` is sums + charge × r."""
contract: Any = intrinsic(_contract)
"""``contract(moments, r)``: (Σ moments × r,), or its three derivatives if r has one degree more."""
read: Any = intrinsic(_read)
"""``read(like, array)``: the first doubles of an array, as a tuple as long as ``like``."""
