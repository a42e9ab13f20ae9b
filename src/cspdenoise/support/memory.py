"""How much memory this process may use."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path, PurePosixPath


def _physical() -> int:
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own length, then the total.
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return status[1]
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _control_group_limits() -> list[int]:
    """The limits that a container or a SLURM job sets on Linux."""
    files = [Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")]
    with suppress(OSError):
        group = PurePosixPath(Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2].lstrip("/"))
        files += [Path("/sys/fs/cgroup", level, "memory.max") for level in (group, *group.parents)]
    limits = []
    for file in files:
        with suppress(OSError, ValueError):  # No limit is written "max".
            limits.append(int(file.read_text()))
    return limits


def memory_limit() -> int:
    """The machine's memory in bytes, or the container's if that is less."""
    return min([_physical(), *_control_group_limits()])
