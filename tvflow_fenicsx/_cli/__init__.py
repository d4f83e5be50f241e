"""The `tvflow` command. MPI and DOLFINx load only once the arguments ask for work."""

from collections.abc import Sequence

from .signals import Signals


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command on all ranks, and return the exit status."""
    with Signals() as signals:
        # Even NumPy loads inside this block, as the threads that it starts must not take the signals.
        with signals.deferred():
            from .arguments import UsageError, parse

            try:
                options = parse(argv)
            except UsageError as error:
                from .failure import report

                return report(error)
            from .dispatch import dispatch
        return dispatch(options, signals)
