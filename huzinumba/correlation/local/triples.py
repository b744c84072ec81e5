"""The share of (T) that belongs to a domain's central orbital I.

W and V are those of ``cc/triples.py``, and V has the terms F_ia t_jbkc of a restricted open shell
too (Watts, Gauss and Bartlett 1993). A triple of electrons with one spin is shared evenly among
them, and any other belongs to its electron of the odd spin. So the two beside I always have one
spin, and with Y = W_abc − W_acb and T = Y / D,

    E = ½ Σ_j>k (Y + V_abc − V_acb) R_abc,

where R = T if I has the other spin, and R = (T_abc − 2 T_bac) / 3 if it has the same.

I is no eigenvector of the Fock matrix, so T_I = Σ_i U_iI W_i / D_i would take W for every i.
Gauss's quadrature of that sum takes it only for the few Ritz vectors of the Krylov space of I.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from huzinumba.correlation.local.cluster import Cluster
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array

_EXHAUSTED = 1e-6  # the norm of a new Krylov vector, below which the quadrature is exact


def energy(cluster: Cluster, points: int) -> float:
    """The central orbital's (T), with so many ``points`` in the quadrature."""
    total = 0.0
    for s, t in itertools.product(range(len(cluster.t1)), repeat=2):
        has_central = np.linalg.norm(cluster.central[s]) > 0.5
        pairs = [(j, k) for j in range(len(cluster.t1[t])) for k in range(j)]
        if has_central and pairs and cluster.t1[s].size and cluster.t1[t].size:
            total += parallel.sum_over_threads(_SpinCase(cluster, s, t, points).energy, pairs)
    return cluster.occupancy * total


def ritz_vectors(energies: Array, start: Array, count: int) -> tuple[Array, Array]:
    """The eigenvalues and vectors of diag(energies) within the Krylov space of ``start``."""
    basis = start[:, None].astype(float)
    while basis.shape[1] < min(count, len(energies)):
        vector = energies * basis[:, -1]
        for _ in range(2):  # once leaves it short of orthogonal
            vector -= basis @ (basis.T @ vector)
        if np.linalg.norm(vector) < _EXHAUSTED:
            break
        basis = np.column_stack([basis, vector / np.linalg.norm(vector)])
    values, rotation = np.linalg.eigh(basis.T * energies @ basis)
    return values, basis @ rotation


class _SpinCase:
    """The triples in which I and a have the spin s, and j, k, b and c the spin t.

    Each term of W is a product of a left and a right factor, over an index e that runs through the
    virtual orbitals and then the occupied ones. m counts the Ritz vectors, which stand in for I.
    """

    def __init__(self, cluster: Cluster, s: int, t: int, points: int) -> None:
        self._cluster = cluster
        self._spins = s, t
        self._dtype = cluster.t1[s].dtype
        window = cluster.window
        energies, vectors = ritz_vectors(window.occupied_energies[s], cluster.central[s], points)
        self._ritz_energies = energies
        self._ritz = vectors.T.astype(self._dtype)
        self._weights = self._ritz @ cluster.central[s]
        e_a, e_b = window.virtual_energies[s], window.virtual_energies[t]
        self._particle_energies = np.add.outer(e_a, np.add.outer(e_b, e_b)).astype(self._dtype)
        self._shape = len(energies), *self._particle_energies.shape
        # In a closed shell, one case stands for both: I with the other spin, and with the same.
        self._has_other_spin = s != t or cluster.occupancy == 2

        right = self._right(t, t)
        self._right_jk = right - right.swapaxes(0, 1)
        self._left_m = self._left(s, t, self._ritz)
        self._left_j = self._left(t, t)
        if self._has_other_spin:
            swapped = (self._left_j if s == t else self._left(t, s)).swapaxes(1, 2)
            self._left_j_swapped = np.ascontiguousarray(swapped)
            self._right_jm = np.einsum("jice,mi->jmce", self._right(t, s), self._ritz, order="C")
            self._right_mj = np.einsum("ijae,mi->jmae", self._right(s, t), self._ritz, order="C")
        else:
            self._right_mj = np.einsum("ijce,mi->jmce", self._right_jk, self._ritz, order="C")

    def _left(self, s: int, t: int, combinations: Array | None = None) -> Array:
        """(ix|yd) beside −t[i, x, l, y], as [i, x, y, e], for the holes i or their combinations."""
        bra = self._cluster.block(s, "ov")
        doubles = self._cluster.t2[s, t]
        if combinations is not None:
            bra = np.tensordot(combinations, bra, 1)
            doubles = np.tensordot(combinations, doubles, 1)
        ovvv = np.tensordot(bra, self._cluster.block(t, "vv"), (2, 2))
        return np.concatenate([ovvv, -doubles.swapaxes(2, 3)], axis=3)

    def _right(self, s: int, t: int) -> Array:
        """t[k, c, j, d] beside (kc|jl), as [k, j, c, e]."""
        ovoo = np.tensordot(self._cluster.block(s, "ov"), self._cluster.block(t, "oo"), (2, 2))
        joined = np.concatenate([self._cluster.t2[s, t], ovoo], axis=3)
        return np.ascontiguousarray(joined.swapaxes(1, 2))

    def _products(self, j: int, k: int) -> list[tuple[Array, Array]]:
        """Pairs of matrices whose products add up to [m, a, b, c], and antisymmetrized to W."""

        def rows(factor: Array) -> Array:
            return factor.reshape(-1, factor.shape[-1])

        def columns(factor: Array) -> Array:
            return factor.swapaxes(-1, -2)

        first = rows(self._left_m), columns(self._right_jk[k, j])
        if not self._has_other_spin:
            return [
                first,
                (rows(self._left_j[j]), columns(self._right_mj[k])),
                (rows(self._left_j[k]), columns(-self._right_mj[j])),
            ]
        return [
            first,
            (rows(self._left_j_swapped[j]), columns(self._right_jm[k])),
            (rows(self._left_j_swapped[k]), columns(-self._right_jm[j])),
            (rows(self._right_mj[k]), rows(self._left_j[j]).T),
            (rows(-self._right_mj[j]), rows(self._left_j[k]).T),
        ]

    def energy(self, pairs: Sequence[tuple[int, int]]) -> float:
        """E of some pairs j > k."""
        s, t = self._spins
        occupied_energies = self._cluster.window.occupied_energies[t]
        w, y = np.empty((2, *self._shape), self._dtype)
        total = 0.0
        for j, k in pairs:
            for number, (left, right) in enumerate(self._products(j, k)):
                product = y if number else w
                shape = *right.shape[:-2], len(left), right.shape[-1]
                np.matmul(left, right, out=product.reshape(shape))
                if number:
                    w += product
            np.subtract(w, w.swapaxes(2, 3), out=y)
            hole_energies = self._ritz_energies + occupied_energies[j] + occupied_energies[k]
            np.subtract.outer(hole_energies.astype(self._dtype), self._particle_energies, out=w)
            r = np.tensordot(self._weights, np.divide(y, w, out=w), 1)
            if s == t:
                of_itself = 4 / 3 if self._has_other_spin else 1 / 3
                r = of_itself * r - 2 / 3 * r.swapaxes(0, 1)
            connected = self._weights @ (y.reshape(len(y), -1) @ r.ravel())
            total += 0.5 * (float(connected) + self._disconnected(j, k, r))
        return total

    @functools.cached_property
    def _disconnected_factors(self) -> list[tuple[Array, Array, Array, Array]]:
        """V is made of t₁ and (ia|jb), and of F and t₂: each as [a], [j, b], [a, j, b] and jbkc."""
        cluster = self._cluster
        s, t = self._spins
        ket = cluster.block(t, "ov")
        bra = cluster.of_central(s, cluster.block(s, "ov"))
        with_central = np.tensordot(bra, ket, (1, 2))
        singles = cluster.of_central(s, cluster.t1[s])
        factors = [(singles, cluster.t1[t], with_central, np.tensordot(ket, ket, (2, 2)))]
        if cluster.f_ov:
            fock = cluster.of_central(s, cluster.f_ov[s])
            doubles = cluster.of_central(s, cluster.t2[s, t])
            factors.append((fock, cluster.f_ov[t], doubles, cluster.t2[t, t]))
        return factors

    def _disconnected(self, j: int, k: int, r: Array) -> float:
        """Σ (V_abc − V_acb) R_abc, for V = x_Ia z_jbkc + x_jb z_Iakc + x_kc z_Iajb."""
        total = 0.0
        for x_central, x, z_central, z in self._disconnected_factors:
            over_a = np.tensordot(x_central, r, 1)
            total += np.vdot(over_a - over_a.T, z[j, :, k])
            # Summed over b, less summed over c, for the x of j and of k.
            of_j, of_k = (x[[j, k]] @ r - (r @ x[[j, k]].T).swapaxes(1, 2)).swapaxes(0, 1)
            total += np.vdot(of_j, z_central[:, k]) - np.vdot(of_k, z_central[:, j])
        return float(total)
