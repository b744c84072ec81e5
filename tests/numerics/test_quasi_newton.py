"""Limited-memory BFGS against the dense update."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from huzinumba.numerics.quasi_newton import QuasiNewton, inverse_hessian_times
from huzinumba.testing.strategies import seeded

GENERATORS = seeded(lambda random: random)


def positive_definite(size, random):
    factor = random.normal(size=(size, size))
    return np.eye(size) + factor @ factor.T / size


@settings(max_examples=200)
@given(GENERATORS, st.integers(1, 12), st.lists(st.booleans(), max_size=8))
def test_the_two_loops_are_the_dense_update_over_the_convex_pairs(random, size, are_convex):
    """H ← (1 − s yᵀ / s·y) H (1 − y sᵀ / s·y) + s sᵀ / s·y (Nocedal 1980)."""
    first_inverse = positive_definite(size, random)
    inverse = first_inverse
    history = []
    for is_convex in are_convex:
        s = random.normal(size=size)
        y = positive_definite(size, random) @ s
        history.append((s, y if is_convex else -y))
        if is_convex:
            projector = np.eye(size) - np.outer(s, y) / (s @ y)
            inverse = projector @ inverse @ projector.T + np.outer(s, s) / (s @ y)
    vector = random.normal(size=size)
    product = inverse_hessian_times(vector, history, lambda x: first_inverse @ x)
    assert np.allclose(product, inverse @ vector, rtol=0, atol=1e-11)


@settings(max_examples=50)
@given(GENERATORS, st.integers(1, 12))
def test_one_minimizer_finds_the_minima_of_one_quadratic_after_another(random, size):
    minimizer = QuasiNewton()
    x = np.zeros(size)
    for _ in range(2):
        hessian = positive_definite(size, random)
        minimum = random.normal(size=size)

        def quadratic(x, hessian=hessian, minimum=minimum):
            gradient = hessian @ (x - minimum)
            return (x - minimum) @ gradient / 2, gradient

        x = minimizer.minimum(quadratic, x, 1e-9, lambda _: np.copy)
        assert np.allclose(x, minimum, rtol=0, atol=1e-8)
