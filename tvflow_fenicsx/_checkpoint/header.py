"""The numbers of a checkpoint that belong to no cell or node. docs/checkpoints.md describes the format."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._discretisation.coefficient import Coefficient
from .._discretisation.reference import ReferenceCell
from .._evolution import AdaptiveEvolution, Run
from .._evolution.budget import Budget
from .._evolution.pacing import Pacing
from .._runtime.parallel import on_root
from .container import reading

FORMAT, FORMAT_VERSION = "tvflow_fenicsx checkpoint", 2
_ABSENT_FROM_FORMAT_1 = {"diffusion": None, "mesh_error": False, "refine": None}


def write_header(file: Any, text: str) -> None:
    file.attrs["format"], file.attrs["format_version"] = np.bytes_(FORMAT), FORMAT_VERSION
    file.create_dataset("header", data=np.frombuffer(text.encode(), np.uint8), fletcher32=True)


def read_header(file: Any, comm: MPI.Comm, path: Path) -> dict[str, Any]:
    """On all ranks."""

    def parse() -> dict[str, Any]:
        if file.attrs.get("format") != FORMAT.encode():
            raise ValueError(f"{path} is no checkpoint of tvflow_fenicsx")
        if file.attrs["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"{path} has checkpoint format {file.attrs['format_version']}, but this release reads up to "
                f"format {FORMAT_VERSION}; upgrade tvflow_fenicsx"
            )
        header = json.loads(file["header"][:].tobytes())
        return header | {"settings": _ABSENT_FROM_FORMAT_1 | header["settings"]}

    return on_root(comm, parse)


def read_notes(path: str | os.PathLike[str], comm: MPI.Comm) -> dict[str, Any]:
    """The notes that were saved with a checkpoint."""
    with reading(Path(path), comm) as file:
        return read_header(file, comm, Path(path))["notes"]


def settings_of(run: Run) -> dict[str, Any]:
    """All that the stored bound depends on, but for fields and tolerances. Any certified solver may go on."""
    workspace, operator = run.workspace, run.workspace.operator
    element = "Lagrange" if ReferenceCell(workspace.space).is_conforming else "CR"
    is_certified = workspace.settings.solver._meets_tolerance
    return {
        "cell type": workspace.space.mesh.topology.cell_type.name,
        "element": "DG" if operator.is_discontinuous else element,
        "value shape": list(run.u.ufl_shape),
        "t_end": run.schedule.t_end,
        "times": list(run.schedule.stops[:-1]),
        "dt": run.schedule.dt,
        "mass": "lumped" if operator.is_lumped else "consistent",
        "norm": operator.layout.norm,
        "coefficient": _in_brief(operator.coefficient),
        "diffusion": operator.diffusion and _in_brief(operator.diffusion),
        "dual shape": list(operator.layout.dual_shape),
        "source": run.inputs.source is not None,
        "stopping rule": "certificate" if is_certified else "residual_constants",
        "mesh_error": run.whole_error is not None,
    }


def _in_brief(coefficient: Coefficient) -> Any:
    return coefficient.values[0, 0].tolist() if coefficient.is_constant else "field"


def require_settings(path: Path, header: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        if (stored := header["settings"][name]) != value:
            kind = "another mesh" if name in ("cell type", "dual shape") else "other settings"
            raise ValueError(f"{path} is from a flow with {kind}: its {name} is {stored}, not {value}")


def _finite(numbers: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, so null stands for it."""
    return {name: None if value == math.inf else value for name, value in numbers.items()}


def _infinite(numbers: Mapping[str, Any]) -> dict[str, Any]:
    return {name: math.inf if value is None else value for name, value in numbers.items()}


def state_of(run: Run) -> dict[str, Any]:
    evolution, frame = run.evolution, run.evolution.frame
    state = {
        "t": evolution.t,
        "steps": evolution.steps,
        "accumulated": evolution.accumulated,
        "bound": evolution.bound,
        "level": frame.level.ravel().tolist(),
        "unspent_drift": frame.unspent_drift.ravel().tolist(),
        "scale": frame.scale,
        "at_level": evolution.at_level,
        "values_have_changed": run.inputs.values_have_changed,
        "budget": _finite(evolution.budget._asdict()),
    }
    if isinstance(evolution, AdaptiveEvolution):
        state |= _finite({"next_dt": evolution.rule.proposal, "pacing": asdict(evolution.pacing)})
    return state


def restore_state(run: Run, state: Mapping[str, Any], history: list[tuple[Any, ...]]) -> None:
    """The inverse of `state_of`, into a frame that is the evolution's own. Format 1 has fewer numbers."""
    evolution, frame = run.evolution, run.evolution.frame
    evolution.t, evolution.steps = state["t"], state.get("steps", len(history))
    evolution.accumulated, evolution.at_level = state["accumulated"], state["at_level"]
    evolution.bound = state.get("bound", history[-1][5] if history else 0.0)
    frame.level, frame.scale = np.array(state["level"])[:, None], state["scale"]
    frame.unspent_drift = np.array(state["unspent_drift"])[:, None]
    if "budget" in state:
        evolution.budget = Budget(**_infinite(state["budget"]))
    else:  # its steps were free to spend all of the tolerance for the frame's scale
        first = Budget.first(frame, evolution.budget.rtol, evolution.budget.atol)
        evolution.budget = first._replace(visible=math.inf, is_idle=False)
    if isinstance(evolution, AdaptiveEvolution):
        evolution.rule.proposal = state["next_dt"] or math.inf
        evolution.pacing = Pacing(**state.get("pacing", {}))
    run.inputs.values_have_changed = state.get("values_have_changed", False)
    run.inputs.forget()
