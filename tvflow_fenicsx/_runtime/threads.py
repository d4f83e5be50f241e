"""How many threads a call may use."""

import math
import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from .checks import positive_integer


def thread_count(requested: int | None = None) -> int:
    """The `threads` argument if given, else OMP_NUM_THREADS, else all usable cores, but one under MPI."""
    if requested is not None:
        return positive_integer("threads", requested)
    outermost = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if outermost.isdecimal() and int(outermost) > 0:
        return min(int(outermost), usable_cores())
    return 1 if MPI.COMM_WORLD.size > 1 else usable_cores()


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if a container or a batch job rations its time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_quotas(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))])


def _quotas(membership: Path, root: Path) -> list[int]:
    """The limits of the process's control groups, in cores."""
    quotas = []
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            for level in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    text = " ".join(Path(f"{root}/{controllers}/{level}", name).read_text() for name in names)
                    quota, period = map(int, text.split())
                    if quota > 0:
                        quotas.append(math.ceil(quota / period))
    return quotas
