"""How much memory a calculation may take, and how it is divided."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from huzinumba.errors import TooLittleMemory
from huzinumba.machine import limits, parallel, ranks

GIB = 2**30
LIBRARIES = 0.45 * GIB  # Python, NumPy, Numba's compiler and PySCF
STORED_FRACTION = 0.6
MATRICES_PER_SPIN = 38
"""How many matrices of the AO basis's size a gradient holds at its peak."""
_REMEDY = "take a smaller basis or active region"
_BYTES_PER_THREAD = GIB / 8  # of address space, for a stack, a malloc arena and BLAS's buffers


def process_limit() -> float:
    """Return the bytes that this process may use, by the machine, control groups and ulimit."""
    within_ulimit = limits.ulimit_memory() - _BYTES_PER_THREAD * parallel.thread_count()
    return min(limits.shared_memory() / ranks.neighbours(), max(within_ulimit, GIB / 64))


def to_hold(numbers: float) -> float:
    """Return the smallest budget, in bytes, that can keep so many numbers in core."""
    return LIBRARIES + 8 * numbers / STORED_FRACTION


class Budget:
    """The memory of a job: three fifths for in-core integrals, the rest for working arrays."""

    def __init__(self, gibibytes: float | None = None) -> None:
        allowed = 0.8 * process_limit() if gibibytes is None else gibibytes * GIB
        self.total = min(ranks.gathered(allowed))  # ranks must cut their work into the same batches
        # A budget too small for the libraries still runs, with small batches.
        usable = max(self.total - LIBRARIES, self.total / 8)
        self._capacity = self._whole_capacity = STORED_FRACTION * usable / 8
        self.batch = int(min(0.07 * usable, 0.5 * GIB) / 8)
        """Numbers in one working array. A step holds up to four of them."""
        self._releasable: list[tuple[int, weakref.WeakMethod[Callable[[], None]]]] = []

    @property
    def free(self) -> int:
        """How many more numbers can be kept in core."""
        self._releasable = [entry for entry in self._releasable if entry[1]() is not None]
        return int(self._capacity - sum(numbers for numbers, _ in self._releasable))

    def lend(self, numbers: int, recall: Callable[[], None]) -> None:
        """Count in-core data that can be recomputed, until ``recall`` or its owner frees it."""
        self._releasable.append((numbers, weakref.WeakMethod(recall)))

    def take_back(self, recall: Callable[[], None]) -> None:
        """Free the data that was counted with this ``recall``, if it is still held."""
        for entry in [entry for entry in self._releasable if entry[1]() == recall]:
            self._releasable.remove(entry)
            recall()

    def could_hold(self, numbers: int) -> bool:
        """Return whether so many numbers fit, once all that can be recomputed is freed."""
        return numbers <= self._capacity

    @contextmanager
    def require(self, numbers: int, purpose: str, remedy: str = _REMEDY) -> Iterator[None]:
        """Reserve memory for what cannot be batched, freeing in-core integrals if need be."""
        if not self.could_hold(numbers):
            needed = to_hold(numbers + self._whole_capacity - self._capacity) / GIB
            raise TooLittleMemory(
                f"{purpose} do not fit in memory={self.total / GIB:.3g} GiB: "
                f"allow about {needed + 0.1:.1f} GiB, or {remedy}."
            )
        while numbers > min(ranks.gathered(self.free)):
            if self._releasable:
                _, weak_recall = self._releasable.pop(0)
                if recall := weak_recall():
                    recall()
        self._capacity -= numbers
        try:
            yield
        finally:
            self._capacity += numbers
