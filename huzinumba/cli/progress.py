"""Warnings and progress on standard error: timed lines, and bars only on a terminal."""

import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from huzinumba.cli import streams
from huzinumba.machine import ranks
from huzinumba.report.text import plain


def _is_step(record: logging.LogRecord) -> bool:
    """Whether it is a warning or a driver's step, which keep their lines on a terminal."""
    return record.levelno >= logging.WARNING or record.name == "huzinumba.drivers"


class _Bars(logging.Handler):
    """The present stage beside a spinner, a bar for each batch, and a line for each step."""

    def __init__(self, stack: ExitStack) -> None:
        from rich import console, progress

        super().__init__()
        columns = [
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}", markup=False),
        ]
        columns += [progress.BarColumn(), progress.TimeElapsedColumn()]
        screen = console.Console(stderr=True)
        display = progress.Progress(*columns, console=screen, transient=True, refresh_per_second=2)
        self._display = stack.enter_context(display)
        self._stage = self._display.add_task("", total=None)
        self._bars: dict[str, Any] = {}

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        bar = getattr(record, "bar", None)
        if bar:
            title, done, total = bar
            if title not in self._bars:
                self._bars[title] = self._display.add_task(title)
            self._display.update(
                self._bars[title], description=message, completed=done, total=total
            )
        elif _is_step(record):
            self._display.console.out(message, highlight=False)
        else:
            self._display.update(self._stage, description=message)


class _Lines(logging.Handler):
    """A line for each record. All but warnings end in the time and the seconds since the start."""

    def __init__(self) -> None:
        super().__init__()
        self._start = time.time()

    def emit(self, record: logging.LogRecord) -> None:
        line = plain(record.getMessage())
        if record.levelno < logging.WARNING:
            clock = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(record.created))
            line = f"{line:<60} [{clock} {record.created - self._start:8.1f} s]"
        streams.print_message(f"{line}\n")


@contextmanager
def shown(*, verbose: bool) -> Iterator[None]:
    """Inside, the library's log and warnings reach the user. Afterwards all is as it was."""
    log = logging.getLogger("huzinumba")
    with ExitStack() as stack:
        handler: logging.Handler = _Lines()
        if not ranks.is_first():
            handler = logging.NullHandler()
        elif sys.stderr and sys.stderr.isatty() and not verbose:
            handler = _Bars(stack)
        log.addHandler(handler)
        stack.callback(log.removeHandler, handler)
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.DEBUG if verbose else logging.INFO)
        stack.enter_context(warnings.catch_warnings(action="default", category=UserWarning))
        warnings.showwarning = lambda message, *_, **__: log.warning(
            "huzinumba: warning: %s", plain(str(message))
        )
        yield
