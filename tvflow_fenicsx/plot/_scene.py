"""What a picture of fields shows: one mesh, and values on its points under titles."""

from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..io._meshes.cells import CellKind
from ..io._meshes.xdmf import Document


@dataclass(frozen=True, eq=False)
class Scene:
    """Points with the mesh's own number of coordinates, and cells in VTK's node order.

    Attributes:
        frames: Values on the axes (point, component), by their titles.
        is_image: Whether to show the values as brightness or colour, rather than as height.
    """

    kind: CellKind
    points: np.ndarray
    cells: np.ndarray
    frames: dict[str, np.ndarray]
    is_image: bool = False

    @property
    def view(self) -> str:
        """One of curve, image, height, slices and surface."""
        dimension = self.kind.dimension
        if dimension == 3:
            return "slices"
        if self.points[:, dimension:].any():
            return "surface"
        return "curve" if dimension == 1 else "image" if self.is_image else "height"

    @property
    def is_colour(self) -> bool:
        """Whether the components are red, green and blue, between 0 and 1."""
        first = next(iter(self.frames.values()))
        return self.is_image and self.view != "curve" and first.shape[1] == 3 and first.max() < 1.001

    def shown(self) -> list[np.ndarray]:
        """For each frame its colours, its values, or the lengths of its vectors."""
        if self.is_colour:
            return list(self.frames.values())
        return [
            values[:, 0] if values.shape[1] == 1 else np.linalg.norm(values, axis=1)
            for values in self.frames.values()
        ]


def scene_of_series(path: Path, count: int, until: float, is_image: bool) -> Scene:
    """Up to `count` times of a series, as evenly spread over [0, until] as its times allow."""
    document = Document(path)
    data = document.read(MPI.COMM_SELF, lambda cells, dimension: None)
    (frames,) = document.frames(MPI.COMM_SELF).values()
    times = np.array([t for t, _ in frames])
    chosen = np.unique(np.abs(times - np.linspace(0, until, count)[:, None]).argmin(axis=1))
    digits = next(n for n in range(3, 18) if len({f"{t:.{n}g}" for t in times[chosen]}) == len(chosen))
    titled = {f"t = {times[index]:.{digits}g}": frames[index][1].read() for index in chosen}
    scene = Scene(data.kind, data.points, data.cells, titled, is_image)
    return _welded(scene) if data.cells.size == len(data.points) and len(data.cells) > 1 else scene


def _welded(scene: Scene) -> Scene:
    """Cells that share no points, joined, with their means averaged at the points.

    At the corners of its cells a Crouzeix–Raviart function overshoots, which would hide its shape.
    """
    points, joined = np.unique(scene.points, axis=0, return_inverse=True)
    cells = joined.ravel()[scene.cells]
    frames = {}
    for title, values in scene.frames.items():
        sums = np.zeros((len(points), values.shape[1]))
        np.add.at(sums, cells, values[scene.cells].mean(axis=1, keepdims=True))
        frames[title] = sums / np.bincount(cells.ravel())[:, None]
    return replace(scene, points=points, cells=cells, frames=frames)
