"""The entry point. Results go to standard output, and all else to standard error."""

import atexit
import gc
import io
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from functools import partial

import huzinumba as hz
from huzinumba.cli import arguments, commands, outputs, progress, streams, unfinished
from huzinumba.cli.inputs import Options
from huzinumba.formats import files
from huzinumba.machine import ranks
from huzinumba.report.text import plain
from huzinumba.results import records

# The exit statuses:
BAD_INPUT = 2
NOT_CONVERGED = 3
OUT_OF_MEMORY = 4
INTERRUPTED = 130

_QCSCHEMA_STATUSES = {"convergence_error": NOT_CONVERGED, "resource_error": OUT_OF_MEMORY}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    options: Options = {}
    atexit.register(gc.freeze)  # a last collection of all that Numba holds takes 0.3 s
    try:
        options = _parse(argv)
        with progress.shown(verbose=options.get("verbose", False)), ranks.together():
            output = commands.run(options)
        if ranks.is_first():
            _deliver(options, output)
        if failure := output.failure:
            status = _QCSCHEMA_STATUSES.get(failure.error_type, BAD_INPUT)
            return _fail(failure.error_message, status)
    except (hz.InputError, hz.ConvergenceError) as error:
        if ranks.is_first():
            _print_unfinished(options, unfinished.rescue(options, error))
        if isinstance(error, MemoryError):
            return _fail(str(error), OUT_OF_MEMORY)
        return _fail(str(error), BAD_INPUT if isinstance(error, hz.InputError) else NOT_CONVERGED)
    except MemoryError:
        return _fail("Out of memory: set --memory below what is free.", OUT_OF_MEMORY)
    except KeyboardInterrupt:
        resume = " Run the same command again to resume." if "checkpoint" in options else ""
        return _fail(f"Interrupted.{resume}", INTERRUPTED)
    return 0


def _parse(argv: Sequence[str] | None) -> Options:
    """The options. --help and --version end the process, and print as safely as a report does."""
    printed = io.StringIO()
    try:
        with redirect_stdout(printed):
            return vars(arguments.parser().parse_args(argv))
    except SystemExit:
        streams.print_result(printed.getvalue())
        raise


def _deliver(options: Options, output: commands.Output) -> None:
    """Write the files, and then print the report. No failure of one costs any other."""
    prints_json = options.get("json") == "-"
    writers = dict(output.writers)
    if not prints_json:
        writers = {"json": lambda path: files.write(path, records.dumps(output.record))} | writers
    writings = [partial(write, options[key]) for key, write in writers.items() if key in options]
    report = records.dumps(output.record) if prints_json else output.report
    try:
        outputs.write_all(writings)
    except BaseException:  # also Ctrl-C during a large cube
        with suppress(hz.InputError):
            streams.print_result(report)
        raise
    streams.print_result(report)


def _print_unfinished(options: Options, page: str) -> None:
    if not page:
        return
    if options.get("json") == "-":  # whatever reads standard output expects JSON
        streams.print_message(page)
    else:
        with suppress(hz.InputError):  # the job's own error is the one to report
            streams.print_result(page)


def _fail(message: str, status: int) -> int:
    if ranks.is_first():
        streams.print_message(f"huzinumba: {plain(message)}\n")
    return status
