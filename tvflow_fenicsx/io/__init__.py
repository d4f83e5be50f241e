"""Read and write images, meshes and time series."""

from mpi4py import MPI as _MPI  # noqa: F401

from ._function import read_function, read_mesh
from ._image import Image, read_image, write_image
from ._mesh_writer import write_function
from ._series import Series

__all__ = ["Image", "Series", "read_function", "read_image", "read_mesh", "write_function", "write_image"]
