"""Products and sums of large arrays, in either precision, on all threads and MPI ranks."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from huzinumba.machine import parallel, ranks
from huzinumba.numerics.arrays import Array, batches

Piece = TypeVar("Piece")

CHUNK = 2**17
"""How many numbers stay in a core's cache. For fewer, threads cost more than they gain."""
_SHORTEST_SHARED_SUM = 256
"""The shortest summed index for which ranks share a product. Below it, repeating beats sending."""


def for_each(work: Callable[[Piece], None], pieces: Sequence[Piece], numbers: int) -> None:
    """Call ``work`` on independent pieces, with threads if they hold enough ``numbers`` in all."""

    def work_through(thread_pieces: Sequence[Piece]) -> None:
        for piece in thread_pieces:
            work(piece)

    if numbers > CHUNK:
        parallel.on_threads(work_through, pieces)
    else:
        work_through(pieces)


def sum_over_ranks(array: Array) -> Array:
    """Sum a contiguous array over the ranks, in place and without changing its precision."""
    if ranks.rank_and_size()[1] > 1:
        flat = array.reshape(-1)
        for part in batches(flat.size, 8 * CHUNK):
            flat[part] = parallel.sum_over_ranks(flat[part])
    return array


def multiply(first: Array, second: Array) -> Array:
    """A matrix times a matrix, or times each matrix of a stack. All ranks must call it alike."""
    rows, inner = first.shape
    shape = (*second.shape[:-2], rows, second.shape[-1])
    product: Any = np.multiply if inner == 1 else np.matmul
    numbers = math.prod(shape) * (1 + inner // 64) + second.size
    if numbers <= CHUNK:
        return np.asarray(product(first, second, order="C"))

    # The result is split along its stack, or else along the longer of its two axes.
    splits_columns = second.ndim == 2 and shape[1] > rows
    length = shape[1] if splits_columns else shape[0]
    is_shared_by_ranks = inner >= _SHORTEST_SHARED_SUM and ranks.rank_and_size()[1] > 1
    if is_shared_by_ranks:
        out = np.zeros(shape, first.dtype)
        rank_part = parallel.rank_slice(length)
    else:
        out = np.empty(shape, first.dtype)
        rank_part = slice(0, length)

    def multiply_part(thread_part: slice) -> None:
        part = slice(rank_part.start + thread_part.start, rank_part.start + thread_part.stop)
        if second.ndim == 3:
            product(first, second[part], out=out[part])
        elif splits_columns:
            product(first, second[:, part], out=out[:, part])
        else:
            product(first[part], second, out=out[part])

    count = rank_part.stop - rank_part.start
    for_each(multiply_part, batches(count, math.ceil(count / parallel.thread_count())), numbers)
    return sum_over_ranks(out) if is_shared_by_ranks else out


def add(out: Array, base: Array | None, parts: Sequence[tuple[float, Array]]) -> Array:
    """Set out = base + Σ factor × part, a chunk at a time. ``out`` may be ``base``."""

    def add_chunk(chunk: Any) -> None:
        target = out[chunk]
        partial_sum = None if base is None else base[chunk]
        for factor, part in parts:
            if partial_sum is None:
                np.multiply(part[chunk], factor, out=target)
            elif factor == -1:
                np.subtract(partial_sum, part[chunk], out=target)
            elif factor == 1:
                np.add(partial_sum, part[chunk], out=target)
            else:
                np.add(partial_sum, factor * part[chunk], out=target)
            partial_sum = target

    if out.size <= CHUNK:
        add_chunk(...)
    else:
        for_each(add_chunk, batches(len(out), CHUNK * len(out) // out.size), out.size)
    return out
