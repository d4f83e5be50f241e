"""An image as a mesh, with a point at the centre of each pixel."""

import itertools
import math
from pathlib import Path

from mpi4py import MPI

import numpy as np

from .._files import refuse
from .._image import Image
from .._meshes.blocks import share_of
from .._meshes.cells import kind_of
from .._meshes.mesh_data import Field, MeshData
from .values import as_floats

_BOXES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}
_SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def grid_of(path: Path, image: Image, comm: MPI.Comm, simplices: bool) -> MeshData:
    """This rank's share. Points are numbered as the pixels; x runs along a row, and y points up."""
    whole = image.pixels.shape[: image.channel_axis]
    spacing = image.spacing or (1.0,) * len(whole)
    axes = [axis for axis, length in enumerate(whole) if length > 1]
    if not axes:
        raise refuse(path, "a single pixel has no extent, so nothing can flow")
    shape, dimension = [whole[axis] for axis in axes], len(axes)

    share = share_of(comm, math.prod(shape))
    indices = np.column_stack(np.unravel_index(np.arange(share.start, share.stop), shape))
    starts_with_x = image.axis_names.startswith("XY")  # as in NIfTI, whose y points up already
    if dimension > 1 and not starts_with_x:
        indices[:, -2] = shape[-2] - 1 - indices[:, -2]
    points = (indices * [float(spacing[axis]) for axis in axes])[:, :: 1 if starts_with_x else -1]

    boxes = share_of(comm, math.prod(length - 1 for length in shape))
    origins = np.unravel_index(np.arange(boxes.start, boxes.stop), [length - 1 for length in shape])
    strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(dimension)])
    if simplices:
        # Kuhn's simplices: each walks from one corner to the opposite one, an axis at a time.
        kind = kind_of(_SIMPLICES[dimension], dimension + 1)
        offsets = np.array([np.cumsum([0, *steps]) for steps in itertools.permutations(strides)])
    else:
        kind = kind_of(_BOXES[dimension], 2**dimension)
        offsets = (np.array(list(itertools.product((0, 1), repeat=dimension))) @ strides)[kind.to_vtk]
    cells = np.add.outer(np.ravel_multi_index(origins, shape), offsets).reshape(-1, kind.nodes)
    values = as_floats(image.pixels.reshape(math.prod(shape), -1)[share])
    return MeshData(kind, points, cells, {"pixels": Field(True, lambda: values)}, files=(path,))
