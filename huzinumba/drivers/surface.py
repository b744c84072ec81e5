"""One model's energy surface, as the drivers meet it: remembered, resumable, and shared out.

A driver that is started again asks for the same structures in the same order. So resuming is
replaying: the finished steps come from the checkpoint, and the optimizer's state rebuilds itself.
"""

import logging
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from queue import SimpleQueue
from typing import Any

import numpy as np

from huzinumba.atoms import bonds
from huzinumba.chains.states import say_drift, say_lower, widest_gap
from huzinumba.drivers.checkpoint import Checkpoint, Journal
from huzinumba.drivers.locks import locked
from huzinumba.errors import ConvergenceError, InputError, warn
from huzinumba.formats import files, writers
from huzinumba.machine import ranks
from huzinumba.machine.memory import Budget
from huzinumba.models.model import Model
from huzinumba.models.qmmm import qmmm_in
from huzinumba.molecule import (
    Molecule,
    atomic_numbers,
    check_molecule,
    label,
    sources,
    write_frames,
)
from huzinumba.results.restart import Restart
from huzinumba.results.result import Result, from_numbers, numbers_of

log = logging.getLogger("huzinumba.drivers")

_SAME_PLACE = 1e-5  # bohr; round-off may move a replayed step this far
_SAME_ENERGY = 2e-6
_LARGE = 1000  # atoms
_OTHER_MODELS = ("Hessian", "low level", "larger region", "second order")  # by their tracks

Structures = Sequence[Molecule] | Mapping[str, Molecule]


class Diverged(Exception):
    """The optimizer no longer retraces its checkpoint, as after an upgrade."""


@dataclass(frozen=True)
class Request:
    """One structure to evaluate, as the next step of a track."""

    track: str
    molecule: Molecule
    source: str | None = None
    """The track to start from, if this one has nothing of its own."""
    model: Model | None = None
    """Instead of the surface's."""
    backward: bool = True
    last: bool = False
    """If so, its orbitals are not kept."""
    start: Restart | None = None
    """Instead of any track's."""
    on_the_way: bool = False
    """If so, and there is something to start from, the thresholds are looser."""


def _compute(model: Model, request: Request, start: Restart | None) -> Result:
    return (model.gradient if request.backward else model.energy)(request.molecule, previous=start)


def _in_worker(model: Model, request: Request, restart: Restart | None) -> Result:
    with ranks.alone():
        return light(_compute(model, request, restart), keep=not request.last)


def light(result: Result, *, keep: bool = False) -> Result:
    """Without the stages' matrices, and unless told to ``keep`` them, without any orbitals."""
    return replace(result, stages=None, restart=result.restart if keep else None)


def write_results(path: files.Place, results: Sequence[Result]) -> None:
    """As a trajectory, with energies and forces where the format has room."""
    energies, gradients = [own.energy for own in results], [own.gradient for own in results]
    write_frames(path, [own.molecule for own in results], energies, gradients)


@dataclass
class Surface:
    """Make one with ``opened``."""

    model: Model
    _journal: Journal
    _checkpoint: Checkpoint | None
    _trajectory: files.Place | None
    _executor: Executor | None
    last_good: Molecule | None = None

    def __post_init__(self) -> None:
        self._replayed: Counter[str] = Counter()
        self._unwritten: Sequence[Result] = ()
        self._next_writing = 0.0

    def start(self, track: str, restart: Restart | None) -> None:
        """Give a track its first orbitals and choices, unless it is under way."""
        if restart is not None:
            self._journal.restarts.setdefault(track, restart)

    def restart(self, track: str) -> Restart:
        """What the track's last step left."""
        return self._journal.restarts[track]

    def last_place(self, track: str) -> Any:
        """The coordinates of the track's last step."""
        return self._journal.steps[track][-1]["coordinates"]

    @property
    def is_replaying(self) -> bool:
        """Whether the checkpoint has steps that have not been asked for yet."""
        return any(self._replayed[track] < len(own) for track, own in self._journal.steps.items())

    def evaluate(
        self,
        requests: Sequence[Request],
        title: str | None = None,
        *,
        strict: bool = False,
        shown: bool = False,
    ) -> list[Result]:
        """Requests of different tracks. A ``title`` shows their progress.

        If ``shown``, they make the trajectory.
        Steps of the checkpoint that are not retraced are dropped or, if ``strict``, raise.
        """
        results = [self._replay(request, strict) for request in requests]
        missing = [k for k, result in enumerate(results) if result is None]
        found = self._computed([requests[k] for k in missing])
        for done, (k, result) in enumerate(found, len(results) - len(missing) + 1):
            request = requests[missing[k]]
            self._remember(request, result)
            results[missing[k]] = light(result, keep=not request.last) if results[1:] else result
            if shown:
                self.last_good = result.molecule
                self.show([own for own in results if own is not None])
            if title:
                show_count(title, done, len(results))
        return [result for result in results if result is not None]

    def _replay(self, request: Request, strict: bool) -> Result | None:
        steps, at = self._journal.steps.get(request.track, []), self._replayed[request.track]
        if at == len(steps):
            return None
        if np.abs(steps[at]["coordinates"] - request.molecule.coordinates).max() > _SAME_PLACE:
            if strict:
                self._replayed[request.track] = len(steps)
                raise Diverged
            warn(f"The job leaves its checkpoint at step {at} of {request.track}, and goes on.")
            del steps[at:]
            return None
        self._replayed[request.track] += 1
        molecule = request.molecule.moved(steps[at]["coordinates"])
        result = from_numbers(steps[at], request.model or self.model, molecule)
        is_last = at + 1 == len(steps)
        last = self._journal.restarts.get(request.track)
        return replace(result, restart=last if is_last else None)

    def _remember(self, request: Request, result: Result) -> None:
        step = numbers_of(result) | {"coordinates": request.molecule.coordinates}
        self._journal.steps.setdefault(request.track, []).append(step)
        self._replayed[request.track] += 1
        if result.restart is not None and not request.last:
            self._journal.restarts[request.track] = result.restart
        if self._checkpoint and ranks.leads():
            self._checkpoint.write(self._journal)

    def _task(self, request: Request) -> tuple[Model, Request, Restart | None]:
        restarts = self._journal.restarts
        restart = request.start or restarts.get(request.track) or restarts.get(request.source or "")
        if restart and request.on_the_way:
            restart = replace(restart, on_the_way=True)
        return request.model or self.model, replace(request, start=None), restart

    def _computed(self, requests: Sequence[Request]) -> Iterator[tuple[int, Result]]:
        """As they finish. If one fails, those that can still finish are kept before it raises."""
        if self._executor is None or len(requests) < 2:
            yield from ((k, _compute(*self._task(own))) for k, own in enumerate(requests))
            return
        finished: SimpleQueue[int] = SimpleQueue()
        futures: list[Future[Result]] = []
        failure = None
        try:
            for k, request in enumerate(requests):
                futures.append(self._executor.submit(_in_worker, *self._task(request)))
                futures[k].add_done_callback(lambda _, k=k: finished.put(k))  # type: ignore[misc]
            for _ in futures:
                future = futures[k := finished.get()]
                if not future.cancelled() and future.exception() is None:
                    yield k, future.result()
                elif failure is None:
                    failure = future
                    for other in futures:
                        other.cancel()
        finally:
            for future in futures:
                future.cancel()
        if failure is not None:
            failure.result()

    def show(self, results: Sequence[Result]) -> None:
        """Write the trajectory, unless that would take it back to an earlier state."""
        if self._trajectory is not None and not self.is_replaying:
            self._unwritten = list(results)
            if time.process_time() >= self._next_writing:
                self.flush()

    def flush(self) -> None:
        """Bring the trajectory up to date. One that is slow to write, a protein's, lags behind."""
        results, self._unwritten, start = self._unwritten, (), time.process_time()
        if results and self._trajectory is not None:
            write_results(self._trajectory, results)
            taken = time.process_time() - start
            self._next_writing = start + 10 * taken * (len(results[0].molecule) > _LARGE)

    def choose_even_handedly(
        self, tracks: Sequence[str], molecules: Sequence[Molecule], *, connected: bool
    ) -> None:
        """Start the tracks with one set of discrete choices, from a low-level SCF of each."""
        low = self.model.low_level(molecules[0])
        if low is None or all(track in self._journal.restarts for track in tracks):
            return
        names = [f"low level of {track}" for track in tracks]
        before = [None, *names] if connected else [None] * len(names)
        each = zip(names, molecules, before, strict=False)
        requests = [Request(*own, low, backward=False) for own in each]
        lows = [result.restart for result in self.evaluate(requests, "low level")]
        chosen = self.model.chain.even_handed(molecules, lows, connected=connected)
        for name, track, restart in zip(names, tracks, chosen, strict=True):
            del self._journal.steps[name], self._journal.restarts[name]
            self.start(track, restart)

    def review(self, tracks: Sequence[str]) -> None:
        """Say where a fresh choice would differ from the kept one, and where a state is lower."""
        chain = self.model.chain
        say_drift(*_first({track: chain.review(self.restart(track))[0] for track in tracks}))
        lower = {track: chain.lower_states(self.restart(track)) for track in tracks}
        say_lower(*_first(dict(sorted(lower.items(), key=lambda own: -widest_gap(own[1])))))

    def check_unchanged(self, molecule: Molecule) -> None:
        """Warn if the steps of a checkpoint lie on another surface, as after a correction."""
        tracks = [own for own in self._journal.restarts if self._journal.steps.get(own)]
        ours = [own for own in tracks if not own.startswith(_OTHER_MODELS)]
        if not ours:
            return
        step, restart = self._journal.steps[ours[0]][-1], self.restart(ours[0])
        now = self.model.energy(molecule.moved(step["coordinates"]), previous=restart)
        if abs(change := now.energy - step["energy"]) > _SAME_ENERGY:
            warn(
                f"The checkpoint is from other versions of the software, and its energies differ "
                f"by {change:.1e} Eh from those of now. An optimization takes no harm, but for "
                "frequencies or relative energies, start with a new file."
            )


def _first(findings: Mapping[str, Sequence[str]]) -> tuple[str, Sequence[str]]:
    """The first track that has any, with a count of the others."""
    first, *others = [track for track, own in findings.items() if own] or [""]
    return first + (f" (and at {len(others)} more)" if others else ""), findings.get(first, ())


def show_count(title: str, done: int, count: int) -> None:
    """As a line of the log, or as a bar."""
    log.info("%s %d of %d", title, done, count, extra={"bar": (title, done, count)})


@contextmanager
def opened(
    model: Model,
    molecules: Sequence[Molecule],
    job: dict[str, Any],
    checkpoint: files.Place | None,
    trajectory: files.Place | None,
    executor: Executor | None,
) -> Iterator[Surface]:
    """The surface for one job. An error inside leaves with the last good structure."""
    if not isinstance(model, Model):
        raise InputError(f"The model is {model!r:.60}: give a Single, Embedding, Oniom or QMMM.")
    if not (executor is None or hasattr(executor, "submit")):
        raise InputError(f"executor is {executor!r}: give a concurrent.futures.Executor.")
    with ranks.together(), ExitStack() as stack:
        files.check_writable([checkpoint, trajectory], sources(*molecules))
        if trajectory is not None:
            writers.check(trajectory, several=True)
        # Bad input is refused now, not after a Hessian or a survey.
        model.chain.size(molecules[0]).check(Budget(model.chain.model.memory))
        stack.enter_context(locked(checkpoint))
        file = None if checkpoint is None else Checkpoint(checkpoint, model, molecules, job)
        journal = file.read() if file else Journal()
        surface = Surface(model, journal, file, trajectory, executor)
        if steps := {track: len(own) for track, own in journal.steps.items() if own}:
            *_, (track, count) = steps.items()
            done = sum(steps.values())
            log.info(
                "resuming from %s with %d steps done, after step %d of %s",
                checkpoint,
                done,
                count,
                track,
            )
        if file and file.is_older:
            surface.check_unchanged(molecules[0])
        try:
            yield surface
        except (InputError, ConvergenceError, KeyboardInterrupt) as error:
            if not isinstance(error, KeyboardInterrupt):
                error.molecule = surface.last_good
            with suppress(InputError):
                surface.flush()
            raise


def check_alike(molecules: Sequence[Molecule]) -> None:
    """Refuse structures that are not of one molecule."""
    for number, molecule in enumerate(map(check_molecule, molecules), 1):
        for what in ("symbols", "charge", "multiplicity"):
            if getattr(molecule, what) != getattr(molecules[0], what):
                raise InputError(
                    f"Structure {number} differs from the first in its {what}: give the same atoms "
                    "in the same order, with one charge and multiplicity."
                )


def listed(structures: Structures) -> list[Molecule]:
    """Those of one molecule, from a list or a mapping from names."""
    given = structures.values() if isinstance(structures, Mapping) else structures
    molecules = (
        list(given) if isinstance(given, Iterable) else [given] * isinstance(given, Molecule)
    )
    if not molecules:
        raise InputError("There are no structures: give a list of them, or a mapping from names.")
    check_alike(molecules)
    return molecules


def warn_of_outer_bonds(model: Model, molecules: Sequence[Molecule]) -> None:
    """Of those that are made or broken where the high level does not reach."""
    if (active := getattr(model, "active", None)) is None:
        return
    first, places = molecules[0], [own.coordinates for own in molecules]
    pairs = bonds.changing(atomic_numbers(first), places)
    if layered := qmmm_in(model):  # an ion and its waters come and go
        pairs = pairs[np.isin(pairs, layered.atoms).any(axis=1)]
    if len(missed := pairs[~np.isin(pairs, active).all(axis=1)]):
        names = ", ".join("-".join(label(first, atom) for atom in pair) for pair in missed[:8])
        atoms = ",".join(label(first, atom) for atom in np.setdiff1d(missed, active)[:16])
        warn(
            f"The active region misses a bond that changes ({names}), which can be worse than the "
            f"low level alone: add {atoms} to the active atoms."
        )
