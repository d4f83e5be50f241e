"""The options of the command `denoise`. Like all the parser, this loads neither MPI nor DOLFINx."""

from argparse import ArgumentParser, Namespace
from typing import Any

from . import option_groups, values


def add_denoise(commands: Any) -> None:
    """Add the command, with its options."""
    parser = commands.add_parser(
        "denoise",
        help="denoise an image, a volume or a field on a mesh",
        description="Minimise 1/2 |u - f|^2 + W TV(u). An image keeps its shape, bit depth, orientation and "
        "alpha, and a mesh the order of its points.",
    )
    option_groups.add_input(parser, examples=False)
    parser.add_argument(
        "--weight",
        "-w",
        type=values.positive,
        required=True,
        metavar="W",
        help="more removes more; in units of value times length, as in scikit-image: try 0.1 on a photo",
    )
    option_groups.add_problem(parser)
    option_groups.add_solver(parser)
    output = option_groups.add_output(
        parser, "FILE", ".png .jpg .tif .npy, or for a mesh .vtu .xdmf .vtk .msh .ply"
    )
    output.add_argument(
        "--float",
        action="store_true",
        default=None,
        help="write unrounded floats (.tif or .npy), not integers",
    )


def check_denoise(parser: ArgumentParser, options: Namespace) -> None:
    """Refuse, by `parser.error`, options that do not fit together."""
