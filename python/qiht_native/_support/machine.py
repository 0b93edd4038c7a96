"""The cores and the memory that this process may use."""

import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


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
    """Refuse `size` bytes that cannot fit, which the system might grant and then kill us for."""
    if size > _memory_limit():
        raise MemoryError(
            f"{what} needs {size / 2**30:,.1f} GiB of memory, "
            f"but this machine has {_memory_limit() / 2**30:,.1f} GiB"
        )


@functools.cache
def _cpu_quota() -> float:
    pairs = [words for words in _settings("", "cpu.max") if len(words) == 2]
    quotas, periods = _settings("cpu", "cpu.cfs_quota_us"), _settings("cpu", "cpu.cfs_period_us")
    pairs += [quota + period for quota, period in zip(quotas, periods, strict=False)]
    shares = (math.ceil(int(quota) / int(period)) for quota, period in pairs if quota.isdecimal())
    return min(shares, default=math.inf)


@functools.cache
def _memory_limit() -> float:
    settings = [*_settings("", "memory.max"), *_settings("memory", "memory.limit_in_bytes")]
    limits = [float(words[0]) for words in settings if words[0].isdecimal()]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(limits, default=math.inf)


def _settings(controller: str, name: str) -> Iterator[list[str]]:
    """Yield the words of a setting in this process's cgroup and in each cgroup above it."""
    for membership in _words(_MEMBERSHIP):
        controllers, _, path = membership.partition(":")[2].partition(":")
        if controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                if words := _words(_CGROUPS / controller / folder / name):
                    yield words


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
