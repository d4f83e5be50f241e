"""The commands and their options."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .._runtime.launcher import launched_rank
from . import option_groups, values
from .denoise_arguments import add_denoise, check_denoise

_EXAMPLES = """\
examples:
  mpirun -n 2 tvflow flow --example annulus
  tvflow flow part.msh --values inclusion=1 --t-end 0.1 --element DG --refine 0.1 -o run
  tvflow denoise photo.png -o clean.png
  tvflow spectrum cells.tif --t-end 4 --dt 0.1 --bands 0.5 2 -o scales
  tvflow resume run

The error bound holds on the given mesh. --mesh-error and --refine also bound the mesh's own error."""

# An abbreviation that fits just one of these means it, however many other options begin alike.
_PREFERRED = """
    --atol --bands --channel-axis --checkpoint-every --coefficient --dirichlet --dt --element --example
    --field --float --force --formula --gif --help --mass --max-memory --no-pictures --norm --output
    --pictures --progress --quiet --resolution --rtol --save-every --solver --spacing --t-end --times
    --values --vtx --weight
"""


class UsageError(ValueError):
    """The arguments do not fit together."""


class _Parser(argparse.ArgumentParser):
    """Prints on one rank only, and raises rather than exits on an error."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf(inity)?$)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see `{self.prog} --help`")

    def _get_option_tuples(self, option_string: str) -> list[Any]:
        matches = super()._get_option_tuples(option_string)
        return [match for match in matches if match[1] in _PREFERRED.split()] or matches

    def _print_message(self, message: str, file: Any = None) -> None:
        if launched_rank() in (None, "0"):
            super()._print_message(message, file)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The options, checked as far as that needs no file."""
    parser = _Parser(
        prog="tvflow",
        description="Total variation flow and denoising with a proved bound, in serial or under mpirun.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"tvflow {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", title="commands")
    for add in (_add_flow, add_denoise, _add_spectrum, _add_resume):
        add(commands)
    options = parser.parse_args(argv)
    if getattr(options, "max_cells", None) and not options.refine:
        commands.choices[options.command].error("--max-cells goes with --refine")
    if options.command in ("flow", "spectrum"):
        _check_evolution(commands.choices[options.command], options)
    elif options.command == "denoise":
        check_denoise(commands.choices["denoise"], options)
    return options


def _add_flow(commands: Any) -> None:
    parser = commands.add_parser(
        "flow",
        help="evolve an image, a field on a mesh or an example",
        description="Evolve a datum by total variation flow. DIR gets solution.xdmf, history.csv, "
        "summary.json, pictures and a checkpoint. On SIGTERM, SIGUSR1 or Ctrl-C it checkpoints and stops.",
    )
    option_groups.add_input(parser, examples=True)
    time = parser.add_argument_group("time")
    time.add_argument(
        "--t-end", type=values.positive, metavar="T", help="the last time (an example has its own)"
    )
    time.add_argument(
        "--dt",
        type=values.time_step,
        help="a fixed step, or auto: steps are chosen, and the bound also covers the error in time "
        "(default: auto; an example has its own)",
    )
    time.add_argument(
        "--times", type=values.positive, nargs="+", default=[], metavar="T", help="times to land on"
    )
    option_groups.add_problem(parser, source=True)
    option_groups.add_solver(parser)
    output = option_groups.add_output(
        parser, "DIR", "the folder for the results (for an example: tvflow-NAME)"
    )
    output.add_argument(
        "--save-every",
        type=values.count,
        default=1,
        metavar="N",
        help="put only every Nth step, --times and the last into the series (default: 1)",
    )
    option_groups.add_run_output(output, "60")


def _add_spectrum(commands: Any) -> None:
    parser = commands.add_parser(
        "spectrum",
        help="split a datum into bands by the size of its features",
        description="The spectral total variation decomposition. A disc of radius r and height h shows as "
        "a peak at t = h r / 2. DIR gets spectrum.csv, bands.vtu, history.csv, summary.json and pictures.",
    )
    option_groups.add_input(parser, examples=True)
    time = parser.add_argument_group("time")
    time.add_argument(
        "--t-end", type=values.positive, metavar="T", help="the largest scale (an example has its own)"
    )
    time.add_argument("--dt", type=values.positive, help="the step (default: T/100; an example has its own)")
    time.add_argument(
        "--bands", type=values.positive, nargs="+", default=[], metavar="T", help="times to cut at"
    )
    option_groups.add_problem(parser)
    option_groups.add_solver(parser, whole_error=False)
    output = option_groups.add_output(
        parser, "DIR", "the folder for the results (for an example: tvflow-NAME-spectrum)"
    )
    option_groups.add_pictures(output)


def _add_resume(commands: Any) -> None:
    parser = commands.add_parser(
        "resume",
        help="go on with a flow that was stopped or killed",
        description="Go on from the checkpoint in DIR, on any number of ranks. The input is not needed "
        "again. The solver and the outputs stay as they were, unless they are given.",
    )
    parser.add_argument("output", type=Path, metavar="DIR", help="the folder of `tvflow flow`")
    option_groups.add_solver_choice(parser)
    option_groups.add_progress(parser)
    option_groups.add_run_output(parser, None)


def _check_evolution(parser: argparse.ArgumentParser, options: argparse.Namespace) -> None:
    if (options.input is None) == (options.example is None):
        parser.error("give either INPUT or --example NAME")
    if options.example is None:
        needed = {"--t-end": options.t_end, "-o/--output": options.output}
        if missing := [name for name, value in needed.items() if value is None]:
            parser.error(f"the following arguments are required with INPUT: {', '.join(missing)}")
        if options.resolution is not None:
            parser.error("--resolution goes with --example, not with INPUT")
    elif options.output is None:
        options.output = Path(f"tvflow-{options.example}{'-spectrum' * (options.command == 'spectrum')}")
