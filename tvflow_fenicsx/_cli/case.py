"""The datum, energy and boundary values that the options describe."""

import math
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from .. import examples
from .._energy import TotalVariation
from .._refine import Refine
from .._runtime.jit import compile_form
from .._runtime.memory import ranks_per_machine
from .._runtime.parallel import collectively
from .._solvers import InteriorPoint, PaperIteration, PrimalDual
from ..examples._catalogue import DEFINITIONS
from ..io._limits import admit_bytes
from ..io._meshes.loading import MESH_BYTES_PER_CELL
from ..io._meshes.source import Source
from .arguments import UsageError
from .boundary import boundary_functions, conditions_of
from .context import Context
from .inputs import (
    datum_of,
    needs_simplices,
    open_source,
    refuse_options,
    right_hand_side,
    solve_bytes_per_cell,
    stored_datum,
)

_SOLVERS = {"primal-dual": PrimalDual, "interior-point": InteriorPoint, "paper": PaperIteration}


@dataclass
class Case:
    """What is solved.

    Attributes:
        functions: "datum"; perhaps "coefficient", "diffusion" and "source"; and perhaps one of
            `boundary_functions`.
        example: The example that the datum is from.
        image_shape: The shape of the image that it is from.
        inputs: The files that it is from.
        source: Their mesh, fields and groups.
        image_axes: A letter for each axis of the image.
        field: For a datum that may have holes, the field that it is from, as stored.
    """

    functions: dict[str, fem.Function]
    example: "examples.Example | None" = None
    image_shape: tuple[int, ...] | None = None
    inputs: tuple[Path, ...] = ()
    source: Source | None = None
    image_axes: str = ""
    field: fem.Function | None = None

    @property
    def datum(self) -> fem.Function:
        return self.functions["datum"]

    def keywords(self, options: Namespace) -> dict[str, Any]:
        """The keywords that `Flow`, `minimize` and `spectrum` share, and any for the total bound."""
        bcs: Sequence[Any] = self.example.bcs if self.example else ()
        diffusion = self.functions.get("diffusion", options.diffusion)
        if diffusion is None and self.example:
            diffusion = self.example.energy.diffusion
        keywords = {
            "bcs": bcs if options.dirichlet is None else conditions_of(self.functions, options),
            "energy": TotalVariation(self._coefficient(options.coefficient), options.norm, diffusion),
            "mass": options.mass,
            "solver": _SOLVERS[options.solver]() if options.solver else None,
            "rtol": options.rtol,
            "atol": options.atol,
        }
        if options.refine:
            keywords["refine"] = Refine(rtol=options.refine, max_cells=options.max_cells)
        return keywords | ({"mesh_error": True} if options.mesh_error else {})

    def _coefficient(self, numbers: list[float] | None) -> Any:
        dimension = self.datum.function_space.mesh.geometry.dim
        if (given := self.functions.get("coefficient")) is not None:
            entries = [given[index] for index in range(given.ufl_shape[0])] if given.ufl_shape else [given]
        elif numbers is None:
            return None
        else:
            entries = numbers
        if len(entries) == 1:
            return entries[0]
        if len(entries) == dimension:
            rows = [
                [entry * (row == column) for column in range(dimension)] for row, entry in enumerate(entries)
            ]
        elif len(entries) == dimension**2:
            rows = [entries[start : start + dimension] for start in range(0, len(entries), dimension)]
        else:
            counts = " or ".join(map(str, sorted({1, dimension, dimension**2})))
            raise UsageError(f"--coefficient needs {counts} components in {dimension}D, not {len(entries)}")
        return np.array(rows) if given is None else ufl.as_matrix(rows)


def set_up(options: Namespace, context: Context, missing: bool = False) -> Case:
    """The problem of INPUT or of --example. Fills in the options that were left out. Collective.

    With `missing`, the datum may hold NaN.
    """
    source = None
    if options.example is None:
        source, image = open_source(options, context)
        stored = stored_datum(source, options, missing)
        datum = datum_of(source, stored, options, context)
        case = Case({"datum": datum}, inputs=source.data.files, source=source)
        if missing and options.values is None and options.formula is None:
            case.field = stored
        if image is not None:
            case.image_shape, case.image_axes = image.pixels.shape, image.axis_names
            case.inputs += tuple(image._upright.files)
    else:
        refuse_options(options, "field values formula data spacing channel_axis dataset", "with --example")
        case = _of_example(options, context.comm)
    _fill_defaults(options, case)
    if options.dirichlet is not None:
        case.functions |= boundary_functions(case.datum, options, source)
    if names := [entry for entry in options.coefficient or () if isinstance(entry, str)]:
        if source is None or len(options.coefficient) > 1:
            raise UsageError(
                f"--coefficient takes numbers, or the name of one field of INPUT, not {names[0]!r}"
            )
        case.functions["coefficient"] = source.field(source.field_named(names[0]))
    if isinstance(options.diffusion, str):
        if source is None:
            raise UsageError(f"--diffusion takes a number with --example, not {options.diffusion!r}")
        case.functions["diffusion"] = source.field(source.field_named(options.diffusion))
    if options.source is not None:
        case.functions["source"] = right_hand_side(case.datum.function_space, options, source)
    return case


def _fill_defaults(options: Namespace, case: Case) -> None:
    has_boxes = case.datum.function_space.mesh.topology.cell_type.name in ("quadrilateral", "hexahedron")
    options.element = options.element or ("Q1" if has_boxes else "P1")
    options.mass, options.atol = options.mass or "consistent", options.atol or 0.0
    options.norm = options.norm or (case.example.energy.norm if case.example else 2)
    if case.example is not None:
        # Refinement must be free to shorten the steps as well.
        options.dt = options.dt or ("auto" if options.refine else case.example.dt)
        options.t_end = options.t_end or case.example.t_end


def _of_example(options: Namespace, comm: MPI.Comm) -> Case:
    element = options.element or ("P1" if needs_simplices(options) else None)
    if options.resolution is not None:
        dimension = DEFINITIONS[options.example].domain.dimension
        pieces = 1 if element in (None, "Q1") else math.factorial(dimension)
        cells = options.resolution**dimension * (4 if (element, dimension) == ("DG", 2) else pieces)
        needed = cells * (MESH_BYTES_PER_CELL[dimension] + solve_bytes_per_cell(options, dimension))
        machines = len(ranks_per_machine(comm))
        with collectively(comm):
            admit_bytes(
                f"--resolution {options.resolution}", f"{cells} cells", needed / machines, options.max_memory
            )
    example = examples.create(options.example, resolution=options.resolution, element=element, comm=comm)
    return Case(
        {"datum": example.u0} | ({} if example.source is None else {"source": example.source}), example
    )


@contextmanager
def naming(options: Namespace) -> Iterator[None]:
    """Put the name of the input before what the solvers refuse, such as a degenerate cell."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{options.example or options.input}: {error}") from error


def described(datum: fem.Function) -> dict[str, Any]:
    """The size of the mesh and of the space. Collective."""
    space = datum.function_space
    domain = space.mesh
    measure = fem.assemble_scalar(compile_form(1 * ufl.dx(domain)))
    return {
        "cell_type": domain.topology.cell_type.name,
        "cells": domain.topology.index_map(domain.topology.dim).size_global,
        "nodes": domain.geometry.index_map().size_global,
        "dimension": domain.geometry.dim,
        "measure": domain.comm.allreduce(float(measure)),
        "unknowns": space.dofmap.index_map.size_global * space.dofmap.index_map_bs,
    }


def announce(options: Namespace, size: dict[str, Any], context: Context) -> None:
    """Say what `described` found."""
    ranks = context.comm.size
    context.console.say(
        f"{options.example or options.input}: {size['cells']} {size['cell_type']} cells "
        f"in {size['dimension']}D, {size['nodes']} nodes, measure {size['measure']:.8g}; "
        f"on {ranks} rank{'s' * (ranks > 1)}"
    )
