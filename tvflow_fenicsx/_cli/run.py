"""Take a flow's steps and keep its folder up to date, so that a stop at any moment loses nothing."""

import math
import shlex
import time
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from .._errors import ConvergenceError
from .._flow import Flow, Step
from .._runtime.interrupt import Interrupted
from .._runtime.parallel import on_root
from ..io._files import write_array
from ..io._mesh_writer import write_functions
from ..io._series import Series
from ..io._time_series.vtx import copy_to_vtx
from . import folder
from .case import Case, described
from .comparison import Comparison, is_exact_for
from .context import Context
from .pixels import pixels_of
from .records import append_step, settings_of, write_history, write_summary
from .run_pictures import pictures_of


def is_saved(step: Step, options: Namespace) -> bool:
    """Whether the series holds this step."""
    return step.index % options.save_every == 0 or step.t >= options.t_end or step.t in options.times


class Run:
    """A flow with its output folder. Every method is collective.

    Args:
        notes: Those of the checkpoint that the flow was loaded from; for a new run, those on its passes.
    """

    def __init__(
        self, flow: Flow, case: Case, options: Namespace, context: Context, notes: Mapping[str, Any]
    ) -> None:
        self.flow, self._case, self._options, self._context = flow, case, options, context
        self._comm, self._say, self._folder = context.comm, context.console.say, options.output
        self._size, self._passes = described(flow.u), notes.get("passes", [])
        self._shortfall: str | None = notes.get("shortfall")  # why refinement missed its tolerance
        self._recorded = len(flow.history)
        self._comparison = None
        if case.example is not None and is_exact_for(case.example, options):
            self._comparison = Comparison(case.example, notes, flow.t)
        elif case.example is not None:
            context.console.note(
                "the options change the example's problem, so its exact solution is not shown"
            )

    def go(self, is_new: bool) -> None:
        """Run to the end, and write all results."""
        flow = self.flow
        flow.u.name = "u"
        series = Series(self._folder / folder.SERIES, flow.u, keep_until=None if is_new else flow.t)
        on_root(self._comm, lambda: write_history(self._folder / folder.HISTORY, flow.history))
        if is_new:
            series.write(0.0)
        elif self._comparison and flow.history:
            self._comparison.look_at(flow.u, flow.t)
        self._checkpoint(series, "running")
        try:
            self._take_steps(series)
        except Interrupted:
            self._checkpoint(series, "stopped")
            command = f"tvflow resume {shlex.quote(str(self._folder))}"
            self._say(f"saved step {len(flow.history)}, t = {flow.t:.6g}; go on with `{command}`")
            raise
        except ConvergenceError:
            for step in flow.history[self._recorded :]:  # one that was taken, but passed the total tolerance
                self._record(step, series)
            self._checkpoint(series, "failed")
            raise
        self._checkpoint(series, "running")
        self._finish()

    def _take_steps(self, series: Series) -> None:
        flow, options = self.flow, self._options
        last_checkpoint = time.monotonic()
        with self._context.progress(options.progress, flow.t_end) as progress:
            for step in flow:
                self._record(step, series)
                progress(step)
                if step.t < flow.t_end and self._context.stop_signal():
                    raise Interrupted
                if self._comm.bcast(time.monotonic() - last_checkpoint >= options.checkpoint_every):
                    self._checkpoint(series, "running")
                    last_checkpoint = time.monotonic()

    def _record(self, step: Step, series: Series) -> None:
        self._recorded = step.index
        if is_saved(step, self._options):
            series.write(step.t)
        on_root(self._comm, lambda: append_step(self._folder / folder.HISTORY, step))
        if self._comparison:
            self._comparison.look_at(self.flow.u, step.t)

    def _checkpoint(self, series: Series, status: str) -> None:
        # The series goes first: it may be ahead of the checkpoint, but never behind.
        series.flush()
        notes = {
            "settings": settings_of(self._options),
            "passes": self._passes,
            "shortfall": self._shortfall,
            "image_shape": self._case.image_shape,
            "image_axes": self._case.image_axes,
            **(self._comparison.notes() if self._comparison else {}),
        }
        self.flow.save(self._folder / folder.CHECKPOINT, notes=notes)
        self._summarise(status)

    def _summarise(self, status: str, **more: Any) -> None:
        flow, options = self.flow, self._options
        last = flow.history[-1] if flow.history else None
        results = {
            "status": status,
            "t": flow.t,
            "steps": len(flow.history),
            "iterations": sum(step.iterations for step in flow.history),
            "energy": last.energy if last else None,
            "error_bound": last.error_bound if last else 0.0,
            "tolerance": flow.tolerance,
            "total_bound": self._total_bound(),
            "mesh": self._size,
        }
        if options.refine:
            results |= {"total_tolerance": flow.total_tolerance, "passes": self._passes}
        if self._comparison:
            results |= self._comparison.summary()
        path = self._folder / folder.SUMMARY
        on_root(self._comm, lambda: write_summary(path, options, self._comm.size, **results, **more))

    def _total_bound(self) -> float | None:
        """The largest so far, if there is one."""
        bound = max((step.total_bound for step in self.flow.history), default=math.inf)
        return bound if math.isfinite(bound) else None

    def _finish(self) -> None:
        flow, case = self.flow, self._case
        if case.image_shape is not None:
            pixels = pixels_of(flow.u, case.image_shape, case.image_axes)
            on_root(self._comm, lambda: write_array(self._folder / folder.FINAL_PIXELS, pixels))
        if (indicators := flow.indicators) is not None:
            write_functions(self._folder / folder.INDICATORS, {"share": indicators})
        if self._options.vtx:
            copy_to_vtx(self._folder / folder.SERIES, self._folder / folder.VTX, self._comm)
        example = case.example if self._comparison else None
        errors = {"error_at_end": example.error(flow.u, flow.t)} if example else {}
        self._summarise("failed" if self._shortfall else "finished", **errors)
        self._conclude()
        self._context.draw(pictures_of(flow, self._options, is_image=case.image_shape is not None))
        self._say(f"results are in {self._folder}")
        if self._shortfall:
            raise ConvergenceError(self._shortfall)

    def _conclude(self) -> None:
        flow, last = self.flow, self.flow.history[-1]
        reference = "the flow that is exact in time" if self._options.dt == "auto" else "exactly solved steps"
        self._say(f"reached t = {last.t:.6g} in {last.index} steps; total variation {last.energy:.6g}")
        self._say(
            f"error bound {last.error_bound:.3g} (tolerance {flow.tolerance:.3g}), "
            f"against {reference} on this mesh"
        )
        if (bound := self._total_bound()) is not None:
            tolerance = f" (tolerance {flow.total_tolerance:.3g})" if self._options.refine else ""
            self._say(
                f"total bound {bound:.3g}{tolerance} on {self._size['cells']} cells, "
                "against the continuous flow of the datum as it is on the mesh"
            )
        for line in self._comparison.lines() if self._comparison else ():
            self._say(line)
