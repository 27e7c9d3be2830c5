"""The cores and memory that this process may really use, which in a container are less than the host's."""

import math
import os
from pathlib import Path

import psutil

from ..errors import DataError

# Summaries make a few copies of a result.
_USABLE_SHARE = 0.3
# Where Linux shows a container its own limits, in the second version of control groups and in the first.
_CONTROL_GROUP = Path("/sys/fs/cgroup")
_MEMORY_FILES = ("memory.max", "memory/memory.limit_in_bytes")


def _limits(*names: str) -> list[float]:
    """The numbers in those files; none if one is absent, or says that there is no limit."""
    try:
        numbers = [float(word) for name in names for word in (_CONTROL_GROUP / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    share = _limits("cpu.max") or _limits("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")
    if len(share) == 2:
        quota, period = share
        cores = min(cores, math.ceil(quota / period))
    return cores


def usable_bytes() -> float:
    return min([psutil.virtual_memory().total, *(limit for name in _MEMORY_FILES for limit in _limits(name))])


def require_memory(numbers: float, what: str, way_out: str) -> None:
    """Refuse, before any work, a result that can't fit."""
    needed = 8 * numbers / 1e9
    usable = _USABLE_SHARE * usable_bytes() / 1e9
    if needed > usable:
        raise DataError(f"{what} would take {needed:,.1f} GB, and at most {usable:,.1f} GB is safe here. {way_out}")
