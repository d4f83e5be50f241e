"""An XDMF time series that still opens after a kill or a full disk."""

import math
import re
import time
from pathlib import Path
from types import TracebackType
from typing import Self
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._runtime.checks import real_number
from .._runtime.parallel import collectively, on_root
from ._files import FilePath, open_arrays, parsing, refuse, write_arrays, write_bytes
from ._meshes.cells import type_named
from ._meshes.formats.xdmf_writer import as_document, grid_element
from ._meshes.gathered import GatheredMesh, check_writable, has_jumps, is_continuous


class Series:
    """Write a function at rising times, for ParaView and PyVista. Every call is collective.

    Each time gets an HDF5 file of its own, in a folder beside the XDMF file, which is replaced in one step
    and names only complete files. Points and cells keep the order of the input on any number of ranks.
    A DG or Crouzeix–Raviart function is written exactly, on cells that share no points.

    Args:
        path: The .xdmf file.
        u: The function whose present values each `write` stores.
        keep_until: Go on with the series that is there, dropping its times after this one. By default it is
            replaced.
    """

    def __init__(self, path: FilePath, u: fem.Function, *, keep_until: float | None = None) -> None:
        check_writable(u)
        self._path, self._u, self._comm = Path(path), u, u.function_space.mesh.comm
        self._folder = _frames_folder(self._path)
        self._mesh = mesh = GatheredMesh(u.function_space.mesh)
        self._is_continuous = is_continuous(u.function_space)
        points, cells = mesh.points, mesh.cells
        if not self._is_continuous:
            points, cells = points[cells.ravel()], np.arange(cells.size).reshape(cells.shape)
        arrays = {
            "points": np.pad(points, ((0, 0), (0, 3 - points.shape[1]))),
            "cells": cells[:, mesh.kind.to_vtk],
        }
        self._point_count, self._cell_count = len(points), len(cells)
        self._next_listing = 0.0
        self._times: list[float] = on_root(self._comm, lambda: self._start(arrays, keep_until))

    def _start(self, arrays: dict[str, np.ndarray], keep_until: float | None) -> list[float]:
        self._times = [] if keep_until is None else [t for t in listed_times(self._path) if t <= keep_until]
        if self._times:
            with open_arrays(self._folder / "mesh.h5") as file:
                old, new = file["points"][()], arrays["points"]
            if old.shape != new.shape or not np.allclose(old, new, rtol=0, atol=1e-9 * np.ptp(new)):
                raise refuse(self._path, "this series has other points than the function, so it cannot go on")
        self._folder.mkdir(exist_ok=True)
        self._list_frames()
        for frame in self._folder.glob("*.h5"):
            if re.fullmatch(r"\d{6,}", frame.stem) and int(frame.stem) >= len(self._times):
                frame.unlink()
        write_arrays(self._folder / "mesh.h5", arrays, jumps=has_jumps(self._u.function_space))
        return self._times

    def write(self, t: float) -> None:
        """Store the function at time t, which must be later than the last."""
        with collectively(self._comm):
            t = real_number("t", t)
            if self._times and t <= self._times[-1]:
                raise ValueError(f"t must be later than the last time written, {self._times[-1]}, not {t}")
        values = self._mesh.on_points(self._u) if self._is_continuous else self._mesh.on_cell_nodes(self._u)
        components = values.shape[-1]
        frame = self._folder / f"{len(self._times):06}.h5"
        rows = values.reshape(-1) if components == 1 else values.reshape(-1, components)
        on_root(self._comm, lambda: write_arrays(frame, {"values": rows}, t=t))
        self._times.append(t)
        on_root(self._comm, lambda: self._list_frames() if time.monotonic() >= self._next_listing else None)

    def flush(self) -> None:
        """List every time written so far in the XDMF file. Leaving a `with` block does so too."""
        on_root(self._comm, self._list_frames)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        # An error may be this rank's alone, and then it must not wait for the others.
        if error is None:
            self.flush()
        elif self._comm.rank == 0 and not isinstance(error, OSError):
            self._list_frames()

    def _list_frames(self) -> None:
        started = time.monotonic()
        grids = Element("Grid", Name="series", GridType="Collection", CollectionType="Temporal")
        grids.extend(self._grid(index, t) for index, t in enumerate(self._times))
        write_bytes(self._path, as_document(grids))
        # The list grows with every step: keep its rewriting to a small share of the run.
        self._next_listing = started + 20 * (time.monotonic() - started)

    def _grid(self, index: int, t: float) -> Element:
        kind, components, folder = self._mesh.kind, math.prod(self._u.ufl_shape), self._folder.name
        cells = f"{folder}/mesh.h5:/cells", np.broadcast_to(np.int64(0), (self._cell_count, kind.nodes))
        points = f"{folder}/mesh.h5:/points", np.broadcast_to(0.0, (self._point_count, 3))
        values = np.broadcast_to(0.0, (self._point_count, components)[: 1 + (components > 1)])
        fields = [(self._u.name, "Node", (f"{folder}/{index:06}.h5:/values", values))]
        grid = grid_element(
            "mesh", type_named(kind.shape, kind.nodes), self._cell_count, cells, points, fields
        )
        grid.insert(0, Element("Time", Value=repr(t)))
        return grid


def listed_times(path: Path) -> list[float]:
    """The times of a series. Does not communicate."""
    with parsing(path, "XDMF"):
        return [float(entry.attrib["Value"]) for entry in ElementTree.parse(path).iter("Time")]


def holds_jumps(path: Path) -> bool:
    """Whether a series is of a DG function. Does not communicate."""
    with open_arrays(_frames_folder(path) / "mesh.h5") as file:
        return bool(file.attrs.get("jumps", False))


def _frames_folder(path: Path) -> Path:
    """Where a series keeps its numbers. XDMF readers split a name at colons, and some at spaces."""
    return path.with_name(re.sub(r"[^\w.-]", "_", path.stem) + "_data")
