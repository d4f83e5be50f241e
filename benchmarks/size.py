"""More ranks and more cells."""

import json
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from .release import ROOT
from .timing import QUICK, Row


def flows(*cases: tuple[int, int, Path]) -> list[dict[str, float]]:
    """The median figures of `scaling` for each number of ranks, side and source tree. They take turns."""
    command = [sys.executable, "-m", "benchmarks.scaling", "--steps", "5", "--side"]
    rounds = [
        [
            json.loads(subprocess.check_output(["mpirun", "-n", str(ranks), *command, str(side)], cwd=tree))
            for ranks, side, tree in cases
        ]
        for _ in range(1 if QUICK else 5)
    ]
    by_case = zip(*rounds, strict=True)
    return [{key: statistics.median(run[key] for run in runs) for key in runs[0]} for runs in by_case]


def rows() -> Iterator[Row]:
    two, one, small = flows((2, 1024, ROOT), (1, 1024, ROOT), (1, 324, ROOT))
    traffic = (
        f"{two['messages per rank and iteration']:.2f} messages, "
        f"{two['bytes per rank and iteration']:.0f} bytes and "
        f"{two['reductions per iteration']:.3f} reductions per rank and iteration"
    )
    yield Row("1024² flow on 2 ranks", two["seconds"], one["seconds"], 1.6, notes=f"1 rank; {traffic}")
    times = (run["seconds"] / run["cells"] / run["iterations"] for run in (one, small))
    yield Row("1024² flow, per cell and iteration", *times, within=2, notes="324², a tenth of the cells")
    notes = f"the limit; {small['bytes per cell']:.0f} bytes at 324²"
    yield Row(
        "1024² flow, peak memory per cell", one["bytes per cell"], 300, within=1, notes=notes, unit="bytes"
    )
