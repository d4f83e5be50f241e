"""Timing side by side, and the rows of the table."""

import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

QUICK = os.environ.get("TVFLOW_BENCH_QUICK") == "1"
"""Whether to leave out the long rows. `python -m benchmarks --quick` sets it, for children too."""


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(*works: Callable[[], object], runs: int = 5) -> list[float]:
    """The median time of each. They take turns, so that noise hits all alike. Warm the caches first."""
    times = [[seconds(work) for work in works] for _ in range(min(runs, 3) if QUICK else runs)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def in_words(duration: float) -> str:
    unit, size = next(
        entry for entry in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)) if duration >= entry[1]
    )
    return f"{duration / size:.3g} {unit}"


@dataclass
class Row:
    """`faster` is a least ratio baseline/ours, `within` a largest ratio ours/baseline."""

    work: str
    ours: float
    baseline: float
    faster: float | None = None
    within: float | None = None
    notes: str = ""
    unit: str | None = None

    def __str__(self) -> str:
        ratio = self.ours / self.baseline if self.within else self.baseline / self.ours
        target = ""
        if self.within:
            target = f"≤ {self.within:g}×" + (", missed" if ratio > self.within else "")
        elif self.faster:
            target = f"≥ {self.faster:g}×" + (", missed" if ratio < self.faster else "")
        sizes = (
            f"{size:.0f} {self.unit}" if self.unit else in_words(size) for size in (self.ours, self.baseline)
        )
        return f"| {self.work} | {' | '.join(sizes)} | {ratio:.3g}× | {target} | {self.notes} |"
