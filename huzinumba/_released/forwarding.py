"""The ways to keep an old name working. Module names are given without "huzinumba."."""

import importlib
import importlib.util
import sys
from types import ModuleType
from typing import Any


def _register(name: str, module: ModuleType) -> None:
    parent, _, last = f"huzinumba.{name}".rpartition(".")
    sys.modules[f"{parent}.{last}"] = module
    setattr(sys.modules[parent], last, module)


def moved_module(old: str, new: str) -> None:
    """Let ``old`` be another name of the module ``new``."""
    _register(old, importlib.import_module(f"huzinumba.{new}"))


def moved(old: str, value: object) -> None:
    """Let "module:name" find this class or function. A module that is gone is made up."""
    module_name, name = old.split(":")
    full_name = f"huzinumba.{module_name}"
    if full_name not in sys.modules and importlib.util.find_spec(full_name) is None:
        _register(module_name, ModuleType(full_name))
    setattr(importlib.import_module(full_name), name, value)


def alias(kind: type, **new_by_old: str) -> None:
    """Let each old attribute of a class read the new one."""
    for old, new in new_by_old.items():
        setattr(kind, old, property(lambda self, new=new: getattr(self, new)))  # type: ignore[misc]


def renamed_fields(kind: type, **new_by_old: str | None) -> None:
    """Let a pickle that has the old fields fill the new ones. None drops what was only a cache."""

    def set_state(self: object, state: dict[str, Any]) -> None:
        for old, value in state.items():
            new = new_by_old.get(old, old)
            if new is not None:
                vars(self)[new] = value

    kind.__setstate__ = set_state  # type: ignore[attr-defined]
