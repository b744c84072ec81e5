"""The Lagrangian E(t) + λ · R(t) of CCSD as a graph, for orbital spaces of given sizes.

Its derivative by t gives the Λ equations, and its derivatives by the Fock matrix and the integrals
are the one- and two-particle densities.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from huzinumba.correlation.cc import ccsd
from huzinumba.correlation.cc.blocks import Factor, Integrals
from huzinumba.correlation.cc.ladder import Climbed, Ladder
from huzinumba.correlation.cc.layout import Layout, Pairing, Run
from huzinumba.correlation.cc.unknowns import SWAP, Unknowns
from huzinumba.correlation.contractions import graph
from huzinumba.correlation.contractions.graph import Node, Terms
from huzinumba.correlation.contractions.plan import Loop, Plan
from huzinumba.correlation.contractions.products import Stacked
from huzinumba.correlation.contractions.spins import Spins, Tensor
from huzinumba.correlation.stage import Window
from huzinumba.numerics.arrays import Array


class Lagrangian(Unknowns):
    """It holds no numbers, so one serves every geometry.

    Of the four-virtual ladder's integrals, the loops keep a ``share`` and make the rest anew.
    """

    def __init__(self, layout: Layout, share: float = 0.0) -> None:
        super().__init__(layout)
        self._share, channels = share, range(self.channels)
        self.t, self.t_copy, self.lam = ([Node(own) for own in self.shapes] for _ in range(3))
        self.matrix, self._one = Node(layout.shape), Node(())
        # An exact integral is its own ket, and the bra only picks it out.
        self._bras = Node((layout.rank,) * 2) if layout.functions is None else self.matrix
        self.fock = [Node((count, count)) for own in layout.counts for count in own]

        h = self._operators()
        t1, l1 = (
            Tensor({(s, s): graph.whole(own[s]) for s in channels}) for own in (self.t, self.lam)
        )
        aside = [list(map(graph.array_of, ccsd.coupling(h, x).blocks.values())) for x in (t1, l1)]
        t2, copy = (self._doubles(own[self.channels :]) for own in (self.t, self.t_copy))
        found = ccsd.equations(h, t1, t2)
        weights, linear = self._weights(found), self._weights(ccsd.equations(h, t1, t2, copy))

        self.first_residual = Plan(self._vector(t1, 0.5 * h.ovov)[self.channels :])
        """Of the doubles, where all amplitudes are zero."""
        self.tau = Plan(self._vector(t1, 0.5 * found.tau))
        self.amplitudes = Loop(list(weights)[::-1], self.t, aside[0])
        self.multipliers = Loop(graph.derivatives(linear, self.t)[::-1], self.lam, aside[1])
        """Both loops give the doubles first, which needs less memory."""
        self.densities = Plan(graph.derivatives(weights, [self.matrix, *self.fock]))

    def _symmetric(self, blocks: Iterable[Terms]) -> Tensor:
        """With x[i, a, j, b] = x[j, b, i, a], from the folded blocks with s ≤ t."""
        found: dict[Spins, Terms] = {}
        for ((s, t), folding), terms in zip(self.foldings.items(), blocks, strict=True):
            found[t, t, s, s] = graph.turned(folding.unfolded(terms), SWAP)
            found[s, s, t, t] = folding.unfolded(terms)
        return Tensor(found)

    def _doubles(self, nodes: Iterable[Node]) -> Tensor:
        return self._symmetric(map(graph.whole, nodes))

    def _ladder(self, x: Tensor, spaces: str) -> Tensor:
        def climbed(s: int, t: int, spaces: str) -> Terms:
            if s > t:
                return graph.turned(climbed(t, s, spaces[::-1]), SWAP)
            source, target = self.foldings[s, t], self.folding(s, t, spaces)
            folded, factor = graph.summed(source.folded(x.blocks[s, s, t, t]))
            ladder = Ladder(self.layout, target, source, self._share * (spaces == "vv"))
            return target.unfolded(graph.whole(Climbed.of(self.matrix, folded, ladder), factor))

        pairs = itertools.product(range(self.channels), repeat=2)
        return Tensor({(s, s, t, t): climbed(s, t, spaces) for s, t in pairs})

    def _hole_ladder(self, x: Tensor, y: Tensor) -> Tensor:
        def block(s: int, t: int) -> Terms:
            doubles = self.foldings[s, t]
            kl = Pairing(
                *doubles.holes, max(own.size for own in doubles.holes)
            )  # as ij, in one tile
            left, first = graph.summed(replace(doubles, pairing=kl).folded(x.blocks[s, s, t, t]))
            right, second = graph.summed(doubles.folded(y.blocks[s, s, t, t]))
            return graph.whole(Stacked.of(left, right, (False, False)), first * second)

        return self._symmetric(itertools.starmap(block, self.foldings))

    def _weights(self, found: ccsd.Equations) -> dict[Node, Node]:
        """The Lagrangian's terms, and what each is multiplied by."""
        residuals = zip(self._vector(found.singles, found.half), self.lam, strict=True)
        return {graph.array_of(found.energy.blocks[()]): self._one} | dict(residuals)

    def _operators(self) -> ccsd.Operators:
        o, v = self.layout.occupied, self.layout.virtual

        def factor(source: Node, first: Sequence[Run], second: Sequence[Run]) -> Tensor:
            maps = enumerate(Factor(self.layout, *own) for own in zip(first, second, strict=True))
            return Tensor({(s, s, None): graph.mapped(graph.whole(source), f) for s, f in maps})

        def fock(nodes: Iterable[Node]) -> Tensor:
            return Tensor({(s, s): graph.whole(node) for s, node in enumerate(nodes)})

        return ccsd.Operators(
            occupancy=self.occupancy,
            f_oo=fock(self.fock[::2]),
            f_vv=fock(self.fock[1::2]),
            bra_oo=factor(self._bras, o, o),
            bra_ov=factor(self._bras, o, v),
            oo=factor(self.matrix, o, o),
            ov=factor(self.matrix, o, v),
            vv=factor(self.matrix, v, v),
            ladder=self._ladder,
            hole_ladder=self._hole_ladder,
        )

    def _vector(self, singles: Tensor, half: Tensor) -> list[Node]:
        """The blocks of the singles, and of half[i, a, j, b] + half[j, b, i, a]."""
        blocks = [singles.blocks[s, s] for s in range(self.channels)]
        for (s, t), folding in self.foldings.items():
            own = half.blocks[s, s, t, t]
            other = own if s == t else graph.turned(half.blocks[t, t, s, s], SWAP)
            blocks.append(folding.folded(own + other))
        return list(map(graph.array_of, blocks))

    def inputs(self, integrals: Integrals, window: Window) -> dict[Node, Array]:
        """All but t and λ, in the precision of the integrals."""
        kind = integrals.matrix.dtype
        levels = itertools.chain(*zip(window.occupied_levels, window.virtual_levels, strict=True))
        found = {f: np.diag(own).astype(kind) for f, own in zip(self.fock, levels, strict=True)}
        if self._bras is not self.matrix:
            found[self._bras] = np.eye(self.layout.rank, dtype=kind)
        return found | {self.matrix: integrals.matrix, self._one: np.ones((), kind)}


lagrangian_of = functools.lru_cache(maxsize=8)(Lagrangian)
