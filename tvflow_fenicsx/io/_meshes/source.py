"""A file as a DOLFINx mesh, with its fields and groups ready to become functions and facets."""

import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem, mesh

from ..._runtime.checks import real_number
from ..._runtime.compat import create_mesh, geometry_dofmap, interpolation_points
from ..._runtime.parallel import collectively, on_root
from .._files import parsing, refuse
from .._limits import not_finite
from .blocks import equal_row_labels, fetch
from .cellwise import basis_at, cell_values, combined, from_cells, mean_at_nodes
from .mesh_data import Field, Group, MeshData, closest_name, is_bookkeeping

_ELEMENTS: dict[str | None, tuple[str, int]] = {"CR": ("CR", 1), "DG": ("DG", 1), "DG0": ("DG", 0)}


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
        """The space of an element; by default, of the continuous one that suits the cells."""
        kind = self.data.kind
        is_simplex = kind.corners == kind.dimension + 1
        suited = ("P1", "Q1") if kind.dimension == 1 else ("P1", "CR") if is_simplex else ("Q1",)
        if element not in (None, *suited, "DG", "DG0"):
            raise refuse(
                self.path,
                f"has {kind.shape} cells, so element must be {' or '.join(suited)}, or DG, not {element!r}",
            )
        return _space(self.mesh, *_ELEMENTS.get(element, ("Lagrange", 1)), components)

    def field_named(self, wanted: str | None) -> str:
        """The file's spelling of a field's name. None stands for the only field."""
        own = [
            name for name in self.data.fields if not (is_bookkeeping(name) or name in self.data.minor_fields)
        ]
        if wanted is None and len(own) == 1:
            return own[0]
        if wanted is not None and (name := closest_name(wanted, self.data.fields)) is not None:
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

    def field(self, name: str, allow_nan: bool = False) -> fem.Function:
        """A field as it is stored: continuous, constant on each cell, or of degree one with jumps."""
        return self.function_of(self.data.fields[name], name, allow_nan)

    def function_of(self, field: Field, name: str, allow_nan: bool = False) -> fem.Function:
        with collectively(self.comm), parsing(self.path, "mesh"):
            block = np.asarray(field.read())
            if block.dtype.kind not in "biuf":
                raise refuse(
                    self.path, f"the field {name!r} holds {block.dtype}, but real numbers are needed"
                )
        rows = self._corners if field.on_points else np.asarray(self.mesh.topology.original_cell_index)
        values = fetch(self.comm, block, rows)
        is_bad = np.isinf(values) if allow_nan else ~np.isfinite(values)
        self._refuse_any(name, field, rows[is_bad.any(axis=tuple(range(rows.ndim, values.ndim)))])
        if field.on_corners:
            values = values[:, self.data.kind.straight.from_vtk]
        degree = int(field.on_points or field.on_corners)
        components = math.prod(values.shape[1 + degree :])
        space = _space(self.mesh, "Lagrange" if field.on_points else "DG", degree, components)
        return from_cells(space, values.reshape(*space.dofmap.list.shape, components), name)

    def _refuse_any(self, name: str, field: Field, bad_rows: np.ndarray) -> None:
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
        """A stored field in the space of the element. "DG" holds it exactly; the others average its jumps."""
        own = stored.function_space
        space, values = self.space(element, own.dofmap.index_map_bs), cell_values(stored)
        if space.ufl_element() == own.ufl_element():
            return stored
        if element == "DG0":
            raise refuse(
                self.path, f"the field {stored.name!r} is not constant on each cell; use DG, not DG0"
            )
        if element == "DG":
            return from_cells(space, values, stored.name)
        if own.ufl_element().degree == 1:
            values = combined(basis_at(own, interpolation_points(space)), values)
        if not own.ufl_element().discontinuous:
            return from_cells(space, values, stored.name)
        return mean_at_nodes(space, values, stored.name)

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
