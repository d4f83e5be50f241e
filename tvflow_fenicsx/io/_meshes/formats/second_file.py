"""Fields that lie in another file than their mesh."""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._files import note, refuse
from ..._limits import admit_bytes
from ..contents import Contents

_BYTES_PER_VALUE = 24  # as it is read, and twice as a double


def added(path: Path, contents: Contents, max_memory: float | None) -> tuple[Contents, tuple[str, ...]]:
    """The mesh with the file's fields on its points or cells, and the names of its other fields."""
    is_top = contents.dimensions == contents.dimensions.max(initial=0)
    points, cells = len(contents.points), int(is_top.sum())

    def admit(values: int) -> None:
        admit_bytes(path, f"{values} values", values * _BYTES_PER_VALUE, max_memory)

    if path.suffix.lower() == ".npy":
        fields, image = {path.stem: np.atleast_1d(np.load(path, mmap_mode="r"))}, None
        admit(fields[path.stem].size)
    else:
        fields, image = importlib.import_module(".cortex", __package__).read_data(path, admit)
    if not fields:
        raise refuse(path, "holds no data")
    own = contents.point_data | contents.cell_data
    point_data, cell_data = (
        {name: data[name] for name in data if name not in fields}
        for data in (contents.point_data, contents.cell_data)
    )
    for name, values in fields.items():
        if len(values) == points:
            point_data[name] = np.array(values)
        elif len(values) == cells:
            cell_data[name] = np.zeros((len(is_top), *values.shape[1:]), dtype=values.dtype)
            cell_data[name][is_top] = values
        else:
            raise refuse(
                path, f"{name!r} has {len(values)} values, but the mesh has {points} points and {cells} cells"
            )
        if name in own:
            note(f"{path}: {name!r} takes the place of the mesh's own field of that name")
    template = (
        contents.template
        if image is None
        else [*(contents.template if isinstance(contents.template, list) else ()), image]
    )
    whole = replace(
        contents, point_data=point_data, cell_data=cell_data, template=template, files=(*contents.files, path)
    )
    return whole, tuple(name for name in own if name not in fields)
