"""Several processes on one job, over MPI. Without a launcher, none of MPI is imported.

Every rank runs the whole calculation on the same values, and the heavy loops are divided and
summed. Each exchange of data starts with a check for errors, in which a rank that has failed sends
its error. So all ranks raise that error, and none is left waiting.
"""

import atexit
import functools
import hashlib
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from huzinumba.errors import ConvergenceError, InputError, TooLittleMemory
from huzinumba.machine.limits import Cores
from huzinumba.numerics.arrays import Array

Value = TypeVar("Value")

_NUMBERS_AT_ONCE = 2**24  # MPI counts in 32 bits
_LONGEST_BUSY_WAIT = 2e-3  # seconds; a longer wait sleeps, so that ranks may outnumber cores
_SHARED_ERRORS = (TooLittleMemory, InputError, ConvergenceError, MemoryError, KeyboardInterrupt)

_communicator: ContextVar[Any] = ContextVar("team", default=None)
_alone = ContextVar("alone", default=False)
_failures: list[BaseException] = []
"""The last error that all ranks have heard of."""


def _launched() -> bool:
    """Return whether an MPI launcher started this process as one of several on one job."""
    sizes = ["PMI_SIZE", "OMPI_COMM_WORLD_SIZE"]
    if "PMIX_RANK" in os.environ:
        sizes.append("SLURM_STEP_NUM_TASKS")
    return (
        any(os.environ.get(size, "1") != "1" for size in sizes)
        and os.environ.get("HUZINUMBA_MPI") != "0"
        and "mpi4py.futures" not in sys.modules  # its ranks are workers with jobs of their own
        and multiprocessing.parent_process() is None
        and threading.current_thread() is threading.main_thread()
    )


@functools.cache
def _world() -> tuple[Any, int, int]:
    """Return a private communicator, the ranks on this machine, and the cores for each rank."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(
            "This was started on several MPI ranks, but mpi4py does not load: install the "
            'package with pip install ".[mpi]", or run it without the launcher.'
        ) from None
    world = MPI.COMM_WORLD.Dup()

    @atexit.register
    def leave() -> None:
        if not MPI.Is_finalized() and not any(isinstance(f, _RankExited) for f in _failures):
            _any_failed(world, True)
            world.allgather(_RankExited())

    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    rank_cores = Cores.here()
    # The least share holds for all, since ranks with other thread counts round differently.
    core_share = rank_cores.share(node.allgather(rank_cores))
    return world, node.size, min(world.allgather(core_share))


class _RankExited(RuntimeError):
    """Another rank's process has exited."""

    def __str__(self) -> str:
        return "Another MPI rank has ended in the middle of the job: see its message."


def _any_failed(communicator: Any, failed: bool) -> bool:
    """Return whether any rank has failed. All must call it."""
    flag = np.array([int(failed)])
    failures = np.zeros(1, dtype=int)
    request = communicator.Iallreduce(flag, failures)
    start = time.perf_counter()
    while not request.Test():
        if time.perf_counter() - start > _LONGEST_BUSY_WAIT:
            time.sleep(1e-4)
    return bool(failures[0])


def _picklable(error: BaseException, rank: int) -> BaseException:
    """Return a copy of an error that can be sent to the other ranks."""
    for error_class in _SHARED_ERRORS:
        if isinstance(error, error_class):
            return error_class(str(error))
    return RuntimeError(f"MPI rank {rank}: {error!r}")


def _share_errors(communicator: Any, error: BaseException | None = None) -> None:
    """Raise what another rank has raised. One that failed passes its ``error`` instead."""
    if not _any_failed(communicator, error is not None):
        return
    sent = None if error is None else _picklable(error, communicator.rank)
    received = [failure for failure in communicator.allgather(sent) if failure is not None]
    first = next((failure for failure in received if isinstance(failure, _RankExited)), received[0])
    _failures[:] = [first] if error is None else [first, error]
    if error is None:
        raise first


@contextmanager
def together() -> Iterator[None]:
    """Make the ranks of a launcher work as one inside this context. All of them must enter."""
    if _communicator.get() is not None or _alone.get() or not _launched():
        yield
        return
    if any(isinstance(failure, _RankExited) for failure in _failures):
        raise _RankExited
    communicator = _world()[0]
    token = _communicator.set(communicator)
    try:
        yield
    except BaseException as error:
        if not any(cause in _failures for cause in (error, error.__context__)):
            _share_errors(communicator, error)
        raise
    else:
        _share_errors(communicator)
    finally:
        _communicator.reset(token)


@contextmanager
def alone() -> Iterator[None]:
    """Make this process do all of its work itself inside this context."""
    communicator_token = _communicator.set(None)
    alone_token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(alone_token)
        _communicator.reset(communicator_token)


def rank_and_size() -> tuple[int, int]:
    """Return this rank's number, and how many ranks work together."""
    communicator = _communicator.get()
    return (0, 1) if communicator is None else (communicator.rank, communicator.size)


def neighbours() -> int:
    """Return how many of the ranks share this machine, this one included."""
    return 1 if _communicator.get() is None else _world()[1]


def cores() -> int:
    """Return how many cores this process may keep busy."""
    if _world.cache_info().currsize:
        return _world()[2]
    process_cores = Cores.here()
    return process_cores.share([process_cores])


def is_first() -> bool:
    """Return whether this is the one process that prints and writes."""
    if _alone.get() or not _launched():
        return True
    names = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
    return next((os.environ[name] for name in names if name in os.environ), "0") == "0"


def gathered(value: Value) -> list[Value]:
    """Return the list of every rank's value."""
    if (communicator := _communicator.get()) is None:
        return [value]
    _share_errors(communicator)
    return list(communicator.allgather(value))


def total(array: Array) -> Array:
    """Return the sum over the ranks, with the same bits on each. It may overwrite the array."""
    if (communicator := _communicator.get()) is None:
        return array
    from mpi4py import MPI

    summed = np.require(array, dtype=float, requirements=["C", "W"])
    flat = summed.reshape(-1)
    _share_errors(communicator)
    for start in range(0, flat.size, _NUMBERS_AT_ONCE):
        part = flat[start : start + _NUMBERS_AT_ONCE]
        if communicator.rank == 0:
            communicator.Reduce(MPI.IN_PLACE, part)
        else:
            communicator.Reduce(part, None)
        communicator.Bcast(part)
    return summed


def check_agreement(job: bytes) -> None:
    """Refuse ranks with different jobs, or whose LAPACK would pick other signs and orbitals."""
    if _communicator.get() is None:
        return
    matrix = np.random.default_rng(0).normal(size=(300, 300))
    arithmetic = np.linalg.eigh(matrix @ matrix.T)[1].tobytes()
    digests = gathered([hashlib.sha256(data).digest() for data in (job, arithmetic)])
    jobs = {job_digest for job_digest, _ in digests}
    arithmetics = {arithmetic_digest for _, arithmetic_digest in digests}
    if len(jobs) > 1:
        raise InputError(
            "The MPI ranks were given different jobs: give them the same one, or set "
            "HUZINUMBA_MPI=0 to let each work alone."
        )
    if len(arithmetics) > 1:
        raise InputError(
            "The MPI ranks round differently: use one type of node, and one OMP_NUM_THREADS."
        )
