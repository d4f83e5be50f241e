"""A file as a DOLFINx mesh, with its fields and groups ready to become functions and facets."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem, mesh

from ..._average import average
from ..._runtime.checks import real_number
from ..._runtime.compat import create_mesh, geometry_dofmap
from ..._runtime.parallel import collectively, on_root
from .._files import parsing, refuse
from .._limits import not_finite
from .blocks import equal_row_labels, fetch
from .mesh_data import Field, Group, MeshData, closest_name, is_bookkeeping


class Source:
    """The mesh of a file. Every method is collective."""

    def __init__(self, path: Path, data: MeshData, comm: MPI.Comm) -> None:
        self.path, self.data, self.comm = path, data, comm

    @cached_property
    def mesh(self) -> mesh.Mesh:
        kind, points = self.data.kind, np.ascontiguousarray(self.data.points)
        cells = np.ascontiguousarray(self.data.cells[:, kind.from_vtk])
        return create_mesh(self.comm, cells, points, kind.domain(points.shape[1]))

    @cached_property
    def _corners(self) -> np.ndarray:
        """For each local cell, the file's indices of its corner points."""
        nodes = geometry_dofmap(self.mesh)[:, : self.data.kind.corners]
        return np.asarray(self.mesh.geometry.input_global_indices)[nodes]

    def space(self, element: str | None, components: int = 1) -> fem.FunctionSpace:
        """The space of "P1", "Q1" or "CR"; by default, of the continuous element that suits the cells."""
        kind = self.data.kind
        suited = (
            ("P1", "Q1")
            if kind.dimension == 1
            else ("P1", "CR")
            if kind.corners == kind.dimension + 1
            else ("Q1",)
        )
        if element is not None and element not in suited:
            raise refuse(
                self.path,
                f"has {kind.shape} cells, so element must be {' or '.join(suited)}, not {element!r}",
            )
        return _space(self.mesh, "CR" if element == "CR" else "Lagrange", 1, components)

    def field_named(self, wanted: str | None) -> str:
        """The file's spelling of a field's name. None stands for the only field."""
        own = [name for name in self.data.fields if not is_bookkeeping(name)]
        name = (
            closest_name(wanted, self.data.fields)
            if wanted is not None
            else own[0]
            if len(own) == 1
            else None
        )
        if name is not None:
            return name
        present = (
            f"its fields are {', '.join(map(repr, self.data.fields))}"
            if self.data.fields
            else "it has no fields"
        )
        if wanted is not None:
            raise refuse(self.path, f"has no field {wanted!r}; {present}")
        groups = on_root(self.comm, lambda: _listed(self.data.cell_groups(), "cells"))
        raise refuse(
            self.path, f"choose the datum with --field, --values or --formula: {present}, and {groups}"
        )

    def field(self, name: str) -> fem.Function:
        """A field as it is stored: continuous if it is on the points, and else constant on each cell."""
        return self.function_of(self.data.fields[name], name)

    def function_of(self, field: Field, name: str) -> fem.Function:
        with collectively(self.comm), parsing(self.path, "mesh"):
            block = np.asarray(field.read())
            if block.dtype.kind not in "biuf":
                raise refuse(
                    self.path, f"the field {name!r} holds {block.dtype}, but real numbers are needed"
                )
        rows = (
            self._corners if field.on_points else np.asarray(self.mesh.topology.original_cell_index)[:, None]
        )
        values = fetch(self.comm, block, rows)
        components = int(np.prod(values.shape[2:]))
        values = values.reshape(*rows.shape, components)
        self._check_finite(name, field, rows[~np.isfinite(values).all(axis=2)])
        family = ("Lagrange", 1) if field.on_points else ("DG", 0)
        return from_cells(_space(self.mesh, *family, components), values, name)

    def _check_finite(self, name: str, field: Field, bad_rows: np.ndarray) -> None:
        bad = np.unique(np.concatenate(self.comm.allgather(np.unique(bad_rows))))
        if len(bad):
            place = f"{'point' if field.on_points else 'cell'} {bad[0]}"
            if field.on_points:
                place += f" ({', '.join(f'{x:.6g}' for x in fetch(self.comm, self.data.points, bad[:1])[0])})"
            raise not_finite(self.path, len(bad), f"values of the field {name!r}", place)

    def painted(self, values: Mapping[str | int, float]) -> fem.Function:
        """A value on each of some groups of cells, and zero elsewhere. Later groups cover earlier ones."""
        painting = np.empty(0)
        with collectively(self.comm):
            numbers = {
                key: real_number(f"the value of the group {key!r}", value) for key, value in values.items()
            }
            if self.comm.rank == 0:
                groups = self.data.cell_groups()
                chosen = [(self._group(groups, key, "cells"), value) for key, value in numbers.items()]
        count = self.comm.allreduce(len(self.data.cells))
        if self.comm.rank == 0:
            painting = np.zeros(count)
            for group, value in chosen:
                painting[group.members] = value
        return self.function_of(Field(False, lambda: painting), "u")

    def datum(self, stored: fem.Function, element: str | None) -> fem.Function:
        """A stored field in the space of the element. Values on cells are averaged."""
        space = self.space(element, stored.function_space.dofmap.index_map_bs)
        if stored.function_space.ufl_element().degree == 0:
            u = average(space, stored)
        elif element == "CR":
            u = fem.Function(space)
            u.interpolate(stored)
            u.x.scatter_forward()
        else:
            return stored
        u.name = stored.name
        return u

    def facets(self, key: str | int) -> np.ndarray:
        """The local facets of a group."""
        listed = on_root(self.comm, lambda: self._group(self.data.facet_groups(), key, "facets").members)
        topology, dimension = self.mesh.topology, self.data.kind.dimension
        topology.create_connectivity(dimension, dimension - 1)
        topology.create_connectivity(dimension - 1, dimension)
        sides = np.array(basix.topology(basix.CellType[self.data.kind.shape])[dimension - 1])
        own, wanted = equal_row_labels(self._corners[:, sides].reshape(-1, sides.shape[1]), listed)
        return np.unique(topology.connectivity(dimension, dimension - 1).array[np.isin(own, wanted)])

    def _group(self, groups: list[Group], key: str | int, what: str) -> Group:
        name = closest_name(str(key), (group.name for group in groups if group.name is not None))
        matches = [group for group in groups if name is not None and group.name == name]
        matches = matches or [group for group in groups if str(group.number) == str(key).strip()]
        if not matches:
            raise refuse(self.path, f"has no group {key!r} of {what}; {_listed(groups, what)}")
        return Group(None, name, np.concatenate([group.members for group in matches]))


def _listed(groups: list[Group], what: str) -> str:
    if not groups:
        return f"it has no groups of {what}"
    return f"its groups of {what} are {', '.join(map(str, groups[:40]))}{', ...' * (len(groups) > 40)}"


def _space(domain: mesh.Mesh, family: str, degree: int, components: int) -> fem.FunctionSpace:
    return fem.functionspace(domain, (family, degree) if components == 1 else (family, degree, (components,)))


def from_cells(space: fem.FunctionSpace, values: np.ndarray, name: str) -> fem.Function:
    """The function with these values, on the axes (local cell, degree of freedom, component)."""
    u = fem.Function(space, name=name)
    u.x.array.reshape(-1, space.dofmap.index_map_bs)[space.dofmap.list] = values
    u.x.scatter_forward()
    return u
