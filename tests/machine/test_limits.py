"""Limits on memory and cores are seen, wherever they are set."""

from pathlib import Path

import pytest
from common import MOLECULES, python

from huzinumba.machine import limits, memory, parallel
from huzinumba.machine.limits import Cores
from huzinumba.machine.memory import GIB

JOB = "slurm/uid_7/job_1"


@pytest.fixture
def system(tmp_path, monkeypatch):
    def lay_out(groups, mounts, files):
        lines = [
            f"1 1 0:1 {top} {tmp_path}/{place} rw shared:9 - {file_system} cgroup rw,{options}"
            for top, place, file_system, options in mounts
        ]
        for name, content in (files | {"cgroup": groups, "mountinfo": "\n".join(lines)}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(limits, "_USUAL_MOUNT", tmp_path / "usual")
    monkeypatch.setattr(limits, "_quotas", limits._quotas.__wrapped__)
    return lay_out


@pytest.mark.parametrize(
    ("groups", "mounts", "files"),
    [
        (
            f"4:memory:/{JOB}/step_0\n3:cpuset:/other\n0::/",
            [("/", r"a\040b", "cgroup", "memory"), ("/", "unified", "cgroup2", "")],
            {
                f"a b/{JOB}/memory.limit_in_bytes": GIB,
                f"a b/{JOB}/step_0/memory.limit_in_bytes": 2**63 - 4096,
                "a b/other/memory.limit_in_bytes": 1,
            },
        ),
        (f"4:cpu,memory:/{JOB}", [], {f"usual/memory/{JOB}/memory.limit_in_bytes": GIB}),
        (
            "4:memory:/docker/1/inner",
            [("/docker/1", "m", "cgroup", "memory")],
            {"m/inner/memory.stat": f"cache 5\nhierarchical_memory_limit {GIB}"},
        ),
        (
            f"0::/{JOB}",
            [("/", "v2", "cgroup2", "")],
            {"v2/slurm/memory.max": GIB, f"v2/{JOB}/memory.max": "max"},
        ),
    ],
    ids=["nested and hybrid", "no mount table", "container", "version 2"],
)
def test_a_control_groups_memory(system, groups, mounts, files):
    system(groups, mounts, files)
    assert memory.Budget().total == 0.8 * GIB


@pytest.mark.parametrize(
    ("files", "threads"),
    [
        ({"c/a/cpu.cfs_quota_us": 300000, "c/a/cpu.cfs_period_us": 100000}, 3),
        ({"c/a/b/cpu.cfs_quota_us": -1, "c/a/b/cpu.cfs_period_us": 100000}, 16),
        ({"v2/a/cpu.max": "max 100000", "v2/cpu.max": "75000 50000"}, 2),
    ],
)
def test_a_control_groups_cpu_quota(system, monkeypatch, files, threads):
    mounts = [("/", "c", "cgroup", "cpu,cpuacct"), ("/", "v2", "cgroup2", "")]
    system("2:cpu,cpuacct:/a/b\n0::/a", mounts, files)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    assert parallel.thread_count() == threads


@pytest.mark.parametrize(
    ("masks", "quotas", "threads"),
    [
        ([range(16)] * 4, {}, 4),
        ([range(8), range(8, 16)], {}, 8),
        ([range(6)] * 3 + [range(6, 12)] * 3, {}, 2),
        ([range(2)] * 4, {}, 1),
        ([range(64)] * 2, {Path("job"): 6.0}, 3),
    ],
    ids=["one mask", "pinned", "by socket", "more ranks than cores", "one quota"],
)
def test_ranks_divide_only_the_cores_that_they_share(masks, quotas, threads):
    ranks = [Cores(frozenset(mask), quotas) for mask in masks]
    assert {rank.share(ranks) for rank in ranks} == {threads}


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="needs Linux")
def test_ulimit_counts_what_is_only_mapped():
    script = """
import mmap, resource
from huzinumba.machine.memory import GIB, process_limit
for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (2 * GIB, before[1]))
    first = process_limit()
    with mmap.mmap(-1, GIB // 2, mmap.MAP_PRIVATE):
        print(first / GIB, process_limit() / GIB)
    resource.setrlimit(kind, before)
"""
    done = python("-c", script, OMP_NUM_THREADS="1")
    assert done.returncode == 0, done.stderr
    gibibytes = list(map(float, done.stdout.split()))
    assert 1 < gibibytes[0] <= gibibytes[2] < 2
    assert gibibytes[1::2] == pytest.approx([gibibytes[0] - 0.5, gibibytes[2] - 0.5], abs=0.13)


def test_without_the_compiler_there_is_a_message():
    words = ["energy", MOLECULES / "water.xyz", "--method", "PBE", "--basis", "STO-3G"]
    done = python("-m", "huzinumba", *words, NUMBA_DISABLE_JIT="1")
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert "NUMBA_DISABLE_JIT is set" in done.stderr


@pytest.mark.parametrize("variables", [{}, {"OPENBLAS_THREAD_TIMEOUT": "7"}])
def test_blas_is_loaded_with_a_short_wait_and_the_environment_is_unchanged(variables, monkeypatch):
    monkeypatch.delenv("OPENBLAS_THREAD_TIMEOUT", raising=False)
    script = """
import os, sys
def report(): print(os.environ.get("OPENBLAS_THREAD_TIMEOUT"))
sys.addaudithook(lambda event, details: event == "import" and details[0] == "numpy" and report())
import huzinumba
report()
"""
    done = python("-c", script, **variables)
    assert done.returncode == 0, done.stderr
    printed = done.stdout.split()
    assert (printed[0], printed[-1]) == (("7", "7") if variables else ("20", "None"))


def test_a_gradient_needs_neither_a_home_nor_a_temporary_folder():
    script = """
import os, pwd, sys, tempfile
os.environ.pop("HOME", None)
pwd.getpwuid = lambda uid: {}[uid]
tempfile._candidate_tempdir_list = list
import huzinumba as hz, huzinumba.ase
model = hz.Single(method="HF", basis="STO-3G", fitting=None)
print(model.gradient(hz.Molecule.read(sys.argv[1])).energy)
"""
    done = python("-c", script, MOLECULES / "water.xyz")
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(-74.96, abs=0.02)
