"""The Lagrangian E(t) + λ · R(t) of CCSD as a graph, for orbital spaces of given sizes.

Its derivative by t gives the Λ equations, and its derivatives by the Fock matrix and the integrals
are the one- and two-particle densities. s and t in a pair of indices are spin channels.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from huzinumba.correlation.cc import ccsd
from huzinumba.correlation.cc.amplitude_vector import SWAP_ELECTRONS, VectorFormat
from huzinumba.correlation.cc.blocks import FactorBlock, Integrals
from huzinumba.correlation.cc.ladder import Ladder, LadderTerm
from huzinumba.correlation.cc.layout import Layout, OrbitalPairs, OrbitalRange
from huzinumba.correlation.contractions import graph
from huzinumba.correlation.contractions.graph import Node, Terms
from huzinumba.correlation.contractions.plan import Loop, Plan
from huzinumba.correlation.contractions.products import BatchedProduct
from huzinumba.correlation.contractions.spins import Spins, Tensor
from huzinumba.correlation.stage import Window
from huzinumba.numerics.arrays import Array


class Lagrangian(VectorFormat):
    """The graph's inputs, and the plans that solve for t and λ and that make the densities.

    It holds no numbers, so one serves every geometry. The iterations keep ``cached_fraction`` of
    the tiles of the ladder term with four virtual indices, and make the rest anew. If that is
    all, they keep those of the smaller ladders too.
    """

    def __init__(
        self, layout: Layout, cached_fraction: float = 0.0, *, has_f_ov: bool = False
    ) -> None:
        super().__init__(layout)
        self._cached_fraction = cached_fraction

        # The inputs. Amplitudes and multipliers have one node for each block of their vector.
        self.t = [Node(shape) for shape in self.shapes]
        self.t_copy = [Node(shape) for shape in self.shapes]
        self.lam = [Node(shape) for shape in self.shapes]
        self.fock = [Node((count, count)) for counts in layout.counts for count in counts]
        """F_oo and F_vv of each channel in turn."""
        self.f_ov = [Node(counts) for counts in layout.counts] if has_f_ov else []
        """F_ov of each channel, for a restricted open shell."""
        self.matrix = Node(layout.shape)
        """The integrals."""
        self._bras = self.matrix
        if layout.auxiliary_size is None:  # an exact integral is a ket, and the bra picks it out
            self._bras = Node((layout.factor_columns, layout.factor_columns))
        self._one = Node(())

        h = self._operators()
        t1 = _one_electron(self.t[: self.channels])
        lam1 = _one_electron(self.lam[: self.channels])
        t2 = self._doubles(self.t[self.channels :])
        t2_copy = self._doubles(self.t_copy[self.channels :])
        equations = ccsd.equations(h, t1, t2)
        lagrangian = self._weighted_terms(equations)
        lagrangian_with_copy = self._weighted_terms(ccsd.equations(h, t1, t2, t2_copy))
        lambda_residuals = graph.derivatives(lagrangian_with_copy, self.t)

        self.first_residual = Plan(self._vector_blocks(t1, 0.5 * h.ovov)[self.channels :])
        """Gives the doubles' residual where all amplitudes are zero."""
        self.tau = Plan(self._vector_blocks(t1, 0.5 * equations.tau))
        """Gives t₁ and τ, from which λ is guessed."""
        # Both loops give their blocks in reverse, since the doubles first need less memory.
        self.amplitudes = Loop(list(lagrangian)[::-1], self.t, _singles_coupling(h, t1))
        """Gives the residuals R(t), and then the energy."""
        self.multipliers = Loop(lambda_residuals[::-1], self.lam, _singles_coupling(h, lam1))
        """Gives the residuals of the Λ equations."""
        self.densities = Plan(graph.derivatives(lagrangian, [self.matrix, *self.fock]))
        """Gives the derivative by the integrals, and then those by the Fock blocks."""

    def _unpacked(self, packed_blocks: Iterable[Terms]) -> Tensor:
        """The tensor with x[i, a, j, b] = x[j, b, i, a] that has these packed blocks for s ≤ t."""
        blocks: dict[Spins, Terms] = {}
        for (s, t), packed in zip(self.packings, packed_blocks, strict=True):
            block = self.packings[s, t].unpacked(packed)
            blocks[t, t, s, s] = graph.transposed(block, SWAP_ELECTRONS)
            blocks[s, s, t, t] = block
        return Tensor(blocks)

    def _doubles(self, nodes: Iterable[Node]) -> Tensor:
        """The doubles whose packed blocks are these inputs."""
        return self._unpacked(graph.as_terms(node) for node in nodes)

    def _ladder(self, x: Tensor, spaces: str) -> Tensor:
        """Σ_cd (pc|qd) x[i, c, j, d] as [i, p, j, q], for p and q in these spaces."""

        def block(s: int, t: int, spaces: str) -> Terms:
            if s > t:
                return graph.transposed(block(t, s, spaces[::-1]), SWAP_ELECTRONS)
            source = self.packings[s, t]
            target = self.packing(s, t, spaces)
            packed_x, factor = graph.summed(source.packed(x.blocks[s, s, t, t]))
            is_cached = spaces == "vv" or self._cached_fraction == 1
            cached_fraction = self._cached_fraction if is_cached else 0.0
            ladder = Ladder(self.layout, target, source, cached_fraction)
            node = LadderTerm.of(self.matrix, packed_x, ladder)
            return target.unpacked(graph.as_terms(node, factor))

        spin_pairs = itertools.product(range(self.channels), repeat=2)
        return Tensor({(s, s, t, t): block(s, t, spaces) for s, t in spin_pairs})

    def _hole_ladder(self, x: Tensor, y: Tensor) -> Tensor:
        """Σ_kl x[i, k, j, l] y[k, a, l, b], as a product of packed pairs."""

        def packed_block(s: int, t: int) -> Terms:
            y_packing = self.packings[s, t]
            k, l = y_packing.holes  # noqa: E741
            # In a single tile, the pairs kl of x are in the order of the pairs kl of y.
            x_packing = replace(y_packing, pairs=OrbitalPairs(k, l, max(k.size, l.size)))
            packed_x, x_factor = graph.summed(x_packing.packed(x.blocks[s, s, t, t]))
            packed_y, y_factor = graph.summed(y_packing.packed(y.blocks[s, s, t, t]))
            node = BatchedProduct.of(packed_x, packed_y, (False, False))
            return graph.as_terms(node, x_factor * y_factor)

        return self._unpacked(packed_block(s, t) for s, t in self.packings)

    def _weighted_terms(self, equations: ccsd.Equations) -> dict[Node, Node]:
        """The Lagrangian's terms with their weights: 1 for the energy, and λ for each residual."""
        residuals = self._vector_blocks(equations.singles, equations.half_doubles)
        energy = graph.as_node(equations.energy.blocks[()])
        return {energy: self._one} | dict(zip(residuals, self.lam, strict=True))

    def _operators(self) -> ccsd.Operators:
        """The Hamiltonian's blocks, in terms of the graph's inputs."""
        o, v = self.layout.occupied, self.layout.virtual

        def factor(
            matrix: Node, first: Sequence[OrbitalRange], second: Sequence[OrbitalRange]
        ) -> Tensor:
            blocks: dict[Spins, Terms] = {}
            for s in range(self.channels):
                block = FactorBlock(self.layout, first[s], second[s])
                blocks[s, s, None] = graph.mapped(graph.as_terms(matrix), block)
            return Tensor(blocks)

        return ccsd.Operators(
            occupancy=self.occupancy,
            f_oo=_one_electron(self.fock[::2]),
            f_vv=_one_electron(self.fock[1::2]),
            bra_oo=factor(self._bras, o, o),
            bra_ov=factor(self._bras, o, v),
            oo=factor(self.matrix, o, o),
            ov=factor(self.matrix, o, v),
            vv=factor(self.matrix, v, v),
            ladder=self._ladder,
            hole_ladder=self._hole_ladder,
            f_ov=_one_electron(self.f_ov) if self.f_ov else None,
        )

    def _vector_blocks(self, singles: Tensor, half: Tensor) -> list[Node]:
        """The vector's blocks for these singles, and for half[i, a, j, b] + half[j, b, i, a]."""
        blocks = [singles.blocks[s, s] for s in range(self.channels)]
        for (s, t), packing in self.packings.items():
            block = half.blocks[s, s, t, t]
            swapped = block  # within one channel, packing symmetrizes
            if s != t:
                swapped = graph.transposed(half.blocks[t, t, s, s], SWAP_ELECTRONS)
            blocks.append(packing.packed(block + swapped))
        return [graph.as_node(block) for block in blocks]

    def inputs(self, integrals: Integrals, window: Window) -> dict[Node, Array]:
        """The arrays of all inputs but t, λ and F_ov, in the precision of the integrals."""
        dtype = integrals.matrix.dtype
        arrays = {self.matrix: integrals.matrix, self._one: np.ones((), dtype)}
        for s in range(self.channels):
            arrays[self.fock[2 * s]] = np.diag(window.occupied_energies[s]).astype(dtype)
            arrays[self.fock[2 * s + 1]] = np.diag(window.virtual_energies[s]).astype(dtype)
        if self._bras is not self.matrix:
            arrays[self._bras] = np.eye(self.layout.factor_columns, dtype=dtype)
        return arrays


def _one_electron(nodes: Iterable[Node]) -> Tensor:
    """The tensor x[p, q] that has one of these inputs for each spin channel."""
    return Tensor({(s, s): graph.as_terms(node) for s, node in enumerate(nodes)})


def _singles_coupling(h: ccsd.Operators, singles: Tensor) -> list[Node]:
    """``ccsd.singles_coupling``, as one node for each spin channel."""
    return [graph.as_node(block) for block in ccsd.singles_coupling(h, singles).blocks.values()]


lagrangian_of = functools.lru_cache(maxsize=8)(Lagrangian)
"""The same as ``Lagrangian``, but it keeps the last few graphs for the next geometry."""
