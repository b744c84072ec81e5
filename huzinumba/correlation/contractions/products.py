"""A contraction as one matrix product, with as little copying as the stored axis orders allow.

Indices are letters, as in ``np.einsum``. The "inner" ones are those that are summed over.
"""

import math

import numpy as np

from huzinumba.correlation.contractions import arithmetic
from huzinumba.correlation.contractions.graph import (
    Node,
    Terms,
    as_terms,
    inverse,
    summed,
    transposed,
)
from huzinumba.numerics.arrays import Array

_STACK_RATIO = 4  # an operand so many times the other's size is read as a stack, and not copied


class Product(Node):
    """The contraction of two arrays whose inner indices stand together, in the same order.

    In the first they are at an end. In the second they may have indices before and after them, and
    then it is read as a stack of matrices.
    """

    def __init__(self, first: Node, second: Node, first_indices: str, second_indices: str) -> None:
        length = dict(zip(first_indices + second_indices, first.shape + second.shape, strict=True))
        inner = _common_indices(first_indices, second_indices)
        free = first_indices.replace(inner, "")
        before, after = second_indices.split(inner) if inner else ("", second_indices)
        self._operand_indices = first_indices, second_indices
        self._is_stack = bool(before and after)
        self._transposes_first = not first_indices.endswith(inner)
        self._transposes_second = bool(before)
        groups = free, inner, before, after
        self._group_sizes = [math.prod(length[index] for index in group) for group in groups]
        self.indices = before + free + after if self._is_stack else free + before + after
        super().__init__([length[index] for index in self.indices], first, second)
        self.flops = 2 * math.prod(self._group_sizes)

    def compute(self, *operands: Array) -> Array:
        first, second = operands
        free, inner, before, after = self._group_sizes
        if not self.shape:  # an energy, which single precision would spoil
            return np.asarray(np.vdot(first.astype(float), second.astype(float)))
        if self._transposes_first:
            first = first.reshape(inner, free).T
        else:
            first = first.reshape(free, inner)
        if self._is_stack:
            second = second.reshape(before, inner, after)
        elif self._transposes_second:
            second = second.reshape(before, inner).T
        else:
            second = second.reshape(inner, after)
        return arithmetic.multiply(first, second).reshape(self.shape)

    def backward(self, position: int, weights: Terms) -> Terms:
        other = as_terms(self.operands[1 - position])
        other_indices = self._operand_indices[1 - position]
        return product(self.indices, other_indices, self._operand_indices[position], weights, other)


def _common_indices(first: str, second: str) -> str:
    """The indices that both have, in the order of the first."""
    return "".join(index for index in first if index in second)


class _Operand:
    """One factor of a contraction, and the order in which its indices are to lie in memory."""

    def __init__(self, written: str, terms: Terms) -> None:
        self._written = written
        self._terms = terms
        self.size = terms[0].node.size
        self.stored = written
        if len(terms) == 1:  # it exists already; a longer sum can be made in any order
            self.stored = "".join(written[k] for k in inverse(terms[0].axes))

    def has_at_an_end(self, inner: str) -> bool:
        return self.stored.startswith(inner) or self.stored.endswith(inner)

    def needs_no_copy(self, inner: str, other: "_Operand") -> bool:
        is_worth_a_stack = inner in self.stored and self.size > _STACK_RATIO * other.size
        return self.has_at_an_end(inner) or is_worth_a_stack

    def reorder_for(self, inner: str, other: "_Operand") -> None:
        """Choose another order if the stored one does not suit these inner indices."""
        if not self.needs_no_copy(inner, other):
            self.stored = self._written  # which other products are likeliest to share
        if not self.needs_no_copy(inner, other):
            self.stored = "".join(index for index in self._written if index not in inner) + inner

    def as_stored(self) -> tuple[Node, float]:
        """The node with its indices in the chosen order, and the factor that it lacks."""
        axes = [self._written.index(index) for index in self.stored]
        return summed(transposed(self._terms, axes))


def product(
    first_indices: str, second_indices: str, out: str, first: Terms, second: Terms
) -> Terms:
    """``np.einsum(f"{first_indices},{second_indices}->{out}")``, where each index occurs twice."""
    left = _Operand(first_indices, first)
    right = _Operand(second_indices, second)

    def numbers_copied(inner: str) -> int:
        orders = (left, right), (right, left)
        return sum(one.size for one, other in orders if not one.needs_no_copy(inner, other))

    inner_orders = (
        _common_indices(first_indices, second_indices),
        _common_indices(left.stored, right.stored),
        _common_indices(right.stored, left.stored),
    )
    inner = min(inner_orders, key=numbers_copied)
    left.reorder_for(inner, right)
    right.reorder_for(inner, left)

    def claim_to_go_last(operand: _Operand) -> tuple[bool, bool]:
        """A stack must. Otherwise the result's last index should stay the fastest in memory."""
        return not operand.has_at_an_end(inner), out[-1:] in operand.stored

    if claim_to_go_last(left) >= claim_to_go_last(right):
        left, right = right, left
    left_node, left_factor = left.as_stored()
    right_node, right_factor = right.as_stored()
    node = Product.of(left_node, right_node, left.stored, right.stored)
    axes = [node.indices.index(index) for index in out]
    return transposed(as_terms(node, left_factor * right_factor), axes)


class BatchedProduct(Node):
    """The products of two stacks of matrices, one by one.

    ``transposes`` says for each stack whether its matrices are transposed first.
    """

    def __init__(self, first: Node, second: Node, transposes: tuple[bool, bool]) -> None:
        rows = first.shape[2] if transposes[0] else first.shape[1]
        columns = second.shape[1] if transposes[1] else second.shape[2]
        super().__init__((first.shape[0], rows, columns), first, second)
        self._transposes = transposes
        self.flops = 2 * first.size * columns

    def compute(self, *operands: Array) -> Array:
        first, second = operands
        if self._transposes[0]:
            first = first.swapaxes(1, 2)
        if self._transposes[1]:
            second = second.swapaxes(1, 2)
        out = np.empty(self.shape, first.dtype)
        for k in range(len(out)):
            out[k] = arithmetic.multiply(first[k], second[k])
        return out

    def backward(self, position: int, weights: Terms) -> Terms:
        first, second = self.operands
        weights_node, factor = summed(weights)
        if position == 0:
            derivative = BatchedProduct.of(weights_node, second, (False, not self._transposes[1]))
        else:
            derivative = BatchedProduct.of(first, weights_node, (not self._transposes[0], False))
        axes = (0, 2, 1) if self._transposes[position] else (0, 1, 2)
        return transposed(as_terms(derivative, factor), axes)
