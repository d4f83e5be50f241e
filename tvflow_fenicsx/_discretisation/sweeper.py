"""Run kernels over all blocks of an operator: on threads in one process, or with ghost updates."""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from .._kernels.sweeps import Routine, shared_sweep, sweep
from .._kernels.team import Team
from .fields import Field
from .parts import Part

TO_GHOSTS = PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD
TO_OWNERS = PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE


class Sweeper:
    """One routine, compiled for each of some parts."""

    def __init__(self, comm: MPI.Comm, routine: Routine, parts: Sequence[Part]) -> None:
        self._is_serial = comm.size == 1
        self._jobs = []
        for part in parts:
            blocks, colours = part.blocks, part.colours if self._is_serial else []
            kernel: Any = (shared_sweep if colours else sweep)(routine, part.layout)
            tables = blocks.nodes.ravel(), blocks.shapes, blocks.geometry.ravel()
            self._jobs.append((kernel, colours, tables, blocks.border, len(blocks.shapes)))

    def bound(
        self, team: Team, v: Field, outputs: tuple[Field, ...], arguments: list[tuple]
    ) -> Callable[..., None]:
        """A call that takes only the numbers after `arguments`. Small meshes feel the cost of a full one."""
        kernel, colours, tables, _, count = self._jobs[0]
        if self._is_serial and len(self._jobs) == 1 and not colours:
            arrays = (*tables, v.local, *arguments[0])
            return lambda *numbers: kernel(0, count, arrays + numbers)
        return lambda *numbers: self(team, v, outputs, [rest + numbers for rest in arguments])

    def __call__(self, team: Team, v: Field, outputs: tuple[Field, ...], arguments: list[tuple]) -> None:
        """`arguments` follow v, and are given for each part. Interior blocks run while the ghosts travel."""
        if self._is_serial:
            for (kernel, colours, tables, _, count), rest in zip(self._jobs, arguments, strict=True):
                if not colours:
                    kernel(0, count, (*tables, v.local, *rest))
                for chunks in colours:
                    kernel(team, len(chunks), (chunks, (*tables, v.local, *rest)))
            return
        jobs = [
            (kernel, border, count, (*tables, v.local, *rest))
            for (kernel, _, tables, border, count), rest in zip(self._jobs, arguments, strict=True)
        ]
        v.vec.ghostUpdateBegin(*TO_GHOSTS)
        for kernel, border, _, given in jobs:
            kernel(0, border.start, given)
        v.vec.ghostUpdateEnd(*TO_GHOSTS)
        for kernel, border, _, given in jobs:
            kernel(border.start, border.stop, given)
        for output in outputs:
            output.vec.ghostUpdateBegin(*TO_OWNERS)
        for kernel, border, count, given in jobs:
            kernel(border.stop, count, given)
        for output in outputs:
            output.vec.ghostUpdateEnd(*TO_OWNERS)
