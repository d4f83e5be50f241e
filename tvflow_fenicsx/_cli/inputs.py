"""Read INPUT as the options ask."""

import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from .._runtime.memory import ranks_per_machine
from .._runtime.parallel import collectively, on_root
from ..io._image import Image, is_image, load_image
from ..io._images.as_mesh import grid_of
from ..io._meshes.cellwise import cell_values, from_cells
from ..io._meshes.loading import MESH_BYTES_PER_CELL, load_mesh
from ..io._meshes.mesh_data import Field, closest_name
from ..io._meshes.source import Source
from .arguments import UsageError
from .context import Context
from .formula import evaluate, evaluate_within, is_formula
from .pixels import cells_of

# What a solve needs for each cell and component, above the mesh, in each dimension.
SOLVE_BYTES_PER_CELL = {1: 200, 2: 300, 3: 900}
_FACTOR_FOR_JUMPS, _FACTOR_FOR_TOTAL_BOUND = 3, 8
_BYTES_PER_COPY = 24  # each rank holds every value of an image, and of its result


def refuse_options(options: Namespace, names: str, reason: str) -> None:
    """Refuse the options, given by their names in `options`, that the user has set."""
    if given := [name for name in names.split() if getattr(options, name, None) is not None]:
        raise UsageError(
            f"{', '.join('--' + name.replace('_', '-') for name in given)} cannot be used {reason}"
        )


def needs_simplices(options: Namespace) -> bool:
    """Whether a mesh that the command makes itself must be of triangles or tetrahedra."""
    return options.element in ("P1", "CR") or bool(options.mesh_error or options.refine)


def solve_bytes_per_cell(options: Namespace, dimension: int) -> float:
    """An estimate for the solve that the options ask for."""
    factor = _FACTOR_FOR_JUMPS if options.element == "DG" else 1
    factor += _FACTOR_FOR_TOTAL_BOUND if options.mesh_error or options.refine else 0
    return factor * SOLVE_BYTES_PER_CELL[dimension]


def input_is_image(options: Namespace, comm: MPI.Comm) -> bool:
    """Whether INPUT is an image, once the options are known to suit it."""
    if on_root(comm, lambda: is_image(options.input)):
        refuse_options(options, "field values formula data", f"with the image {options.input}")
        return True
    return False


def read_pixels(options: Namespace, context: Context, work_per_value: Callable[[int], float]) -> Image:
    """The whole image on every rank, with the spacing that is to be used."""
    ranks = ranks_per_machine(context.comm)
    with collectively(context.comm):
        image = load_image(
            options.input,
            options.channel_axis,
            options.max_memory,
            lambda dimension: work_per_value(dimension) / len(ranks) + _BYTES_PER_COPY * (max(ranks) - 1),
            dataset=options.dataset,
            spacing_given=options.spacing is not None,
        )
    shape = image.pixels.shape[: image.channel_axis]
    if options.spacing is not None:
        if len(options.spacing) not in (1, len(shape)):
            raise UsageError(
                f"--spacing needs 1 or {len(shape)} numbers for {options.input}, of shape {shape}"
            )
        image = replace(image, spacing=tuple(options.spacing * len(shape))[: len(shape)])
    parts = [
        " x ".join(map(str, shape)) + " pixels",
        "1 bit" if image.pixels.dtype == bool else image.pixels.dtype.name,
    ]
    if image.pixels.dtype.kind in "iu":
        parts += [f"divided by {np.iinfo(image.pixels.dtype).max}"]
    parts += [f"{image.pixels.shape[-1]} channels"] if image.channel_axis else []
    parts += ["alpha"] if image.alpha is not None else []
    parts += ["spacing " + " x ".join(f"{size:.6g}" for size in image.spacing)] if image.spacing else []
    context.console.say(f"{options.input}: {', '.join(parts)}")
    return image


def open_source(options: Namespace, context: Context) -> tuple[Source, Image | None]:
    """The mesh of INPUT, and the image if it is one."""
    comm = context.comm
    if not input_is_image(options, comm):
        work = partial(solve_bytes_per_cell, options)
        data = load_mesh(
            options.input, comm, options.max_memory, work, field=options.field, data=options.data
        )
        refuse_options(options, "spacing channel_axis dataset", f"with the mesh {options.input}")
        return Source(options.input, data, comm), None
    simplices = needs_simplices(options)

    def work_per_value(dimension: int) -> float:
        cells = math.factorial(dimension) if simplices else 1
        return cells * (MESH_BYTES_PER_CELL[dimension] + solve_bytes_per_cell(options, dimension))

    image = read_pixels(options, context, work_per_value)
    mesh_of = cells_of if options.element == "DG" else grid_of
    return Source(options.input, mesh_of(options.input, image, comm, simplices), comm), image


def stored_datum(source: Source, options: Namespace, missing: bool) -> fem.Function:
    """The function that --field, --values or --formula chooses, in its own space."""
    if options.formula is not None:
        return _of_formula("--formula", options.formula, source.space(options.element), options, source)
    if options.values is not None:
        return source.painted(dict(options.values))
    return source.field(source.field_named(options.field), allow_nan=missing)


def datum_of(source: Source, stored: fem.Function, options: Namespace, context: Context) -> fem.Function:
    """That function in the space of --element."""
    datum = source.datum(stored, options.element)
    if (
        stored.function_space.ufl_element().discontinuous
        and options.element != "DG"
        and not options.diffusion
    ):
        context.console.note(
            "the datum jumps between cells, and is averaged at the nodes; --element DG keeps it exact"
        )
    return datum


def right_hand_side(space: fem.FunctionSpace, options: Namespace, source: Source | None) -> fem.Function:
    """--source in the datum's space: a field of INPUT, or else a number or a formula for every component."""
    text = str(options.source)
    is_arithmetic = is_formula(text) or not set(text).isdisjoint("*/^(<>+")
    if source is None or (closest_name(text, source.data.fields) is None and is_arithmetic):
        return _of_formula("--source", text, space, options, source)
    field = source.datum(source.field(source.field_named(text)), options.element)
    if field.ufl_shape != space.value_shape:
        counts = field.function_space.dofmap.index_map_bs, space.dofmap.index_map_bs
        raise ValueError("--source {!r} has {} components, but the datum has {}".format(text, *counts))
    return from_cells(space, cell_values(field), "source")


def _of_formula(
    option: str, formula: str, space: fem.FunctionSpace, options: Namespace, source: Source | None
) -> fem.Function:
    if source is None:
        nodes = space.tabulate_dof_coordinates()[space.dofmap.list]
    else:
        # The file's own coordinates: computed ones are off by round-off, which would blur `x <= 0.5`.
        coordinates = source.function_of(Field(True, lambda: source.data.points), "coordinates")
        nodes = cell_values(source.datum(coordinates, options.element))
    nodes = np.pad(nodes, ((0, 0), (0, 0), (0, 3 - nodes.shape[2])))
    with collectively(space.mesh.comm):
        values = (evaluate_within if options.element == "DG" else evaluate)(option, formula, nodes)
    return from_cells(space, values[..., None], "u")
