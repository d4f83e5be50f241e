"""Time a flow on the ranks at hand, and count what they send. Prints one line of JSON.

mpirun -n 64 python -m benchmarks.scaling --side 4096          # strong scaling
mpirun -n 64 python -m benchmarks.scaling --side 512 --weak    # 512² cells on each rank
"""

import argparse
import ctypes
import json
import math
import threading
import time

from mpi4py import MPI

import psutil
from petsc4py import PETSc

import tvflow_fenicsx as tv
from tvflow_fenicsx._runtime.interrupt import watching

from .problems import cell_count, shapes


def measure(side: int, steps: int) -> dict[str, float]:
    comm = MPI.COMM_WORLD
    tv.Flow(
        shapes("quadrilateral", 8 * comm.size), 0.01, dt=0.01, solver=tv.PrimalDual()
    ).run()  # loads the kernels
    u0 = shapes("quadrilateral", side)
    dt, certificates, event = math.sqrt(2) / (10 * side), [], PETSc.Log.Event("flow")
    ctypes.CDLL(None).malloc_trim(0)  # so that the flow cannot hide in what building the mesh has freed
    process, done = psutil.Process(), threading.Event()
    memory = [process.memory_info().rss]

    def watch_memory() -> None:
        while not done.wait(0.02):
            memory.append(process.memory_info().rss)

    threading.Thread(target=watch_memory, daemon=True).start()
    comm.barrier()
    start = time.perf_counter()
    flow = tv.Flow(u0, steps * dt, dt=dt, solver=tv.PrimalDual())
    with event, watching(lambda: certificates.append(None) or False):
        flow.run()
    seconds = comm.allreduce(time.perf_counter() - start, op=MPI.MAX)
    done.set()
    iterations, traffic = sum(step.iterations for step in flow.history), event.getPerfInfo()
    return {
        "ranks": comm.size,
        "cells": cell_count(u0),
        "iterations": iterations,
        "seconds": seconds,
        "bytes per cell": comm.allreduce(max(*memory, process.memory_info().rss) - memory[0])
        / cell_count(u0),
        # PETSc counts what a rank sends and what it receives.
        "messages per rank and iteration": comm.allreduce(traffic["numMessages"], op=MPI.MAX)
        / 2
        / iterations,
        "bytes per rank and iteration": comm.allreduce(traffic["messageLength"], op=MPI.MAX) / 2 / iterations,
        "reductions per iteration": (len(certificates) + steps) / iterations,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--side", type=int, default=1024, help="cells along a side of the square")
    parser.add_argument("--weak", action="store_true", help="the side is that of each rank's share")
    parser.add_argument("--steps", type=int, default=10)
    options = parser.parse_args()
    PETSc.Log.begin()
    side = round(options.side * math.sqrt(MPI.COMM_WORLD.size)) if options.weak else options.side
    figures = measure(side, options.steps)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))


if __name__ == "__main__":
    main()
