"""Between VTK's data sets and the package's own record, and VTK's messages as errors."""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules import vtkCommonCore as core
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkAppendFilter

from ..._files import decoded, note
from ..cells import type_named
from ..contents import Contents

_VERSION = core.vtkVersion.GetVTKMajorVersion(), core.vtkVersion.GetVTKMinorVersion()
_POLYLINE, _STRIP, _POLYGON, _PIXEL, _VOXEL = 4, 6, 7, 8, 11
_NOT_OWN = 1 | 8 | 32  # the flags of cells that are another piece's, refined or hidden


def new(module: str, name: str) -> Any:
    """An object of one of VTK's classes."""
    return getattr(importlib.import_module(f"vtkmodules.vtk{module}"), f"vtk{name}")()


@contextmanager
def strictly() -> Iterator[None]:
    """Raise what VTK only prints. It goes on after an error, and merely warns of a file that is cut."""
    window, former = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
    verbosity, was_on = core.vtkLogger.GetCurrentVerbosityCutoff(), core.vtkObject.GetGlobalWarningDisplay()
    core.vtkOutputWindow.SetInstance(window)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    core.vtkObject.GlobalWarningDisplayOn()
    try:
        yield
    finally:
        core.vtkOutputWindow.SetInstance(former)
        core.vtkLogger.SetStderrVerbosity(verbosity)
        core.vtkObject.SetGlobalWarningDisplay(was_on)
    if said := _text(window.GetOutput()).strip():
        raise ValueError(re.sub(r"(?s)^.*?line \d+\s+(\w+ \(\w+\): )?", "", said.split("\n\n")[0], count=1))


def at_last_time(path: Path, reader: Any) -> Any:
    """What a reader gives for the last of its times."""
    with strictly():
        reader.UpdateInformation()
    key = new("CommonExecutionModel", "StreamingDemandDrivenPipeline").TIME_STEPS()
    times = reader.GetOutputInformation(0).Get(key) or ()
    if len(times) > 1:
        note(f"{path}: of its {len(times)} times, the last is read")
    with strictly():
        reader.UpdateTimeStep(times[-1]) if times else reader.Update()
    return reader.GetOutputDataObject(0)


def leaves(data: Any, name: str | None = None) -> Iterator[tuple[str | None, Any]]:
    """The data sets in a tree of blocks, with their names."""
    if data is None or data.IsA("vtkDataSet"):
        yield from [(name, data)] if data else []
        return
    if not data.IsA("vtkDataObjectTree"):
        raise ValueError(f"it holds a {data.GetClassName()}, not a mesh")
    children = data.NewTreeIterator()
    children.VisitOnlyLeavesOff()
    children.TraverseSubTreeOff()
    children.InitTraversal()
    while not children.IsDoneWithTraversal():
        own = children.GetCurrentMetaData().Get(data.NAME()) if children.HasCurrentMetaData() else None
        yield from leaves(children.GetCurrentDataObject(), _text(own) if own else name)
        children.GoToNextItem()


def from_vtk(data: Any) -> Contents:
    """The content of a data set, without the cells that only mirror another piece's."""
    grid, template = data, None
    with strictly():
        if data.CheckAttributes():
            raise ValueError("a field is shorter than the mesh")
        if not data.IsA("vtkUnstructuredGrid"):
            converter = vtkAppendFilter()
            converter.SetOutputPointsPrecision(converter.DOUBLE_PRECISION)
            converter.AddInputData(data)
            converter.Update()
            grid = converter.GetOutput()
    if hasattr(data, "GetExtent"):
        template = data.NewInstance()
        template.CopyStructure(data)
    if not grid.GetNumberOfCells():
        return Contents.of_blocks(np.empty((0, 3)), [])
    cells, flat = grid.GetCells(), core.vtkUnsignedCharArray()
    flat.DeepCopy(grid.GetCellTypes() if _VERSION >= (9, 6) else grid.GetCellTypesArray())
    offsets, nodes = (
        vtk_to_numpy(array).astype(np.int64)
        for array in (cells.GetOffsetsArray(), cells.GetConnectivityArray())
    )
    types, sizes = vtk_to_numpy(flat).copy(), np.diff(offsets)
    if len(types) != len(sizes) or sizes.min() < 0 or sizes.sum() != len(nodes):
        raise ValueError("its lists of cells do not fit each other")
    fields = _arrays(data.GetPointData()), _arrays(data.GetCellData())
    points = vtk_to_numpy(grid.GetPoints().GetData()).astype(np.float64)
    contents = Contents(
        points, types, sizes, nodes, *fields, metadata=_arrays(data.GetFieldData()), template=template
    )
    # DOLFINx numbers the points of all its pieces so.
    is_dolfinx = contents.point_data.pop("vtkGhostType", None) is not None
    if is_dolfinx and "vtkOriginalPointIds" in contents.point_data:
        contents.point_data["vtkGlobalPointIds"] = contents.point_data.pop("vtkOriginalPointIds")
    if (
        ghosts := contents.cell_data.pop("vtkGhostType", np.zeros(1, dtype=int)).astype(int) & _NOT_OWN
    ).any():
        contents = contents.take(np.flatnonzero(ghosts == 0))
    return _with_plain_cells(contents)


def _with_plain_cells(contents: Contents) -> Contents:
    """Polylines and strips in pieces, and pixels, voxels and small polygons as what they are."""
    spans = np.select([contents.types == _POLYLINE, contents.types == _STRIP], [2, 3], contents.sizes)
    if (counts := (contents.sizes - spans + 1).clip(0)).max(initial=0) > 1 or (spans != contents.sizes).any():
        parents = np.repeat(np.arange(len(counts)), counts)
        steps = np.arange(len(parents)) - np.repeat(np.cumsum(counts) - counts, counts)
        pieces = contents.take(parents, spans[parents])
        slots = np.repeat(contents.starts[parents] + steps - pieces.starts, pieces.sizes) + np.arange(
            len(pieces.nodes)
        )
        contents = replace(pieces, nodes=contents.nodes[slots])
    types, nodes = contents.types.copy(), contents.nodes.copy()
    for code, size, cells in contents.classes():
        if shape := {
            _POLYLINE: "line",
            _STRIP: "triangle",
            _POLYGON: "polygon",
            _PIXEL: "quad",
            _VOXEL: "hex",
        }.get(code):
            types[cells] = type_named(shape, size)
        if code in (_PIXEL, _VOXEL):
            slots = contents.slots(cells, size)
            nodes[slots] = nodes[slots[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]]]
    return replace(contents, types=types, nodes=nodes)


def _text(said: str | bytes) -> str:
    return decoded(said) if isinstance(said, bytes) else said


def _arrays(data: Any) -> dict[str, np.ndarray]:
    found = {}
    for index in range(data.GetNumberOfArrays()):
        array = data.GetAbstractArray(index)
        name = _text(array.GetName() or f"field_{index}")
        if array.IsNumeric() and not array.IsA("vtkBitArray"):
            found[name] = np.array(vtk_to_numpy(array))
        else:
            values = [array.GetValue(place) for place in range(array.GetNumberOfValues())]
            found[name] = np.array(values if array.IsNumeric() else [str(_text(value)) for value in values])
    return found


def to_vtk(contents: Contents, kind: str) -> Any:
    """An "UnstructuredGrid", "PolyData" with the cells by rising dimension, or else the file's own grid."""
    if kind in ("UnstructuredGrid", "PolyData"):
        data, points = new("CommonDataModel", kind), core.vtkPoints()
        points.SetData(numpy_to_vtk(contents.points_in_3d, deep=True))
        data.SetPoints(points)
    else:
        data = contents.template.NewInstance()
        data.CopyStructure(contents.template)
    if kind == "UnstructuredGrid":
        data.SetCells(numpy_to_vtk(contents.types, deep=True), _cell_array(contents))
    elif kind == "PolyData":
        for dimension, setter in enumerate((data.SetVerts, data.SetLines, data.SetPolys)):
            setter(_cell_array(contents.take(np.flatnonzero(contents.dimensions == dimension))))
    targets = data.GetPointData(), data.GetCellData(), data.GetFieldData()
    for target, fields in zip(
        targets, (contents.point_data, contents.cell_data, contents.metadata), strict=True
    ):
        for name, values in fields.items():
            if values.dtype.kind in "biuf":
                # VTK would take its `long`, whose size in a legacy file depends on the machine.
                code = core.VTK_LONG_LONG if values.dtype == np.int64 else None
                rows = values.reshape(len(values), -1) if values.size else values
                array = numpy_to_vtk(rows, deep=True, array_type=code)
            else:
                array = core.vtkStringArray()
                for value in values.ravel():
                    array.InsertNextValue(str(value))
            array.SetName(name)
            target.AddArray(array)
    return data


def _cell_array(contents: Contents) -> Any:
    cells = model.vtkCellArray()
    arrays = np.append(contents.starts, len(contents.nodes)), contents.nodes
    cells.SetData(
        *(numpy_to_vtk(array.astype(np.int64), deep=True, array_type=core.VTK_ID_TYPE) for array in arrays)
    )
    return cells
