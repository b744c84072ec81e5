"""Printing on standard output and standard error, which may be full, closed or no longer read."""

import io
import os
import sys
from contextlib import suppress
from typing import TextIO

import huzinumba as hz


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None or stream.closed:
        raise OSError(0, "It is closed")
    try:
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            stream.reconfigure(errors="replace")  # a result is not lost to an ω in its name
        stream.write(text)
        stream.flush()
    except OSError:
        # Python would try to flush the rest when it exits, and end with a complaint.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def print_message(text: str) -> None:
    """Print on standard error. If that fails, there is nowhere left to say so."""
    with suppress(OSError):
        _write(sys.stderr, text)


def print_result(text: str) -> None:
    """Print on standard output. If that fails, print on standard error and raise an InputError."""
    try:
        _write(sys.stdout, text)
    except BrokenPipeError:
        pass  # the reader, such as head, has seen enough
    except OSError as error:
        print_message(text)
        raise hz.InputError(
            f"Cannot write to standard output: {error.strerror}. The text is on standard error "
            "instead."
        ) from None
