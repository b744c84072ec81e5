"""Numba's ``njit`` with a cache on disk that cannot go stale.

Numba's own cache notices a change only in the kernel's own file, fails on import if no folder is
writable, and has an index that two processes can mix up. Here each compiled kernel is one file,
named by all that it depends on:

    module.kernel.<sources>.<argument types and processor>.<Python>.nbc
"""

import contextlib
import functools
import logging
import pickle
import sys
import uuid
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.compiler import CompileResult

from huzinumba.machine import cache_folders, fingerprint

log = logging.getLogger(__name__)

_PYTHON = sys.implementation.cache_tag
_caches_of_file: defaultdict[Path, list["_KernelCache"]] = defaultdict(list)


def cached_njit(**options: Any) -> Any:
    """Return a decorator to use in place of ``numba.njit(cache=True, **options)``."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        if not numba.config.DISABLE_JIT:
            dispatcher._cache = _KernelCache(dispatcher)
        return dispatcher

    return decorate


@functools.cache
def _announce_compilation() -> None:
    log.info("compiling kernels, which later runs take from the cache")


@functools.cache
def _warn_of_no_cache() -> None:
    log.warning(
        "kernels cannot be cached, since no cache folder can be written to, so every run compiles "
        "them: set NUMBA_CACHE_DIR to a writable folder of your own"
    )


class _KernelCache:
    """The stored machine code of one kernel, with the methods that Numba's dispatcher calls."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        source = dispatcher.py_func.__globals__["__file__"]
        fingerprint.source_digest(source)  # now, as an upgrade may replace it while we run
        self._source = Path(source).absolute()
        _caches_of_file[self._source].append(self)

    @property
    def cache_path(self) -> str | None:
        """The folder that is written to."""
        folder = cache_folders.search(self._source.parent)[1]
        return None if folder is None else str(folder)

    def file_prefix(self) -> str:
        """Return the start of the names of this kernel's files that are up to date."""
        name = self._dispatcher.py_func.__name__
        return f"{self._source.stem}.{name}.{fingerprint.of_kernel(self._dispatcher)}."

    def _file_name(self, argument_types: Any, codegen: Any) -> str:
        arguments = [fingerprint.describe_type(argument) for argument in argument_types]
        variant = fingerprint.digest(f"{arguments}{codegen.magic_tuple()}")
        return f"{self.file_prefix()}{variant}.{_PYTHON}.nbc"

    def load_overload(self, argument_types: Any, target_context: Any) -> Any:
        """Return the stored kernel for these arguments, or None if it has to be compiled."""
        target_context.refresh()
        name = self._file_name(argument_types, target_context.codegen())
        readable, writable = cache_folders.search(self._source.parent)
        for folder in readable:
            with contextlib.suppress(OSError):
                checksum, _, pickled = (folder / name).read_bytes().partition(b"\n")
                if checksum == fingerprint.digest(pickled).encode():  # a crash can cut a file
                    return CompileResult._rebuild(target_context, *pickle.loads(pickled))
        if writable is None:
            _warn_of_no_cache()
        else:
            _announce_compilation()
        return None

    def save_overload(self, argument_types: Any, compiled: Any) -> None:
        """Store a kernel that was just compiled, and delete the files that it supersedes."""
        folder = cache_folders.search(self._source.parent)[1]
        if folder is None or compiled.library.has_dynamic_globals:  # addresses of this process
            return
        path = folder / self._file_name(argument_types, compiled.codegen)
        unfinished = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
        pickled = serialize.dumps(compiled._reduce())
        self._delete_stale_files(folder)
        try:
            unfinished.write_bytes(fingerprint.digest(pickled).encode() + b"\n" + pickled)
            unfinished.replace(path)  # in one step, for another process that reads or writes it
        except OSError:
            _warn_of_no_cache()
            with contextlib.suppress(OSError):
                unfinished.unlink()

    def _delete_stale_files(self, folder: Path) -> None:
        """Delete what earlier versions of this module left, and the files of deleted modules."""
        current = tuple(cache.file_prefix() for cache in _caches_of_file[self._source])
        for path in folder.glob("*.nb[ic]*"):
            module = path.name.partition(".")[0]
            if module == self._source.stem:
                is_for_another_python = ".cpython-" in path.name and _PYTHON not in path.name
                is_stale = not (path.name.startswith(current) or is_for_another_python)
            else:
                is_stale = not self._source.with_stem(module or "_").exists()
            if is_stale:
                with contextlib.suppress(OSError):
                    path.unlink()

    def flush(self) -> None:
        """Delete this kernel's files, as ``Dispatcher.recompile`` asks."""
        if folder := self.cache_path:
            for path in Path(folder).glob(f"{self.file_prefix()}*"):
                path.unlink(missing_ok=True)
