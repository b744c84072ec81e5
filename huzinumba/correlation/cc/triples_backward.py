"""The derivatives of the triples' energy, by the amplitudes, the integrals and the Fock matrix.

V's three terms and W's six give equal shares, so one stands for all: the one whose result is small.
The Fock derivatives are products of triples. Nothing is divided by a difference within the occupied
or the virtual levels, so degenerate orbitals do no harm.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from huzinumba.correlation.cc.triples import Runs, Slabs, Triples
from huzinumba.correlation.cc.unknowns import SWAP, Doubles
from huzinumba.correlation.contractions import arithmetic
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Slopes:
    """∂E/∂ of each."""

    t1: list[Array]
    t2: Doubles
    matrix: Array
    fock: list[Array]
    """F_oo and F_vv of each channel in turn."""


def _shares(triples: Triples, slabs: Slabs, runs: Runs) -> list[tuple[Any, Any, Array]]:
    """What one batch adds to the derivative by which array, and where."""
    (s, t, u), (_, b, c) = (run.spin for run in runs), map(triples.at, runs)
    w, inverse = triples.connected(slabs, runs), 1 / triples.denominators(runs)
    amplitudes = w * inverse
    inverse *= triples.weights(runs).astype(w.dtype)[:, :, None]
    by_v = triples.exchanged(w, runs)
    by_v *= inverse
    w += triples.disconnected(runs)
    by_w = triples.exchanged(w, runs)
    by_w *= inverse
    del w, inverse

    holes, particles = by_w.shape[0], by_w.shape[5]
    ovov, by_ia = triples.ovov[t, u][:, b, :, c].swapaxes(1, 2), by_v.reshape(holes, -1, particles)
    by_ovov = (by_ia @ triples.t1[s][:, :, None]).sum(axis=0).reshape(ovov.shape)
    shares: list[tuple[Any, Any, Array]] = [
        (("f_oo", s), ..., -(by_w.reshape(holes, -1) @ amplitudes.reshape(holes, -1).T)),
        (("f_vv", s), ..., by_w.reshape(-1, particles).T @ amplitudes.reshape(-1, particles)),
        (("t1", s), ..., ovov.ravel() @ by_ia),
        (("ovov", t, u), np.s_[:, b, :, c], by_ovov.swapaxes(1, 2)),
    ]
    by_w += by_v
    for q, r in ((1, 2), (2, 1)):  # jb and kc trade places
        x, y, own = runs[q], runs[r], by_w.transpose(0, q, r, 2 + q, 2 + r, 5)
        by_right = np.tensordot(own, slabs.cut(0, q, runs)[0], ((3, 0, 5), (0, 1, 2)))
        by_left = np.tensordot(own, triples.right[s, y.spin], ((0, 2, 5), (0, 1, 2)))
        inside = x.within(slabs.runs[q]), slice(None), y.within(slabs.runs[r])
        shares += [
            (("right", y.spin, x.spin), np.s_[:, :, triples.at(y)], by_right.swapaxes(0, 1)),
            (("left", q, r), inside, by_left.swapaxes(0, 1)),
        ]
    return shares


def slopes(triples: Triples) -> Slopes:
    """Over every a, and over b ≥ c."""
    integrals, layout = triples.integrals, triples.layout
    o, v, index = layout.occupied, layout.virtual, layout.index
    density, channels = np.zeros_like(integrals.matrix), range(len(o))
    t2 = {key: np.zeros_like(own) for key, own in triples.ovov.items()}
    by: dict[Any, Array] = {}
    for s in channels:
        by["f_oo", s], by["f_vv", s] = np.zeros((o[s].size,) * 2), np.zeros((v[s].size,) * 2)
        by["t1", s] = np.zeros(layout.counts[s])
    for key in t2:
        by["ovov", *key], by["right", *key] = map(np.zeros_like, (t2[key], triples.right[key]))

    for slabs in triples.slabs("(T) densities", every_a=True):
        by |= {("left", *key): np.zeros_like(slabs.left[key]) for key in ((1, 2), (2, 1))}
        for shares in parallel.in_order(functools.partial(_shares, triples, slabs), slabs.batches):
            for name, at, share in shares:
                by[name][at] += share
        for q, r in ((1, 2), (2, 1)):
            x, y = slabs.runs[q], slabs.runs[r]
            particles, holes = np.split(by.pop(("left", q, r)), [v[y.spin].size], axis=3)
            integrals.add(density, index(x, o[x.spin]), index(y, v[y.spin]), particles)
            t2[x.spin, y.spin][:, triples.at(x), :, triples.at(y)] -= holes.transpose(1, 0, 3, 2)

    for (s, t), own in t2.items():
        doubles, ovoo = np.split(by.pop(("right", s, t)).swapaxes(1, 2), [v[t].size], axis=3)
        own += doubles
        integrals.add(density, index(o[s], v[s]), index(o[t], o[t]), ovoo)
        integrals.add(density, index(o[s], v[s]), index(o[t], v[t]), by.pop(("ovov", s, t)))
    if (1, 0) in t2:
        t2[0, 1] += t2.pop((1, 0)).transpose(SWAP)
    return Slopes(
        [parallel.total(by["t1", s]).astype(density.dtype) for s in channels],
        {key: arithmetic.total(own) for key, own in t2.items()},
        arithmetic.total(density),
        [parallel.total(by[name, s]) for s in channels for name in ("f_oo", "f_vv")],
    )
