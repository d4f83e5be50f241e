"""Check any number of random problems: PYTHONPATH=tests python -m random_problems COUNT --seed FIRST."""

import argparse
import faulthandler
import gc
import signal
import sys
import tempfile
import traceback
from pathlib import Path

from mpi4py import MPI

from petsc4py import PETSc

from .ledger import Ledger
from .trial import check_seed

_PATIENCE = 90  # seconds of processor time for one problem, its compiling included


def _hung(*_):
    raise TimeoutError(f"no answer after {_PATIENCE} s of processor time")


def main():
    parser = argparse.ArgumentParser(prog="python -m random_problems", description=__doc__)
    parser.add_argument("count", type=int, help="the number of problems")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    arguments, comm, ledger, failed = parser.parse_args(), MPI.COMM_WORLD, Ledger(), []
    faulthandler.enable()
    signal.signal(signal.SIGVTALRM, _hung)
    gc.freeze()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(arguments.seed, arguments.seed + arguments.count):
            if comm.rank == 0:  # after a crash, the last of these names the problem
                print(f"seed {seed}", end="\r", file=sys.stderr, flush=True)
            signal.setitimer(signal.ITIMER_VIRTUAL, _PATIENCE)
            try:
                check_seed(seed, ledger, comm, Path(comm.bcast(folder)))
            except Exception:
                failed.append(seed)
                if comm.rank == 0:
                    print(f"FAILED: seed {seed}\n{traceback.format_exc(limit=-3)}", flush=True)
            if comm.size > 1 or seed % 20 == 0:
                gc.collect()
                PETSc.garbage_cleanup(comm)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    if comm.rank == 0:
        print(f"{ledger}\n{arguments.count} problems, {len(failed)} failed", *failed)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
