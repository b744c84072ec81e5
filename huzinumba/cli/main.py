"""The entry point. The report goes to standard output, and all else to standard error."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import huzinumba as hz
from huzinumba.cli import arguments
from huzinumba.report.text import report

BAD_INPUT, NOT_CONVERGED, OUT_OF_MEMORY, INTERRUPTED = 2, 3, 4, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    try:
        options = vars(arguments.parser().parse_args(argv))
        with _progress(verbose=options.get("verbose", False)):
            molecule = arguments.molecule(options)
            model = arguments.model(options, len(molecule))
            run = model.gradient if options["command"] == "gradient" else model.energy
            result = run(molecule)
    except hz.InputError as error:
        return _fail(str(error), BAD_INPUT)
    except hz.ConvergenceError as error:
        return _fail(str(error), NOT_CONVERGED)
    except MemoryError:
        return _fail("Out of memory: set --memory below what is free.", OUT_OF_MEMORY)
    except KeyboardInterrupt:
        return _fail("Interrupted.", INTERRUPTED)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a result is not lost to an ω in its name
    print(report(result), end="")
    return 0


def _fail(message: str, status: int) -> int:
    print(f"huzinumba: {message}", file=sys.stderr)
    return status


@contextmanager
def _progress(*, verbose: bool) -> Iterator[None]:
    """Show warnings as single lines, and each stage as it starts if someone is watching."""
    log, handler = logging.getLogger("huzinumba"), logging.StreamHandler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(
        logging.DEBUG if verbose else logging.INFO if sys.stderr.isatty() else logging.WARNING
    )
    try:
        with warnings.catch_warnings(action="default", category=UserWarning):
            warnings.showwarning = lambda message, *_, **__: log.warning(
                "huzinumba: warning: %s", message
            )
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
