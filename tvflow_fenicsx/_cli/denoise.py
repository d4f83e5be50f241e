"""The command `denoise`."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from .._denoise import BYTES_PER_VALUE, denoise_certified
from .._minimize import minimize
from .._runtime.parallel import on_root
from ..io._image import Image, in_floats, prepared, write_image
from ..io._mesh_writer import files_written, write_functions
from . import folder
from .case import announce, described, naming, set_up
from .context import Context
from .inputs import input_is_image, read_pixels, refuse_options


def denoise(options: Namespace, context: Context) -> None:
    """Denoise INPUT, and write it again."""
    on_root(context.comm, lambda: folder.check_writable(options.output.parent))
    bound, tolerance, iterations = (_image if input_is_image(options, context.comm) else _mesh)(
        options, context
    )
    context.console.say(f"error bound {bound:.3g} (tolerance {tolerance:.3g}) after {iterations} iterations")
    context.console.say(f"wrote {options.output}")


def _check_output(outputs: list[Path], inputs: Iterable[Path], force: bool) -> None:
    if folders := [output for output in outputs if output.is_dir()]:
        raise ValueError(f"{folders[0]}: this is a folder, but -o must name a file")
    folder.check_free(outputs, inputs, force)


def _image(options: Namespace, context: Context) -> tuple[float, float, int]:
    comm, output = context.comm, options.output
    refuse_options(options, "element mass norm coefficient dirichlet atol solver", "to denoise an image")
    on_root(comm, lambda: _check_output([output], [options.input], options.force))
    image = read_pixels(options, context, BYTES_PER_VALUE.__getitem__)
    like, factor, offset = in_floats(image, False) if options.float else (image, 1.0, 0.0)
    on_root(comm, lambda: prepared(output, like.pixels, like) and None)
    _explain_scales(image, options, context)
    result = denoise_certified(
        image.pixels,
        options.weight,
        spacing=image.spacing,
        channel_axis=image.channel_axis,
        rtol=options.rtol,
        comm=comm if comm.size > 1 else None,
    )
    on_root(comm, lambda: output.parent.mkdir(parents=True, exist_ok=True))
    on_root(comm, lambda: write_image(output, result.image * factor + offset, like=like))
    return result.error_bound, result.tolerance, result.iterations


def _explain_scales(image: Image, options: Namespace, context: Context) -> None:
    """Say so where the weight or the result may not be what a user expects."""
    dtype, note = image.pixels.dtype, context.console.note
    if image.spacing and (finest := min(image.spacing)) != 1 and options.spacing is None:
        note(f"with this spacing, the weight acts as {options.weight / finest:.3g} would on pixels of size 1")
    if dtype.kind in "iu":
        top = np.iinfo(dtype).max
        if 0 < (span := (int(image.pixels.max()) - int(image.pixels.min())) / top) < 0.1:
            note(f"the weight applies to values divided by {top}, and these then span only {span:.3g}")
    if dtype.kind == "b" and not options.float:
        note("the result is rounded to 1 bit, as the input is; --float keeps its grey levels")


def _mesh(options: Namespace, context: Context) -> tuple[float, float, int]:
    comm, output = context.comm, options.output
    refuse_options(options, "float", f"with the mesh {options.input}")
    problem = set_up(options, context)
    outputs = files_written(output, problem.datum.function_space.mesh)
    on_root(comm, lambda: _check_output(outputs, problem.inputs, options.force))
    keywords = problem.keywords(options)
    announce(options, described(problem.datum), context)
    with naming(options):
        result = minimize(problem.datum, 1 / options.weight, **keywords)
    on_root(comm, lambda: output.parent.mkdir(parents=True, exist_ok=True))
    name = "u" if problem.datum.name.startswith("gmsh:") else problem.datum.name
    write_functions(output, {name: result.u}, like=options.input)
    return result.error_bound, result.tolerance, result.iterations
