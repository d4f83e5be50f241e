"""Lines for the user. Only rank 0 prints, and names from files never reach the terminal as commands."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator
from typing import TextIO


def print_line(text: str, stream: TextIO) -> None:
    """Print one line, whatever it holds. A full disk or a closed pipe under the log stops no run."""
    escaped = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
    encoding = stream.encoding or "ascii"
    with contextlib.suppress(OSError):
        print(escaped.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


class Console(logging.Handler):
    """Prints results, and the notes that the readers log, if it `speaks`."""

    def __init__(self, speaks: bool) -> None:
        super().__init__()
        self.speaks = speaks
        self._noted: set[str] = set()

    def say(self, text: str) -> None:
        if self.speaks:
            print_line(text, sys.stdout)

    def note(self, text: str) -> None:
        """Say something once."""
        if text not in self._noted:
            self._noted.add(text)
            self.say(f"note: {text}")

    def emit(self, record: logging.LogRecord) -> None:
        if record.name.startswith("tvflow_fenicsx"):
            self.note(record.getMessage())

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Take the log and the warnings meanwhile. What other libraries log is dropped: they also raise."""
        logging.getLogger().addHandler(self)
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *place, **more: self.note(str(message))
                yield
        finally:
            logging.getLogger().removeHandler(self)
