"""`denoise` for a field on a mesh."""

import math
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from .._choose_weight import for_function
from .._fitting.picture import split_bounds
from .._fitting.trials import Origin
from .._minimize import Result, minimize
from .._runtime.compat import interpolation_points
from .._runtime.parallel import reduced
from ..io._mesh_writer import files_written, write_functions
from ..io._meshes.cellwise import basis_at, cell_values, mean_at_nodes
from ..io._meshes.source import Source
from ..plot import draw_comparison, draw_mesh, scene_of
from . import denoise_shared as shared
from .case import announce, described, naming, set_up
from .context import Context
from .denoise_holes import Holes, holes_of
from .inputs import refuse_options, stored_datum

_SHARES = "error_share"
_NEGLIGIBLE = 1e-3  # a weight, in the datum's deviation times the size of a cell


def denoise_field(options: Namespace, context: Context) -> None:
    """Collective."""
    refuse_options(options, "float units axes", f"with the mesh {options.input}")
    if (options.threads or 1) > 1 and context.comm.size > 1:
        context.console.note("under MPI a mesh takes one thread a rank, so --threads is not used")
    asks_consistent = options.mass == "consistent"
    case = set_up(options, context, missing=True)
    source, datum = case.source, case.datum
    assert source is not None
    holes = holes_of(datum, case.field, source, options)
    name = "u" if datum.name.startswith("gmsh:") else datum.name
    like = None if options.refine else source
    outputs = files_written(options.output, {name: datum}, like=like)
    shared.check_outputs(options, context, outputs, (*case.inputs, *holes.files))
    keywords = case.keywords(options) | {"fidelity": options.fidelity, "bounds": options.bounds}
    size = described(datum)
    announce(options, size, context)
    shared.say_missing(holes.missing, datum.function_space.dofmap.index_map.size_global, options, context)
    if asks_consistent and (holes.trust is not None or options.bounds or options.fidelity != "l2"):
        context.console.note("missing values, --fidelity and --bounds take the lumped mass")

    with naming(options):
        weight = options.weight or _chosen_weight(holes, source, keywords, size, options, context)
        if weight == 0:
            _write(options, context, {name: datum}, like)
            return shared.finish(options, context, _drawing(datum, datum, None, options))
        with shared.showing_progress(options, context):
            result = minimize(holes.datum, _alpha(holes, weight), **keywords)
    shared.say_certificate(result, options, context)
    _say_total(result, options, context)
    span, deviation = _spread(result.u)[0], _spread(holes.datum)[1]
    shared.note_if_flat(span, deviation, options, context)
    u = result.u
    if options.element == "CR" and (options.bounds or holes.missing):
        u, datum, holes = _at_points(u, case.field, source, options)
    if not options.fill:
        holes.reopen(u, datum)
    shares = {_SHARES: result.indicators} if options.mesh_error or options.refine else {}
    _write(options, context, {name: u, **shares}, like)
    shared.finish(options, context, _drawing(datum, u, result, options))


def _at_points(
    u: fem.Function, field: fem.Function | None, source: Source, options: Namespace
) -> tuple[fem.Function, fem.Function, Holes]:
    """u, the datum and its holes in P1. Files hold values at the points, where CR overshoots."""
    options = Namespace(**vars(options) | {"element": "P1"})
    datum = source.datum(stored_datum(source, options, missing=True) if field is None else field, "P1")
    corners = basis_at(u.function_space, interpolation_points(datum.function_space)) @ cell_values(u)
    u = mean_at_nodes(datum.function_space, corners, u.name)
    if options.bounds:
        np.clip(u.x.array, *split_bounds(options.bounds), out=u.x.array)
    return u, datum, holes_of(datum, field, source, options)


def _write(options: Namespace, context: Context, functions: dict[str, Any], like: Any) -> None:
    shared.make_folders(options, context)
    write_functions(options.output, {key: u for key, u in functions.items() if u is not None}, like=like)


def _chosen_weight(
    holes: Holes,
    source: Source,
    keywords: dict[str, Any],
    size: dict[str, Any],
    options: Namespace,
    context: Context,
) -> float:
    """Zero if the datum is its own answer."""
    origin = holes.stored and Origin(holes.stored, lambda noise: source.datum(noise, options.element))
    term = holes.trust, options.fidelity, options.bounds
    bcs, energy, mass = (keywords[key] for key in ("bcs", "energy", "mass"))
    weight, noise = for_function(holes.datum, options.noise, term, bcs, energy, mass, origin)
    shared.say_weight(weight, noise, options, context)
    if weight == 0 and (
        options.fill or options.bounds or options.dirichlet or options.mesh_error or options.refine
    ):
        cell = (size["measure"] / size["cells"]) ** (1 / holes.datum.function_space.mesh.topology.dim)
        weight = _NEGLIGIBLE * cell * ((_spread(holes.datum)[1] or 1.0) if options.fidelity == "l2" else 1.0)
        context.console.say(f"solving with the small weight {weight:.4g}")
    return weight


def _alpha(holes: Holes, weight: float) -> float | fem.Function:
    if holes.trust is None:
        return 1 / weight
    alpha = holes.trust.copy()
    alpha.x.array[:] /= weight
    return alpha


def _spread(u: fem.Function) -> tuple[float, float]:
    """The widest range of a component, and the mean distance from its mean, without NaN. Collective."""
    dofmap, comm = u.function_space.dofmap, u.function_space.mesh.comm
    values = u.x.array.reshape(-1, dofmap.index_map_bs)[: dofmap.index_map.size_local]
    values = values[~np.isnan(values).any(axis=1)]
    ends = reduced(comm, [(sign * values).max(axis=0, initial=-np.inf) for sign in (1, -1)], MPI.MAX)
    count = max(comm.allreduce(len(values)), 1)
    mean = reduced(comm, values.sum(axis=0)) / count
    return float(ends.sum(axis=0).max()), float(reduced(comm, abs(values - mean).sum(axis=0)).max()) / count


def _say_total(result: Result, options: Namespace, context: Context) -> None:
    if options.refine:
        topology = result.u.function_space.mesh.topology
        cells = topology.index_map(topology.dim).size_global
        context.console.note(
            f"the output is on the refined mesh, of {cells} cells, without INPUT's other fields"
        )
    if math.isfinite(result.total_bound):
        context.console.say(f"total bound {result.total_bound:.3g}, which covers the mesh's own error")


def _drawing(
    before: fem.Function, after: fem.Function, result: Result | None, options: Namespace
) -> Callable[[Path], None] | None:
    """Collective."""
    if options.picture is None:
        return None
    if result is not None and options.refine:
        scene = scene_of({"after": after, "each cell's share": result.indicators})
        return lambda path: draw_mesh(path, scene)
    scene = scene_of({"before": before, "after": after})
    return lambda path: draw_comparison(path, scene)
