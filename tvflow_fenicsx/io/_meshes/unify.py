"""From meshio's blocks of any cells to one array of one kind, with the data and groups carried along."""

import functools
from pathlib import Path

import meshio
import numpy as np

from .._files import note, refuse
from .blocks import equal_row_labels
from .cells import CellKind, halves, kind_of, shape_named
from .gmsh import PhysicalGroups
from .mesh_data import Field, Group, MeshData, tag_field

# For each group: its number, its name, and its members in each block.
type Sets = list[tuple[int | None, str | None, list[np.ndarray]]]


def unified(path: Path, mesh: meshio.Mesh, physical: PhysicalGroups) -> MeshData:
    """All cells of the highest dimension, each once. The others can only mark facets."""
    dimension = max((block.dim for block in mesh.cells if len(block)), default=0)
    if dimension == 0:
        raise refuse(path, "holds no cells, but a mesh of lines, surfaces or volumes is needed")
    chosen = [index for index, block in enumerate(mesh.cells) if block.dim == dimension and len(block)]
    points = np.asarray(mesh.points, dtype=np.float64)
    kind, cells, parents = _of_one_kind(path, points, [mesh.cells[index] for index in chosen])
    # Gmsh 2 repeats a cell for each group that it is in.
    (labels,) = equal_row_labels(cells[:, : kind.corners])
    kept = np.sort(np.unique(labels, return_index=True)[1])
    starts = np.cumsum([0] + [len(mesh.cells[index]) for index in chosen])

    def on_cells(blocks: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([blocks[index] for index in chosen])[parents[kept]]

    def cell_groups() -> list[Group]:
        groups = []
        for number, name, members in _sets(mesh, physical, dimension):
            listed = np.concatenate(
                [start + members[index] for start, index in zip(starts, chosen, strict=False)]
            )
            groups.append(
                Group(number, name, np.flatnonzero(np.isin(labels[kept], labels[np.isin(parents, listed)])))
            )
        return groups

    def facet_groups() -> list[Group]:
        corners = 4 if kind.shape == "hexahedron" else dimension
        sets = _sets(mesh, physical, dimension - 1)
        return [Group(number, name, _corner_rows(mesh, members, corners)) for number, name, members in sets]

    fields = {
        name: Field(False, functools.partial(on_cells, blocks)) for name, blocks in mesh.cell_data.items()
    }
    fields |= {
        name: Field(True, functools.partial(np.asarray, data)) for name, data in mesh.point_data.items()
    }
    return MeshData(kind, points, cells[kept], fields, cell_groups, facet_groups, (path,))


def _corner_rows(mesh: meshio.Mesh, members: list[np.ndarray], corners: int) -> np.ndarray:
    rows = [block.data[some, :corners] for block, some in zip(mesh.cells, members, strict=True) if len(some)]
    return np.concatenate(
        [np.empty((0, corners), dtype=int)] + [some for some in rows if some.shape[1] == corners]
    )


def _of_one_kind(
    path: Path, points: np.ndarray, blocks: list[meshio.CellBlock]
) -> tuple[CellKind, np.ndarray, np.ndarray]:
    """The kind, the cells, and the index in the joined blocks that each came from."""
    shapes = [shape_named(block.type, len(block.data[0])) for block in blocks]
    mixed = len(set(shapes)) > 1
    if None in shapes or (mixed and blocks[0].dim == 3):
        raise refuse(
            path,
            f"unsupported cells ({', '.join(dict.fromkeys(block.type for block in blocks))}); use lines, "
            "triangles and quadrilaterals, only tetrahedra, or only hexahedra",
        )
    kinds = [kind_of(str(shape), block.data.shape[1]) for shape, block in zip(shapes, blocks, strict=True)]
    kind = kinds[0] if len(set(kinds)) == 1 else kind_of("triangle", 3) if mixed else kinds[0].straight
    if any(block.data.min() < 0 or block.data.max() >= len(points) for block in blocks):
        raise refuse(path, "a cell refers to a point that the file lacks")
    curved = {
        block.type for own, block in zip(kinds, blocks, strict=True) if block.data.shape[1] > own.corners
    }
    if curved and kind.degree == 1:
        note(f"{path}: the curved cells ({', '.join(sorted(curved))}) are straightened")
    pieces, copies = [], []
    for own, block in zip(kinds, blocks, strict=True):
        is_split = own.shape != kind.shape
        pieces.append(halves(points, block.data[:, :4]) if is_split else block.data[:, : kind.nodes])
        copies.append(np.full(len(block), 1 + is_split))
    counts = np.concatenate(copies)
    if mixed:
        note(f"{path}: mixed cells; its {np.sum(counts == 2)} quadrilaterals are split into triangles")
    return kind, np.concatenate(pieces).astype(np.int64), np.repeat(np.arange(len(counts)), counts)


def _sets(mesh: meshio.Mesh, physical: PhysicalGroups, dimension: int) -> Sets:
    """The groups of one dimension: Gmsh's, or else named sets of cells and the values of a field of tags."""
    if physical:
        return [
            (number, name, members) for (own, number), (name, members) in physical.items() if own == dimension
        ]
    nothing = np.empty(0, dtype=int)
    sets: Sets = []
    for name, listed in mesh.cell_sets.items():
        members = [
            np.asarray(some, dtype=int) if some is not None and block.dim == dimension else nothing
            for block, some in zip(mesh.cells, listed, strict=False)
        ]
        sets.append((None, name, members + [nothing] * (len(mesh.cells) - len(members))))
    integers = [name for name, blocks in mesh.cell_data.items() if np.asarray(blocks[0]).dtype.kind in "iu"]
    if field := tag_field(integers):
        tags = [
            np.ravel(some) if block.dim == dimension else nothing
            for block, some in zip(mesh.cells, mesh.cell_data[field], strict=True)
        ]
        names = {
            int(entry[0]): name
            for name, entry in mesh.field_data.items()
            if np.shape(entry) == (2,) and entry[1] == dimension
        }
        for number in np.unique(np.concatenate(tags)).tolist():
            sets.append((number, names.get(number), [np.flatnonzero(some == number) for some in tags]))
    return [entry for entry in sets if any(map(len, entry[2]))]
