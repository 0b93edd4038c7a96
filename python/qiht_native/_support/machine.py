"""The cores and the memory that this process may use."""

import ctypes
import functools
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNTS = Path("/proc/self/mountinfo")


def default_threads() -> int:
    """Return the least of the affinity mask, the cgroup quota and ``OMP_NUM_THREADS``."""
    affinity = getattr(os, "sched_getaffinity", None)
    limit = min(len(affinity(0)) if affinity else os.cpu_count() or 1, _cpu_quota())
    # joblib and Dask set this in their workers. It may be a list, with one count per nesting level.
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if requested.isdecimal() and int(requested) > 0:
        limit = min(limit, int(requested))
    return int(limit)


def require_memory(size: float, what: str) -> None:
    """Raise MemoryError if `size` bytes cannot fit. The system might grant them, then kill us."""
    if size > memory_limit():
        raise MemoryError(
            f"{what} needs {size / 2**30:,.1f} GiB of memory, "
            f"but this machine has {memory_limit() / 2**30:,.1f} GiB"
        )


@functools.cache
def _cpu_quota() -> float:
    pairs = [words for words in _settings("", "cpu.max") if len(words) == 2]
    quotas, periods = _settings("cpu", "cpu.cfs_quota_us"), _settings("cpu", "cpu.cfs_period_us")
    pairs += [quota + period for quota, period in zip(quotas, periods, strict=False)]
    shares = (math.ceil(int(quota) / int(period)) for quota, period in pairs if quota.isdecimal())
    return min(shares, default=math.inf)


@functools.cache
def memory_limit() -> float:
    """Return the bytes of memory that this process may use."""
    settings = [*_settings("", "memory.max"), *_settings("memory", "memory.limit_in_bytes")]
    limits = [float(words[0]) for words in settings if words[0].isdecimal()]
    return min([*limits, _physical_memory()])


def _physical_memory() -> float:
    if sys.platform == "win32":
        # MEMORYSTATUSEX is eight words: its own size first, and then the total memory.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _settings(controller: str, name: str) -> Iterator[list[str]]:
    """Yield the words of a setting in this process's cgroup and in each cgroup above it."""
    for membership in _text(_MEMBERSHIP).split("\n"):
        controllers, _, path = membership.partition(":")[2].partition(":")
        if not path or controller not in controllers.split(","):
            continue
        for root, point in dict.fromkeys([("/", _CGROUPS / controller), *_mounts(controller)]):
            if Path(path).is_relative_to(root):
                group = Path(path).relative_to(root)
                for folder in (group, *group.parents):
                    if words := _text(point / folder / name).split():
                        yield words


def _mounts(controller: str) -> Iterator[tuple[str, Path]]:
    """Yield each cgroup that is mounted, and where. Version 2 has the controller ``""``."""
    for line in _text(_MOUNTS).split("\n"):
        mount, system = (part.split(" ") for part in line.partition(" - ")[::2])
        named = system[0] == "cgroup" and controller in system[-1].split(",")
        if len(mount) > 4 and (named if controller else system[0] == "cgroup2"):
            # A space, a tab, a newline and a backslash are written in octal.
            root, point = (
                re.sub(r"\\([0-7]{3})", lambda m: chr(int(m[1], 8)), p) for p in mount[3:5]
            )
            yield root, Path(point)


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
