"""The time that each stage takes, and the threads that it gets."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

from huzinumba.hamiltonian.term import Level
from huzinumba.machine import parallel

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Clock:
    """Times the stages of a job with so many AO ``functions``. Clocks may share ``timings``."""

    functions: int
    timings: dict[str, float]

    @contextmanager
    def __call__(
        self, stage: str, level: Level | None = None, large: bool = False
    ) -> Iterator[None]:
        """Log and time a stage, and give BLAS the threads that suit its matrices.

        Name the ``level`` if the stage works at only one. A ``large`` stage has big matrices in
        any basis, and so always gets every thread.
        """
        log.info("%s", stage)
        start = time.perf_counter()
        has_exchange = level is None or bool(level.functional.exchange)
        with (
            nullcontext()
            if large
            else parallel.blas_threads_for(self.functions, exchange=has_exchange)
        ):
            yield
        self.timings[stage] = self.timings.get(stage, 0.0) + time.perf_counter() - start
