"""Run the command that the options name."""

from argparse import Namespace

from mpi4py import MPI

from .._runtime.interrupt import Interrupted, watching
from .._runtime.launcher import require_one_world
from .._runtime.memory import granting
from .._runtime.scalars import require_real_petsc
from .console import Console
from .context import Context
from .denoise import denoise
from .failure import report
from .flow import flow, resume
from .signals import Signals
from .spectrum import spectrum

_COMMANDS = {"denoise": denoise, "flow": flow, "resume": resume, "spectrum": spectrum}


def dispatch(options: Namespace, signals: Signals) -> int:
    """The exit status: 0, 1 for a failure, 2 for bad arguments, and 128 + n after signal n."""
    comm = MPI.COMM_WORLD
    context = Context(comm, Console(speaks=comm.rank == 0 and not options.quiet), signals)
    failures = comm.Dup()
    try:
        require_one_world(comm.size)
        require_real_petsc()
        memory = granting(getattr(options, "max_memory", None))
        with context.console.listening(), watching(lambda: signals.received != 0), memory:
            _COMMANDS[options.command](options, context)
    except Interrupted:
        received = context.stop_signal()
        assert received is not None
        context.console.say(f"stopped by {received.name}")
        comm.barrier()
        return 128 + received
    except Exception as error:
        return report(error, failures)
    finally:
        failures.Free()
    return 0
