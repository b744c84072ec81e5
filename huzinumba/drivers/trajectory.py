"""The trajectory file, which is rewritten as a job goes on."""

import time
from collections.abc import Sequence

from huzinumba.formats.files import Place
from huzinumba.molecule import write_frames
from huzinumba.results.result import Result

_MOST_ATOMS_WRITTEN_EACH_STEP = 1000
_WORK_PER_WRITING = 10  # beyond that size, writing takes at most a tenth of the time


def write_results(path: Place, results: Sequence[Result]) -> None:
    """Write the results' structures, with energies and forces where the format has room."""
    molecules = [result.molecule for result in results]
    energies = [result.energy for result in results]
    gradients = [result.gradient for result in results]
    write_frames(path, molecules, energies, gradients)


class Trajectory:
    """A trajectory file. One that is slow to write, such as a protein's, lags behind the job."""

    def __init__(self, path: Place | None) -> None:
        self._path = path
        self._unwritten: Sequence[Result] = ()
        self._next_writing_time = 0.0

    def update(self, results: Sequence[Result]) -> None:
        """Let these results be the file's content, now or at a later writing."""
        self._unwritten = list(results)
        if time.process_time() >= self._next_writing_time:
            self.flush()

    def flush(self) -> None:
        """Bring the file up to date."""
        results = self._unwritten
        self._unwritten = ()
        if not results or self._path is None:
            return
        start_time = time.process_time()
        write_results(self._path, results)
        if len(results[0].molecule) > _MOST_ATOMS_WRITTEN_EACH_STEP:
            seconds = time.process_time() - start_time
            self._next_writing_time = start_time + _WORK_PER_WRITING * seconds
