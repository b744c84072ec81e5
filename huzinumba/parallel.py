"""Threads. Kernels release the GIL, so plain Python threads share the work out.

While they run, BLAS and OpenMP are held to one thread each, so that only one pool is ever busy.
Work is dealt in a fixed pattern and summed in a fixed order, so that a run repeats exactly.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_SMALL_BASIS = 200

# BLAS's thread count belongs to the process: the first to want it lowered lowers it, and the last
# puts it back.
_lock = threading.Lock()
_holders: list[Any] = []


def thread_count() -> int:
    """``OMP_NUM_THREADS`` if it is set, or else the cores that this process may use."""
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if asked.isdigit() and int(asked) > 0:
        return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _pools(api: str) -> Any:
    return ThreadpoolController().select(user_api=api)


@contextmanager
def _serial_blas() -> Iterator[None]:
    with _lock:
        _holders.append(None if _holders else _pools("blas").limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limit := _holders.pop():
                limit.restore_original_limits()


def for_basis(size: int) -> AbstractContextManager[None]:
    """With small matrices, BLAS's threads only spin between calls and slow the kernels down."""
    return _serial_blas() if size < _SMALL_BASIS else nullcontext()


def share(work: Callable[[Sequence[Item]], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Deal ``items`` to the threads like cards, and return what ``work`` makes of each hand."""
    count = min(thread_count(), len(items))
    if count <= 1:
        return [work(items)]

    def play(hand: Sequence[Item]) -> Outcome:
        with _pools("openmp").limit(limits=1):  # OpenMP's count belongs to the thread
            return work(hand)

    with _serial_blas(), ThreadPoolExecutor(count) as pool:
        return list(pool.map(play, [items[k::count] for k in range(count)]))


def summed(work: Callable[[Sequence[Item]], Any], items: Sequence[Item]) -> Any:
    """The sum over threads of what ``work`` makes of each one's hand."""
    first, *rest = share(work, items)
    return sum(rest, first)
