"""Which pictures a finished flow gets."""

import math
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from .._flow import Flow
from ..plot import draw_animation, draw_history, draw_mesh, draw_panels, scene_of, scene_of_series
from . import folder

_SNAPSHOTS, _ANIMATION_FRAMES = 6, 50


def pictures_of(flow: Flow, options: Namespace, is_image: bool) -> dict[Path, Callable[[Path], object]]:
    """What rank 0 is to call for each file. Collective."""
    history, series, until = flow.history, options.output / folder.SERIES, _last_change(flow)
    pictures: dict[str, Callable[[Path], object]] = {}
    if options.pictures is not False:
        pictures[folder.HISTORY_PICTURE] = lambda path: draw_history(path, history, flow.tolerance)
        pictures[folder.EVOLUTION_PICTURE] = lambda path: draw_panels(
            path, scene_of_series(series, _SNAPSHOTS, until, is_image)
        )
        if (indicators := flow.indicators) is not None:
            bound = max(step.total_bound for step in history)
            title = f"u at t = {flow.t:.3g}, total bound {bound:.3g}"
            adapted = scene_of({title: flow.u, "each cell's share of the bound": indicators})
            pictures[folder.MESH_PICTURE] = lambda path: draw_mesh(path, adapted)
    if options.gif:
        pictures[folder.ANIMATION] = lambda path: draw_animation(
            path, scene_of_series(series, _ANIMATION_FRAMES, until, is_image)
        )
    return {options.output / name: draw for name, draw in pictures.items()}


def _last_change(flow: Flow) -> float:
    """Snapshots are spread over the time in which something happens."""
    energies = [step.energy for step in flow.history]
    margin = 1e-3 * max(energies)
    settled = next(step.t for step in flow.history if math.isclose(step.energy, energies[-1], abs_tol=margin))
    return flow.t_end if flow.t_end < 1.5 * settled else settled
