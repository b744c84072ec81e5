"""Loads NumPy's and SciPy's OpenBLAS with threads that go to sleep promptly.

Left alone they spin for 0.1 s after each product, on the cores that our kernels need next. The
setting is read once, on loading, so a program that has imported NumPy already keeps its own.
"""

import importlib
import os

_SETTING = "OPENBLAS_THREAD_TIMEOUT"

if _SETTING not in os.environ:
    os.environ[_SETTING] = "20"  # 2²⁰ cycles
    try:
        importlib.import_module("scipy.linalg")
    finally:
        del os.environ[_SETTING]
