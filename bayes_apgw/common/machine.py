"""The cores and memory that this process may really use, which in a container are less than the host's."""

import math
import os
from pathlib import Path

import psutil

from ..errors import DataError

# The share of the machine's memory that one array of results may take. It is well below 1 because summarising the array
# makes a few copies.
_USABLE_SHARE = 0.3
# The folder in which Linux shows a container its own limits on memory and processor time.
_CONTROL_GROUP = Path("/sys/fs/cgroup")
# The files in /sys/fs/cgroup that hold a container's memory limit, under versions 2 and 1 of Linux's control groups.
_MEMORY_FILES = ("memory.max", "memory/memory.limit_in_bytes")


def _limits(*names: str) -> list[float]:
    """The numbers in the named files of /sys/fs/cgroup, where Linux gives a container's limits on CPU and memory.

    The list is empty if any of the files is absent or sets no limit.
    """
    try:
        numbers = [float(word) for name in names for word in (_CONTROL_GROUP / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def usable_cores() -> int:
    """The number of cores that this process may use, allowing for its CPU affinity and any container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cpu_limit = _limits("cpu.max") or _limits("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")
    if len(cpu_limit) == 2:
        quota, period = cpu_limit
        cores = min(cores, math.ceil(quota / period))
    return cores


def usable_bytes() -> float:
    """The machine's total memory in bytes, or the container's limit if that is lower."""
    return min([psutil.virtual_memory().total, *(limit for name in _MEMORY_FILES for limit in _limits(name))])


def require_memory(numbers: float, what: str, way_out: str) -> None:
    """Raise, before any work is done, if a result of ``numbers`` floats would take too much of the memory.

    ``what`` names the result at the start of the message, and ``way_out`` is the remedy at its end.
    """
    needed = 8 * numbers / 1e9
    usable = _USABLE_SHARE * usable_bytes() / 1e9
    if needed > usable:
        raise DataError(f"{what} would take {needed:,.1f} GB, and at most {usable:,.1f} GB is safe here. {way_out}")
