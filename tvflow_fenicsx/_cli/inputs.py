"""Read INPUT as the options ask."""

import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from .._runtime.memory import ranks_per_machine
from .._runtime.parallel import collectively, on_root
from ..io._image import Image, is_image, load_image
from ..io._images.as_mesh import grid_of
from ..io._meshes.loading import MESH_BYTES_PER_CELL, load_mesh
from ..io._meshes.mesh_data import Field
from ..io._meshes.source import Source
from .arguments import UsageError
from .context import Context
from .formula import evaluate

# What a solve needs for each cell and component, above the mesh, in each dimension.
SOLVE_BYTES_PER_CELL = {1: 200, 2: 300, 3: 900}
_BYTES_PER_COPY = 24  # each rank holds every value of an image, and of its result


def refuse_options(options: Namespace, names: str, reason: str) -> None:
    """Refuse the options, given by their names in `options`, that the user has set."""
    if given := [name for name in names.split() if getattr(options, name, None) is not None]:
        raise UsageError(
            f"{', '.join('--' + name.replace('_', '-') for name in given)} cannot be used {reason}"
        )


def input_is_image(options: Namespace, comm: MPI.Comm) -> bool:
    """Whether INPUT is an image, once the options are known to suit it."""
    if on_root(comm, lambda: is_image(options.input)):
        refuse_options(options, "field values formula", f"with the image {options.input}")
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
    parts += [f"{image.pixels.shape[-1]} channels"] if image.channel_axis else []
    parts += ["alpha"] if image.alpha is not None else []
    parts += ["spacing " + " x ".join(f"{size:.6g}" for size in image.spacing)] if image.spacing else []
    context.console.say(f"{options.input}: {', '.join(parts)}")
    return image


def open_source(options: Namespace, context: Context) -> tuple[Source, Image | None]:
    """The mesh of INPUT, and the image if it is one."""
    comm = context.comm
    if not input_is_image(options, comm):
        data = load_mesh(options.input, comm, options.max_memory, SOLVE_BYTES_PER_CELL.__getitem__)
        refuse_options(options, "spacing channel_axis dataset", f"with the mesh {options.input}")
        return Source(options.input, data, comm), None
    simplices = options.element in ("P1", "CR")

    def work_per_value(dimension: int) -> float:
        cells = math.factorial(dimension) if simplices else 1
        return cells * (MESH_BYTES_PER_CELL[dimension] + SOLVE_BYTES_PER_CELL[dimension])

    image = read_pixels(options, context, work_per_value)
    return Source(options.input, grid_of(options.input, image, comm, simplices), comm), image


def datum_of(source: Source, options: Namespace) -> fem.Function:
    """The function that --field, --values or --formula chooses."""
    if options.values is not None:
        return source.datum(source.painted(dict(options.values)), options.element)
    if options.formula is None:
        return source.datum(source.field(source.field_named(options.field)), options.element)
    u = fem.Function(source.space(options.element), name="u")
    # The file's own coordinates: computed ones are off by round-off, which would blur `x <= 0.5`.
    coordinates = source.function_of(Field(True, lambda: source.data.points), "coordinates")
    rows = source.datum(coordinates, options.element).x.array.reshape(-1, source.mesh.geometry.dim)
    points = np.pad(rows, ((0, 0), (0, 3 - rows.shape[1]))).T
    with collectively(source.comm):
        u.x.array[:] = evaluate(options.formula, points)
    u.x.scatter_forward()
    return u
