"""The refined mesh in a checkpoint."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._discretisation.geometry import cell_keys
from .._refinement import Descendant, Original, Plan
from .._refinement.lineage import owned_points
from .._runtime.parallel import on_root
from .container import read_table, reading, write_table
from .header import read_header, require_settings


def numbers_of(plan: Plan) -> dict[str, Any]:
    return {"tightness": plan.tightness, "tolerance": plan.tolerance, "failure": plan.failure}


def write_mesh(file: Any, fine: Descendant) -> None:
    domain, points = fine.domain, owned_points(fine.domain)
    write_table(file, domain.comm, "mesh_cells", cell_keys(domain), fine.table())
    keys = domain.geometry.input_global_indices[: len(points)].astype(np.int64)
    write_table(file, domain.comm, "mesh_points", keys, {"x": points})


def load_plan(path: str | os.PathLike[str], original: Original, asked: Mapping[str, Any]) -> Plan:
    """What the passes of the stored flow arrived at, with its mesh spread over these ranks. Collective."""
    path, model = Path(path), original.domain
    with reading(path, model.comm) as file:
        header = read_header(file, model.comm, path)
        require_settings(path, header, {"cell type": model.topology.cell_type.name, **asked})
        cells, points = (
            _stretch(file, model.comm, "mesh_cells"),
            _stretch(file, model.comm, "mesh_points")["x"],
        )
        numbers = header["refinement"]
    if points.shape[1] == model.geometry.dim:
        fine = Descendant.from_tables(model, cells, points)
        if original.is_ancestor_of(fine):
            return Plan(fine, **numbers)
    raise ValueError(f"{path} is from a flow with another mesh")


def _stretch(file: Any, comm: MPI.Comm, name: str) -> dict[str, np.ndarray]:
    """This rank's even share of a table whose keys count from zero."""
    count = on_root(comm, lambda: len(file[name]["key"]))
    keys = np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
    table = read_table(file, comm, name, keys)
    if table is None:
        raise KeyError(f"{name} lacks rows")
    return table
