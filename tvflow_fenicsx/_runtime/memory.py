"""How much memory the ranks may use."""

from collections import Counter
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import psutil


def ranks_per_machine(comm: MPI.Comm) -> list[int]:
    """How many ranks share the memory of each machine. Collective."""
    return list(Counter(comm.allgather(MPI.Get_processor_name())).values())


def free_memory() -> int:
    """What this machine has free, or less if a container or a batch job allows less."""
    limits = [psutil.virtual_memory().available]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for level in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    limits.append(int(Path(f"/sys/fs/cgroup/{controllers}/{level}", name).read_text()))
    return min(limits)
