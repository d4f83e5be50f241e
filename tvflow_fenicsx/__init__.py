"""Total variation flow and minimisation on FEniCSx, without regularisation and with a proved bound."""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._runtime.import_order import keeping_signal_handlers as _keeping_signal_handlers
from ._runtime.import_order import load_mpi_first as _load_mpi_first

__version__ = "1.0.0"

if _find_spec("dolfinx") is None:
    raise ModuleNotFoundError(
        "tvflow_fenicsx needs DOLFINx 0.9 to 0.11, and this Python has none. On Linux x86-64, run "
        "`pip install '.[binary]'` in a clone of tvflow_fenicsx. Elsewhere, install DOLFINx with conda "
        "(fenics-dolfinx), Spack or apt (python3-dolfinx), or load your cluster's module.",
        name="dolfinx",
    )

_load_mpi_first()

if _TYPE_CHECKING:
    from . import examples
    from . import io as io
    from . import plot as plot
    from ._average import average
    from ._choose_weight import choose_weight
    from ._denoise import Report, denoise
    from ._dirichlet import Dirichlet
    from ._energy import TotalVariation
    from ._errors import ConvergenceError
    from ._flow import Flow, Step
    from ._minimize import Result, minimize, total_variation
    from ._reconstruct import reconstruct
    from ._refine import Refine
    from ._regularized import RegularizedFlow
    from ._solvers import InteriorPoint, PaperIteration, PrimalDual
    from ._spectrum import Spectrum, spectrum

# Names load on first use, so that `tvflow --help` starts neither MPI nor DOLFINx.
_HOMES = {
    "ConvergenceError": "_errors",
    "Dirichlet": "_dirichlet",
    "Flow": "_flow",
    "InteriorPoint": "_solvers",
    "PaperIteration": "_solvers",
    "PrimalDual": "_solvers",
    "Refine": "_refine",
    "RegularizedFlow": "_regularized",
    "Report": "_denoise",
    "Result": "_minimize",
    "Spectrum": "_spectrum",
    "Step": "_flow",
    "TotalVariation": "_energy",
    "average": "_average",
    "choose_weight": "_choose_weight",
    "denoise": "_denoise",
    "minimize": "_minimize",
    "reconstruct": "_reconstruct",
    "spectrum": "_spectrum",
    "total_variation": "_minimize",
}

__all__ = [
    "ConvergenceError",
    "Dirichlet",
    "Flow",
    "InteriorPoint",
    "PaperIteration",
    "PrimalDual",
    "Refine",
    "RegularizedFlow",
    "Report",
    "Result",
    "Spectrum",
    "Step",
    "TotalVariation",
    "average",
    "choose_weight",
    "denoise",
    "examples",
    "io",
    "minimize",
    "plot",
    "reconstruct",
    "spectrum",
    "total_variation",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _keeping_signal_handlers():
        module = _import_module(f".{_HOMES.get(name, name)}", __name__)
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return list(__all__)
