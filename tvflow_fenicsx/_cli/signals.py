"""Turn the signals that ask a run to stop into a flag, which the solvers look at."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

_WATCHED = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class Signals:
    """Inside a `with` block, `received` is the number of the first such signal on this rank, or 0."""

    def __init__(self) -> None:
        self.received = 0
        self._since = 0.0
        self._watched = _WATCHED if threading.current_thread() is threading.main_thread() else ()

    def __enter__(self) -> Self:
        self._former: dict[int, Any] = {number: signal.getsignal(number) for number in self._watched}
        self._install()
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._former.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Hold signals back while PETSc loads, and then take over from the handlers that it installs."""
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, self._watched)
        try:
            yield
        finally:
            self._install()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _install(self) -> None:
        for number in self._watched:
            signal.signal(number, self._handle)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if not self.received:
            self.received, self._since = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._since > 1:
            # A second Ctrl-C. One that comes sooner is the same one again, passed on by mpirun.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
