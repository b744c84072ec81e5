"""Where compiled kernels are kept. They are executed, so a temporary folder is never a fallback."""

import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numba

from huzinumba.machine.fingerprint import digest


def search(source_folder: Path) -> tuple[list[Path], Path | None]:
    """Return the folders to read a package's kernels from, and the one to write to, if any.

    Read-only folders are read, so that a container's image can bring its kernels compiled.
    """
    readable = []
    for folder in _candidates(source_folder):
        readable.append(folder)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError):
            continue
        return readable, folder
    return readable, None


def _candidates(source_folder: Path) -> Iterator[Path]:
    """Yield ``NUMBA_CACHE_DIR``, the folder beside the sources, and the user's cache folder."""
    subfolder = f"{source_folder.name}_{digest(os.fsencode(source_folder))}"
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, subfolder)
    yield source_folder / "__pycache__"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(user_cache):  # it is not for a user with no home
        folder = Path(os.path.realpath(user_cache), "huzinumba", subfolder)
        if _make_private(folder):
            yield folder


def _make_private(folder: Path) -> bool:
    """Create a folder, and return whether it is safe from other users.

    That needs a check below a folder that all may write to, as when a container's home is the
    temporary folder. From there on, each level must belong to this user alone.
    """
    is_below_shared = False
    try:
        for level in [*reversed(folder.parents), folder]:
            if not level.exists():
                level.mkdir(mode=0o700, exist_ok=True)
            status = level.lstat()
            is_shared = bool(status.st_mode & stat.S_IWOTH)
            if is_shared and (level == folder or not status.st_mode & stat.S_ISVTX):
                return False  # without the sticky bit, anyone may replace what it holds
            if is_below_shared and status.st_uid not in (0, os.geteuid()):
                return False
            is_below_shared |= is_shared
    except OSError:
        return False
    return True
