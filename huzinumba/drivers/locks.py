"""Keeping a second job off a checkpoint that is in use."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from huzinumba.errors import InputError, warn
from huzinumba.formats.files import Place, hidden_beside
from huzinumba.machine import ranks

_held: set[Path] = set()  # the system's locks do not tell a process's own threads apart


@contextmanager
def locked(checkpoint: Place | None) -> Iterator[None]:
    """Hold the checkpoint's lock. It is the system's, so it ends with its process in any case."""
    if checkpoint is None or not ranks.is_first():
        yield
        return
    path = hidden_beside(checkpoint, "lock")
    descriptor = None if path in _held else _acquire(path)
    if descriptor is None:
        raise InputError(
            f"Another job is using the checkpoint {checkpoint}: wait for it or stop it, or name "
            "another file."
        )
    _held.add(path)
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)
        _held.discard(path)


def _acquire(path: Path) -> int | None:
    """The open lock file, or None if another process has it."""
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Choose another place."
            ) from None
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                os.close(descriptor)
                return None
            warn(f"{path.parent} has no locks: take care that no other job uses this checkpoint.")
        with suppress(FileNotFoundError):  # its last holder may have removed it in the meantime
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)
