"""What a picture of fields shows: one mesh, and values on its points under titles."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..io._meshes.cells import CellKind
from ..io._meshes.formats.xdmf import Document
from ..io._meshes.gathered import GatheredMesh, has_jumps, is_continuous, mean_at_points
from ..io._series import holds_jumps


@dataclass(frozen=True, eq=False)
class Scene:
    """Points with the mesh's own number of coordinates, and cells in VTK's node order.

    Attributes:
        frames: Values on the axes (point, component), by their titles.
        is_image: Whether to show the values as brightness or colour, rather than as height.
        edges: Whether to draw the edges of the cells.
        jumps: Whether each cell has points of its own, so that the values can jump.
        plane_view: The view of a plane mesh, in place of the one that suits the rest.
    """

    kind: CellKind
    points: np.ndarray
    cells: np.ndarray
    frames: dict[str, np.ndarray]
    is_image: bool = False
    edges: bool = False
    jumps: bool = False
    plane_view: str | None = None

    @property
    def is_plane(self) -> bool:
        """Whether the cells are faces in the plane z = 0."""
        return self.kind.dimension == 2 and not self.points[:, 2:].any()

    @property
    def view(self) -> str:
        """One of curve, image, flat, height, slices and surface."""
        if self.is_plane:
            return self.plane_view or ("image" if self.is_image else "flat" if self.edges else "height")
        if self.kind.dimension == 3:
            return "slices"
        return "surface" if self.points[:, self.kind.dimension :].any() else "curve"

    @property
    def colours(self) -> str:
        """The name of the colour map."""
        return "gray" if self.is_image or self.view == "image" else "viridis"

    @property
    def is_colour(self) -> bool:
        """Whether the components are red, green and blue, between 0 and 1."""
        first = next(iter(self.frames.values()))
        is_bright = self.colours == "gray" and self.view not in ("curve", "flat")
        return is_bright and first.shape[1] == 3 and not (first >= 1.001).any()

    def shown(self) -> list[np.ndarray]:
        """For each frame its colours, its values, or the lengths of its vectors."""
        if self.is_colour:
            return list(self.frames.values())
        return [
            values[:, 0] if values.shape[1] == 1 else np.linalg.norm(values, axis=1)
            for values in self.frames.values()
        ]


def scene_of(functions: Mapping[str, fem.Function], is_image: bool = False, edges: bool = False) -> Scene:
    """Functions on one mesh, by their titles. Collective, and complete on rank 0 only."""
    spaces = [u.function_space for u in functions.values()]
    mesh = GatheredMesh(spaces[0].mesh)
    cells = mesh.cells[:, mesh.kind.to_vtk]
    if all(map(is_continuous, spaces)):
        frames = {title: mesh.on_points(u) for title, u in functions.items()}
        return Scene(mesh.kind, mesh.points, cells, frames, is_image, edges)
    frames = {title: mesh.on_cell_nodes(u)[:, mesh.kind.to_vtk] for title, u in functions.items()}
    frames = {title: values.reshape(cells.size, values.shape[-1]) for title, values in frames.items()}
    own = np.arange(cells.size).reshape(cells.shape)
    scene = Scene(mesh.kind, mesh.points[cells.ravel()], own, frames, is_image, edges, jumps=True)
    return scene if any(map(has_jumps, spaces)) else _welded(scene)


def scene_of_series(path: Path, count: int, until: float, is_image: bool, edges: bool = False) -> Scene:
    """Up to `count` times of a series, as evenly spread over [0, until] as its times allow."""
    document = Document(path)
    data = document.read(MPI.COMM_SELF, lambda cells, dimension: None)
    (frames,) = document.frames(MPI.COMM_SELF).values()
    times = np.array([t for t, _ in frames])
    chosen = np.unique(np.abs(times - np.linspace(0, until, count)[:, None]).argmin(axis=1))
    digits = next(n for n in range(3, 18) if len({f"{t:.{n}g}" for t in times[chosen]}) == len(chosen))
    titled = {f"t = {times[index]:.{digits}g}": frames[index][1].read() for index in chosen}
    scene = Scene(data.kind, data.points, data.cells, titled, is_image, edges, holds_jumps(path))
    is_broken = data.cells.size == len(data.points) and len(data.cells) > 1
    return _welded(scene) if is_broken and not scene.jumps else scene


def _welded(scene: Scene) -> Scene:
    """Cells that share no points, joined, with their means averaged at the points.

    At the corners of its cells a Crouzeix–Raviart function overshoots, which would hide its shape.
    """
    points, joined = np.unique(scene.points, axis=0, return_inverse=True)
    cells = joined.ravel()[scene.cells]
    frames = {
        title: mean_at_points(cells, values[scene.cells].mean(axis=1, keepdims=True), len(points))
        for title, values in scene.frames.items()
    }
    return replace(scene, points=points, cells=cells, frames=frames, jumps=False)
