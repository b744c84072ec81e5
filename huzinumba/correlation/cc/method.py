"""CCSD and CCSD(T) as a correlation stage, for restricted and unrestricted orbitals."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from huzinumba.correlation.cc import blocks
from huzinumba.correlation.cc.footprint import Footprint, precisions
from huzinumba.correlation.cc.lagrangian import lagrangian_of
from huzinumba.correlation.cc.layout import Layout
from huzinumba.correlation.cc.solution import Solution
from huzinumba.correlation.stage import Densities, Task, Wavefunction
from huzinumba.formats.values import storable
from huzinumba.numerics.linalg import flatten, symmetric

_FUNCTIONS = 3  # of a fit, for each orbital


@storable
@dataclass(frozen=True, kw_only=True)
class CoupledCluster:
    """CCSD, with or without the perturbative triples."""

    triples: bool = False

    def check(self, channels: int) -> None:
        """Both spin cases are there."""

    def working_numbers(self, occupied: int, virtual: int) -> int:
        """For a fitted closed shell at default convergence. Other cases need more, and check."""
        graph = lagrangian_of(Layout(((occupied, virtual),), _FUNCTIONS * (occupied + virtual)))
        return Footprint(graph, precisions(graph)[0], self.triples).numbers if graph.size else 0

    def solve(self, task: Task) -> Wavefunction:
        """From the amplitudes of ``task.guess``, or else from MP2's."""
        solution = Solution(task, self.triples)
        if not (graph := solution.graph).size:
            return Wavefunction(0.0)
        energy, found = solution.forward()
        amplitudes = graph.unpacked(found.x)
        squares = float(np.sum(flatten(amplitudes[: graph.channels]).astype(float) ** 2))
        orbitals = sum(own.size for own in graph.layout.occupied)
        diagnostic = math.sqrt(squares / (2 * orbitals))  # Lee and Taylor 1989
        return Wavefunction(energy, amplitudes, found.iterations, diagnostic)

    def densities(self, task: Task, wavefunction: Wavefunction) -> Densities:
        """The derivatives of the Lagrangian E(t) + λ · R(t)."""
        solution = Solution(task, self.triples)
        graph = solution.graph
        density, *fock = (
            solution.backward(graph.vector(wavefunction.amplitudes))
            if graph.size
            else [np.zeros(node.shape) for node in (graph.matrix, *graph.fock)]
        )
        one_particle = map(scipy.linalg.block_diag, fock[::2], fock[1::2])
        with solution.holding(density.nbytes // 8):
            rest = blocks.backward(task, graph.layout, density)
        return Densities(tuple(symmetric(own.astype(float)) for own in one_particle), *rest)
