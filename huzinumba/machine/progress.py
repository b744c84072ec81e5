"""How far a long stage has come, for the log. A short one says nothing."""

import logging
import time

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10.0  # seconds before the first line in the log, and between two


class Progress:
    """Estimates the time left of work that starts now, and comes in units of equal cost."""

    def __init__(self) -> None:
        self._start = self._last = time.perf_counter()

    def report(self, message: str, done: float, total: float) -> None:
        """Log the message with the time left, if a line is due."""
        clock = time.perf_counter()
        if clock - self._last >= _SECONDS_BETWEEN_LINES and done > 0:
            self._last = clock
            seconds_left = (clock - self._start) * (total - done) / done
            bar = {"bar": ("stage", done, total)}
            log.info("%s, about %s left", message, _duration(seconds_left), extra=bar)


def _duration(seconds: float) -> str:
    """Return a time in seconds, minutes or hours, whichever reads best."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
