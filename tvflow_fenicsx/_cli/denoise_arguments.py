"""The options of the command `denoise`. Like all the parser, this loads neither MPI nor DOLFINx."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

from . import option_groups, values

_PICTURES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")


def add_denoise(commands: Any) -> None:
    """Add the command, with its options."""
    parser = commands.add_parser(
        "denoise",
        help="denoise an image, a volume or a field on a mesh",
        description="Minimise 1/2 |u - f|^2 + W TV(u). An image keeps its shape, type, orientation, alpha "
        "and metadata, and a mesh the order of its points. NaN and nodata count as missing.",
    )
    option_groups.add_input(parser, examples=False)
    _add_strength(parser.add_argument_group("how much is removed"))
    _add_data_term(parser.add_argument_group("holes, outliers and bounds"))
    option_groups.add_problem(parser)
    option_groups.add_solver(parser)
    output = option_groups.add_output(
        parser,
        "FILE",
        ".png .jpg .tif .npy .nii .nii.gz .mrc .h5 .zarr, a folder for a folder of slices, "
        "or for a mesh .vtu .xdmf .vtk .msh .ply and others",
    )
    output.add_argument(
        "--float", action="store_true", default=None, help="write an image as unrounded floats, not integers"
    )
    output.add_argument(
        "--picture", type=Path, metavar="FILE", help="also draw before, after and their difference"
    )


def _add_strength(group: Any) -> None:
    group.add_argument(
        "--weight",
        "-w",
        type=_weight,
        metavar="W",
        help="more removes more; in units of value times length (default: auto, which goes by the noise)",
    )
    group.add_argument(
        "--noise",
        type=values.positive,
        metavar="S",
        help="the noise's standard deviation in the file's own values, for auto (default: estimated)",
    )
    group.add_argument(
        "--units",
        choices=("scaled", "file"),
        help="of W and --float for an image: integers scaled to 1 and lengths by the spacing, as in "
        "scikit-image (the default); or the file's own values and pixels",
    )
    group.add_argument(
        "--axes",
        nargs="+",
        metavar="AXIS",
        help="the axes of an image to smooth along, such as YX or 1 2 (default: those of space)",
    )
    group.add_argument(
        "--threads",
        type=values.count,
        metavar="N",
        help="the most to use (default: OMP_NUM_THREADS, or all cores; one a rank under mpirun)",
    )


def _add_data_term(group: Any) -> None:
    group.add_argument(
        "--known",
        metavar="FILE",
        help="a mask that is zero where values are missing; on a mesh it may be the name of a field",
    )
    group.add_argument(
        "--fill",
        action="store_true",
        default=None,
        help="fill in missing values (default: they stay missing)",
    )
    group.add_argument(
        "--fidelity",
        type=str.lower,
        choices=("l2", "l1", "poisson"),
        default="l2",
        help="l2 for Gaussian noise (the default), l1 for outliers, poisson for counts",
    )
    group.add_argument(
        "--bounds",
        type=_bound,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="keep the result within these, in the file's own values; either may be 'none'",
    )


def _weight(text: str) -> float | None:
    return None if text.lower() == "auto" else values.positive(text)


def _bound(text: str) -> float | None:
    if text.strip().lower() in ("none", "inf", "+inf", "-inf"):
        return None
    try:
        return values.number(text)
    except ArgumentTypeError as error:
        raise ArgumentTypeError(f"{error}; 'none' leaves that side open") from None


def check_denoise(parser: ArgumentParser, options: Namespace) -> None:
    """Refuse, by `parser.error`, options that do not fit together; and bring --axes into its form."""
    if options.noise is not None and options.weight is not None:
        parser.error("--noise serves --weight auto, so it cannot be used with a given weight")
    if options.noise is not None and options.fidelity == "l1":
        parser.error("--noise cannot be used with --fidelity l1, whose weight does not go by a deviation")
    if options.bounds is not None:
        low, high = bounds_of(options)
        if low > high:
            parser.error(f"--bounds: LOW must not exceed HIGH, but {low:g} > {high:g}")
    if options.picture is not None:
        if options.picture.suffix.lower() not in _PICTURES:
            parser.error(f"--picture is drawn as one of {', '.join(_PICTURES)}")
        if options.picture.resolve() == options.output.resolve():
            parser.error("--picture and -o name the same file")
    if options.axes is not None:
        words = " ".join(options.axes).replace(",", " ").split()
        try:
            options.axes = "".join(words) if "".join(words).isalpha() else [int(word) for word in words]
        except ValueError:
            parser.error(f"--axes takes letters such as YX, or numbers such as 1 2, not {' '.join(words)!r}")


def bounds_of(options: Namespace) -> tuple[float, float]:
    """--bounds, with an open side at infinity."""
    low, high = options.bounds or (None, None)
    return -math.inf if low is None else low, math.inf if high is None else high
