"""Compiled kernels are reused, but never after a change to anything that they depend on."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from common import environment, python

import huzinumba
from huzinumba.machine import cache_folders

PACKAGE = Path(huzinumba.__file__).parent
SOURCES = {
    "__init__.py": "",
    "constants.py": "BASE = 10.0\n",
    "unrelated.py": "ANSWER = 1\n",
    "records.py": """
from typing import NamedTuple
class Pair(NamedTuple):
    first: float
    second: float
""",
    "callee.py": """
from huzinumba.constants import BASE
from huzinumba.machine.simd import inlined
OFFSET = 2 * BASE
@inlined
def shifted(x):
    return x + OFFSET
""",
    "tiny.py": """
from huzinumba import callee, unrelated
from huzinumba.machine import simd
@simd.kernel
def compute(pair):
    return simd.least(callee.shifted(simd.spread(pair.first)) * 3.0)
""",
}
SCRIPT = """
import json, logging, sys
logging.basicConfig(level=logging.INFO)
from huzinumba.records import Pair
from huzinumba.tiny import compute
results = [compute(Pair(first=eval(word), second=5.0)) for word in sys.argv[1:]]
print(json.dumps([results, len(compute.stats.cache_misses)]))
"""


class Installation:
    """A copy of the package's lowest layers, with one tiny kernel."""

    def __init__(self, root):
        self.root = root
        self.package = root / "huzinumba"
        for folder in ("machine", "numerics"):
            no_caches = shutil.ignore_patterns("__pycache__")
            shutil.copytree(PACKAGE / folder, self.package / folder, ignore=no_caches)
        for name, text in SOURCES.items():
            (self.package / name).write_text(text)
        self.variables = {
            "PYTHONPATH": str(root),
            "PYTHONDONTWRITEBYTECODE": "1",
            "NUMBA_CACHE_DIR": "",
            "XDG_CACHE_HOME": "",
            "HOME": str(root / "home"),
        }

    def edit(self, name, old, new):
        """Change a file but not its date, as some installers do."""
        path = self.package / name
        before = path.stat()
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def run(self, *arguments):
        """Return the kernel's results, and how many times it was compiled."""
        done = python("-c", SCRIPT, *arguments, cwd=self.root, **self.variables)
        assert done.returncode == 0, done.stderr
        self.log = done.stderr
        return json.loads(done.stdout)

    def cached_files(self):
        return sorted(self.root.rglob("*.nb[ic]*"))


@pytest.fixture
def installation(tmp_path):
    return Installation(tmp_path)


def test_a_kernel_is_recompiled_when_what_it_uses_changes_and_only_then(installation):
    assert installation.run("1.0") == [[63.0], 1]
    assert installation.log.count("compiling kernels") == 1
    installation.edit("unrelated.py", "1", "2")
    assert installation.run("1.0") == [[63.0], 0]
    assert "compiling" not in installation.log

    installation.edit("callee.py", "x + OFFSET", "x - OFFSET")
    assert installation.run("1.0") == [[-57.0], 1]
    installation.edit("constants.py", "10.0", "20.0")
    assert installation.run("1.0") == [[-117.0], 1]
    installation.edit("machine/simd.py", '"sub": "fsub"', '"sub": "fadd"')  # no function changes
    assert installation.run("1.0") == [[123.0], 1]
    assert len(installation.cached_files()) == 1

    installation.edit("records.py", "first: float\n    second", "second: float\n    first")
    assert installation.run("1.0") == [[123.0], 1]


def test_numbas_own_cache_and_files_that_are_cut_short_are_replaced(installation):
    cached_by_numba = '@__import__("numba").njit(cache=True)'
    installation.edit("tiny.py", "@simd.kernel", cached_by_numba)
    assert installation.run("1.0") == [[63.0], 1]
    assert {path.suffix for path in installation.cached_files()} == {".nbi", ".nbc"}
    (installation.package / "__pycache__" / "deleted.kernel-1.py311.1.nbc").touch()

    installation.edit("tiny.py", cached_by_numba, "@simd.kernel")
    assert installation.run("1.0") == [[63.0], 1]
    (path,) = installation.cached_files()
    path.write_bytes(path.read_bytes()[:-100])
    assert installation.run("1.0") == [[63.0], 1]


def test_two_first_runs_at_once_leave_a_sound_cache(installation):
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", SCRIPT, *arguments],
            cwd=installation.root,
            env=environment(**installation.variables),
        )
        for arguments in (["1", "2.0"], ["2.0", "1"])  # an integer is another signature
    ]
    assert [process.wait() for process in processes] == [0, 0]
    assert installation.run("1", "2.0") == [[63.0, 66.0], 0]
    assert len(installation.cached_files()) == 2


def test_a_read_only_installation_uses_the_home_folder_or_warns_once(installation):
    (installation.package / "__pycache__").touch()  # permissions would not stop root
    installation.run("1.0")
    (path,) = installation.cached_files()
    assert path.is_relative_to(installation.root / "home" / ".cache" / "huzinumba")

    installation.variables |= {"HOME": os.devnull, "NUMBA_CACHE_DIR": f"{os.devnull}/cache"}
    assert installation.run("1", "2.0") == [[63.0, 66.0], 2]
    assert installation.log.count("kernels cannot be cached") == 1
    assert installation.cached_files() == [path]


@pytest.fixture
def read_only_sources(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "__pycache__").touch()
    return tmp_path


@pytest.mark.parametrize(("mode", "is_used"), [(0o700, True), (0o777, False)])
def test_a_home_that_others_can_write_to_is_not_used(read_only_sources, monkeypatch, mode, is_used):
    shared = read_only_sources / "shared"
    (shared / ".cache").mkdir(parents=True)
    shared.chmod(0o1777)
    (shared / ".cache").chmod(mode)
    monkeypatch.setenv("XDG_CACHE_HOME", str(shared / ".cache"))
    readable, writable = cache_folders.search(read_only_sources)
    assert (writable is not None) == is_used
    assert any(folder.is_relative_to(shared) for folder in readable) == is_used


def test_a_relative_cache_folder_is_not_used(read_only_sources, monkeypatch):
    monkeypatch.chdir(read_only_sources)
    monkeypatch.setenv("XDG_CACHE_HOME", "cache")
    assert cache_folders.search(read_only_sources)[1] is None


def test_all_kernels_have_this_cache_with_stable_keys_that_ignore_the_upper_layers():
    script = """
import importlib, json, pathlib, huzinumba
from huzinumba.machine import compiling, fingerprint
root = pathlib.Path(huzinumba.__file__).parent
for path in root.rglob("*.py"):
    assert "cache=True" not in path.read_text() or path.name == "compiling.py", path
    if "\\n@kernel" in path.read_text():
        importlib.import_module(".".join(path.relative_to(root.parent).with_suffix("").parts))
packages, source_digest = set(), fingerprint.source_digest
def recording(path):
    packages.add(pathlib.Path(path).relative_to(root).parts[0])
    return source_digest(path)
fingerprint.source_digest = recording
by_file = compiling._caches_of_file.values()
keys = sorted(cache.file_prefix() for caches in by_file for cache in caches)
print(json.dumps([keys, sorted(packages)]))
"""
    runs = [python("-c", script, PYTHONHASHSEED=seed) for seed in "12"]
    assert runs[0].returncode == 0, runs[0].stderr
    assert runs[0].stdout == runs[1].stdout
    keys, packages = json.loads(runs[0].stdout)
    assert any(key.startswith("interaction.interact.") for key in keys)
    assert {"coulomb", "machine"} <= set(packages)
    assert not {"drivers", "formats", "scf", "chains", "hamiltonian"} & set(packages)
