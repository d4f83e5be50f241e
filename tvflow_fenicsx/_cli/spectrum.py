"""The command `spectrum`."""

import itertools
import math
from argparse import Namespace

import numpy as np
from dolfinx import fem

from .._runtime.parallel import on_root
from .._spectrum import Spectrum
from .._spectrum import spectrum as decompose
from ..io._files import write_array
from ..io._mesh_writer import write_functions
from ..plot import Scene, draw_panels, draw_spectrum, scene_of
from . import folder
from .arguments import UsageError
from .case import Case, announce, described, naming, set_up
from .context import Context
from .pixels import pixels_of
from .records import write_history, write_summary, write_table

_DEFAULT_STEPS = 100


def spectrum(options: Namespace, context: Context) -> None:
    """Decompose INPUT or an example, and write the amplitudes and the bands."""
    comm, results = context.comm, folder.results_in(options.output)
    on_root(comm, lambda: folder.check_writable(options.output))
    case = set_up(options, context)
    on_root(comm, lambda: folder.check_free(results, case.inputs, options.force))
    if "source" in case.functions:
        raise UsageError(f"a spectrum has no source, but the example {options.example} is driven by one")
    options.dt, options.bands = options.dt or options.t_end / _DEFAULT_STEPS, sorted(set(options.bands))
    if options.dt * (1 + 1e-6) >= options.t_end:
        raise UsageError(f"a spectrum needs several steps, so --dt must be below --t-end {options.t_end:g}")
    if options.bands and options.bands[-1] >= options.t_end:
        raise UsageError(
            f"--bands must lie before --t-end {options.t_end:g}, but one is {options.bands[-1]:g}"
        )
    keywords, size = case.keywords(options), described(case.datum)
    announce(options, size, context)
    with naming(options), context.progress(options.progress, options.t_end) as progress:
        result = decompose(
            case.datum, options.t_end, dt=options.dt, bands=options.bands, on_step=progress, **keywords
        )
    cuts = [0.0, *options.bands, math.inf]
    bands = {f"band_{index}": result.band(*ends) for index, ends in enumerate(itertools.pairwise(cuts))}
    ranges = dict(zip(bands, itertools.pairwise([*cuts[:-1], options.t_end]), strict=True))
    for name, (low, high) in ranges.items():
        if not ((low <= result.times) & (result.times < high)).any():
            context.console.note(f"no step ends between {low:g} and {high:g}, so {name} is zero; lower --dt")
    peak = float(result.times[np.argmax(result.amplitudes)])
    with folder.claimed(options.output, comm):
        on_root(comm, lambda: folder.check_free(results, case.inputs, options.force))
        on_root(comm, lambda: folder.remove(results))
        rows = zip(result.times.tolist(), result.amplitudes.tolist(), strict=True)
        on_root(comm, lambda: write_table(options.output / folder.SPECTRUM, ("t", "amplitude"), rows))
        on_root(comm, lambda: write_history(options.output / folder.HISTORY, result.history))
        fields = {"datum": case.datum, **bands, "residual": result.residual}
        scene = _write_fields(fields, ranges, case, options, context)
        summary = {
            "status": "finished",
            "error_bound": result.error_bound,
            "peak": peak,
            "bands": ranges,
            "mesh": size,
        }
        on_root(comm, lambda: write_summary(options.output / folder.SUMMARY, options, comm.size, **summary))
        context.console.say(
            f"the highest peak is at t = {peak:.6g}; error bound of the flow {result.error_bound:.3g}"
        )
        if options.pictures is not False:
            _draw(result, scene, options, context)
    context.console.say(f"results are in {options.output}")


def _write_fields(
    fields: dict[str, fem.Function],
    ranges: dict[str, tuple[float, float]],
    case: Case,
    options: Namespace,
    context: Context,
) -> Scene:
    """Write the datum and its parts, and return them as rank 0 would draw them."""
    write_functions(options.output / folder.BANDS, fields)
    if case.image_shape is not None:
        parts = [pixels_of(u, case.image_shape, case.image_axes) for u in list(fields.values())[1:]]
        on_root(context.comm, lambda: write_array(options.output / folder.BAND_PIXELS, np.array(parts)))
    titles = {name: f"{low:g} ≤ t < {high:g}" for name, (low, high) in ranges.items()}
    return scene_of({titles.get(name, name): u for name, u in fields.items()}, case.image_shape is not None)


def _draw(result: Spectrum, scene: Scene, options: Namespace, context: Context) -> None:
    context.draw(
        {
            options.output / folder.SPECTRUM_PICTURE: lambda path: draw_spectrum(
                path, result.times, result.amplitudes, options.bands
            ),
            options.output / folder.BANDS_PICTURE: lambda path: draw_panels(path, scene),
        }
    )
