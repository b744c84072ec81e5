"""Writing a file so that it is either whole or as it was."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from huzinumba.errors import InputError
from huzinumba.machine import ranks

Place = str | os.PathLike[str]

_LONGEST_NAME = 255  # bytes, on the usual file systems


def hidden_beside(path: Place, extension: str) -> Path:
    """The name of a hidden helper file beside this one, such as .job.chk.lock for job.chk."""
    target = Path(os.path.realpath(path))
    name = f".{target.name}.{extension}"
    if len(os.fsencode(name)) > _LONGEST_NAME:
        name = f".{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]}.{extension}"
    return target.with_name(name)


def _is_same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def _existing(path: Path) -> os.stat_result | None:
    """The status of the file that has this name, or None if the name is valid and unused."""
    try:
        return path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:  # too long a name, a loop of links, or a closed folder
        cause = error.strerror
    except ValueError:
        cause = "A file's name cannot hold such characters"
    raise InputError(f"Cannot write {str(path)!r:.300}: {cause}. Choose another name.")


def _may_write(path: Path, status: os.stat_result | None) -> bool:
    if status is not None and not stat.S_ISREG(status.st_mode):  # a folder, a pipe or a device
        return not stat.S_ISDIR(status.st_mode) and os.access(path, os.W_OK)
    folder = os.path.dirname(os.path.realpath(path))
    return os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)


def _checked(name: object, uses: dict[Path, str]) -> os.stat_result | None:
    """Refuse a name that is not valid or has another use, and return any old file's status."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"The path is a {type(name).__name__}: give a file's name.")
    path = Path(name)
    status = _existing(path)
    for other, use in uses.items():
        if _is_same_file(path, other):
            raise InputError(f"Writing {path} would overwrite {use}: choose another name.")
    if not _may_write(path, status):
        raise InputError(f"Cannot write {path}: give a file in a folder that you may write to.")
    return status


def check_writable(paths: Iterable[Place | None], inputs: Iterable[Path] = ()) -> None:
    """Refuse, before the work that they are to hold, outputs that would fail or do harm."""
    uses = dict.fromkeys(inputs, "an input")
    for path in paths:
        if path is None:
            continue
        status = _checked(path, uses)
        if status is None or stat.S_ISREG(status.st_mode):
            try:  # permissions do not show every folder that takes no files
                tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()
            except OSError as error:
                raise InputError(
                    f"Cannot write {path}: {error.strerror}. Choose another folder."
                ) from None
        uses[Path(path)] = "another output"


def write(path: Place, content: str | bytes | Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Replace the file in one step, and keep its permissions. Only the first MPI rank writes."""
    if not ranks.is_first():
        return
    old_status = _checked(path, dict.fromkeys(inputs, "an input"))
    pieces = [content] if isinstance(content, str | bytes) else content
    data = (piece.encode() if isinstance(piece, str) else piece for piece in pieces)
    try:
        if old_status is None or stat.S_ISREG(old_status.st_mode):
            _replace(path, data, old_status)
        else:
            with Path(path).open("wb") as pipe_or_device:
                pipe_or_device.writelines(data)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. What was there is intact: make room, or "
            "choose another place."
        ) from None


def _replace(path: Place, data: Iterable[bytes], old_status: os.stat_result | None) -> None:
    """Write a file beside the target, and then rename it."""
    partial = hidden_beside(path, "partial")
    try:
        partial.unlink(missing_ok=True)  # a killed job may have left one
        # What replaces a private file is private from the start.
        mode = 0o666 if old_status is None else 0o600
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if old_status is not None:
                _copy_permissions(old_status, file.fileno())
            file.writelines(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(os.path.realpath(path))
    finally:
        with suppress(OSError):
            partial.unlink()


def _copy_permissions(old_status: os.stat_result, descriptor: int) -> None:
    """Give the new file the old one's group, owner and mode, as far as the system allows."""
    with suppress(OSError):
        os.fchown(descriptor, -1, old_status.st_gid)
    with suppress(OSError):
        os.fchown(descriptor, old_status.st_uid, -1)
    with suppress(OSError):
        os.fchmod(descriptor, stat.S_IMODE(old_status.st_mode))
