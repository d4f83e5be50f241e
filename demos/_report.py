"""The command line, tables and figure files that the demos share."""

import argparse
from pathlib import Path
from typing import Any

from mpi4py import MPI

from matplotlib.figure import Figure

type Row = dict[str, Any]


class Report:
    """Reads `--quick` and `-o DIR`, and writes a demo's results from rank 0."""

    def __init__(self, description: str | None) -> None:
        parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawTextHelpFormatter
        )
        parser.add_argument("--quick", action="store_true", help="use coarse meshes, and take seconds")
        parser.add_argument(
            "-o", "--output", type=Path, default="output", metavar="DIR", help="default: output"
        )
        arguments = parser.parse_args()
        self.quick: bool = arguments.quick
        self.folder: Path = arguments.output
        self.tables: dict[str, list[Row]] = {}
        self.figures: list[Path] = []
        self.folder.mkdir(parents=True, exist_ok=True)  # on every rank, so that all fail alike

    def table(self, name: str, rows: list[Row]) -> None:
        """Print the rows, and write them to NAME.md."""
        self.tables[name] = rows
        if MPI.COMM_WORLD.rank == 0:
            print(f"\n{name}\n\n{markdown(rows)}", flush=True)
            (self.folder / f"{name}.md").write_text(markdown(rows), encoding="utf-8")

    def figure(self, name: str, figure: Figure, dpi: int = 90) -> None:
        """Write the figure to NAME.png."""
        self.figures.append(self.folder / f"{name}.png")
        if MPI.COMM_WORLD.rank == 0:
            figure.savefig(self.figures[-1], dpi=dpi)


def markdown(rows: list[Row]) -> str:
    """A table with a column for each key."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, *([_text(row.get(column)) for column in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "".join("| " + " | ".join(map(str.ljust, line, widths)) + " |\n" for line in lines)


def _text(value: Any) -> str:
    if value is None:
        return "–"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:.1e}" if 0 < abs(value) < 0.005 else f"{value:.4f}"
    return str(value)
