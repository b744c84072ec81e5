"""The perturbative triples of CCSD(T) (Rendell, Lee and Komornicki 1991), for either spin case.

E = ⅙ Σ (W + V) · R(W) / D over the pairs ia, jb and kc and their channels. W holds the connected
triples, V the disconnected ones, and R exchanges the electrons. A few b and c exist at a time, as
arrays [i, j, k, b, c, a], and so do the integrals with three virtual indices.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from huzinumba.correlation.cc.blocks import Integrals
from huzinumba.correlation.cc.layout import Layout, Run
from huzinumba.correlation.cc.unknowns import SWAP, Doubles
from huzinumba.correlation.stage import Window
from huzinumba.machine import parallel
from huzinumba.machine.progress import Progress
from huzinumba.numerics.arrays import Array

_BATCH = 2**20  # triples; with fewer, the products are too thin to be fast
_HOLES, _PARTICLES = "ijk", "abc"

Runs = tuple[Run, Run, Run]
"""Of a, b and c."""


def _edge(layout: Layout) -> int:
    """How many b, and as many c, make a batch."""
    each = max(o**3 * v for o, v in layout.counts)
    return min(max(round(math.sqrt(_BATCH / max(each, 1))), 1), layout.edge)


def working_numbers(layout: Layout) -> int:
    """Slabs, the doubles in all their forms, each thread's batches, and the density."""
    o, v = map(max, zip(*layout.counts, strict=True))
    slabs, doubles = 7 * min(layout.edge, v) * o * v * (o + v), 6 * o * o * v * (o + v)
    batches = 7 * parallel.thread_count() * min(_edge(layout), v) ** 2 * o**3 * v
    return slabs + len(layout.counts) ** 2 * doubles + batches + 2 * math.prod(layout.shape)


def _once(later: Run, earlier: Run) -> Array:
    """Weights that count each pair of orbitals in one order only."""
    if later.spin != earlier.spin:
        return np.ones((later.size, earlier.size))
    p, q = np.ogrid[later.start : later.stop, earlier.start : earlier.stop]
    return np.asarray(0.5 + 0.5 * np.sign(p - q))


@dataclass(frozen=True, eq=False)
class Slabs:
    """``Triples.left`` for every order of two of the runs. If one is a, that is the third axis."""

    runs: Runs
    left: Mapping[tuple[int, int], Array]
    batches: Sequence[Runs]

    def cut(self, p: int, q: int, runs: Runs) -> tuple[Array, str]:
        """The part for a batch, and the names of its first three axes."""
        first, last = (q, p) if p == 0 else (p, q)
        x, y = (runs[k].within(self.runs[k]) for k in (first, last))
        return self.left[p, q][x, :, y], _PARTICLES[first] + _HOLES[p] + _PARTICLES[last]


class Triples:
    """From the converged amplitudes, in canonical orbitals.

    The two sums of W are one, over an index e that takes in the virtual d and then the occupied l.
    """

    def __init__(self, integrals: Integrals, t1: Sequence[Array], t2: Doubles, window: Window):
        self.integrals, self.layout, self.t1, self._window = integrals, integrals.layout, t1, window
        self._t2 = {(t, s): own.transpose(SWAP) for (s, t), own in t2.items()} | dict(t2)
        o, v, index = self.layout.occupied, self.layout.virtual, self.layout.index
        self.ovov, self.right = {}, {}
        """(ia|jb), and t[k, c, j, d] beside (kc|jl) as [k, j, c, e]."""
        for (s, t), doubles in self._t2.items():
            self.ovov[s, t] = integrals.block(index(o[s], v[s]), index(o[t], v[t]))
            both = doubles, integrals.block(index(o[s], v[s]), index(o[t], o[t]))
            self.right[s, t] = np.ascontiguousarray(np.concatenate(both, axis=3).swapaxes(1, 2))

    def at(self, run: Run) -> slice:
        """Where it stands among the virtuals."""
        return run.within(self.layout.virtual[run.spin])

    def left(self, x: Run, y: Run) -> Array:
        """(ix|yd) beside −t[i, x, l, y], as [x, i, y, e]."""
        o, v, index = self.layout.occupied, self.layout.virtual, self.layout.index
        particles = self.integrals.block(index(x, o[x.spin]), index(y, v[y.spin]))
        holes = self._t2[x.spin, y.spin][:, self.at(x), :, self.at(y)].transpose(1, 0, 3, 2)
        return np.concatenate([particles, -holes], axis=3)

    @cached_property
    def _tiles(self) -> list[Runs]:
        spaces = [
            v
            for v, (o, _) in zip(self.layout.virtual, self.layout.counts, strict=True)
            if o and v.size
        ]
        runs = [run for space in spaces for run in space.cut(self.layout.edge)]
        return [(a, b, c) for a in spaces for b in runs for c in runs if b >= c]

    def slabs(self, title: str, *, every_a: bool) -> Iterator[Slabs]:
        """For b ≥ c, with this rank's batches. Unless ``every_a`` is wanted, c ≥ a."""

        def up_to(a: Run, c: Run) -> Run:
            return a if every_a or a.spin < c.spin else a._replace(stop=c.stop)

        def with_a(a: Run, y: Run) -> tuple[Array, Array]:
            return np.ascontiguousarray(self.left(a, y).swapaxes(0, 2)), self.left(y, a)

        tiles = [(a, b, c) for a, b, c in self._tiles if every_a or a.spin <= c.spin]
        costs = [up_to(a, c).size * b.size * c.size / (1 + (b == c)) for a, b, c in tiles]
        progress, done, edge = Progress(), 0.0, _edge(self.layout)
        left: dict[tuple[int, int], Array] = {}
        for k, (a, b, c) in enumerate(tiles):
            if not k or tiles[k - 1][:2] != (a, b):
                left.clear()
                left[0, 1], left[1, 0] = with_a(up_to(a, b), b)
            left[0, 2], left[2, 0] = left[0, 1], left[1, 0]  # which lets the last c go
            if b != c:
                left[0, 2], left[2, 0] = with_a(up_to(a, c), c)
            left[1, 2], left[2, 1] = self.left(b, c), self.left(c, b)
            batches = [(up_to(a, z), y, z) for y in b.cut(edge) for z in c.cut(edge) if y >= z]
            yield Slabs((a, b, c), left, parallel.hand(batches))
            done += costs[k]
            progress.report(f"{title} {done / sum(costs):.0%}", done, sum(costs))

    def connected(self, slabs: Slabs, runs: Runs) -> Array:
        """W = Σ_d (ia|bd) t[k, c, j, d] − Σ_l t[i, a, l, b] (kc|jl), over the pairs' six orders."""
        holes = [self.layout.occupied[run.spin].size for run in runs]
        w = np.zeros((*holes, runs[1].size, runs[2].size, runs[0].size), self.t1[0].dtype)
        for p, q, r in itertools.permutations(range(3)):
            right = self.right[runs[r].spin, runs[q].spin][:, :, self.at(runs[r])]
            both = slabs.cut(p, q, runs), (right, _HOLES[r] + _HOLES[q] + _PARTICLES[r])
            (long, outer), (short, inner) = both[::-1] if r == 0 else both  # the long one has a
            term = short.reshape(-1, short.shape[3]) @ long.reshape(-1, long.shape[3]).T
            w += np.einsum(
                f"{inner}{outer}->ijkbca", term.reshape(short.shape[:3] + long.shape[:3])
            )
        return w

    def disconnected(self, runs: Runs) -> Array:
        """V = (jb|kc) t_ia + (ia|kc) t_jb + (ia|jb) t_kc."""

        def term(p: int, q: int, r: int) -> Array:
            pair = self.ovov[runs[q].spin, runs[r].spin][:, self.at(runs[q]), :, self.at(runs[r])]
            x, y, z = (_HOLES[k] + _PARTICLES[k] for k in (p, q, r))
            single = self.t1[runs[p].spin][:, self.at(runs[p])]
            return np.asarray(np.einsum(f"{x},{y}{z}->ijkbca", single, pair, order="C"))

        total = term(0, 1, 2)
        total += term(1, 2, 0)
        total += term(2, 1, 0)
        return total

    def exchanged(self, x: Array, runs: Runs) -> Array:
        """R = n (n − P_ik − P_jk) (n − P_ij), where P swaps two holes that have the same spin."""
        n = 2 / len(self.t1)
        for k in (1, 2):
            x, before = n * x, x
            for other in range(k):
                if runs[other].spin == runs[k].spin:
                    x -= before.swapaxes(other, k)
        x *= n
        return x

    def denominators(self, runs: Runs) -> Array:
        """D = ε_i + ε_j + ε_k − ε_a − ε_b − ε_c."""
        i, j, k = (self._window.occupied_levels[run.spin] for run in runs)
        a, b, c = (self._window.virtual_levels[run.spin][self.at(run)] for run in runs)
        holes, particles = (
            np.sum(np.broadcast_arrays(*np.ix_(*own)), 0) for own in ((i, j, k), (b, c, a))
        )
        return np.subtract.outer(holes.astype(self.t1[0].dtype), particles.astype(self.t1[0].dtype))

    def weights(self, runs: Runs) -> Array:
        """Of b and c, so that each two count once."""
        return _once(runs[1], runs[2])

    def energy(self) -> float:
        """The sum over b ≥ c ≥ a. Where all three are one orbital, R(W) vanishes."""
        total = 0.0
        for slabs in self.slabs("(T)", every_a=False):

            def work(runs: Runs, slabs: Slabs = slabs) -> float:
                w = self.connected(slabs, runs)
                terms = self.exchanged(w, runs)
                terms /= self.denominators(runs)
                w += self.disconnected(runs)
                terms *= w
                sums = terms.sum(axis=0).sum(axis=(0, 1), dtype=float)
                return float(np.einsum("bca,bc,ca", sums, self.weights(runs), _once(*runs[::-2])))

            total += sum(parallel.in_order(work, slabs.batches))
        return float(parallel.total(total))
