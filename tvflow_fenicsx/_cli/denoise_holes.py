"""The missing values of a datum on a mesh: NaN, and where --known is zero."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from .._runtime.parallel import collectively, everywhere, on_root
from ..io._files import refuse
from ..io._meshes.cellwise import cell_values, from_cells
from ..io._meshes.loading import load_mesh
from ..io._meshes.mesh_data import closest_name
from ..io._meshes.source import Source


@dataclass(frozen=True)
class Holes:
    """A datum, and how far each of its nodes counts.

    Attributes:
        datum: With NaN at the nodes that are missing. They have had no part in the others.
        trust: The factor of the data term at each node; None if it is 1 everywhere.
        missing: The number of nodes where it is zero.
        files: That of --known, if it is one.
        stored: The space of the field in INPUT; None for --values and --formula.
    """

    datum: fem.Function
    trust: fem.Function | None = None
    missing: int = 0
    files: tuple[Path, ...] = ()
    stored: fem.FunctionSpace | None = None

    def reopen(self, u: fem.Function, original: fem.Function) -> None:
        """Give u the original's values at the missing nodes."""
        if self.trust is not None:
            width, lacks = u.function_space.dofmap.index_map_bs, self.trust.x.array == 0
            u.x.array.reshape(-1, width)[lacks] = original.x.array.reshape(-1, width)[lacks]


def holes_of(datum: fem.Function, stored: fem.Function | None, source: Source, options: Namespace) -> Holes:
    """Collective."""
    files: tuple[Path, ...] = ()
    trust = fem.Function(source.space(options.element), name="known")
    trust.x.array[:] = 1
    space = None if stored is None else stored.function_space
    if options.known is not None:
        known, files = _known(source, options)
        trust.x.array[:] = source.datum(known, options.element).x.array
        if stored is not None:
            values = cell_values(source.datum(_masked_field(source, known, stored), options.element))
            datum = from_cells(datum.function_space, values, datum.name)
    width = datum.function_space.dofmap.index_map_bs
    trust.x.array[np.isnan(datum.x.array).reshape(-1, width).any(axis=1)] = 0
    if everywhere(source.comm, (trust.x.array == 1).all()):
        return Holes(datum, files=files, stored=space)
    masked = datum.copy()
    masked.x.array.reshape(-1, width)[trust.x.array == 0] = np.nan
    owned = trust.x.array[: trust.function_space.dofmap.index_map.size_local]
    return Holes(masked, trust, source.comm.allreduce(int((owned == 0).sum())), files, space)


def _known(source: Source, options: Namespace) -> tuple[fem.Function, tuple[Path, ...]]:
    """A field of INPUT, or the one field of another file. Integers say only whether a value is known."""
    path, comm = Path(options.known), source.comm
    if (name := closest_name(options.known, source.data.fields)) is not None:
        field = source.data.fields[name]
    elif on_root(comm, path.exists):
        data = load_mesh(options.input, comm, options.max_memory, lambda dimension: 0, data=path)
        added = [field for key, field in data.fields.items() if key not in source.data.fields]
        if len(added) != 1:
            raise refuse(path, f"--known needs one field that INPUT has not, but this file adds {len(added)}")
        field = added[0]
    else:
        fields = ", ".join(map(repr, source.data.fields))
        raise ValueError(f"--known {options.known}: no such file, and no field of {options.input} ({fields})")
    known = source.function_of(field, "known", allow_nan=True)
    with collectively(comm):
        values = np.nan_to_num(known.x.array, copy=False)
        if known.ufl_shape or (values < 0).any():
            raise ValueError(
                f"--known {options.known}: one value is needed at each place, and none below zero"
            )
        block = np.asarray(field.read())
    if comm.allreduce(block.size > 0 and block.dtype.kind != "f", op=MPI.LOR):
        values[:] = values > 0
    return known, (path,) if name is None else ()


def _masked_field(source: Source, known: fem.Function, stored: fem.Function) -> fem.Function:
    """The datum as it is stored, with NaN where it is not known: on a cell, where any corner is not."""
    element = stored.function_space.ufl_element()
    if element.degree == 0:
        lacks = (cell_values(known) == 0).any(axis=1, keepdims=True)
    else:
        lacks = cell_values(source.datum(known, "DG" if element.discontinuous else None)) == 0
    return from_cells(stored.function_space, np.where(lacks, np.nan, cell_values(stored)), stored.name)
