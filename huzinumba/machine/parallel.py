"""Dividing work among threads and MPI ranks. Kernels release the GIL, so Python threads will do.

While they run, BLAS and OpenMP are held to one thread each, so that only one pool is ever busy.
Tasks are divided in a fixed pattern and summed in a fixed order, so that a run repeats exactly.
Under MPI, ``rank_share`` and ``sum_over_ranks`` do the same across ranks. Otherwise they change
nothing.
"""

import functools
import operator
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, TypeVar

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

from huzinumba._environment import BLAS_THREADS_SPIN
from huzinumba.errors import InputError
from huzinumba.machine import ranks
from huzinumba.numerics.arrays import Array

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Sliceable = TypeVar("Sliceable", bound=Any)

_SMALLEST_DIVIDED_PRODUCT = 5e7  # multiplications, above which ranks divide a matrix product
_THREADED_BLAS_FROM = 700 if BLAS_THREADS_SPIN else 300  # AOs
_THREADED_BLAS_FROM_WITH_EXCHANGE = 120

alone = ranks.alone
"""For work that is not shared, such as what each process caches for itself."""

# BLAS's thread count belongs to the process: the first to want it lowered lowers it, and the last
# puts it back.
_lock = threading.Lock()
_holders: list[Any] = []


class _Unlocked(functools.cached_property):  # type: ignore[type-arg]
    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:
    cached_property = _Unlocked
    """For use on threads. Before Python 3.12, the library's has one lock for all instances."""


def thread_count() -> int:
    """Return ``OMP_NUM_THREADS`` if it is set, or else the cores that this process may use."""
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if requested.isdigit() and int(requested) > 0:
        return int(requested)
    return ranks.cores()


@functools.cache
def _pools(api: str) -> Any:
    """Return the controller of the loaded BLAS or OpenMP libraries' threads."""
    return ThreadpoolController().select(user_api=api)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, for work that runs its products on threads of its own."""
    with _lock:
        is_first = not _holders
        _holders.append(_pools("blas").limit(limits=1) if is_first else None)
    try:
        yield
    finally:
        with _lock:
            if limit := _holders.pop():
                limit.restore_original_limits()


def blas_threads_for(size: int, *, exchange: bool = True) -> AbstractContextManager[None]:
    """Return a context that holds BLAS to one thread if there are few AOs.

    BLAS's threads spin after each call, for up to 0.1 s, and slow the kernels down. They are worth
    that only for large matrices, which come sooner with exact ``exchange``.
    """
    smallest = _THREADED_BLAS_FROM_WITH_EXCHANGE if exchange else _THREADED_BLAS_FROM
    return serial_blas() if size < smallest else nullcontext()


def on_threads(work: Callable[[Sequence[Task]], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """Call ``work`` once on each thread, with every n-th task, and return the results."""
    count = min(thread_count(), len(tasks))
    if count <= 1:
        return [work(tasks)]

    def run_thread(thread_tasks: Sequence[Task]) -> Outcome:
        with _pools("openmp").limit(limits=1):  # OpenMP's count belongs to the thread
            return work(thread_tasks)

    with serial_blas(), ThreadPoolExecutor(count) as pool:
        return list(pool.map(run_thread, [tasks[k::count] for k in range(count)]))


def sum_over_threads(work: Callable[[Sequence[Task]], Any], tasks: Sequence[Task]) -> Any:
    """Return the sum of the results of ``on_threads``, which are new arrays or tuples of them."""
    first, *rest = on_threads(work, tasks)
    if isinstance(first, tuple):
        by_member = zip(first, *rest, strict=True)
        return tuple(functools.reduce(operator.iadd, parts) for parts in by_member)
    return functools.reduce(operator.iadd, rest, first)


def in_order(work: Callable[[Task], Outcome], tasks: Sequence[Task]) -> Iterator[Outcome]:
    """Yield ``work(task)`` in order, for sums too large for each thread to hold a copy."""
    count = min(thread_count(), len(tasks))
    if count <= 1:
        yield from map(work, tasks)
        return
    with serial_blas(), ThreadPoolExecutor(count) as pool:
        waiting: deque[Future[Outcome]] = deque()
        for task in tasks:
            waiting.append(pool.submit(work, task))
            if len(waiting) > 2 * count:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


@contextmanager
def job(description: Callable[[], bytes]) -> Iterator[None]:
    """Run one calculation, which all the ranks of an MPI launcher carry out together."""
    with ranks.together(), ExitStack() as stack:
        if numba.config.DISABLE_JIT:
            raise InputError(
                "NUMBA_DISABLE_JIT is set, but the kernels use vector types that exist only when "
                "compiled: unset it, and start Python again."
            )
        is_shared = ranks.rank_and_size()[1] > 1
        if threading.current_thread() is threading.main_thread():
            # The libraries count cores, and know nothing of a quota or of other ranks.
            for api in ("blas", "openmp"):
                is_too_wide = any(p["num_threads"] > thread_count() for p in _pools(api).info())
                if is_shared or is_too_wide:
                    stack.enter_context(_pools(api).limit(limits=thread_count()))
        if is_shared:
            ranks.check_agreement(description())
        yield


def rank_share(tasks: Sliceable) -> Sliceable:
    """Return this rank's share of the tasks: every n-th, for n ranks."""
    index, count = ranks.rank_and_size()
    return tasks[index::count]  # type: ignore[no-any-return]


def rank_slice(length: int) -> slice:
    """Return this rank's share of ``range(length)``, as one contiguous slice."""
    index, count = ranks.rank_and_size()
    return slice(index * length // count, (index + 1) * length // count)


def sum_over_ranks(summand: Any) -> Any:
    """Return the sum over ranks of a number, an array, or a list or tuple of them."""
    if isinstance(summand, list | tuple):
        return type(summand)(map(sum_over_ranks, summand))
    if isinstance(summand, np.ndarray):
        return ranks.total(summand)
    return float(ranks.total(np.array([summand], dtype=float))[0])


def sum_over_threads_and_ranks(work: Callable[[Sequence[Task]], Any], tasks: Sequence[Task]) -> Any:
    """Divide the tasks among the threads of all ranks, and return the sum of the results."""
    return sum_over_ranks(sum_over_threads(work, rank_share(tasks)))


def rows_over_ranks(function: Callable[[Array], Array], array: Array) -> Array:
    """Return ``function(array)``, with the rows divided among ranks. Rows must be independent."""
    if ranks.rank_and_size()[1] == 1:
        return function(array)
    rank_rows = rank_slice(len(array))
    part = function(array[rank_rows])
    whole = np.zeros((len(array), *part.shape[1:]))
    whole[rank_rows] = part
    return ranks.total(whole)


def product(first: Array, *rest: Array) -> Array:
    """Return first @ rest[0] @ …, with the rows of a large product divided among the ranks.

    Every rank must call it, so it has no place in a property that one may have cached.
    """

    def multiply(rows: Array) -> Array:
        return functools.reduce(np.matmul, rest, rows)

    if len(first) * rest[0].size > _SMALLEST_DIVIDED_PRODUCT:
        return rows_over_ranks(multiply, first)
    return multiply(first)
