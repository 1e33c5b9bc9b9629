"""How many threads a kernel may use."""

import math
import os
import threading
from numbers import Integral
from pathlib import Path

from titra.errors import InputError

CGROUP = Path("/sys/fs/cgroup")
MOST_THREADS = 1024
_LEAST_PARALLEL_ITEMS = 250_000
_FIRST_PROCESS = os.getpid()


def thread_count(requested: int | None = None) -> int:
    """`requested` if given, else OMP_NUM_THREADS if set, else the cores that affinity and quota allow."""
    if requested is not None:
        if isinstance(requested, bool) or not isinstance(requested, Integral) or requested < 1:
            raise InputError(f"threads is {requested!r}. Give a whole number, 1 or more, or leave it out.")
        return min(int(requested), MOST_THREADS)
    if os.getpid() != _FIRST_PROCESS:  # OpenMP's threads do not survive a fork, and it would wait for them
        return 1
    # The variable may list a count for each level of nesting. Like OpenMP, pass over a malformed one.
    stated = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if stated.isdecimal() and int(stated) > 0:
        return min(int(stated), MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _quota_cores() or cores)


def threads_for(n_items: int) -> int:
    """Threads for a pass over so many items. A small one, or one in a replicate's own thread, gets one."""
    alone = threading.current_thread() is threading.main_thread()
    return thread_count() if alone and n_items >= _LEAST_PARALLEL_ITEMS else 1


def _quota_cores() -> int | None:
    """The container's CPU quota, rounded up, under cgroup v2 or v1."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = map(int, " ".join((CGROUP / name).read_text() for name in names).split())
        except (OSError, ValueError):  # no such file, or the quota is "max"
            continue
        if quota > 0 and period > 0:
            return math.ceil(quota / period)
    return None
