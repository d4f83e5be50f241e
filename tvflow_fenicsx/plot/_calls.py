"""The pictures that users ask for from Python."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from dolfinx import fem

from .._flow import Flow
from .._regularized import RegularizedFlow
from .._runtime.parallel import collectively
from ..io._files import FilePath
from ..io._meshes.gathered import check_writable
from ._curves import draw_history
from ._fields import draw_panels
from ._scene import scene_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def field(
    u: fem.Function,
    path: FilePath | None = None,
    *,
    view: str | None = None,
    edges: bool = False,
    title: str | None = None,
) -> "Figure | None":
    """Draw a function: a curve in 1D, a height in 2D, slices in 3D, and colours on a surface. Collective.

    A DG function shows its jumps, a vector its length, and NaN is grey.

    Args:
        u: A Lagrange, DG or Crouzeix–Raviart function of degree 1 at most.
        path: Also save the picture there, in the format of its suffix, such as .png or .pdf.
        view: For a plane mesh: "height"; "flat" for colours from above, which needs no OpenGL; or "image"
            for brightness, or red, green and blue. By default "height", or with `edges` "flat".
        edges: Draw the edges of the cells too.
        title: By default, the function's name.

    Returns:
        The matplotlib figure on rank 0, and None elsewhere. A notebook shows it.

    Raises:
        CannotDraw: matplotlib is missing, or the view needs OpenGL and there is none.
    """
    check_writable(u)
    domain = u.function_space.mesh
    scene = scene_of({u.name if title is None else title: u}, edges=edges)
    with collectively(domain.comm):
        if view not in (None, "height", "flat", "image"):
            raise ValueError(f"view must be 'height', 'flat' or 'image', not {view!r}")
        if view is not None and domain.comm.rank == 0 and not scene.is_plane:
            raise ValueError(f"view={view!r} needs a mesh of triangles or quadrilaterals in the plane")
    return _on_rank_0(domain.comm, path, lambda file: draw_panels(file, replace(scene, plane_view=view)))


def history(flow: Flow | RegularizedFlow, path: FilePath | None = None) -> "Figure | None":
    """Draw the energy, the error bounds and the iterations of the steps taken so far. Collective.

    `path`, the result and the errors are those of `field`.
    """
    if not isinstance(flow, Flow | RegularizedFlow):
        raise TypeError(f"flow must be a Flow or a RegularizedFlow, not {type(flow).__name__}")
    if not flow.history:
        raise ValueError("the flow has taken no step yet; run it first")
    tolerance = flow.tolerance if isinstance(flow, Flow) else None
    comm = flow.u.function_space.mesh.comm
    return _on_rank_0(comm, path, lambda file: draw_history(file, flow.history, tolerance))


def _on_rank_0(
    comm: MPI.Comm, path: FilePath | None, draw: Callable[[Path | None], "Figure"]
) -> "Figure | None":
    with collectively(comm):
        return draw(None if path is None else Path(path)) if comm.rank == 0 else None
