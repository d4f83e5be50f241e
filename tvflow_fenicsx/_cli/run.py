"""Take a flow's steps and keep its folder up to date, so that a stop at any moment loses nothing."""

import math
import shlex
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import ConvergenceError
from .._flow import Flow, Step
from .._runtime.interrupt import Interrupted
from .._runtime.parallel import on_root
from ..io._files import write_array
from ..io._meshes.gathered import GatheredMesh
from ..io._series import Series
from ..io._time_series.vtx import copy_to_vtx
from ..plot import draw_animation, draw_history, draw_panels, scene_of_series
from . import folder
from .case import Case
from .context import Context
from .records import append_step, settings_of, write_history, write_summary

_SNAPSHOTS, _ANIMATION_FRAMES = 6, 50


def is_saved(step: Step, options: Namespace) -> bool:
    """Whether the series holds this step."""
    return step.index % options.save_every == 0 or step.t >= options.t_end or step.t in options.times


class Run:
    """A flow with its output folder. Every method is collective.

    Attributes:
        events: The first time of each of an example's events, or None while it has not come.
    """

    def __init__(
        self, flow: Flow, case: Case, options: Namespace, size: dict[str, Any], context: Context
    ) -> None:
        self.flow, self._case, self._options, self._size, self._context = (
            flow,
            case,
            options,
            size,
            context,
        )
        self._comm, self._say, self._folder = context.comm, context.console.say, options.output
        is_unchanged = (options.dirichlet, options.coefficient) == (None, None)
        example = case.example
        # The exact solution is of no use once the energy or the boundary values differ from the example's.
        self._exact = example if example and is_unchanged and options.norm == example.energy.norm else None
        self.events: dict[str, float | None] = dict.fromkeys(self._exact.events if self._exact else ())

    def go(self, is_new: bool) -> None:
        """Run to the end, and write all results."""
        flow = self.flow
        flow.u.name = "u"
        series = Series(self._folder / folder.SERIES, flow.u, keep_until=None if is_new else flow.t)
        on_root(self._comm, lambda: write_history(self._folder / folder.HISTORY, flow.history))
        if is_new:
            series.write(0.0)
        self._checkpoint(series, "running")
        try:
            self._take_steps(series)
        except Interrupted:
            self._checkpoint(series, "stopped")
            command = f"tvflow resume {shlex.quote(str(self._folder))}"
            self._say(f"saved step {len(flow.history)}, t = {flow.t:.6g}; go on with `{command}`")
            raise
        except ConvergenceError:
            self._checkpoint(series, "failed")
            raise
        self._checkpoint(series, "running")
        self._finish()

    def _take_steps(self, series: Series) -> None:
        flow, options = self.flow, self._options
        last_checkpoint = time.monotonic()
        with self._context.progress(options.progress, flow.t, flow.t_end) as progress:
            for step in flow:
                if is_saved(step, options):
                    series.write(step.t)
                self._record(step)
                progress(step)
                if step.t < flow.t_end and self._context.stop_signal():
                    raise Interrupted
                if self._comm.bcast(time.monotonic() - last_checkpoint >= options.checkpoint_every):
                    self._checkpoint(series, "running")
                    last_checkpoint = time.monotonic()

    def _record(self, step: Step) -> None:
        on_root(self._comm, lambda: append_step(self._folder / folder.HISTORY, step))
        if self._exact and None in self.events.values():
            self.events |= {
                name: step.t for name in self._exact.reached(self.flow.u) if self.events[name] is None
            }

    def _checkpoint(self, series: Series, status: str) -> None:
        # The series goes first: it may be ahead of the checkpoint, but never behind.
        series.flush()
        notes = {
            "settings": settings_of(self._options),
            "image_shape": self._case.image_shape,
            "events": self.events,
        }
        self.flow.save(self._folder / folder.CHECKPOINT, notes=notes)
        self._summarise(status)

    def _summarise(self, status: str, **more: Any) -> None:
        flow = self.flow
        results = {
            "status": status,
            "t": flow.t,
            "steps": len(flow.history),
            "iterations": sum(step.iterations for step in flow.history),
            "energy": flow.history[-1].energy if flow.history else None,
            "error_bound": flow.history[-1].error_bound if flow.history else 0.0,
            "tolerance": flow.tolerance,
            "mesh": self._size,
        }
        if self._exact:
            results["events"] = {
                name: {"t": t, "exact": self._exact.events[name]} for name, t in self.events.items()
            }
        path = self._folder / folder.SUMMARY
        on_root(self._comm, lambda: write_summary(path, self._options, self._comm.size, **results, **more))

    def _finish(self) -> None:
        flow, last, shape = self.flow, self.flow.history[-1], self._case.image_shape
        if shape is not None:
            values = GatheredMesh(flow.u.function_space.mesh).on_points(flow.u)
            on_root(
                self._comm, lambda: write_array(self._folder / folder.FINAL_PIXELS, values.reshape(shape))
            )
        if self._options.vtx:
            copy_to_vtx(self._folder / folder.SERIES, self._folder / folder.VTX, self._comm)
        errors = {"error_at_end": self._exact.error(flow.u, flow.t)} if self._exact else {}
        self._summarise("finished", **errors)
        reference = "the flow that is exact in time" if self._options.dt == "auto" else "exactly solved steps"
        self._say(f"reached t = {last.t:.6g} in {last.index} steps; total variation {last.energy:.6g}")
        self._say(
            f"error bound {last.error_bound:.3g} (tolerance {flow.tolerance:.3g}), "
            f"against {reference} on this mesh"
        )
        if self._exact:
            for name, t in self.events.items():
                found = "not reached" if t is None else f"t = {t:.4f}"
                self._say(f"{name}: {found} (exact: {self._exact.events[name]:.4f})")
            self._say(f"L2 distance from the exact solution at the end: {errors['error_at_end']:.3g}")
        self._context.draw(self._pictures())
        self._say(f"results are in {self._folder}")

    def _pictures(self) -> dict[Path, Callable[[Path], None]]:
        history, series = self.flow.history, self._folder / folder.SERIES
        is_image = self._case.image_shape is not None
        # Snapshots are spread over the time in which something happens.
        settled = (
            step.t
            for step in history
            if math.isclose(step.energy, history[-1].energy, abs_tol=1e-3 * history[0].energy)
        )
        until = self.flow.t_end if self.flow.t_end < 1.5 * (t := next(settled)) else t
        pictures: dict[str, Callable[[Path], None]] = {}
        if self._options.pictures is not False:
            pictures[folder.HISTORY_PICTURE] = lambda path: draw_history(path, history, self.flow.tolerance)
            pictures[folder.EVOLUTION_PICTURE] = lambda path: draw_panels(
                path, scene_of_series(series, _SNAPSHOTS, until, is_image)
            )
        if self._options.gif:
            pictures[folder.ANIMATION] = lambda path: draw_animation(
                path, scene_of_series(series, _ANIMATION_FRAMES, until, is_image)
            )
        return {self._folder / name: draw for name, draw in pictures.items()}
