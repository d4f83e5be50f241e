"""What `denoise` checks and says alike for images and for meshes."""

import math
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from tqdm import tqdm

from .._runtime.effort import observing
from .._runtime.parallel import on_root
from . import folder
from .context import Context


class Certified(Protocol):
    """What is printed of a `Result`, or of the report on an array."""

    @property
    def error_bound(self) -> float: ...

    @property
    def gap(self) -> float: ...

    @property
    def tolerance(self) -> float: ...

    @property
    def iterations(self) -> int: ...


def check_outputs(options: Namespace, context: Context, outputs: list[Path], inputs: Iterable[Path]) -> None:
    """Refuse, before the work, to replace what must stay. Collective."""

    def check() -> None:
        wanted = outputs + [options.picture] * (options.picture is not None)
        if folders := [path for path in wanted if path.is_dir() and path.suffix.lower() != ".zarr"]:
            raise ValueError(f"{folders[0]}: this is a folder, but -o must name a file")
        folder.check_free(wanted, [options.input, *inputs], options.force)

    on_root(context.comm, check)


def make_folders(options: Namespace, context: Context) -> None:
    """Those of the output and of the picture. Collective."""
    paths = [path for path in (options.output, options.picture) if path is not None]
    on_root(context.comm, lambda: [path.parent.mkdir(parents=True, exist_ok=True) for path in paths])


@contextmanager
def showing_progress(options: Namespace, context: Context, solves: int = 1) -> Iterator[None]:
    """Show how far so many solves have come, once they take long."""
    done, last, taken = 0, 0, 0
    since: tuple[float, int] | None = None  # the time and count after the first iterations, which compile

    def observe(iterations: int, expected: float) -> None:
        nonlocal done, last, taken, since
        is_next = iterations < last
        taken += iterations - last * (not is_next)
        done, last = min(done + is_next, solves - 1), iterations
        if not iterations:
            return
        since, total = since or (time.monotonic(), taken), max(expected, iterations)
        text = f"slice {done + 1} of {solves}, " * (solves > 1) + f"iteration {iterations}"
        if taken > since[1] and math.isfinite(total):
            pace = (time.monotonic() - since[0]) / (taken - since[1])
            left = total - iterations + (solves - done - 1) * (taken - iterations + total) / (done + 1)
            text += f", ETA {tqdm.format_interval(pace * left)}"
        progress.show_share((done + iterations / total) / solves, text)

    with context.progress(options.progress) as progress, observing(observe):
        yield


def say_missing(count: int, total: int, options: Namespace, context: Context) -> None:
    """Say what becomes of the missing values, and refuse data that has no others."""
    if count == total and not options.dirichlet:
        raise ValueError(f"{options.input}: all its values are missing, so there is nothing to denoise")
    if count:
        fate = "are filled in" if options.fill else "stay as they are; --fill fills them in"
        context.console.say(f"{count} of {total} values are missing; they {fate}")
    elif options.fill:
        context.console.note("no value is missing, so --fill has nothing to fill in")


def say_weight(weight: float, noise: float, options: Namespace, context: Context, aside: str = "") -> None:
    """Say what --weight auto has found."""
    how = "estimated" if options.noise is None else "given"
    noise = options.noise or (noise if weight else 0.0)  # not the round-off that it was estimated as
    context.console.say(f"noise {noise:.4g} ({how}), weight {weight:.4g}{aside}")
    if weight == 0:
        context.console.note("no noise is found, so nothing is smoothed; --weight or --noise overrules that")


def say_certificate(found: Certified, options: Namespace, context: Context, factor: float = 1.0) -> None:
    """Say what is proved, with values multiplied by a factor."""
    if math.isfinite(found.error_bound):
        proved = f"error bound {found.error_bound * factor:.3g} (tolerance {found.tolerance * factor:.3g})"
    else:
        factor **= 2 if options.fidelity == "l2" else 1
        proved = f"objective within {found.gap * factor:.3g} of its least"
        proved += f" (tolerance {found.tolerance * factor:.3g})"
    context.console.say(f"{proved} after {found.iterations} iterations")


def note_if_flat(
    span: float, deviation: float, options: Namespace, context: Context, advice: str = "--weight auto"
) -> None:
    """Say so if the result's range is next to nothing beside the datum's deviation."""
    if span < 0.05 * deviation:
        cause = "the data seem to be only noise" if options.weight is None else f"try {advice}"
        cause = "see that --bounds are in the file's own values" if options.bounds else cause
        context.console.note(f"the result is flat: every feature is removed; {cause}")


def finish(options: Namespace, context: Context, draw: Callable[[Path], None] | None) -> None:
    """Name the output, and draw the picture. Collective."""
    context.console.say(f"wrote {options.output}")
    if draw is not None:

        def drawn(path: Path) -> None:
            draw(path)
            context.console.say(f"wrote {path}")

        context.draw({options.picture: drawn})
