"""The groups of options that several commands share."""

import argparse
from pathlib import Path
from typing import Any

from ..examples import NAMES
from . import values


def add_input(parser: argparse.ArgumentParser, examples: bool) -> None:
    """Where the datum comes from."""
    parser.add_argument(
        "input",
        type=Path,
        nargs="?" if examples else None,
        metavar="INPUT",
        help="an image or volume (PNG, JPEG, TIFF, .npy, NIfTI, MRC, DICOM, HDF5, Zarr, a folder of slices); "
        "or a mesh: Gmsh, XDMF, VTU, PLY or another that meshio or VTK reads",
    )
    if examples:
        group = parser.add_argument_group("problems with known solutions, instead of INPUT")
        group.add_argument(
            "--example", choices=NAMES, type=values.example_name, metavar="NAME", help=", ".join(NAMES)
        )
        group.add_argument(
            "--resolution", type=values.count, metavar="CELLS_PER_SIDE", help="the size of its mesh"
        )
    else:
        parser.set_defaults(example=None)
    on_mesh = parser.add_argument_group("the datum on a mesh (default: its only field)")
    datum = on_mesh.add_mutually_exclusive_group()
    datum.add_argument("--field", metavar="NAME", help="point data or cell data")
    datum.add_argument(
        "--values",
        type=values.group_value,
        nargs="+",
        action="extend",
        metavar="GROUP=VALUE",
        help="a value on each physical group, by name or number; 0 elsewhere",
    )
    datum.add_argument("--formula", metavar="TEXT", help="in x, y and z, such as 'hypot(x, y) < 0.3'")
    on_mesh.add_argument(
        "--data",
        type=Path,
        metavar="FILE",
        help="a second file with values on the mesh's points or cells: GIFTI, FreeSurfer or .npy",
    )
    group = parser.add_argument_group("images")
    group.add_argument(
        "--spacing",
        type=values.positive,
        nargs="+",
        metavar="H",
        help="the size of a pixel, or one size for each axis: slice, row, column (default: the file's, or 1)",
    )
    group.add_argument(
        "--channel-axis",
        type=int,
        metavar="AXIS",
        help="the axis of a .npy, HDF5 or Zarr array that holds colours",
    )
    group.add_argument(
        "--dataset",
        metavar="NAME",
        help="the array in an HDF5 or Zarr file, or the series in a TIFF file or DICOM folder "
        "(default: the only one)",
    )


def add_problem(parser: argparse.ArgumentParser, source: bool = False) -> None:
    """The element, mass, energy and boundary values."""
    group = parser.add_argument_group("discretisation and energy")
    group.add_argument(
        "--element",
        type=str.upper,
        choices=("P1", "Q1", "CR", "DG"),
        help="DG keeps the jumps of cell data, --values and pixels exact; CR is Crouzeix-Raviart, which "
        "keeps jumps sharper on any mesh (default: P1 or Q1, as suits the cells)",
    )
    group.add_argument(
        "--mass", choices=("consistent", "lumped"), help="the mass matrix (default: consistent)"
    )
    group.add_argument(
        "--norm", type=int, choices=(1, 2), help="of the gradient; 1 favours boxes (default: 2)"
    )
    group.add_argument(
        "--coefficient",
        type=values.number_or_name,
        nargs="+",
        metavar="A",
        help="A in the energy |A grad u|: a number, the diagonal or the rows of a matrix, or a field's name",
    )
    group.add_argument(
        "--diffusion",
        type=values.number_or_name,
        metavar="K",
        help="add K/2 |grad u|^2 to the energy, such as a viscosity: a number or a field's name",
    )
    group.add_argument(
        "--dirichlet",
        type=values.boundary_value,
        nargs="+",
        action="extend",
        metavar="[GROUP=]VALUE",
        help="hold the whole boundary, or a group of facets, at a number or at 'data' (default: no flux)",
    )
    if not source:
        parser.set_defaults(source=None)
        return
    group.add_argument(
        "--source",
        metavar="F",
        help="add F to the rate of change, such as a drop in pressure: a number, a field's name or a formula",
    )


def add_solver(parser: argparse.ArgumentParser, whole_error: bool = True) -> None:
    """The tolerance, and the means to reach it."""
    group = parser.add_argument_group("accuracy and effort")
    group.add_argument(
        "--rtol",
        type=values.non_negative,
        default=1e-2,
        metavar="R",
        help="the error bound stays within A + R |datum - mean| (default: 0.01)",
    )
    group.add_argument("--atol", type=values.non_negative, metavar="A", help="see --rtol (default: 0)")
    if whole_error:
        _add_whole_error(group)
    else:
        parser.set_defaults(mesh_error=None, refine=None, max_cells=None)
    add_solver_choice(group)
    group.add_argument(
        "--max-memory",
        type=values.size,
        metavar="SIZE",
        help="refuse input that needs more on a machine, such as 32G (default: the free memory)",
    )


def _add_whole_error(group: Any) -> None:
    group.add_argument(
        "--mesh-error",
        action="store_true",
        default=None,
        help="also give the total bound, on the distance to the solution of the continuous problem",
    )
    group.add_argument(
        "--refine",
        type=values.positive,
        metavar="RTOL",
        help="refine the mesh until the total bound is within RTOL |datum - mean|; best with --element DG",
    )
    group.add_argument(
        "--max-cells",
        type=values.count,
        metavar="N",
        help="give up refining at so many cells (default: as many as the memory holds)",
    )


def add_solver_choice(group: Any) -> None:
    """Which solver takes the steps."""
    group.add_argument(
        "--solver",
        choices=("primal-dual", "interior-point", "paper"),
        help="(default: chosen for the problem)",
    )


def add_output(parser: argparse.ArgumentParser, name: str, text: str) -> Any:
    """Where the results go. Returns the group, for a command's own options."""
    group = parser.add_argument_group("output")
    group.add_argument("-o", "--output", type=Path, required=name == "FILE", metavar=name, help=text)
    group.add_argument("--force", action="store_true", help="replace existing results (but never the input)")
    add_progress(group)
    return group


def add_progress(group: Any) -> None:
    """How much is printed."""
    group.add_argument(
        "--progress",
        choices=("bar", "lines", "none"),
        help="(default: a bar on a terminal, and lines in a log)",
    )
    group.add_argument("-q", "--quiet", action="store_true", help="print only errors")


def add_pictures(group: Any) -> None:
    """Whether pictures are drawn."""
    group.add_argument(
        "--pictures", action=argparse.BooleanOptionalAction, help="draw pictures (default: yes)"
    )


def add_run_output(group: Any, default_interval: str | None) -> None:
    """What `flow` and `resume` write."""
    group.add_argument(
        "--checkpoint-every",
        type=values.non_negative,
        default=default_interval,
        metavar="SECONDS",
        help="the time between checkpoints, which are taken after a step; 0 is every step (default: 60)",
    )
    add_pictures(group)
    group.add_argument("--gif", action="store_true", default=None, help="also draw evolution.gif")
    group.add_argument(
        "--vtx", action="store_true", default=None, help="also write the series as solution.bp"
    )
