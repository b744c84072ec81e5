"""The fitted factors B_pq^P between a domain's orbitals, in few auxiliary functions."""

import numpy as np
import scipy.linalg

from huzinumba.numerics.arrays import Array, batches

_AOS_AT_ONCE = 256


def between(ao_factors: Array, orbitals: Array) -> Array:
    """B_pq^P as [p, q, P], from ``MOIntegrals.ao_factors``, which has only one triangle of μν."""
    size, count = orbitals.shape
    transposed = np.ascontiguousarray(orbitals.T, ao_factors.dtype)
    half = np.empty((min(size, _AOS_AT_ONCE), count, ao_factors.shape[1]), ao_factors.dtype)
    one_order = np.zeros((count, *half.shape[1:]), ao_factors.dtype)
    for aos in batches(size, _AOS_AT_ONCE):
        for row, mu in enumerate(range(aos.start, aos.stop)):
            start = mu * (mu + 1) // 2
            np.matmul(transposed[:, : mu + 1], ao_factors[start : start + mu + 1], out=half[row])
        one_order += np.tensordot(transposed[:, aos], half[: aos.stop - aos.start], 1)
    return np.asarray(one_order + one_order.swapaxes(0, 1))


def in_natural_functions(factors: Array, threshold: float) -> Array:
    """The same factors in natural auxiliary functions (Kállay 2014).

    Those are the eigenvectors of Σ_p≥q B_pq^P B_pq^Q above the threshold, in hartree.
    """
    p, q = np.tril_indices(len(factors))
    rows = factors[p, q]
    rows[p == q] *= 0.5**0.5  # so that no rotation of the orbitals changes the sum
    # SciPy's routine stays in single precision, where NumPy's would not.
    weights, functions = scipy.linalg.eigh(rows.T @ rows, driver="evd", check_finite=False)
    rows = rows @ functions[:, weights > threshold]
    rows[p == q] *= 2**0.5
    shortened = np.empty((*factors.shape[:2], rows.shape[1]), factors.dtype)
    shortened[p, q] = shortened[q, p] = rows
    return shortened


def rotated(factors: Array, left: Array, right: Array) -> Array:
    """The factors between two sets of combinations of their orbitals."""
    half = np.tensordot(left.T.astype(factors.dtype), factors, 1)
    return np.asarray(right.T.astype(factors.dtype) @ half)
