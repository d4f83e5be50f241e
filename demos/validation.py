"""Run all validation demos, and put their tables and figures into docs/validation.md.

With --quick the page is left alone, and the results go only to DIR.
"""

import gc
import re
import runpy
import shutil
from pathlib import Path

from mpi4py import MPI

from _report import Report, Row, markdown

HERE = Path(__file__).resolve().parent
DEMOS = (
    "disc",
    "three_discs",
    "annulus",
    "jumps",
    "adaptive",
    "inner_loop",
    "regularized",
    "minimization",
    "closed_forms",
    "crystalline",
    "separate_by_size",
    "inverse_source",
)


def run(name: str) -> Report:
    """Run a demo, which reads the same command line as this script."""
    report = runpy.run_path(str(HERE / f"{name}.py"), run_name="__main__")["report"]
    gc.collect()  # frees its meshes and solvers on all ranks at once
    return report


def with_tables(page: str, tables: dict[str, list[Row]]) -> str:
    """The page with each table written anew under its line `<!-- table: NAME -->`."""
    for name, rows in tables.items():
        marker = f"<!-- table: {name} -->\n"
        before, after = page.split(marker)
        page = before + marker + markdown(rows) + re.sub(r"\A(\|.*\n)*", "", after)
    return page


if __name__ == "__main__":
    quick = Report(__doc__).quick
    reports = [run(name) for name in DEMOS]
    if not quick and MPI.COMM_WORLD.rank == 0:
        page = HERE.parent / "docs" / "validation.md"
        for report in reports:
            page.write_text(with_tables(page.read_text(encoding="utf-8"), report.tables), encoding="utf-8")
            for figure in report.figures:
                shutil.copyfile(figure, page.parent / "figures" / figure.name)
