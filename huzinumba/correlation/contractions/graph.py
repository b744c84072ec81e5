"""A graph of arrays that are yet to be computed, and its reverse-mode differentiation.

The derivative of Σ W · (A B) by A is the contraction of W with B, and so is one more node of the
same graph. Factors and transpositions are only noted, in a ``Term``, until a product needs them.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from huzinumba.correlation.contractions import arithmetic
from huzinumba.numerics.arrays import Array

Axes = tuple[int, ...]
Shape = tuple[int, ...]


class Node:
    """A contiguous array that is computed from its operands. One with no operands is an input."""

    flops = 0

    def __init__(self, shape: Sequence[int], *operands: "Node") -> None:
        self.shape = tuple(shape)
        self.size = math.prod(shape)
        self.operands = operands
        self.successors: dict[Any, Any] = {}
        """The nodes whose first operand this is, by their class and their other arguments."""

    @classmethod
    def of(cls, operand: "Node", *arguments: Any) -> Self:
        """The node with these arguments. It is reused, so that nothing is computed twice."""
        key = (cls, *arguments)
        if key not in operand.successors:
            operand.successors[key] = cls(operand, *arguments)  # type: ignore[arg-type]
        return operand.successors[key]  # type: ignore[no-any-return]

    def compute(self, *operands: Array) -> Array:
        """This node's array, newly made from the arrays of its operands."""
        raise NotImplementedError

    def backward(self, position: int, weights: "Terms") -> "Terms":
        """The derivative of Σ weights · self by the operand at this position."""
        raise NotImplementedError


class Term(NamedTuple):
    """factor × node.transpose(axes), which is not computed yet."""

    factor: float
    node: Node
    axes: Axes


Terms = tuple[Term, ...]
"""A sum of terms. So ``+`` joins two of them into their sum."""


def _identity(node: Node) -> Axes:
    return tuple(range(len(node.shape)))


def as_terms(node: Node, factor: float = 1.0) -> Terms:
    """factor × node, as a sum of one term."""
    return (Term(factor, node, _identity(node)),)


def scaled(terms: Terms, factor: float) -> Terms:
    """The sum times a number."""
    return tuple(term._replace(factor=factor * term.factor) for term in terms)


def transposed(terms: Terms, axes: Iterable[int]) -> Terms:
    """The sum with its axes reordered, as by ``np.transpose``."""
    order = list(axes)
    return tuple(term._replace(axes=tuple(term.axes[k] for k in order)) for term in terms)


def inverse(axes: Axes) -> Axes:
    """The permutation that undoes this one."""
    return tuple(axes.index(k) for k in range(len(axes)))


class Sum(Node):
    """Scaled transpositions of one array, added to a ``base`` if there is one.

    A long sum is a chain of these, so that each part can be freed before the next is computed.
    """

    def __init__(
        self, part: Node, base: Node | None, transpositions: Sequence[tuple[Axes, float]]
    ) -> None:
        first_axes, _ = transpositions[0]
        operands = [part] if base is None else [base, part]
        super().__init__([part.shape[k] for k in first_axes], *operands)
        self.base = base
        self._transpositions = transpositions

    def compute(self, *operands: Array, overwrite: bool = False) -> Array:
        """With ``overwrite``, the sum takes the place of the base's array."""
        base = operands[0] if self.base else None
        part = operands[-1]
        out = operands[0] if overwrite else np.empty(self.shape, part.dtype)
        views = [(factor, part.transpose(axes)) for axes, factor in self._transpositions]
        return arithmetic.add(out, base, views)

    def backward(self, position: int, weights: Terms) -> Terms:
        weights = as_one_term(weights)
        if self.base and position == 0:
            return weights
        derivative: Terms = ()
        for axes, factor in self._transpositions:
            derivative += scaled(transposed(weights, inverse(axes)), factor)
        return derivative


def summed(terms: Terms, factor: float | None = None) -> tuple[Node, float]:
    """A node and a factor whose product is the sum.

    Unless a ``factor`` is asked for it is the first term's, which then needs no scaling.
    """
    factors: dict[Node, dict[Axes, float]] = defaultdict(lambda: defaultdict(float))
    for term in terms:
        factors[term.node][term.axes] += term.factor
    if not factor:
        first_factor = factors[terms[0].node][terms[0].axes]
        factor = first_factor if first_factor else 1.0
    partial_sum = None
    for node, factor_by_axes in factors.items():
        transpositions = tuple((axes, weight / factor) for axes, weight in factor_by_axes.items())
        if partial_sum is None and transpositions == ((_identity(node), 1.0),):
            partial_sum = node
        else:
            partial_sum = Sum.of(node, partial_sum, transpositions)
    assert partial_sum is not None
    return partial_sum, factor


def as_one_term(terms: Terms) -> Terms:
    """The same sum, added up into one array whose axes are stored as the first term's are."""
    axes = terms[0].axes
    node, factor = summed(transposed(terms, inverse(axes)))
    return transposed(as_terms(node, factor), axes)


def as_node(terms: Terms) -> Node:
    """The node that holds the sum, with no factor left over."""
    node, _ = summed(terms, 1.0)
    return node


class LinearMap(Protocol):
    """A linear map between arrays, and its transpose."""

    @property
    def shapes(self) -> tuple[Shape, Shape]:
        """The shapes of the map's argument and of its result."""

    def forward(self, array: Array) -> Array:
        """Apply the map."""

    def transposed(self, array: Array) -> Array:
        """Apply its transpose."""


class Mapped(Node):
    """The result of a linear map, or of its transpose."""

    def __init__(self, operand: Node, linear_map: LinearMap, is_forward: bool) -> None:
        argument_shape, result_shape = linear_map.shapes
        super().__init__(result_shape if is_forward else argument_shape, operand)
        self.linear_map = linear_map
        self.is_forward = is_forward

    def compute(self, *operands: Array) -> Array:
        if self.is_forward:
            return self.linear_map.forward(*operands)
        return self.linear_map.transposed(*operands)

    def backward(self, position: int, weights: Terms) -> Terms:
        return mapped(weights, self.linear_map, is_forward=not self.is_forward)


def mapped(terms: Terms, linear_map: LinearMap, *, is_forward: bool = True) -> Terms:
    """A linear map, or else its transpose, applied to a sum."""
    node, factor = summed(terms)
    return as_terms(Mapped.of(node, linear_map, is_forward), factor)


def topological_order(outputs: Iterable[Node], known: Collection[Node] = ()) -> list[Node]:
    """Every node that the outputs need, each after its operands. ``known`` ones count as inputs."""
    visited: dict[Node, None] = {}  # an ordered set

    def visit(node: Node) -> None:
        if node in visited:
            return
        if node not in known:
            for operand in node.operands:
                visit(operand)
        visited[node] = None

    for output in outputs:
        visit(output)
    return list(visited)


def dependants(nodes: Sequence[Node], inputs: Iterable[Node]) -> set[Node]:
    """The inputs, and all that change with them among nodes in topological order."""
    changing = set(inputs)
    for node in nodes:
        if not changing.isdisjoint(node.operands):
            changing.add(node)
    return changing


def derivatives(weights: Mapping[Node, Node], inputs: Sequence[Node]) -> list[Node]:
    """∂/∂x of Σ weights[node] · node, for each x of the ``inputs``."""
    nodes = topological_order(weights)
    changing = dependants(nodes, inputs)
    adjoints: dict[Node, Terms] = defaultdict(tuple)
    for node, weight in weights.items():
        adjoints[node] = as_terms(weight)
    for node in reversed(nodes):
        for position, operand in enumerate(node.operands):
            if operand in changing:
                adjoints[operand] += node.backward(position, adjoints[node])
    return [as_node(adjoints[node]) for node in inputs]
