"""The order in which a graph is computed, and what that costs in operations and memory."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from huzinumba.correlation.contractions.graph import Node, Sum, dependants, topological_order
from huzinumba.numerics.arrays import Array

Values = Mapping[Node, Array]
"""The arrays of some nodes."""


class Step(NamedTuple):
    """The computation of one node."""

    node: Node
    freed: set[Node]
    """The operands that no later step needs."""
    overwrites: bool
    """Whether the node is a sum that takes the place of its base, which is among those."""


class Plan:
    """Computes only what the outputs need, and frees each array after its last use.

    The arrays of the ``known`` nodes are passed to ``run``, as those of the inputs are.
    """

    def __init__(self, outputs: Sequence[Node], known: Collection[Node] = ()) -> None:
        self.outputs = outputs
        needed = topological_order(outputs, known)
        nodes = [node for node in needed if node.operands and node not in known]
        last_use = {operand: node for node in nodes for operand in node.operands}
        intermediates = set(nodes) - set(outputs)
        self.flops = sum(node.flops for node in nodes)
        self.peak = 0
        """The most numbers that are held at once, beside the inputs."""
        self.steps: list[Step] = []
        held = 0
        for node in nodes:
            candidates = intermediates.intersection(node.operands)
            freed = {operand for operand in candidates if last_use[operand] is node}
            overwrites = isinstance(node, Sum) and node.base in freed - {node.operands[-1]}
            self.peak = max(self.peak, held if overwrites else held + node.size)
            held += node.size - sum(operand.size for operand in freed)
            self.steps.append(Step(node, freed, overwrites))

    def run(self, inputs: Values) -> list[Array]:
        """The arrays of the outputs. No input is changed."""
        arrays = dict(inputs)
        for node, freed, overwrites in self.steps:
            operands = [arrays[operand] for operand in node.operands]
            if overwrites and isinstance(node, Sum):
                arrays[node] = node.compute(*operands, overwrite=True)
            else:
                arrays[node] = node.compute(*operands)
            del operands
            for operand in freed:
                del arrays[operand]
        return [arrays[node] for node in self.outputs]


class Loop:
    """The plans for outputs that are needed in every iteration, while only some inputs vary.

    ``setup`` computes once what does not vary, and ``iteration`` the rest. ``side`` computes the
    small ``side_outputs``, such as a preconditioner's, from the same setup.
    """

    def __init__(
        self, outputs: Sequence[Node], varying: Sequence[Node], side_outputs: Sequence[Node] = ()
    ) -> None:
        self.varying = varying
        nodes = topological_order([*outputs, *side_outputs])
        changing = dependants(nodes, varying)
        used = [operand for node in nodes if node in changing for operand in node.operands]
        fixed = [node for node in dict.fromkeys([*used, *outputs]) if node not in changing]
        self.setup = Plan(fixed)
        self.iteration = Plan(outputs, set(fixed))
        self.side = Plan(side_outputs, set(fixed))
        kept = sum(node.size for node in fixed if node.operands)
        self.peak = max(self.setup.peak, kept + self.iteration.peak)
        """The most numbers that are held at once, beside the inputs."""

    def prepare(self, inputs: Values) -> dict[Node, Array]:
        """Run the setup, and return all that an iteration needs beside the inputs that vary."""
        return dict(zip(self.setup.outputs, self.setup.run(inputs), strict=True))
