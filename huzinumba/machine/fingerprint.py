"""A digest of everything that a kernel's machine code depends on, in whichever file it stands.

Numba copies a kernel's callees, intrinsics and global constants into its machine code. They are
found by following the names in the kernel's bytecode, so no list has to be kept up to date, and a
file that no kernel reaches has no effect.
"""

import dataclasses
import functools
import hashlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
import scipy

_LIBRARY_VERSIONS = [library.__version__ for library in (numba, llvmlite, np, scipy)]


def digest(text: str | bytes) -> str:
    """Return a hash that is short enough for a file's name."""
    return hashlib.sha256(text.encode() if isinstance(text, str) else text).hexdigest()[:20]


@functools.cache
def source_digest(path: str) -> str:
    """Return the hash of a source file, as it was when this process first asked for it."""
    try:
        return digest(Path(path).read_bytes())
    except OSError:  # installed without sources: the bytecode is hashed as well
        return ""


def of_kernel(dispatcher: Any) -> str:
    """Return a hash that changes with any function, constant or library that a kernel uses."""
    dependencies = _Dependencies(dispatcher.py_func.__module__)
    return digest(f"{_LIBRARY_VERSIONS}{dependencies.describe(dispatcher)}")


def describe_type(numba_type: Any) -> str:
    """Return the name of an argument's type, with the order of fields that Numba's leaves out."""
    if not isinstance(numba_type, numba.types.BaseTuple):
        return str(numba_type)
    members = [describe_type(member) for member in numba_type]
    if isinstance(numba_type, numba.types.BaseNamedTuple):
        return f"{_full_name(numba_type.instance_class)}{numba_type.fields}{members}"
    return f"tuple{members}"


def _full_name(definition: Any) -> str:
    return f"{definition.__module__}.{definition.__qualname__}"


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the global and attribute names that a function and its inner functions use."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


class _Dependencies:
    """Describes what one kernel reaches, in text that is the same in every process."""

    def __init__(self, kernel_module: str) -> None:
        self._packages = {"huzinumba", kernel_module.partition(".")[0]}
        self._visited: dict[object, int] = {}

    def describe(self, target: Any, names: tuple[str, ...] = ()) -> str:
        """Describe an object. Of a module, only the attributes among ``names`` count."""
        if isinstance(target, ModuleType):
            return self._module(target, names)
        if isinstance(target, FunctionType):
            return self._function(target)
        if isinstance(target, type):
            return self._class(target)
        if isinstance(target, CodeType):
            arguments = target.co_argcount, target.co_varnames
            return self._sequence([target.co_code, target.co_consts, target.co_names, arguments])
        if hasattr(target, "__wrapped__"):  # a kernel, an intrinsic or a memoized function
            return self._sequence([target.__wrapped__, getattr(target, "targetoptions", None)])
        if isinstance(target, functools.partial):
            return self._sequence([target.func, target.args, target.keywords])
        if isinstance(target, property):
            return self.describe(target.fget)
        return self._constant(target)

    def _constant(self, constant: Any) -> str:
        if isinstance(constant, np.ndarray):
            return f"{constant.dtype}{constant.shape}{digest(constant.tobytes())}"
        if isinstance(constant, set | frozenset):
            return self._sequence(sorted(constant, key=repr))
        if isinstance(constant, dict):
            return self._sequence(constant.items())
        if isinstance(constant, tuple | list):
            contents = self._sequence(constant)
        elif dataclasses.is_dataclass(constant):
            contents = self._sequence(
                getattr(constant, f.name) for f in dataclasses.fields(constant)
            )
        else:
            contents = re.sub(r" at 0x[0-9a-f]+>", ">", repr(constant))
        return self._class(type(constant)) + contents

    def _sequence(self, members: Iterable[Any]) -> str:
        return f"[{','.join(self.describe(member) for member in members)}]"

    def _is_ours(self, module: str) -> bool:
        """Whether to look inside a module. A library's version stands for its contents."""
        return module.partition(".")[0] in self._packages

    def _back_reference(self, key: object) -> str | None:
        """Return a reference to what was described before, or note that it is described now."""
        if key in self._visited:
            return f"#{self._visited[key]}"
        self._visited[key] = len(self._visited)
        return None

    def _lookups(self, namespace: dict[str, Any], names: tuple[str, ...]) -> str:
        used = [name for name in names if name in namespace and not name.startswith("__")]
        return ",".join(f"{name}={self.describe(namespace[name], names)}" for name in used)

    def _module(self, module: ModuleType, names: tuple[str, ...]) -> str:
        if not self._is_ours(module.__name__):
            return module.__name__
        return self._back_reference((module, names)) or f"({self._lookups(vars(module), names)})"

    def _function(self, function: FunctionType) -> str:
        namespace = function.__globals__
        if not self._is_ours(namespace.get("__name__", "")):  # perhaps a decorator around ours
            return _full_name(function) + self.describe(getattr(function, "__wrapped__", None))
        if reference := self._back_reference(function):
            return reference
        # The whole file counts, since it may register operators that no kernel names.
        source = source_digest(namespace.get("__file__", ""))
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        parts = [function.__code__, function.__defaults__, function.__kwdefaults__, closure]
        names = tuple(sorted(set(_names_in(function.__code__))))
        return f"{source}{self._sequence(parts)}({self._lookups(namespace, names)})"

    def _class(self, cls: type) -> str:
        if not self._is_ours(cls.__module__):
            return _full_name(cls)
        if reference := self._back_reference(cls):
            return reference
        members = [
            (name, member)
            for name, member in vars(cls).items()
            if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
        ]
        return _full_name(cls) + self._sequence([cls.__bases__, members])
