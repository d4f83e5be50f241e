"""The fields of a flow as tables, with keys that do not depend on the partition."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._discretisation.fields import Distribution, Field
from .._discretisation.forms import cellwise_values
from .._discretisation.geometry import batches, cell_keys, owned_cells
from .._discretisation.reference import ReferenceCell
from .._evolution import Run
from .._runtime.compat import geometry_dofmap, interpolation_points

type Tables = dict[str, dict[str, np.ndarray]]


def keys_of(run: Run) -> dict[str, np.ndarray]:
    """A cell's key is its place in the mesh's input. A node's is its first place among the cells' nodes."""
    space, operator = run.workspace.space, run.workspace.operator
    index_map, cells = space.dofmap.index_map, cell_keys(space.mesh)
    nodes = space.dofmap.list[: len(cells)]
    negated = Field(Distribution(run.comm, index_map.size_local, index_map.ghosts, 1))
    negated.local[:] = -np.inf
    np.maximum.at(negated.local, nodes, -(cells[:, None] * nodes.shape[1] + np.arange(nodes.shape[1])))
    negated.vec.ghostUpdate(PETSc.InsertMode.MAX_VALUES, PETSc.ScatterMode.REVERSE)
    keys = {"nodes": (-negated.owned).astype(np.int64), "cells": cells}
    if operator.is_discontinuous:
        keys["held"] = (
            cells[operator.held[:, 0]] * len(ReferenceCell(space).facets()[0]) + operator.held[:, 1]
        )
    return keys | {part.name: part.keys() for part in operator.parts[1:]}


def _places(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Of the owned nodes and of the centres of the owned cells, on the mesh as the run found it."""
    space, x = run.workspace.space, run.coordinates
    basis = ReferenceCell(space).geometry_basis(interpolation_points(space))
    cell_nodes, index_map = geometry_dofmap(space.mesh), space.dofmap.index_map
    positions = np.empty((index_map.size_local + index_map.num_ghosts, x.shape[1]))
    centres = np.empty((len(cell_nodes), x.shape[1]))
    for batch in batches(len(cell_nodes)):
        coordinates = x[cell_nodes[batch]]
        positions[space.dofmap.list[batch]], centres[batch] = basis @ coordinates, coordinates.mean(axis=1)
    return positions[: index_map.size_local], centres[: len(owned_cells(space.mesh))]


def problem_tables(run: Run) -> Tables:
    """The mesh, the conditions and the energy: compared on loading, to within round-off."""
    operator, frame, reference = (
        run.workspace.operator,
        run.evolution.frame,
        ReferenceCell(run.workspace.space),
    )
    components, (positions, centres) = operator.layout.components, _places(run)
    strong = np.full(len(run.evolution.v), np.nan)
    frame.restore_boundary(strong)
    tables = {
        "nodes": {"position": positions, "boundary": strong.reshape(-1, components)},
        "cells": {"centre": centres},
    }
    for name, field in ("coefficient", operator.coefficient), ("diffusion", operator.diffusion):
        if field is not None and not field.is_constant:
            shape = (len(centres), len(reference.vertices), *field.values.shape[2:])
            tables["cells"][name] = np.broadcast_to(field.values, shape)
    if operator.is_discontinuous:
        shape = (len(operator.held), reference.facets()[0].shape[1], components)
        tables["held"] = {"boundary": frame.boundary.held.reshape(shape)}
    return tables


def nodal_state(run: Run) -> dict[str, np.ndarray]:
    """Views of the run's own arrays."""
    evolution = run.evolution
    arrays = {"u": run.published, "v": evolution.v, "load": evolution.load, "velocity": evolution.velocity}
    return {name: array.reshape(-1, evolution.operator.layout.components) for name, array in arrays.items()}


def _dual_rows(run: Run) -> np.ndarray:
    return run.z.function_space.dofmap.list[owned_cells(run.workspace.space.mesh)]


def dual_tables(run: Run) -> Tables:
    operator = run.workspace.operator
    others = zip(operator.parts[1:], operator.slices(run.evolution.dual)[1:], strict=True)
    tables = {part.name: {"z": part.export_dual(dual)} for part, dual in others}
    return tables | {"cells": {"z": cellwise_values(run.z)[_dual_rows(run)]}}


def restore_dual(run: Run, tables: Tables) -> None:
    """The inverse of `dual_tables`. Collective."""
    operator, dual = run.workspace.operator, run.evolution.dual
    cellwise_values(run.z)[_dual_rows(run)] = tables["cells"]["z"]
    run.z.x.scatter_forward()
    operator.import_dual(run.z.x.array, dual)
    for part, share in zip(operator.parts[1:], operator.slices(dual)[1:], strict=True):
        part.import_dual(tables[part.name]["z"], share)
