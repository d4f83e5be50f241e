"""How far a run has come: a bar on a terminal or in a notebook, and occasional lines in a log."""

import math
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol, Self

from .launcher import shows_on_a_terminal

_FIRST_LINE_AFTER, _LONGEST_SILENCE = 2.0, 300.0  # seconds
_OPEN: list["Progress"] = []


def _tqdm() -> Any:
    from tqdm import tqdm  # here, as most calls show nothing

    return tqdm


class Reached(Protocol):
    """What is shown of a step."""

    @property
    def index(self) -> int: ...

    @property
    def t(self) -> float: ...

    @property
    def error_bound(self) -> float: ...

    @property
    def total_bound(self) -> float: ...


def _to_standard_error(text: str) -> None:
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


class Progress:
    """Call it with each step, inside a `with` block. It does not communicate.

    Args:
        end: The last time; None for a solve without steps, which shows only its passes of refinement.
        shown: Whether this rank prints.
        style: "bar", "lines" or "none". None chooses by where standard error ends.
        say: Prints a line.

    Attributes:
        passes: The cells, total bound and tolerance of each pass of a refinement, on every rank.
    """

    def __init__(
        self,
        end: float | None = None,
        *,
        shown: bool,
        style: str | None = None,
        say: Callable[[str], None] = _to_standard_error,
    ) -> None:
        self._end, self._say = end, say
        self._style = (style or ("bar" if _can_redraw() else "lines")) if shown else "none"
        self._bar: Any = None
        self._first_step: tuple[float, float] | None
        self.passes: list[dict[str, float]] = []
        self._restart()

    def __enter__(self) -> Self:
        _OPEN.append(self)
        return self

    def __exit__(self, *exception: object) -> None:
        _OPEN.remove(self)
        if self._bar is not None:
            self._bar.leave = self._end is not None  # without steps, the last estimate is not 100 %
            self._bar.close()

    def __call__(self, step: Reached) -> None:
        total = step.total_bound
        bound = f"total bound {total:.2e}" if math.isfinite(total) else f"bound {step.error_bound:.2e}"
        self._show(f"step {step.index}", step.t, bound, is_trial=False)

    def show_share(self, share: float, text: str) -> None:
        """Show how far work without steps has come, once it has taken a while."""
        elapsed = time.monotonic() - self._began
        if share > 0 and elapsed >= _FIRST_LINE_AFTER / 4:
            if self._style == "bar":
                self._draw(share, text)
            elif self._style == "lines" and elapsed >= self._next_line:
                self._say_line(text, elapsed)

    def _show(self, label: str, t: float, bound: str, is_trial: bool) -> None:
        if self._end is None or self._style == "none":
            return
        elapsed = time.monotonic() - self._began
        state = f"t = {t:.4g} of {self._end:.4g}, {bound}"
        # The first step compiles and starts cold, so it says nothing of the pace.
        since, first = self._first_step = self._first_step or (elapsed, t)
        if t > first:
            state += f", ETA {_tqdm().format_interval((elapsed - since) * (self._end - t) / (t - first))}"
        if self._style == "bar":
            self._draw(min(t / self._end, 1.0), f"{label}: {state}" if is_trial else state)
        elif elapsed >= self._next_line or (t >= self._end and not is_trial):
            self._say_line(f"{label}: {state}", elapsed)

    def _say_line(self, text: str, elapsed: float) -> None:
        self._say(text)
        self._next_line = elapsed + min(max(elapsed / 2, _FIRST_LINE_AFTER), _LONGEST_SILENCE)

    def _draw(self, share: float, text: str) -> None:
        if self._bar is None:
            layout = "{percentage:3.0f}%|{bar}| {desc}"
            self._bar = _tqdm()(
                desc=text,
                total=1.0,
                initial=share,
                file=sys.stderr,
                ncols=_width(),
                nrows=24,
                miniters=0,
                bar_format=layout,
            )
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(share - self._bar.n)

    def _end_pass(self, text: str) -> None:
        if self._bar is not None:
            self._bar.leave = False
            self._bar.close()
            self._bar = None
        if self._style != "none":
            self._say(text)
        self._restart()

    def _restart(self) -> None:
        self._began, self._next_line = time.monotonic(), _FIRST_LINE_AFTER
        self._first_step = None


def report_trial_step(number: int, t: float, total_bound: float) -> None:
    """Tell the open `Progress`, if there is one, how far pass `number` of a refinement has come."""
    if _OPEN:
        _OPEN[-1]._show(f"pass {number}", t, f"total bound {total_bound:.2e}", is_trial=True)


def report_pass(number: int, cells: int, total_bound: float, tolerance: float) -> None:
    """Tell the open `Progress`, if there is one, what a pass of a refinement has reached."""
    if _OPEN:
        _OPEN[-1].passes.append({"cells": int(cells), "total_bound": total_bound, "tolerance": tolerance})
        reached = f"total bound {total_bound:.3g} (tolerance {tolerance:.3g})"
        _OPEN[-1]._end_pass(f"pass {number}: {cells} cells, {reached}")


def _can_redraw() -> bool:
    return "ipykernel" in sys.modules or shows_on_a_terminal()


def _width() -> int:
    """The terminal's; or, behind a launcher's pipe, one that fits any terminal."""
    try:
        return min(os.get_terminal_size(sys.stderr.fileno()).columns or 80, 110) - 1
    except (OSError, ValueError):
        return 79
