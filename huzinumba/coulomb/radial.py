"""The radial derivatives f_n = (1/R d/dR)ⁿ of the energy between two spherical charges.

The compiled functions take R² as a vector, and write f_n to row n of ``out``.
"""

import functools

import numpy as np
from numpy.polynomial import Laguerre, Polynomial
from scipy.special import gamma, gammainc

from huzinumba.machine import simd
from huzinumba.machine.simd import WIDTH, Vector, fetch, inlined, load, store
from huzinumba.numerics.arrays import Array

BOYS_STEP = 1 / 16  # between the rows of the table
BOYS_END = 64.0  # the argument from which the asymptotic form holds
BOYS_TERMS = 7  # of Taylor's series about a row
_POLYNOMIAL_TERMS = (
    13  # leave 3e-7 of the Boys function up to its fourth order, and 4e-6 of its eighth
)
_POINT_LIKE_FROM = 36.0  # the α R² beyond which two Gaussians interact as points


@functools.cache
def boys(highest: int) -> Array:
    """Return the Boys function F_{n+k}(x) / k! as [n, x / BOYS_STEP, k], and exp(−x) as last k."""
    x = np.arange(0, BOYS_END + 2 * BOYS_STEP, BOYS_STEP)[:, None]
    a = np.arange(highest + BOYS_TERMS) + 0.5
    values = np.vstack([1 / (2 * a), gamma(a) * gammainc(a, x[1:]) / (2 * x[1:] ** a)])
    factorials = gamma(np.arange(BOYS_TERMS) + 1)
    series = np.lib.stride_tricks.sliding_window_view(values, BOYS_TERMS, axis=1) / factorials
    return np.array(
        [np.hstack([coefficients, np.exp(-x)]) for coefficients in series.swapaxes(0, 1)]
    )


@functools.cache
def lengthening(order: int) -> Array:
    """Return the polynomial k(x) by which a Gaussian's f_order follows from a point charge's.

    With x = α R², it is the point's f_order at the longer distance² R² + exp(−x) k(x) / α.
    """
    knots = _POINT_LIKE_FROM * np.linspace(0, 1, 1501)[1:] ** 2
    effective = knots * gammainc(order + 0.5, knots) ** (-1 / (order + 0.5))
    weights = np.exp(-knots)
    samples = (effective - knots) / weights
    k = Laguerre.fit(knots, samples, _POLYNOMIAL_TERMS - 1, [0, 0.5], w=weights / effective)
    return np.asarray(k.convert(kind=Polynomial).coef, dtype=float)


@inlined
def point(order: int, r_squared: Vector, out: Array) -> None:
    """Write the radial derivatives of 1 / R, up to this order."""
    f_n = 1 / simd.sqrt(r_squared)
    inverse = f_n * f_n
    for n in range(order + 1):
        store(out, n, f_n)
        f_n *= -(2 * n + 1) * inverse


@inlined
def smeared(order: int, r_squared: Vector, width: Vector, boys: Array, out: Array) -> None:
    """Write f_n = 2 √(α/π) (−2α)ⁿ F_n(α R²), for Gaussian charges with 1/α = ``width``."""
    root = 1 / simd.sqrt(width)
    x = root * root * r_squared
    tabulated = simd.where_less(x, BOYS_END, x, BOYS_END)
    row = simd.nearest_integer(tabulated * (1 / BOYS_STEP))
    step = row * BOYS_STEP - tabulated
    store(out, 0, row)
    store(out, 1, step)
    for g in range(WIDTH):
        table_row = np.uint64(np.int64(out[0, g]))
        series = 0.0
        for k in range(BOYS_TERMS - 1, -1, -1):
            series = series * out[1, g] + boys[np.uint64(order), table_row, k]
        out[0, g] = series
        out[1, g] = boys[np.uint64(order), table_row, BOYS_TERMS]
    f_n = load(out, 0)
    exponential = load(out, 1)
    if simd.most(x) >= BOYS_END:
        inverse = 1 / simd.where_less(x, 1.0, 1.0, x)
        asymptotic = simd.sqrt(0.25 * np.pi * inverse)
        for n in range(order):
            asymptotic *= (n + 0.5) * inverse
        f_n = simd.where_less(x, BOYS_END, f_n, asymptotic)
        exponential = simd.where_less(x, BOYS_END, exponential, 0.0)
    store(out, order, f_n)
    if order:
        growth = simd.spread(1.0)
        for k in range(BOYS_TERMS - 1, 0, -1):
            growth = 1 + growth * step * (1 / k)
        for n in range(order, 0, -1):
            f_n = (2 * x * f_n + exponential * growth) * (1 / (2 * n - 1))
            store(out, n - 1, f_n)
    scale = 2 / np.sqrt(np.pi) * root
    for n in range(order + 1):
        store(out, n, load(out, n) * scale)
        scale *= -2 * root * root


@inlined
def smeared_single(
    lowest: int, order: int, r_squared: Vector, width: Vector, series: Array, out: Array
) -> None:
    """Write the f_n of ``smeared`` from ``lowest`` on, to single precision.

    ``series`` holds the ``lengthening`` polynomial of each order.
    """
    root = 1 / simd.sqrt(width)
    alpha = root * root
    x = simd.where_less(alpha * r_squared, _POINT_LIKE_FROM, alpha * r_squared, _POINT_LIKE_FROM)
    k = 0 * root
    for term in range(_POLYNOMIAL_TERMS - 1, -1, -1):
        k = k * x + series[np.uint64(order), term]
    decay = simd.where_less(x, _POINT_LIKE_FROM, simd.exp(0 - x), 0.0)
    f_n = 1 / simd.sqrt(width * decay * k + r_squared)
    gaussian = root * decay * (2 / np.sqrt(np.pi))
    inverse = f_n * f_n
    for n in range(order):
        f_n *= -(2 * n + 1) * inverse
        if n >= lowest:
            store(out, n, gaussian)
        gaussian *= -2 * alpha
    store(out, order, f_n)
    for n in range(order - 1, lowest - 1, -1):  # Boys' recursion, downwards
        f_n = (fetch(out, n) - r_squared * f_n) * (1 / (2 * n + 1))
        store(out, n, f_n)
