"""Settings that other libraries read once, as they are imported. So this module comes first."""

import importlib
import os
import sys
import tempfile

_BLAS_TIMEOUT = "OPENBLAS_THREAD_TIMEOUT"
_NO_HOME = "/nonexistent"
_NO_TEMPORARY_FOLDER = "/nonexistent/set-TMPDIR-to-a-writable-folder"  # it shows in any error

BLAS_THREADS_SPIN = "numpy" in sys.modules and _BLAS_TIMEOUT not in os.environ
"""Whether ``_load_blas`` comes too late."""


def _load_blas() -> None:
    """Load NumPy's and SciPy's OpenBLAS with threads that go to sleep promptly.

    Otherwise they spin for 0.1 s after each product, on the cores that our kernels need next. A
    program that has imported NumPy already keeps its own setting.
    """
    if _BLAS_TIMEOUT in os.environ:
        return
    os.environ[_BLAS_TIMEOUT] = "20"  # 2²⁰ cycles
    try:
        importlib.import_module("scipy.linalg")
    finally:
        del os.environ[_BLAS_TIMEOUT]


def _name_missing_folders() -> None:
    """Name a home and a temporary folder where there is none, as in a read-only container.

    ASE and PySCF cannot be imported without these names, though we have them write to neither.
    """
    if os.path.expanduser("~") == "~":
        os.environ["HOME"] = _NO_HOME
    try:
        tempfile.gettempdir()
    except FileNotFoundError:
        tempfile.tempdir = _NO_TEMPORARY_FOLDER


_load_blas()
_name_missing_folders()
