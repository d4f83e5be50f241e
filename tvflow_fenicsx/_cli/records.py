"""The tables and the summary of a run. Only rank 0 calls these."""

import csv
import dataclasses
import io
import json
import os
import platform
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numba
import numpy as np
from petsc4py import PETSc

from .. import __version__
from .._flow import Step
from ..io._files import write_bytes


def _as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Replace a CSV file in one step."""
    write_bytes(path, _as_csv([columns, *rows]))


def write_history(path: Path, history: Iterable[Step]) -> None:
    """A row for each step, with the fields of `Step` as columns."""
    write_table(path, [field.name for field in dataclasses.fields(Step)], map(dataclasses.astuple, history))


def append_step(path: Path, step: Step) -> None:
    """Add a whole row, or on a full disk nothing."""
    length = path.stat().st_size
    try:
        with path.open("ab") as file:
            file.write(_as_csv([dataclasses.astuple(step)]))
    except OSError as error:
        os.truncate(path, length)
        raise OSError(error.errno, f"cannot write: {error.strerror}", str(path)) from error


def settings_of(options: Namespace) -> dict[str, Any]:
    """The options that shape the results, as JSON holds them."""
    passing = ("output", "force", "progress", "quiet", "max_memory")
    return json.loads(
        json.dumps({name: value for name, value in vars(options).items() if name not in passing}, default=str)
    )


def write_summary(path: Path, options: Namespace, ranks: int, **results: Any) -> None:
    """The results with the settings and versions that gave them."""
    versions = {
        "tvflow_fenicsx": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": "{} {}.{}.{}".format(MPI.get_vendor()[0], *MPI.get_vendor()[1]),
        "numpy": np.__version__,
        "numba": numba.__version__,
    }
    summary = results | {"ranks": ranks, "settings": settings_of(options), "versions": versions}
    write_bytes(path, (json.dumps(summary, indent=2) + "\n").encode())
