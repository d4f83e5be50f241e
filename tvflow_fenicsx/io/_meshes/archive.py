"""Functions with their mesh in one HDF5 file, exactly, to be read again on any number of ranks."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..._runtime.parallel import collectively, on_root
from .._files import open_arrays, parsing, write_arrays
from .blocks import fetch, share_of
from .cells import kind_of
from .cellwise import from_cells
from .gathered import GatheredMesh
from .mesh_data import MeshData
from .source import Source


def save_functions(path: Path, functions: Mapping[str, fem.Function]) -> None:
    """Store functions on one mesh, cell by cell. Collective."""
    domain = next(iter(functions.values())).function_space.mesh
    mesh = GatheredMesh(domain)
    arrays = {f"functions/{name}": mesh.degrees_of_freedom(u) for name, u in functions.items()}
    arrays |= {"points": mesh.points, "cells": mesh.cells[:, mesh.kind.to_vtk]}
    elements = {}
    for name, u in functions.items():
        element = u.function_space.ufl_element()
        family = "DG" if element.discontinuous else element.element_family.name
        elements[name] = [family, element.degree, *u.ufl_shape]
    on_root(
        domain.comm, lambda: write_arrays(path, arrays, shape=mesh.kind.shape, elements=json.dumps(elements))
    )


def load_functions(path: Path, comm: MPI.Comm) -> dict[str, fem.Function]:
    """The functions, on a new mesh with the same order of cells and points. Collective.

    Functions of one element share their space.
    """
    with collectively(comm), parsing(path, "HDF5"), open_arrays(path) as file:
        elements = json.loads(file.attrs["elements"])
        names = ["points", "cells", *(f"functions/{name}" for name in elements)]
        points, cells, *blocks = (file[name][share_of(comm, len(file[name]))] for name in names)
        data = MeshData(kind_of(file.attrs["shape"], cells.shape[1]), points, cells)
    domain = Source(path, data, comm).mesh
    originals = np.asarray(domain.topology.original_cell_index)

    @functools.cache
    def space(family: str, degree: int, *shape: int) -> fem.FunctionSpace:
        return fem.functionspace(domain, (family, degree, shape) if shape else (family, degree))

    return {
        name: from_cells(space(*element), fetch(comm, block, originals), name)
        for (name, element), block in zip(elements.items(), blocks, strict=True)
    }
