"""Print the table of docs/performance.md: python -m benchmarks [ROW ...]."""

import importlib
import sys

GROUPS = ["iteration", "annulus", "denoising", "minimisation", "steps", "size", "startup"]


def main() -> None:
    chosen = sys.argv[1:] or GROUPS
    if unknown := set(chosen) - set(GROUPS):
        sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(GROUPS)}")
    print("| Work | Ours | Baseline | Ratio | Target | Notes |\n|---|---|---|---|---|---|")
    for group in chosen:
        for row in importlib.import_module(f"benchmarks.{group}").rows():
            print(row, flush=True)


main()
