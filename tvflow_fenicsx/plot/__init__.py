"""Pictures of fields and of a flow's history. They need matplotlib, and are drawn by rank 0."""

from mpi4py import MPI as _MPI  # noqa: F401

from ._calls import field, history

# The command's own.
from ._comparison import draw_comparison as draw_comparison
from ._comparison import draw_image_comparison as draw_image_comparison
from ._curves import draw_history as draw_history
from ._curves import draw_spectrum as draw_spectrum
from ._fields import draw_animation as draw_animation
from ._fields import draw_mesh as draw_mesh
from ._fields import draw_panels as draw_panels
from ._figure import CannotDraw
from ._scene import Scene as Scene
from ._scene import scene_of as scene_of
from ._scene import scene_of_series as scene_of_series

__all__ = ["CannotDraw", "field", "history"]
