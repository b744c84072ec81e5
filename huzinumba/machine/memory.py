"""How much memory a calculation may take, and how it is divided."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from huzinumba.errors import TooLittleMemory
from huzinumba.machine import limits, parallel, ranks

GIB = 2**30
LIBRARIES = 0.45 * GIB  # Python, NumPy, Numba's compiler and PySCF
_STORED = 0.6
_REMEDY = "take a smaller basis or active region"
_THREAD = GIB / 8  # of address space, for a stack, a malloc arena and BLAS's buffers


def process_limit() -> float:
    """Bytes that this process may use: its share of the machine or control group, or a ulimit."""
    own = limits.own_memory() - _THREAD * parallel.thread_count()
    return min(limits.shared_memory() / ranks.neighbours(), max(own, GIB / 64))


def to_hold(numbers: float) -> float:
    """The bytes of a budget that has room to store so many numbers."""
    return LIBRARIES + 8 * numbers / _STORED


class Budget:
    """Three fifths of the memory may hold integrals. The rest is for batches and matrices."""

    def __init__(self, gibibytes: float | None = None) -> None:
        own = 0.8 * process_limit() if gibibytes is None else gibibytes * GIB
        self.total = min(ranks.gathered(own))  # ranks must cut their work into the same batches
        # A budget too small for the libraries still runs, with small batches.
        usable = max(self.total - LIBRARIES, self.total / 8)
        self._room = self._whole_room = _STORED * usable / 8
        self.batch = int(min(0.07 * usable, 0.5 * GIB) / 8)
        """Numbers in one working array. A step holds up to four of them."""
        self._loans: list[tuple[int, weakref.WeakMethod[Callable[[], None]]]] = []

    @property
    def free(self) -> int:
        """Numbers that can still be stored."""
        self._loans = [loan for loan in self._loans if loan[1]() is not None]
        return int(self._room - sum(numbers for numbers, _ in self._loans))

    def lend(self, numbers: int, recall: Callable[[], None]) -> None:
        """Note a store that can be made again. The loan ends with ``recall``, or with its owner."""
        self._loans.append((numbers, weakref.WeakMethod(recall)))

    def take_back(self, recall: Callable[[], None]) -> None:
        """End that loan now, if there is one."""
        for loan in [own for own in self._loans if own[1]() == recall]:
            self._loans.remove(loan)
            recall()

    def could_hold(self, numbers: int) -> bool:
        """Whether ``require`` would succeed."""
        return numbers <= self._room

    @contextmanager
    def require(self, numbers: int, purpose: str, remedy: str = _REMEDY) -> Iterator[None]:
        """Hold room for something that cannot be made in batches, recalling stores if need be."""
        if not self.could_hold(numbers):
            needed = to_hold(numbers + self._whole_room - self._room) / GIB
            raise TooLittleMemory(
                f"{purpose} do not fit in memory={self.total / GIB:.3g} GiB: "
                f"allow about {needed + 0.1:.1f} GiB, or {remedy}."
            )
        while numbers > min(ranks.gathered(self.free)):
            if self._loans and (recall := self._loans.pop(0)[1]()):
                recall()
        self._room -= numbers
        try:
            yield
        finally:
            self._room += numbers
