"""What a checkpoint holds. docs/api.md describes the format."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from .._discretisation.fields import Distribution, Field
from .._discretisation.forms import cellwise_values
from .._discretisation.geometry import Geometry, batches, owned_cells
from .._discretisation.reference import ReferenceCell
from .._discretisation.validation import owned_values
from .._evolution import AdaptiveEvolution, FixedEvolution
from .._runtime.parallel import collectively, everywhere, on_root, reduced
from .._setup.workspace import Workspace
from .container import read_table, reading, write_table, writing

FORMAT, FORMAT_VERSION = "tvflow_fenicsx checkpoint", 1
_HISTORY = np.dtype(
    [
        ("index", "i8"),
        *((name, "f8") for name in ("t", "dt", "energy", "gap", "error_bound")),
        ("iterations", "i8"),
    ]
)
_MISMATCHES = {
    "position": "another mesh",
    "centre": "another mesh",
    "boundary": "other Dirichlet conditions",
    "coefficient": "another coefficient",
}

type Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Parts:
    """The parts of a flow that a checkpoint reads and restores."""

    workspace: Workspace
    evolution: FixedEvolution | AdaptiveEvolution
    u: fem.Function
    z: fem.Function
    has_source: bool

    @property
    def comm(self) -> MPI.Comm:
        return self.workspace.operator.comm


def _settings(parts: Parts) -> dict[str, Any]:
    """All that the stored bound depends on, but for fields. Any certified solver may continue a run."""
    workspace, evolution = parts.workspace, parts.evolution
    coefficient = workspace.operator.coefficient
    return {
        "cell type": workspace.space.mesh.topology.cell_type.name,
        "element": "Lagrange" if ReferenceCell(workspace.space).is_conforming else "CR",
        "value shape": list(parts.u.ufl_shape),
        "dual shape": list(workspace.operator.layout.dual_shape),
        "t_end": evolution.rule.stops[-1],
        "times": list(evolution.rule.stops[:-1]),
        "dt": evolution.rule.dt if isinstance(evolution, FixedEvolution) else None,
        "mass": "lumped" if workspace.operator.is_lumped else "consistent",
        "norm": workspace.operator.layout.norm,
        "coefficient": coefficient.values[0, 0].tolist() if coefficient.is_constant else "field",
        "rtol": workspace.settings.rtol,
        "atol": workspace.settings.atol,
        "source": parts.has_source,
        "stopping rule": "certificate"
        if workspace.settings.solver._meets_tolerance
        else "residual_constants",
    }


def _keys(space: fem.FunctionSpace) -> dict[str, np.ndarray]:
    """A cell's key is its place in the mesh's input. A node's is its first place among the cells' nodes."""
    domain, index_map = space.mesh, space.dofmap.index_map
    count = len(owned_cells(domain))
    try:
        cells = np.array(domain.topology.original_cell_index[:count], dtype=np.int64)
    except RuntimeError:
        cells = np.empty(0, np.int64)
    if not everywhere(
        domain.comm, len(cells) == count
    ):  # a submesh has no input; it loads on its own partition
        cells = np.arange(*domain.topology.index_map(domain.topology.dim).local_range, dtype=np.int64)
    nodes = space.dofmap.list[:count]
    negated = Field(Distribution(domain.comm, index_map.size_local, index_map.ghosts, 1))
    negated.local[:] = -np.inf
    np.maximum.at(negated.local, nodes, -(cells[:, None] * nodes.shape[1] + np.arange(nodes.shape[1])))
    negated.vec.ghostUpdate(PETSc.InsertMode.MAX_VALUES, PETSc.ScatterMode.REVERSE)
    return {"nodes": (-negated.owned).astype(np.int64), "cells": cells}


def _problem_columns(parts: Parts) -> dict[str, Columns]:
    """The mesh, the conditions and the coefficient: compared on loading, to within round-off."""
    space, frame, coefficient = (
        parts.workspace.space,
        parts.evolution.frame,
        parts.workspace.operator.coefficient,
    )
    geometry, cells = Geometry(space.mesh, ReferenceCell(space)), owned_cells(space.mesh)
    centres = np.empty((len(cells), geometry.ambient))
    for batch in batches(len(cells)):
        centres[batch] = geometry.coordinates(cells[batch]).mean(axis=0).T
    boundary = np.full(len(parts.evolution.v), np.nan)
    frame.restore_boundary(boundary)
    positions = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, : geometry.ambient]
    columns = {
        "nodes": {"position": positions, "boundary": boundary.reshape(-1, space.dofmap.index_map_bs)},
        "cells": {"centre": centres},
    }
    if not coefficient.is_constant:
        shape = (len(cells), len(geometry.reference.vertices), *coefficient.values.shape[2:])
        columns["cells"]["coefficient"] = np.broadcast_to(coefficient.values, shape)
    return columns


def _nodal_state(parts: Parts) -> Columns:
    """Views of the flow's own arrays."""
    evolution = parts.evolution
    arrays = {
        "u": owned_values(parts.u),
        "v": evolution.v,
        "load": evolution.load,
        "velocity": evolution.velocity,
    }
    return {name: array.reshape(-1, evolution.operator.layout.components) for name, array in arrays.items()}


def _dual_rows(parts: Parts) -> np.ndarray:
    return parts.z.function_space.dofmap.list[owned_cells(parts.workspace.space.mesh)]


def save(
    path: str | os.PathLike[str],
    parts: Parts,
    history: Sequence[tuple[Any, ...]],
    notes: Mapping[str, Any] | None,
) -> None:
    evolution, comm = parts.evolution, parts.comm
    proposal = evolution.rule.proposal if isinstance(evolution, AdaptiveEvolution) else math.inf
    state = {
        "t": evolution.t,
        "accumulated": evolution.accumulated,
        "level": evolution.frame.level.ravel().tolist(),
        "unspent_drift": evolution.frame.unspent_drift.ravel().tolist(),
        "scale": evolution.frame.scale,
        "at_level": evolution.at_level,
        "next_dt": proposal if math.isfinite(proposal) else None,
    }
    with collectively(comm):
        header = json.dumps({"settings": _settings(parts), "state": state, "notes": dict(notes or {})})
    keys, tables = _keys(parts.workspace.space), _problem_columns(parts)
    tables["nodes"] |= _nodal_state(parts)
    tables["cells"]["z"] = cellwise_values(parts.z)[_dual_rows(parts)]
    with writing(Path(path), comm) as file:
        with collectively(comm):
            if file:
                file.attrs["format"], file.attrs["format_version"] = np.bytes_(FORMAT), FORMAT_VERSION
                file.create_dataset("header", data=np.frombuffer(header.encode(), np.uint8), fletcher32=True)
                file.create_dataset(
                    "history", data=np.array(history, _HISTORY), maxshape=(None,), fletcher32=True
                )
        for name, columns in tables.items():
            write_table(file, comm, name, keys[name], columns)


def _header(file: Any, path: Path) -> dict[str, Any]:
    if file.attrs.get("format") != FORMAT.encode():
        raise ValueError(f"{path} is no checkpoint of tvflow_fenicsx")
    if file.attrs["format_version"] != FORMAT_VERSION:
        raise ValueError(
            f"{path} has checkpoint format {file.attrs['format_version']}, but this release reads format "
            f"{FORMAT_VERSION}; upgrade tvflow_fenicsx"
        )
    return json.loads(file["header"][:].tobytes())


def read_notes(path: str | os.PathLike[str], comm: MPI.Comm) -> dict[str, Any]:
    """The notes that were saved with a checkpoint."""
    with reading(Path(path), comm) as file:
        return on_root(comm, lambda: _header(file, Path(path)))["notes"]


def _agree(comm: MPI.Comm, stored: np.ndarray, present: np.ndarray) -> bool:
    size = reduced(comm, np.fmax.reduce(np.abs(present), axis=None, initial=0.0), MPI.MAX)
    close = stored.shape == present.shape and np.allclose(stored, present, 0, 1e-13 * size, equal_nan=True)
    return everywhere(comm, close)


def load(path: str | os.PathLike[str], parts: Parts) -> list[tuple[Any, ...]]:
    """Restore the flow's state, and return its history. A file that is refused changes nothing."""
    comm, tables = parts.comm, {}
    with reading(Path(path), comm) as file:
        header = on_root(comm, lambda: _header(file, Path(path)))
        for name, value in _settings(parts).items():
            if (stored := header["settings"][name]) != value:
                kind = "another mesh" if name in ("cell type", "dual shape") else "other settings"
                raise ValueError(f"{path} is from a flow with {kind}: its {name} is {stored}, not {value}")
        keys = _keys(parts.workspace.space)
        for name, present in _problem_columns(parts).items():
            table = read_table(file, comm, name, keys[name])
            if table is None:
                raise ValueError(f"{path} is from a flow with another mesh")
            for column, values in present.items():
                if not _agree(comm, table[column], values):
                    raise ValueError(f"{path} is from a flow with {_MISMATCHES[column]}")
            tables[name] = table
        nodal = [(array, tables["nodes"][name]) for name, array in _nodal_state(parts).items()]
        dual, history = tables["cells"]["z"], on_root(comm, lambda: file["history"][:].tolist())

    for array, values in nodal:
        array[:] = values
    cellwise_values(parts.z)[_dual_rows(parts)] = dual
    parts.u.x.scatter_forward()
    parts.z.x.scatter_forward()
    evolution, state = parts.evolution, header["state"]
    parts.workspace.operator.import_dual(parts.z.x.array, evolution.dual)
    evolution.t, evolution.steps = state["t"], len(history)
    evolution.accumulated, evolution.at_level = state["accumulated"], state["at_level"]
    evolution.frame.level, evolution.frame.scale = np.array(state["level"])[:, None], state["scale"]
    evolution.frame.unspent_drift = np.array(state["unspent_drift"])[:, None]
    if isinstance(evolution, AdaptiveEvolution):
        evolution.rule.proposal = state["next_dt"] or math.inf
    return history
