"""Put functions into the content of the file that their mesh was read from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix
import numpy as np
from dolfinx import fem

from .._files import refuse
from .cells import SOLVABLE, kind_of, shape_of, type_named
from .cellwise import combined
from .contents import CHANNELS, COLOUR, Contents
from .gathered import GatheredMesh, has_jumps, mean_at_points
from .unify import Selection


@dataclass(frozen=True, eq=False)
class Results:
    """Functions on rank 0, by their names.

    Attributes:
        on_points, on_cells: The values of continuous functions, and of cellwise constant ones.
        on_nodes: Those of DG functions, on the axes (cell, node in VTK's order, component).
    """

    mesh: GatheredMesh
    on_points: dict[str, np.ndarray]
    on_cells: dict[str, np.ndarray]
    on_nodes: dict[str, np.ndarray]

    @classmethod
    def of(cls, functions: Mapping[str, fem.Function]) -> "Results":
        """Collective."""
        mesh = GatheredMesh(next(iter(functions.values())).function_space.mesh)
        results = cls(mesh, {}, {}, {})
        for name, u in functions.items():
            if not has_jumps(u.function_space):
                results.on_points[name] = mesh.on_points(u)
            elif u.function_space.ufl_element().degree == 0:
                results.on_cells[name] = mesh.degrees_of_freedom(u)[:, 0]
            else:
                results.on_nodes[name] = mesh.on_cell_nodes(u)[:, mesh.kind.to_vtk]
        return results

    def alone(self) -> Contents:
        """With nothing but their mesh."""
        kind, points = self.mesh.kind, np.arange(len(self.mesh.points))
        cells = self.mesh.cells[:, kind.to_vtk]
        contents = Contents.of_blocks(self.mesh.points, [(type_named(kind.shape, kind.nodes), cells)])
        order = np.arange(len(cells))
        return self._put(
            contents, Selection(kind, contents.slots(order, kind.nodes), order, points, order), points
        )

    def within(self, like: Path, contents: Contents, chosen: Selection) -> Contents:
        """With all else that a file holds."""
        mesh, indices = self.mesh, self.mesh.indices
        fits = indices[-1] < len(contents.points) and np.allclose(
            contents.points[indices, : mesh.points.shape[1]], mesh.points
        )
        if fits and (self.on_cells or self.on_nodes):
            fits = np.array_equal(
                chosen.same[contents.nodes[chosen.slots]], indices[mesh.cells[:, mesh.kind.to_vtk]]
            )
        if not fits:
            raise refuse(like, "this is not the mesh that the function was read from")
        return self._put(contents, chosen, indices)

    def _put(self, contents: Contents, chosen: Selection, indices: np.ndarray) -> Contents:
        rows = np.full(len(contents.points), -1)
        rows[indices] = np.arange(len(indices))
        rows = rows[chosen.same]
        means = {
            name: mean_at_points(self.mesh.cells[:, chosen.kind.to_vtk], values, len(indices))
            for name, values in self.on_nodes.items()
        }
        for name, values in (self.on_points | means).items():
            contents = _with_field(
                contents, "point_data", name, rows >= 0, values[rows[rows >= 0]], chosen.kind.degree
            )
        if self.on_cells or self.on_nodes:
            contents, cells = _with_cells(contents, chosen)
            for name, values in self.on_cells.items():
                contents = _with_field(contents, "cell_data", name, cells, values)
        if self.on_nodes:
            contents, slots = contents.broken(), contents.slots(cells, chosen.kind.nodes).ravel()
            for name, values in self.on_nodes.items():
                contents = _with_field(contents, "point_data", name, slots, values.reshape(len(slots), -1))
            return replace(contents, places=None)
        # Parts with a jump between them would be read again as a mesh with a crack.
        contents = contents.rejoined()
        return contents if contents.places is None else contents.broken()


def _with_field(
    contents: Contents, where: str, name: str, rows: np.ndarray, values: np.ndarray, degree: int | None = None
) -> Contents:
    """Other rows keep what they had. With `degree` 1, the further nodes of curved cells are interpolated."""
    data: dict[str, Any] = {
        key: {own: entry for own, entry in getattr(contents, key).items() if own != name or key == where}
        for key in ("point_data", "cell_data")
    }
    own, count = data[where], len(contents.points if where == "point_data" else contents.types)
    is_channel = name in CHANNELS and name not in own and COLOUR in own and values.shape[1] == 1
    old = own[COLOUR][:, CHANNELS.index(name)] if is_channel else own.get(name, np.empty(0))
    merged = np.zeros((count, values.shape[1]))
    if old.size == merged.size:
        merged[:] = old.reshape(merged.shape)
    merged[rows] = values
    if degree == 1:
        _fill_curved(contents, merged, rows)
    if is_channel:
        name, merged = COLOUR, np.where(np.array(CHANNELS) == name, merged, own[COLOUR])
    if name == COLOUR and old.dtype == np.uint8 and not np.isnan(merged).any():
        merged = np.rint(merged).clip(0, 255).astype(np.uint8)
    own[name] = merged[:, 0] if merged.shape[1] == 1 else merged
    return replace(contents, **data)


def _fill_curved(contents: Contents, values: np.ndarray, is_known: np.ndarray) -> None:
    """Give each node that straightening left out the value at the nearest place of the straight cell."""
    for code, size, cells in contents.classes():
        if shape_of(code) not in SOLVABLE or size == (kind := kind_of(shape_of(code), 0)).corners:
            continue
        table = contents.nodes[contents.slots(cells, size)]
        table = table[is_known[table[:, : kind.corners]].all(axis=1)]
        nodes, first = np.unique(table, return_index=True)
        nodes, corners = nodes[~is_known[nodes]], table[first[~is_known[nodes]] // size][:, kind.from_vtk]
        element = basix.create_element(basix.ElementFamily.P, basix.CellType[kind.shape], 1)
        places, offsets = (
            np.full((len(nodes), kind.dimension), 0.3),
            contents.points[corners] - contents.points[nodes, None],
        )
        for _ in range(4):  # Gauss–Newton
            misses, *slopes = np.einsum("dpn,pni->dpi", element.tabulate(1, places)[..., 0], offsets)
            places = (
                places - np.einsum("pdi,pi->pd", np.linalg.pinv(np.stack(slopes, axis=-1)), misses)
            ).clip(0, 1)
        weights = element.tabulate(0, places)[0, :, None, :, 0].round(14).clip(0)
        values[nodes] = combined(weights / weights.sum(axis=2, keepdims=True), values[corners])[:, 0]


def _with_cells(contents: Contents, chosen: Selection) -> tuple[Contents, np.ndarray]:
    """With the cells of the solve in place of those of the highest dimension, and where they then are."""
    kind, is_lower = chosen.kind, contents.dimensions < chosen.kind.dimension
    is_whole = (contents.sizes[chosen.parents] == kind.nodes).all()
    if is_whole and np.array_equal(chosen.parents, np.flatnonzero(~is_lower)):
        return contents, chosen.parents
    groups = [
        replace(group, members=np.flatnonzero(np.isin(chosen.twins, chosen.twins[group.members])))
        for group in contents.groups
    ]
    parents, cells = np.append(chosen.parents, np.flatnonzero(is_lower)), np.arange(len(chosen.parents))
    sizes = np.where(is_lower[parents], contents.sizes[parents], kind.nodes)
    taken = replace(contents, groups=groups).take(parents, sizes)
    taken.types[cells] = type_named(kind.shape, kind.nodes)
    taken.nodes[: chosen.slots.size] = contents.nodes[chosen.slots].ravel()
    return taken, cells
