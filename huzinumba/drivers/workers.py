"""Sharing independent calculations among the workers of an executor."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from queue import SimpleQueue
from typing import Any, TypeVar

Value = TypeVar("Value")


def as_finished(
    executor: Executor, function: Callable[..., Value], calls: Iterable[tuple[Any, ...]]
) -> Iterator[tuple[int, Future[Value]]]:
    """Submit the function with each tuple of arguments, and yield each call's index and future.

    After a failure the calls that have not begun are cancelled. Those that still succeed come
    first, so that their work can be kept, and the failed one comes last.
    """
    finished: SimpleQueue[int] = SimpleQueue()
    futures: list[Future[Value]] = []
    first_failure = None
    try:
        for index, arguments in enumerate(calls):
            future = executor.submit(function, *arguments)
            futures.append(future)
            future.add_done_callback(lambda _, index=index: finished.put(index))  # type: ignore[misc]
        for _ in futures:
            index = finished.get()
            future = futures[index]
            if not future.cancelled() and future.exception() is None:
                yield index, future
            elif first_failure is None:
                first_failure = index
                for other in futures:
                    other.cancel()
    finally:
        for future in futures:
            future.cancel()
    if first_failure is not None:
        yield first_failure, futures[first_failure]
