"""The processors and memory that this process may use, within any container's limits."""

import contextlib
import functools
import math
import os
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")
_ASSUMED_BYTES = 2**36


def _numbers(*files: str) -> list[int]:
    """What some control-group files hold; nothing if they are missing or set no limit."""
    return _read_once(_CGROUP, files)


@functools.cache
def _read_once(folder: Path, files: tuple[str, ...]) -> list[int]:
    try:
        return [int(word) for name in files for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    else:
        count = os.cpu_count() or 1
    limit = _numbers("cpu.max") or _numbers("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")
    if len(limit) == 2 and min(limit) > 0:
        quota, period = limit
        return min(count, math.ceil(quota / period))
    return count


def memory() -> int:
    """The memory that this process may use, in bytes."""
    physical = _ASSUMED_BYTES
    with contextlib.suppress(AttributeError, ValueError, OSError):
        physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([physical, *_numbers("memory.max"), *_numbers("memory/memory.limit_in_bytes")])
