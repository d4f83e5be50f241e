"""Print the measured figures beside their targets."""

import argparse
import importlib
import os
import sys
import time
from pathlib import Path


def groups() -> list[str]:
    """Every module here that yields `rows()`."""
    files = sorted(Path(__file__).parent.glob("[!_]*.py"))
    return [file.stem for file in files if "\ndef rows(" in file.read_text(encoding="utf-8")]


def main() -> None:
    known = groups()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"{', '.join(known)}; by default all")
    parser.add_argument("--quick", action="store_true", help="fewer runs, and none of the long rows")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(known):
        parser.error(f"unknown group {', '.join(unknown)}; choose from {', '.join(known)}")
    if options.quick:
        os.environ["TVFLOW_BENCH_QUICK"] = "1"
    os.environ["OMP_NUM_THREADS"] = "1"  # a row that wants more asks for them
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # start-up is timed with warm caches
    print("| Work | Ours | Baseline | Ratio | Target | Notes |\n|---|---|---|---|---|---|")
    for group in options.groups or known:
        start = time.perf_counter()
        for row in importlib.import_module(f"benchmarks.{group}").rows():
            print(row, flush=True)
        print(f"{group} took {time.perf_counter() - start:.0f} s", file=sys.stderr)


main()
