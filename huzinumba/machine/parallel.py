"""Sharing work out. Kernels release the GIL, so plain Python threads run them side by side.

While they run, BLAS and OpenMP are held to one thread each, so that only one pool is ever busy.
Work is dealt in a fixed pattern and summed in a fixed order, so that a run repeats exactly.
Under MPI, ``hand`` and ``total`` do the same across processes. Otherwise they change nothing.
"""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any, TypeVar

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

from huzinumba.errors import InputError
from huzinumba.machine import ranks
from huzinumba.numerics.arrays import Array

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Deck = TypeVar("Deck", bound=Any)

_WORTH_SHARING = 5e7  # multiplications

alone = ranks.alone
"""For work that is not shared, such as what each process caches for itself."""

# BLAS's thread count belongs to the process: the first to want it lowered lowers it, and the last
# puts it back.
_lock = threading.Lock()
_holders: list[Any] = []


def thread_count() -> int:
    """``OMP_NUM_THREADS`` if it is set, or else the cores that this process may use."""
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if asked.isdigit() and int(asked) > 0:
        return int(asked)
    return ranks.cores()


@functools.cache
def _pools(api: str) -> Any:
    return ThreadpoolController().select(user_api=api)


@contextmanager
def serial_blas() -> Iterator[None]:
    """For work that deals its own products to the threads."""
    with _lock:
        _holders.append(None if _holders else _pools("blas").limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limit := _holders.pop():
                limit.restore_original_limits()


def for_basis(size: int, *, exchange: bool = True) -> AbstractContextManager[None]:
    """BLAS's threads spin after each call, for up to 0.1 s, and slow the kernels down.

    They are worth that only for large matrices, which come sooner with exact ``exchange``.
    """
    return serial_blas() if size < (120 if exchange else 700) else nullcontext()


def share(work: Callable[[Sequence[Item]], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Deal ``items`` to the threads like cards, and return what ``work`` makes of each hand."""
    count = min(thread_count(), len(items))
    if count <= 1:
        return [work(items)]

    def play(hand: Sequence[Item]) -> Outcome:
        with _pools("openmp").limit(limits=1):  # OpenMP's count belongs to the thread
            return work(hand)

    with serial_blas(), ThreadPoolExecutor(count) as pool:
        return list(pool.map(play, [items[k::count] for k in range(count)]))


def summed(work: Callable[[Sequence[Item]], Any], items: Sequence[Item]) -> Any:
    """The sum over threads of what ``work`` makes of each one's hand: an array, or a tuple."""
    first, *rest = share(work, items)
    if isinstance(first, tuple):
        return tuple(sum(parts[1:], parts[0]) for parts in zip(first, *rest, strict=True))
    return sum(rest, first)


def in_order(work: Callable[[Item], Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
    """What the threads make of each item, for sums too large for each thread to have its own."""
    count = min(thread_count(), len(items))
    if count <= 1:
        yield from map(work, items)
        return
    with serial_blas(), ThreadPoolExecutor(count) as pool:
        waiting: deque[Future[Outcome]] = deque()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 2 * count:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


@contextmanager
def job(description: Callable[[], bytes]) -> Iterator[None]:
    """One calculation, which all the processes of a launcher carry out together."""
    with ranks.together(), ExitStack() as stack:
        if numba.config.DISABLE_JIT:
            raise InputError(
                "NUMBA_DISABLE_JIT is set, but the kernels use vector types that exist only when "
                "compiled: unset it, and start Python again."
            )
        is_shared = ranks.place()[1] > 1
        if threading.current_thread() is threading.main_thread():
            # The libraries count cores, and know nothing of a quota or of other ranks.
            for api in ("blas", "openmp"):
                if is_shared or any(p["num_threads"] > thread_count() for p in _pools(api).info()):
                    stack.enter_context(_pools(api).limit(limits=thread_count()))
        if is_shared:
            ranks.check_agreement(description())
        yield


def hand(items: Deck) -> Deck:
    """This process's share of the items."""
    index, count = ranks.place()
    return items[index::count]  # type: ignore[no-any-return]


def run_of(length: int) -> slice:
    """This process's share of ``range(length)``, in one piece."""
    index, count = ranks.place()
    return slice(index * length // count, (index + 1) * length // count)


def total(value: Any) -> Any:
    """The sum over processes of a number, an array, or a list or tuple of them."""
    if isinstance(value, list | tuple):
        return type(value)(map(total, value))
    if isinstance(value, np.ndarray):
        return ranks.total(value)
    return float(ranks.total(np.array([value], dtype=float))[0])


def everywhere(work: Callable[[Sequence[Item]], Any], items: Sequence[Item]) -> Any:
    """``summed`` over the threads of all processes."""
    return total(summed(work, hand(items)))


def by_rows(function: Callable[[Array], Array], array: Array) -> Array:
    """A function that treats each index of the first axis alone, shared among the processes."""
    if ranks.place()[1] == 1:
        return function(array)
    own = run_of(len(array))
    part = function(array[own])
    whole = np.zeros((len(array), *part.shape[1:]))
    whole[own] = part
    return ranks.total(whole)


def product(first: Array, *rest: Array) -> Array:
    """first @ rest[0] @ …, with the rows of a large one shared among the processes.

    All must call it, so it has no place in a property that one may have cached.
    """

    def times(rows: Array) -> Array:
        return functools.reduce(np.matmul, rest, rows)

    return by_rows(times, first) if len(first) * rest[0].size > _WORTH_SHARING else times(first)
