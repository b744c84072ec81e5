"""Tensors as blocks by spin. A closed shell has one block, in which every spin is 0."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from huzinumba.correlation.contractions import graph
from huzinumba.correlation.contractions.graph import Terms
from huzinumba.correlation.contractions.products import product

Spins = tuple[int | None, ...]
"""The spin channel of each axis, or None for an axis that does not run over orbitals."""


@dataclass(frozen=True, eq=False)
class Tensor:
    """A tensor of the graph, by the spins of its axes. Blocks that are not listed are zero."""

    blocks: Mapping[Spins, Terms]

    def __add__(self, other: "Tensor") -> "Tensor":
        blocks = dict(self.blocks)
        for spins, terms in other.blocks.items():
            blocks[spins] = blocks.get(spins, ()) + terms
        return Tensor(blocks)

    def __sub__(self, other: "Tensor") -> "Tensor":
        return self + -1 * other

    def __rmul__(self, factor: float) -> "Tensor":
        return Tensor({spins: graph.scaled(terms, factor) for spins, terms in self.blocks.items()})

    def transposed(self, indices: str) -> "Tensor":
        """The tensor with its axes reordered, as in "iajb->jbia"."""
        before, after = indices.split("->")
        axes = [before.index(index) for index in after]
        blocks = {}
        for spins, terms in self.blocks.items():
            blocks[tuple(spins[k] for k in axes)] = graph.transposed(terms, axes)
        return Tensor(blocks)

    def added_up(self) -> "Tensor":
        """The same tensor, with its terms added up once and not at each use."""
        return Tensor({spins: graph.as_one_term(terms) for spins, terms in self.blocks.items()})

    def same_spin(self) -> "Tensor":
        """Only the blocks whose axes all have the same spin."""
        blocks = self.blocks.items()
        return Tensor({spins: terms for spins, terms in blocks if len(set(spins)) == 1})

    def mixed_spin(self) -> "Tensor":
        """Only the blocks that have axes of both spins."""
        blocks = self.blocks.items()
        return Tensor({spins: terms for spins, terms in blocks if len(set(spins)) > 1})


def contract(indices: str, first: Tensor, second: Tensor) -> Tensor:
    """``np.einsum`` of two tensors, in which every index occurs twice. Spins are summed too."""
    first_indices, second_indices, out = indices.replace("->", ",").split(",")
    blocks: dict[Spins, Terms] = defaultdict(tuple)
    for first_spins, first_terms in first.blocks.items():
        for second_spins, second_terms in second.blocks.items():
            spin_of = dict(zip(first_indices, first_spins, strict=True))
            second_spin_of = dict(zip(second_indices, second_spins, strict=True))
            if any(spin_of.get(index, spin) != spin for index, spin in second_spin_of.items()):
                continue  # a summed index has different spins in the two blocks
            spin_of |= second_spin_of
            out_spins = tuple(spin_of[index] for index in out)
            blocks[out_spins] += product(
                first_indices, second_indices, out, first_terms, second_terms
            )
    return Tensor(dict(blocks))
