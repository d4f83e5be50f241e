"""How much memory the ranks may use."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

import psutil

# The files of a control group that hold its limit and its use, and the prefix of its totals in memory.stat.
_VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
_VERSION_2 = ("memory.max", "memory.current", "")
_RECLAIMABLE = ("active_file", "inactive_file", "slab_reclaimable")
_GRANTED: list[float | None] = [None]


def ranks_per_machine(comm: MPI.Comm) -> list[int]:
    """How many ranks share the memory of each machine. Collective."""
    return list(Counter(comm.allgather(MPI.Get_processor_name())).values())


@contextmanager
def granting(limit: float | None) -> Iterator[None]:
    """Inside the block, so many bytes count as free on each machine. None leaves it to the machine."""
    _GRANTED.append(limit)
    try:
        yield
    finally:
        _GRANTED.pop()


def free_memory(root: Path = Path("/")) -> int:
    """What this machine has free, or less if less is left to a container or a batch job."""
    if _GRANTED[-1] is not None:
        return int(_GRANTED[-1])
    amounts = [psutil.virtual_memory().available]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            own, files = Path(group.lstrip("/")), _VERSION_1 if controllers else _VERSION_2
            for level in (own, *own.parents):
                with suppress(OSError, ValueError):  # no such controller here, or no limit
                    amounts.append(_left_in(root / "sys/fs/cgroup" / controllers / level, *files))
    return min(amounts)


def _left_in(group: Path, limit_file: str, use_file: str, prefix: str) -> int:
    """The limit, less what is in use and is not a cache that the kernel can drop."""
    limit, used = int((group / limit_file).read_text()), 0
    with suppress(OSError, ValueError):
        used = int((group / use_file).read_text())
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        used -= sum(int(counts.get(prefix + name, 0)) for name in _RECLAIMABLE)
    return max(limit - max(used, 0), 0)
