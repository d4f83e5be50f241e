"""The user's problem, read once, and the same problem on a finer mesh."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from .._discretisation.geometry import cell_keys
from .._discretisation.validation import owned_values
from .._energy import TotalVariation
from .._evolution.inputs import changed_values, require_source
from .._runtime.parallel import collectively, everywhere
from .._setup.settings import Settings
from .._setup.workspace import Workspace
from .._whole_error import require_provable
from .directory import Directory
from .lineage import Descendant, cell_count, corner_values, corners
from .walls import Wall, read_walls


@dataclass(frozen=True)
class Problem:
    """What a solve on one mesh is given."""

    data: fem.Function
    source: fem.Function | None
    settings: Settings


class Original:
    """Each cell of the user's mesh with all that is given on it. Every method is collective.

    Every finer mesh takes its values from here, so no rounding piles up over the passes.

    Attributes:
        frame: The frame on the user's mesh, for its scale.
    """

    def __init__(
        self, data: fem.Function, source: fem.Function | None, settings: Settings, duration: float
    ) -> None:
        """`data` is of degree one, and `duration` is how long the energy acts."""
        space = data.function_space
        self.domain, self.settings, self._element = space.mesh, settings, space.ufl_element()
        _require_refinable(space, source, settings)
        self._workspace = workspace = Workspace(data, settings, duration)
        self.frame, self._coefficient = workspace.frame, workspace.operator.coefficient
        columns = {"corners": corners(self.domain), "data": corner_values(data)}
        self._source = None if source is None else (source, owned_values(source).copy())
        if source is not None:
            columns["source"] = corner_values(source)
        if not self._coefficient.is_constant:
            values = self._coefficient.values
            columns["coefficient"] = values.reshape(len(values), 1, np.prod(values.shape[2:], dtype=int))
        walls = list(read_walls(space, settings.bcs))
        for number, wall in enumerate(walls):
            columns |= {f"held {number}": wall.held, f"values {number}": wall.values}
        self._jumps = [wall.jumps for wall in walls]
        self._cells = Directory(self.domain.comm, cell_keys(self.domain), columns)
        self._changes = workspace.changes()

    def on(self, fine: Descendant, tightness: float) -> Problem:
        """The problem on a finer mesh, with the tolerance of its solves multiplied by `tightness`."""
        rows, space = self._cells.fetch(fine.roots), fem.functionspace(fine.domain, self._element)
        source = None
        if "source" in rows:
            shape = (len(fine.roots), *rows["data"].shape[1:])
            source = fine.function(space, np.broadcast_to(rows["source"], shape))
        bcs = [
            condition
            for number, jumps in enumerate(self._jumps)
            for condition in Wall(rows[f"held {number}"], rows[f"values {number}"], jumps).on(fine, space)
        ]
        given, values = self.settings, self._coefficient.values
        if self._coefficient.is_constant:
            coefficient = values[0, 0]
        else:
            cellwise = fem.functionspace(fine.domain, ("DG", 0, values.shape[2:]))
            coefficient = fine.function(cellwise, rows["coefficient"])
        settings = replace(
            given,
            bcs=tuple(bcs),
            energy=TotalVariation(coefficient, given.energy.norm),
            rtol=tightness * given.rtol,
            atol=tightness * given.atol,
        )
        return Problem(fine.function(space, rows["data"]), source, settings)

    def is_ancestor_of(self, fine: Descendant) -> bool:
        """Whether a stored mesh was refined from this one."""
        comm = self.domain.comm
        try:
            expected = fine.interpolate(self._cells.fetch(fine.roots)["corners"])
        except KeyError:
            return False
        size = comm.allreduce(np.abs(expected).max(initial=0.0), op=MPI.MAX)
        covered = comm.allreduce(np.abs(np.linalg.det(fine.weights)).sum())
        is_close = np.allclose(expected, corners(fine.domain), 0, 1e-13 * size)
        return everywhere(comm, is_close) and abs(covered - cell_count(self.domain)) < 0.5

    def changes(self) -> list[str]:
        """The inputs that are no longer as they were read."""
        self._changes += [name for name in self._workspace.changes() if name not in self._changes]
        names = list(self._changes)
        if self._source is not None:
            same = np.array_equal(owned_values(self._source[0]), self._source[1])
            names += [] if everywhere(self.domain.comm, same) else ["source"]
        if changed_values(self._workspace, self.frame.boundary):
            names.append("Dirichlet values")
        return names


def _require_refinable(space: fem.FunctionSpace, source: fem.Function | None, settings: Settings) -> None:
    if not settings.solver._meets_tolerance:
        raise ValueError("refine relies on the tolerance, which residual_constants do not enforce")
    with collectively(space.mesh.comm):
        if source is not None:
            require_source(source, space)
    try:
        require_provable(space, settings.energy, settings.bcs)
    except ValueError as error:
        raise ValueError(f"refine needs mesh_error, and {error}") from None
