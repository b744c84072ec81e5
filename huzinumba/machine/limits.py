"""What Linux allows this process: its control groups, its ``ulimit`` and its cores."""

import functools
import math
import os
import re
import resource
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

_PROCESS = Path("/proc/self")
_USUAL_MOUNT = Path("/sys/fs/cgroup")


def _text(path: Path) -> str:
    """Return a file's text, or "" if it cannot be read."""
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""


def _number(path: Path, pattern: str = r"(\d+)") -> float:
    """Return the number in a file, or infinity if it is missing or reads "max" or −1."""
    match = re.search(f"^{pattern}", _text(path), re.MULTILINE)
    return float(match[1]) if match else math.inf


def _mounts(controller: str) -> list[tuple[str, Path]]:
    """Return each mount's top control group and folder. The controller of version 2 is ""."""
    mounts = []
    for line in _text(_PROCESS / "mountinfo").splitlines():
        words = [re.sub(r"\\([0-7]{3})", lambda m: chr(int(m[1], 8)), w) for w in line.split(" ")]
        file_system = "cgroup" if controller else "cgroup2"
        if words[-3:-2] == [file_system] and controller in ("", *words[-1].split(",")):
            mounts.append((words[3], Path(words[4])))
    return mounts or [("/", _USUAL_MOUNT / controller)]


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control groups and their parents, in both versions."""
    lines = re.findall(r"^\d+:([^:]*):(.*)$", _text(_PROCESS / "cgroup"), re.MULTILINE)
    group_of_controller = {name: Path(group) for names, group in lines for name in names.split(",")}
    for name in (controller, ""):
        group = group_of_controller.get(name, Path("/"))
        for top, folder in _mounts(name):
            below = group.relative_to(top) if group.is_relative_to(top) else Path()
            yield from (folder / level for level in (below, *below.parents))


def shared_memory() -> float:
    """Return the bytes that the machine or a control group allows all its processes together."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    for group in _groups("memory"):
        limits += [_number(group / f"memory.{name}") for name in ("max", "high", "limit_in_bytes")]
        limits.append(_number(group / "memory.stat", r"hierarchical_memory_limit (\d+)"))
    return min(limits)


def ulimit_memory() -> float:
    """Return the bytes that ``ulimit -v`` and ``-d`` leave. Mapped memory counts as used."""

    def size(name: str) -> float:
        kibibytes = _number(_PROCESS / "status", rf"{name}:\s*(\d+)")
        return 1024 * kibibytes if kibibytes < math.inf else 0.0

    limits = [math.inf]
    resources = [
        (resource.RLIMIT_AS, "VmSize", "VmRSS"),
        (resource.RLIMIT_DATA, "VmData", "RssAnon"),
    ]
    for limited, mapped, used in resources:
        if (limit := resource.getrlimit(limited)[0]) != resource.RLIM_INFINITY:
            unused = max(size(mapped) - size(used), 0)
            # Rounded, so that a run cuts the same batches when it is repeated.
            limits.append(limit - 2**27 * math.ceil(unused / 2**27))
    return min(limits)


@functools.cache
def _quotas() -> dict[Path, float]:
    """Return how many cores' worth of time each control group with a quota may take."""
    quotas = {}
    for group in _groups("cpu"):
        if (time := _number(group / "cpu.max")) < math.inf:
            quotas[group] = time / _number(group / "cpu.max", r"\d+ (\d+)")
        elif (time := _number(group / "cpu.cfs_quota_us")) < math.inf:
            quotas[group] = time / _number(group / "cpu.cfs_period_us")
    return quotas


@dataclass(frozen=True)
class Cores:
    """The cores that a process may run on, and the CPU quotas of its control groups."""

    allowed: frozenset[int]
    quotas: Mapping[Path, float]

    @classmethod
    def here(cls) -> "Cores":
        """Return the cores and quotas of this process."""
        has_affinity = hasattr(os, "sched_getaffinity")
        allowed = os.sched_getaffinity(0) if has_affinity else range(os.cpu_count() or 1)
        return cls(frozenset(allowed), _quotas())

    def share(self, processes: Sequence["Cores"]) -> int:
        """Return this process's fair number of threads among ``processes``, which include it."""
        users = Counter(core for process in processes for core in process.allowed)
        members = Counter(group for process in processes for group in process.quotas)
        cores = int(sum(1 / users[core] for core in self.allowed) + 1e-6)
        within_quotas = (math.ceil(quota) // members[group] for group, quota in self.quotas.items())
        return max(min([cores, *within_quotas]), 1)
