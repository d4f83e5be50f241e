"""Pictures of results. They are optional, and are drawn by one rank."""

from ._curves import draw_history, draw_spectrum
from ._fields import draw_animation, draw_panels
from ._figure import CannotDraw
from ._scene import Scene, scene_of_series

__all__ = [
    "CannotDraw",
    "Scene",
    "draw_animation",
    "draw_history",
    "draw_panels",
    "draw_spectrum",
    "scene_of_series",
]
