"""What every command works with."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from signal import Signals as SignalNumber

from mpi4py import MPI

from .._runtime.parallel import collectively
from .._runtime.progress import Progress
from ..plot import CannotDraw
from .console import Console
from .failure import all_arrive
from .signals import Signals


@dataclass(frozen=True)
class Context:
    """The ranks, the console, and the signals received."""

    comm: MPI.Comm
    console: Console
    signals: Signals

    def stop_signal(self) -> SignalNumber | None:
        """The signal that has reached any rank. Collective."""
        number = self.comm.allreduce(self.signals.received, op=MPI.MAX)
        return SignalNumber(number) if number else None

    def progress(self, style: str | None, end: float | None = None) -> Progress:
        """Shows, inside a `with` block, the steps that it is called with and the passes of a refinement."""
        return Progress(end, shown=self.console.speaks, style=style, say=self.console.say)

    def draw(self, pictures: dict[Path, Callable[[Path], object]]) -> None:
        """Draw on rank 0 while the others sleep. A picture that cannot be drawn costs a hint. Collective."""
        with collectively(self.comm), self._others_waiting():
            for path, draw in pictures.items() if self.comm.rank == 0 else ():
                try:
                    if not self.signals.received:
                        draw(path)
                except CannotDraw as reason:
                    self.console.note(f"all data are written, but not all pictures: {reason}")

    @contextmanager
    def _others_waiting(self) -> Iterator[None]:
        try:
            yield
        finally:
            all_arrive(self.comm)
