"""An image whose pixels are cells, and the way back from any mesh of an image to its pixels."""

import math
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..io._files import refuse
from ..io._image import Image
from ..io._images.as_mesh import grid_of
from ..io._images.values import as_floats
from ..io._meshes.blocks import share_of
from ..io._meshes.gathered import GatheredMesh, has_jumps
from ..io._meshes.mesh_data import Field, MeshData


def cells_of(path: Path, image: Image, comm: MPI.Comm, simplices: bool) -> MeshData:
    """This rank's share of a mesh with a box for each pixel, around the node that `grid_of` gives it."""
    shape = image.pixels.shape[: image.channel_axis]
    if math.prod(shape) == 1:
        raise refuse(path, "a single pixel has no neighbour, so nothing can flow")
    corners = np.broadcast_to(False, [length + (length > 1) for length in shape])
    grid = grid_of(path, replace(image, pixels=corners, channel_axis=None, alpha=None), comm, simplices)
    sizes = [size for size, length in zip(image.spacing or [1] * 3, shape, strict=False) if length > 1]
    values = as_floats(image.pixels.reshape(math.prod(shape), -1)[share_of(comm, math.prod(shape))])
    values = np.repeat(values, math.factorial(len(sizes)) if simplices else 1, axis=0)
    points = grid.points - np.array(sizes if image.axis_names.startswith("XY") else sizes[::-1]) / 2
    return replace(grid, points=points, fields={"pixels": Field(False, lambda: values)})


def pixels_of(u: fem.Function, shape: tuple[int, ...], axis_names: str) -> np.ndarray:
    """On rank 0, u at each pixel's node, or for DG its mean over the pixel. Collective.

    The mesh may be refined, so pixels are found by their places.
    """
    space = u.function_space
    mesh, as_cells = GatheredMesh(space.mesh), has_jumps(space)
    values = mesh.degrees_of_freedom(u).mean(axis=1) if as_cells else mesh.on_points(u)
    if space.mesh.comm.rank > 0:
        return np.empty(0)
    lengths = np.array([length for length in shape if length > 1][: mesh.kind.dimension])
    places = (mesh.points - mesh.points.min(axis=0)) / np.ptp(mesh.points, axis=0)
    if not axis_names.startswith("XY"):  # x runs along the last axis, and y up the one before
        places[:, 1:2] = 1 - places[:, 1:2]
        places = places[:, ::-1]
    places = places * (lengths - (not as_cells))
    if as_cells:
        corners = places[mesh.cells]
        indices, is_simplex = np.floor(corners.mean(axis=1)), mesh.cells.shape[1] == len(lengths) + 1
        weights = (
            np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) if is_simplex else np.ones(len(values))
        )
    else:
        indices = places.round()
        weights = 1.0 * (np.abs(places - indices).max(axis=1) < 1e-8)
    numbers = np.ravel_multi_index(tuple(indices.astype(np.int64).T), tuple(lengths))
    sums = np.column_stack([np.bincount(numbers, weights * component) for component in values.T])
    return (sums / np.bincount(numbers, weights)[:, None]).reshape(shape)
