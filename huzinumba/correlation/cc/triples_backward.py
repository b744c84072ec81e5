"""The derivatives of the (T) energy, by the amplitudes, the integrals and the Fock matrix.

V's three terms and W's six contribute equally, so one whose result is small stands for all.
The Fock derivatives are products of triples. Nothing is divided by a difference of two occupied or
of two virtual orbital energies, so degenerate orbitals do no harm. The notation is ``triples``'s.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from huzinumba.correlation.cc.amplitude_vector import SWAP_ELECTRONS, Doubles
from huzinumba.correlation.cc.triples import Ranges, Slabs, Triples, ordering_weights
from huzinumba.correlation.contractions import arithmetic
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array

Key = tuple[Any, ...]
"""Names an array that E depends on: "f_oo", "f_vv", "t1", "ovov" or "right" with its spin channels,
or "left" with its two electrons."""

_B_AND_C_ORDERS = (1, 2), (2, 1)  # jb and kc trade places


@dataclass(frozen=True, eq=False)
class TriplesDerivatives:
    """The derivatives of the (T) energy, each with the shape of what it is taken by."""

    t1: list[Array]
    t2: Doubles
    integrals: Array
    fock: list[Array]
    """F_oo and F_vv of each channel in turn."""


def _batch_contributions(
    triples: Triples, slabs: Slabs, batch: Ranges
) -> list[tuple[Key, Any, Array]]:
    """What one batch adds to the derivatives: by which array, at which index, and how much."""
    spin_a, spin_b, spin_c = (orbitals.spin for orbitals in batch)
    _, b, c = (triples.among_virtuals(orbitals) for orbitals in batch)
    w = triples.connected(slabs, batch)
    weights = 1 / triples.denominators(batch)
    t3 = w * weights
    weights *= ordering_weights(batch[1], batch[2]).astype(w.dtype)[:, :, None]
    de_dv = triples.exchanged(w, batch)
    de_dv *= weights
    w += triples.disconnected(batch)
    de_dw = triples.exchanged(w, batch)  # so far only through R(W)
    de_dw *= weights
    del w, weights

    o = de_dw.shape[0]
    v = de_dw.shape[5]
    ovov = triples.ovov[spin_b, spin_c][:, b, :, c].swapaxes(1, 2)
    de_dv_ia = de_dv.reshape(o, -1, v)  # as [i, jkbc, a]
    de_dovov = (de_dv_ia @ triples.t1[spin_a][:, :, None]).sum(axis=0).reshape(ovov.shape)
    contributions: list[tuple[Key, Any, Array]] = [
        (("f_oo", spin_a), ..., -(de_dw.reshape(o, -1) @ t3.reshape(o, -1).T)),
        (("f_vv", spin_a), ..., de_dw.reshape(-1, v).T @ t3.reshape(-1, v)),
        (("t1", spin_a), ..., ovov.ravel() @ de_dv_ia),
        (("ovov", spin_b, spin_c), np.s_[:, b, :, c], de_dovov.swapaxes(1, 2)),
    ]
    de_dw += de_dv
    for q, r in _B_AND_C_ORDERS:
        x, y = batch[q], batch[r]
        reordered = de_dw.transpose(0, q, r, 2 + q, 2 + r, 5)
        left, _ = slabs.left_for(0, q, batch)
        de_dright = np.tensordot(reordered, left, ((3, 0, 5), (0, 1, 2)))
        de_dleft = np.tensordot(reordered, triples.right[spin_a, y.spin], ((0, 2, 5), (0, 1, 2)))
        in_right = np.s_[:, :, triples.among_virtuals(y)]
        in_left = np.s_[x.within(slabs.ranges[q]), :, y.within(slabs.ranges[r])]
        contributions.append((("right", y.spin, x.spin), in_right, de_dright.swapaxes(0, 1)))
        contributions.append((("left", q, r), in_left, de_dleft.swapaxes(0, 1)))
    return contributions


def derivatives(triples: Triples) -> TriplesDerivatives:
    """All the derivatives of the (T) energy, from a sum over every a and over b ≥ c."""
    integrals = triples.integrals
    o, v = triples.layout.occupied, triples.layout.virtual
    index = triples.layout.index
    channels = range(len(o))
    density = np.zeros_like(integrals.matrix)
    de_dt2 = {spins: np.zeros_like(ovov) for spins, ovov in triples.ovov.items()}
    de_d: dict[Key, Array] = {}
    for s in channels:
        de_d["f_oo", s] = np.zeros((o[s].size, o[s].size))
        de_d["f_vv", s] = np.zeros((v[s].size, v[s].size))
        de_d["t1", s] = np.zeros((o[s].size, v[s].size))
    for s, t in de_dt2:
        de_d["ovov", s, t] = np.zeros_like(triples.ovov[s, t])
        de_d["right", s, t] = np.zeros_like(triples.right[s, t])

    for slabs in triples.slabs("(T) densities", every_a=True):
        for q, r in _B_AND_C_ORDERS:
            de_d["left", q, r] = np.zeros_like(slabs.left[q, r])
        work = functools.partial(_batch_contributions, triples, slabs)
        for contributions in parallel.in_order(work, slabs.batches):
            for key, place, contribution in contributions:
                de_d[key][place] += contribution
        # A left factor is (ix|yd) beside −t[i, x, l, y].
        for q, r in _B_AND_C_ORDERS:
            x, y = slabs.ranges[q], slabs.ranges[r]
            vovv, doubles = np.split(de_d.pop(("left", q, r)), [v[y.spin].size], axis=3)
            integrals.add_density(density, index(x, o[x.spin]), index(y, v[y.spin]), vovv)
            in_t2 = np.s_[:, triples.among_virtuals(x), :, triples.among_virtuals(y)]
            de_dt2[x.spin, y.spin][in_t2] -= doubles.transpose(1, 0, 3, 2)

    # A right factor is t[k, c, j, d] beside (kc|jl).
    for s, t in de_dt2:
        doubles, ovoo = np.split(de_d.pop(("right", s, t)).swapaxes(1, 2), [v[t].size], axis=3)
        de_dt2[s, t] += doubles
        ov_rows = index(o[s], v[s])
        integrals.add_density(density, ov_rows, index(o[t], o[t]), ovoo)
        integrals.add_density(density, ov_rows, index(o[t], v[t]), de_d.pop(("ovov", s, t)))
    if (1, 0) in de_dt2:
        de_dt2[0, 1] += de_dt2.pop((1, 0)).transpose(SWAP_ELECTRONS)
    return TriplesDerivatives(
        t1=[parallel.sum_over_ranks(de_d["t1", s]).astype(density.dtype) for s in channels],
        t2={spins: arithmetic.sum_over_ranks(block) for spins, block in de_dt2.items()},
        integrals=arithmetic.sum_over_ranks(density),
        fock=[
            parallel.sum_over_ranks(de_d[block, s]) for s in channels for block in ("f_oo", "f_vv")
        ],
    )
