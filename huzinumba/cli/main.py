"""The entry point. Results go to standard output, and all else to standard error."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from functools import partial

import huzinumba as hz
from huzinumba.cli import arguments, commands, progress
from huzinumba.cli.inputs import Options
from huzinumba.formats import files
from huzinumba.machine import ranks
from huzinumba.molecule import xyz_text
from huzinumba.report.text import plain
from huzinumba.results import records

BAD_INPUT, NOT_CONVERGED, OUT_OF_MEMORY, INTERRUPTED = 2, 3, 4, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    options: Options = {}
    atexit.register(gc.freeze)  # a last collection of all that Numba holds takes 0.3 s
    try:
        options = vars(arguments.parser().parse_args(argv))
        with progress.shown(verbose=options.get("verbose", False)), ranks.together():
            output = commands.run(options)
        if ranks.leads():
            _deliver(options, output)
        if output.failure:
            statuses = {"convergence_error": NOT_CONVERGED, "resource_error": OUT_OF_MEMORY}
            return _fail(
                output.failure.error_message, statuses.get(output.failure.error_type, BAD_INPUT)
            )
    except (hz.InputError, hz.ConvergenceError) as error:
        _rescue(options, error.molecule)
        status = BAD_INPUT if isinstance(error, hz.InputError) else NOT_CONVERGED
        return _fail(str(error), OUT_OF_MEMORY if isinstance(error, MemoryError) else status)
    except MemoryError:
        return _fail("Out of memory: set --memory below what is free.", OUT_OF_MEMORY)
    except KeyboardInterrupt:
        resume = " Run the same command again to resume." if "checkpoint" in options else ""
        return _fail(f"Interrupted.{resume}", INTERRUPTED)
    return 0


def _print(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a result is not lost to an ω in its name
    try:
        print(text, end="", flush=True)
    except BrokenPipeError:  # the reader has seen enough, and the files are still to be written
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _deliver(options: Options, output: commands.Output) -> None:
    """The report comes first, so that a file that cannot be written does not lose it."""
    target = options.get("json")
    _print(records.dumps(output.record) if target == "-" else output.report)
    writers = dict(output.writers)
    if target != "-":
        writers = {"json": lambda path: files.write(path, records.dumps(output.record))} | writers
    commands.write_each(
        partial(own, options[key]) for key, own in writers.items() if key in options
    )


def _rescue(options: Options, molecule: hz.Molecule | None) -> None:
    """Hand on the last good structure. It does not go where a converged one is expected."""
    if molecule is not None and ranks.leads():
        text = f"Last good structure, not converged (angstrom)\n{xyz_text(molecule)}"
        (sys.stderr.write if options.get("json") == "-" else _print)(text)


def _fail(message: str, status: int) -> int:
    if ranks.leads():
        print(f"huzinumba: {plain(message)}", file=sys.stderr)
    return status
