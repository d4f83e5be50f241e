"""The `tvflow` command. MPI and DOLFINx load only once the arguments ask for work."""

from collections.abc import Sequence

from ._arguments import UsageError, parse
from ._signals import Signals


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command on all ranks, and return the exit status."""
    try:
        options = parse(argv)
    except UsageError as error:
        from ._failure import report

        return report(error)
    with Signals() as signals:
        with signals.deferred():
            from ._dispatch import dispatch
        return dispatch(options, signals)
