"""Save a run, and restore it. docs/checkpoints.md describes the format."""

import copy
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._discretisation.geometry import owned_cells
from .._discretisation.validation import owned_values
from .._evolution import Run
from .._refinement import Plan
from .._runtime.parallel import collectively, everywhere, on_root, reduced
from .container import read_table, reading, write_table, writing
from .header import read_header, require_settings, restore_state, settings_of, state_of, write_header
from .refined import numbers_of, write_mesh
from .tables import Tables, dual_tables, keys_of, nodal_state, problem_tables, restore_dual

_HISTORY = np.dtype(
    [
        ("index", "i8"),
        *((name, "f8") for name in ("t", "dt", "energy", "gap", "error_bound")),
        ("iterations", "i8"),
        ("total_bound", "f8"),
    ]
)
_MISMATCHES = {
    "boundary": "other Dirichlet conditions",
    "held": "other Dirichlet conditions",
    "coefficient": "another coefficient",
    "diffusion": "another diffusion",
}

type History = list[tuple[Any, ...]]


def save(
    path: str | os.PathLike[str],
    run: Run,
    asked: Mapping[str, Any],
    plan: Plan | None,
    history: Sequence[tuple[Any, ...]],
    notes: Mapping[str, Any] | None,
) -> None:
    """`asked` are the user's tolerances, and `plan` is what refinement has made of them."""
    header = {"settings": settings_of(run) | dict(asked), "state": state_of(run)}
    keys, tables = keys_of(run), problem_tables(run)
    for name, columns in dual_tables(run).items():
        tables.setdefault(name, {}).update(columns)
    tables["nodes"] |= nodal_state(run)
    if run.whole_error is not None:
        header["whole_error"], parts = run.whole_error.state()
        tables["cells"]["whole_error"] = parts.x.array[_cell_nodes(parts)]
    if plan is not None:
        header["refinement"] = numbers_of(plan)
    with collectively(run.comm):
        text = json.dumps(header | {"notes": dict(notes or {})})
    with writing(Path(path), run.comm) as file:
        with collectively(run.comm):
            if file:
                write_header(file, text)
                rows = np.array(history, _HISTORY)
                file.create_dataset("history", data=rows, maxshape=(None,), fletcher32=True)
        for name, columns in tables.items():
            write_table(file, run.comm, name, keys[name], columns)
        if plan is not None:
            write_mesh(file, plan.mesh)


def _cell_nodes(function: Any) -> np.ndarray:
    return function.function_space.dofmap.list[owned_cells(function.function_space.mesh), 0]


def load(path: str | os.PathLike[str], run: Run, asked: Mapping[str, Any]) -> History:
    """Restore the run's state, and return its history. A file that is refused changes nothing."""
    path, comm = Path(path), run.comm
    with reading(path, comm) as file:
        header = read_header(file, comm, path)
        require_settings(path, header, {"refine": asked["refine"], **settings_of(run), **asked})
        # Values that change in time differ from those that the flow was made with.
        values_vary = run.inputs.values_have_changed or header["state"].get("values_have_changed", False)
        tables = _read_tables(file, path, run, values_vary)
        nodal = [(array, tables["nodes"][name]) for name, array in nodal_state(run).items()]
        history = on_root(comm, lambda: file["history"][:].tolist())

    evolution = run.evolution
    evolution.frame = copy.copy(evolution.frame)
    if values_vary:
        old, held = evolution.frame.boundary, tables.get("held", {}).get("boundary", np.empty(0))
        stored = replace(old, values=tables["nodes"]["boundary"].ravel()[old.fixed], held=held.ravel())
        evolution.frame = evolution.frame.with_boundary(stored, evolution.v)
    for array, values in nodal:
        array[:] = values
    owned_values(run.u)[:] = run.published
    run.u.x.scatter_forward()
    restore_dual(run, tables)
    restore_state(run, header["state"], history)
    if run.whole_error is not None:
        parts = run.whole_error.state()[1]
        parts.x.array[_cell_nodes(parts)] = tables["cells"]["whole_error"]
        run.whole_error.restore(header["whole_error"], parts, run.u)
    return history


def _read_tables(file: Any, path: Path, run: Run, values_vary: bool) -> Tables:
    """This rank's rows, once they are known to be of the same problem."""
    tables, problem = {}, problem_tables(run)
    for name, keys in keys_of(run).items():
        table = read_table(file, run.comm, name, keys)
        if table is None:
            raise ValueError(f"{path} is from a flow with {_MISMATCHES.get(name, 'another mesh')}")
        for column, present in problem.get(name, {}).items():
            stored = table[column]
            if column == "boundary" and values_vary:
                stored, present = 0 * stored, 0 * present
            if not _agree(run.comm, stored, present):
                raise ValueError(f"{path} is from a flow with {_MISMATCHES.get(column, 'another mesh')}")
        tables[name] = table
    return tables


def _agree(comm: MPI.Comm, stored: np.ndarray, present: np.ndarray) -> bool:
    size = reduced(comm, np.fmax.reduce(np.abs(present), axis=None, initial=0.0), MPI.MAX)
    close = stored.shape == present.shape and np.allclose(stored, present, 0, 1e-13 * size, equal_nan=True)
    return everywhere(comm, close)
