"""The checkpoint: every finished step of a job, and the orbitals and choices to go on from.

It is a NumPy archive with no pickle in it. docs/stored.md describes the format.
"""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from huzinumba.errors import InputError
from huzinumba.formats import files, values
from huzinumba.models.model import Model
from huzinumba.molecule import Molecule
from huzinumba.results import records
from huzinumba.results.restart import Restart
from huzinumba.results.restart_records import from_record, to_record

# They change no result. The first two may be the remedy, and the others only name files.
_MAY_CHANGE = ("memory", "max_iterations", "origin", "force_field")
_REMEDY = "name another file"

_DAMAGE = (
    OSError,
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass
class Journal:
    """A track is a run of steps of which each starts from the one before."""

    steps: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """The coordinates of each, and its result's numbers."""
    restarts: dict[str, Restart] = field(default_factory=dict)
    """What each track's next step starts from."""


class Checkpoint:
    """The file of one model, on some structures, in one kind of job."""

    def __init__(
        self, path: files.Place, model: Model, molecules: Sequence[Molecule], job: dict[str, Any]
    ) -> None:
        self._path, self._model = path, model.chain.model
        self.is_older = False
        """Whether the file that was read had been written by other versions of the packages."""
        structures = "".join(records.dumps(records.molecule_record(own)) for own in molecules)
        digest = hashlib.sha256(structures.encode()).hexdigest()
        identity = {"model": values.encode(model), "molecule": digest, "job": job}
        self._identity = json.loads(records.dumps(identity))

    def write(self, journal: Journal) -> None:
        """Replace the file in one step."""
        arrays: dict[str, Any] = {}

        def set_aside(array: Any) -> Any:
            if isinstance(array, np.generic):
                return array.item()
            arrays[name := f"a{len(arrays)}"] = array
            return {"array": name}

        header = {
            "format": "huzinumba checkpoint",
            "format_version": records.VERSION,
            **self._identity,
            "versions": records.versions(),
            "steps": journal.steps,
            "carries": {track: to_record(restart) for track, restart in journal.restarts.items()},
        }
        text = json.dumps(header, default=set_aside).encode()
        np.savez(buffer := io.BytesIO(), header=np.frombuffer(text, dtype=np.uint8), **arrays)
        files.write(self._path, buffer.getvalue())

    def read(self) -> Journal:
        """An empty journal if there is no file yet."""
        if not Path(self._path).exists() or Path(self._path).stat().st_size == 0:
            return Journal()
        try:
            with Path(self._path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(
                    archive["header"].tobytes(),
                    object_hook=lambda own: archive[own["array"]] if "array" in own else own,
                )
            records.check_format(header, self._path, ["checkpoint"], _REMEDY)
            for what, ours in self._identity.items():
                if _folded(header[what]) != _folded(ours):
                    raise InputError(
                        f"{self._path} is the checkpoint of another {what}: give the input that "
                        f"started it, or {_REMEDY}."
                    )
            self.is_older = header.get("versions") != records.versions()
            restarts = {
                k: from_record(record, self._model) for k, record in header["carries"].items()
            }
            return Journal(header["steps"], restarts)
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(
                f"{self._path} is damaged, or not a huzinumba checkpoint: {_REMEDY}."
            ) from None


def _folded(value: Any) -> str:
    return json.dumps(_without_defaults(value), sort_keys=True).lower()


def _without_defaults(value: Any) -> Any:
    """So that a model is the same one with and without the arguments that came later."""
    if not isinstance(value, dict):
        return value
    defaults = values.defaults(value.get("type"))
    own = {k: v for k, v in value.items() if k not in _MAY_CHANGE and v != defaults.get(k, ...)}
    return {k: _without_defaults(v) for k, v in own.items()}
