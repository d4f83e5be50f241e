"""How far a flow has come: a bar on a terminal, and occasional lines in a log."""

import os
import sys
import time
from typing import Self

from tqdm import tqdm

from .._flow import Step
from .console import Console
from .launcher import shows_on_a_terminal

_FIRST_LINE_AFTER, _LONGEST_SILENCE = 2.0, 300.0  # seconds


class Progress:
    """Call it with each step, inside a `with` block."""

    def __init__(self, console: Console, style: str | None, start: float, end: float) -> None:
        self._console, self._start, self._end = console, start, end
        self._style = (style or ("bar" if shows_on_a_terminal() else "lines")) if console.speaks else "none"
        self._began = time.monotonic()
        self._next_line = _FIRST_LINE_AFTER
        self._bar = tqdm(
            total=1.0,
            initial=start / end,
            disable=self._style != "bar",
            file=sys.stderr,
            ncols=_width(),
            nrows=24,
            miniters=0,
            bar_format="{percentage:3.0f}%|{bar}| {desc}",
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._bar.close()

    def __call__(self, step: Step) -> None:
        elapsed = time.monotonic() - self._began
        left = elapsed * (self._end - step.t) / (step.t - self._start)
        state = f"t = {step.t:.4g} of {self._end:.4g}, bound {step.error_bound:.2e}"
        state += f", ETA {tqdm.format_interval(left)}"
        if self._style == "bar":
            self._bar.set_description_str(state, refresh=False)
            self._bar.update(min(step.t / self._end, 1.0) - self._bar.n)
        elif self._style == "lines" and (elapsed >= self._next_line or step.t >= self._end):
            self._console.say(f"step {step.index}: {state}")
            self._next_line = elapsed + min(max(elapsed / 2, _FIRST_LINE_AFTER), _LONGEST_SILENCE)


def _width() -> int:
    """The terminal's; or, behind a launcher's pipe, one that fits any terminal."""
    try:
        return min(os.get_terminal_size(sys.stderr.fileno()).columns or 80, 110) - 1
    except (OSError, ValueError):
        return 79
