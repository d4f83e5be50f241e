"""The commands `flow` and `resume`: set a run up, from the options or from its folder."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._checkpoint import read_notes
from .._errors import ConvergenceError
from .._flow import Flow
from .._runtime.parallel import on_root
from ..io._files import parsing, refuse
from ..io._meshes.archive import load_functions, save_functions
from ..io._series import listed_times
from ..io._time_series.vtx import require_vtx
from . import folder
from .case import Case, announce, described, naming, set_up
from .context import Context
from .run import Run, is_saved

# What may differ between the parts of one run.
_ADJUSTABLE = ("checkpoint_every", "pictures", "gif", "vtx", "solver")
# What the settings of a checkpoint may lack.
_OPTIONAL = ("data", "dataset", "diffusion", "source", "mesh_error", "refine", "max_cells", "progress")


def flow(options: Namespace, context: Context) -> None:
    """Start a run."""
    comm, results = context.comm, folder.results_in(options.output)
    if options.vtx:
        require_vtx()
    on_root(comm, lambda: folder.check_writable(options.output))
    case = set_up(options, context)
    on_root(comm, lambda: folder.check_free(results, case.inputs, options.force))
    options.dt = options.dt or "auto"
    evolution = _flow_of(case, options, context)
    run = Run(evolution, case, options, context, _refined(evolution, options, context))
    with folder.claimed(options.output, comm):
        on_root(comm, lambda: folder.check_free(results, case.inputs, options.force))
        on_root(comm, lambda: folder.remove(results))
        if case.example is None:
            save_functions(options.output / folder.PROBLEM, case.functions)
        run.go(is_new=True)


def resume(given: Namespace, context: Context) -> None:
    """Go on with a run."""
    comm, checkpoint = context.comm, given.output / folder.CHECKPOINT
    if not on_root(comm, checkpoint.is_file):
        raise refuse(
            checkpoint, "no such checkpoint; DIR must be the folder of a `tvflow flow` that got started"
        )
    with folder.claimed(given.output, comm):
        notes = read_notes(checkpoint, comm)
        if not isinstance(notes, dict) or "settings" not in notes:
            raise refuse(checkpoint, "was saved from Python, not by `tvflow flow`; restore it with Flow.load")
        on_root(comm, lambda: _check_settings(given.output, notes["settings"]))
        changes = {
            name: value for name, value in vars(given).items() if value is not None and name != "command"
        }
        options = Namespace(
            **dict.fromkeys(_OPTIONAL) | {"max_memory": float("inf")} | notes["settings"] | changes
        )
        if options.vtx:
            require_vtx()
        if options.example is None:
            case = Case(
                load_functions(given.output / folder.PROBLEM, comm),
                image_shape=notes["image_shape"],
                image_axes=notes.get("image_axes", ""),
            )
        else:
            case = set_up(options, context)
        evolution = _flow_of(case, options, context)
        evolution.load(checkpoint)
        on_root(comm, lambda: _check_series(evolution, options))
        state = "had finished at" if evolution.t >= evolution.t_end else "goes on from"
        context.console.say(f"the run {state} step {len(evolution.history)}, t = {evolution.t:.6g}")
        Run(evolution, case, options, context, notes).go(is_new=False)


def _flow_of(case: Case, options: Namespace, context: Context) -> Flow:
    dt = None if options.dt == "auto" else options.dt
    keywords: dict[str, Any] = case.keywords(options) | {"source": case.functions.get("source")}
    with naming(options):
        evolution = Flow(case.datum, options.t_end, dt=dt, times=options.times, **keywords)
    announce(options, described(case.datum), context)
    return evolution


def _refined(evolution: Flow, options: Namespace, context: Context) -> dict[str, Any]:
    """Run any passes now, before an earlier result is replaced, and return the notes on them."""
    shortfall = None
    with naming(options), context.progress(options.progress, options.t_end) as progress:
        try:
            _ = evolution.u
        except ConvergenceError as error:
            if not progress.passes:
                raise
            shortfall = str(error)
            context.console.note("the tolerance is out of reach, so the run goes on with the best mesh")
    return {"passes": progress.passes, "shortfall": shortfall}


def _check_settings(directory: Path, settings: dict[str, Any]) -> None:
    """Refuse a checkpoint that has come into this folder from another run."""
    summary = directory / folder.SUMMARY
    if summary.exists():
        with parsing(summary, "JSON"):
            own = json.loads(summary.read_bytes())["settings"]
        if others := [name for name in own if name not in _ADJUSTABLE and own[name] != settings.get(name)]:
            names = ", ".join(f"{name} = {settings.get(name)}, not {own[name]}" for name in others)
            raise refuse(
                directory / folder.CHECKPOINT, f"is of a run with other settings than {summary}: {names}"
            )


def _check_series(restored: Flow, options: Namespace) -> None:
    path = options.output / folder.SERIES
    expected = [0.0] + [step.t for step in restored.history if is_saved(step, options)]
    if listed_times(path)[: len(expected)] != expected:
        raise refuse(path, f"does not hold the steps of {folder.CHECKPOINT}, which must be of another run")
