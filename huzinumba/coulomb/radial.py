"""f_n = (1/R d/dR)ⁿ of the energy between two spherical charges, for the kernels.

Numba's cache does not notice a change in this file: delete the ``__pycache__`` folder.
"""

import functools

import numpy as np
from numpy.polynomial import Laguerre, Polynomial
from scipy.special import gamma, gammainc

from huzinumba.machine import simd
from huzinumba.machine.simd import WIDTH, Vector, fetch, inlined, load, store
from huzinumba.numerics.arrays import Array

BOYS_STEP, BOYS_END, BOYS_TERMS = 1 / 16, 64.0, 7
_TERMS = 13  # leave 3e-7 of the Boys function up to its fourth order, and 4e-6 of its eighth
_POINT_LIKE = 36.0  # α R²


@functools.cache
def boys(highest: int) -> Array:
    """F_{n+k}(x) / k! as [n, x / BOYS_STEP, k]. The last column holds exp(−x)."""
    x = np.arange(0, BOYS_END + 2 * BOYS_STEP, BOYS_STEP)[:, None]
    a = np.arange(highest + BOYS_TERMS) + 0.5
    values = np.vstack([1 / (2 * a), gamma(a) * gammainc(a, x[1:]) / (2 * x[1:] ** a)])
    factorials = gamma(np.arange(BOYS_TERMS) + 1)
    series = np.lib.stride_tricks.sliding_window_view(values, BOYS_TERMS, axis=1) / factorials
    return np.array([np.hstack([own, np.exp(-x)]) for own in series.swapaxes(0, 1)])


@functools.cache
def lengthening(order: int) -> Array:
    """A polynomial k(x): f_order is a point's, with R² longer by exp(−x) k(x) / α, for x = α R²."""
    knots = _POINT_LIKE * np.linspace(0, 1, 1501)[1:] ** 2
    longer, weights = knots * gammainc(order + 0.5, knots) ** (-1 / (order + 0.5)), np.exp(-knots)
    k = Laguerre.fit(knots, (longer - knots) / weights, _TERMS - 1, [0, 0.5], w=weights / longer)
    return np.asarray(k.convert(kind=Polynomial).coef, dtype=float)


@inlined
def point(order: int, squares: Vector, base: Array) -> None:
    """Of 1 / R."""
    value = 1 / simd.sqrt(squares)
    inverse = value * value
    for n in range(order + 1):
        store(base, n, value)
        value *= -(2 * n + 1) * inverse


@inlined
def smeared(order: int, squares: Vector, width: Vector, boys: Array, base: Array) -> None:
    """2 √(α/π) (−2α)ⁿ F_n(α R²), the same for Gaussian charges with 1/α = ``width``."""
    root = 1 / simd.sqrt(width)
    x = root * root * squares
    tabulated = simd.where_less(x, BOYS_END, x, BOYS_END)
    row = simd.nearest_integer(tabulated * (1 / BOYS_STEP))
    step = row * BOYS_STEP - tabulated
    store(base, 0, row)
    store(base, 1, step)
    for g in range(WIDTH):
        at, series = np.uint64(np.int64(base[0, g])), 0.0
        for k in range(BOYS_TERMS - 1, -1, -1):
            series = series * base[1, g] + boys[np.uint64(order), at, k]
        base[0, g], base[1, g] = series, boys[np.uint64(order), at, BOYS_TERMS]
    value, exponential = load(base, 0), load(base, 1)
    if simd.most(x) >= BOYS_END:
        inverse = 1 / simd.where_less(x, 1.0, 1.0, x)
        asymptotic = simd.sqrt(0.25 * np.pi * inverse)
        for n in range(order):
            asymptotic *= (n + 0.5) * inverse
        value = simd.where_less(x, BOYS_END, value, asymptotic)
        exponential = simd.where_less(x, BOYS_END, exponential, 0.0)
    store(base, order, value)
    if order:
        growth = simd.spread(1.0)
        for k in range(BOYS_TERMS - 1, 0, -1):
            growth = 1 + growth * step * (1 / k)
        for n in range(order, 0, -1):
            value = (2 * x * value + exponential * growth) * (1 / (2 * n - 1))
            store(base, n - 1, value)
    scale = 2 / np.sqrt(np.pi) * root
    for n in range(order + 1):
        store(base, n, load(base, n) * scale)
        scale *= -2 * root * root


@inlined
def smeared_roughly(
    lowest: int, order: int, squares: Vector, width: Vector, series: Array, base: Array
) -> None:
    """The same from ``lowest`` on, to single precision. ``series`` has each ``lengthening``."""
    root = 1 / simd.sqrt(width)
    alpha = root * root
    x, k = simd.where_less(alpha * squares, _POINT_LIKE, alpha * squares, _POINT_LIKE), 0 * root
    for term in range(_TERMS - 1, -1, -1):
        k = k * x + series[np.uint64(order), term]
    decay = simd.where_less(x, _POINT_LIKE, simd.exp(0 - x), 0.0)
    value, edge = 1 / simd.sqrt(width * decay * k + squares), root * decay * (2 / np.sqrt(np.pi))
    inverse = value * value
    for n in range(order):
        value *= -(2 * n + 1) * inverse
        if n >= lowest:
            store(base, n, edge)
        edge *= -2 * alpha
    store(base, order, value)
    for n in range(order - 1, lowest - 1, -1):  # Boys' recursion, downwards
        value = (fetch(base, n) - squares * value) * (1 / (2 * n + 1))
        store(base, n, value)
