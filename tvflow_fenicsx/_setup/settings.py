"""The keywords that `minimize`, `Flow` and `spectrum` share."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import ufl
from dolfinx import fem

from .._discretisation.validation import check_conditions
from .._energy import TotalVariation
from .._runtime.checks import non_negative
from .._runtime.parallel import collectively, require_agreement
from .._solvers import Automatic, Solver


def checked_energy(energy: Any) -> TotalVariation:
    if energy is not None and not isinstance(energy, TotalVariation):
        raise TypeError(f"energy must be a TotalVariation, not {type(energy).__name__}")
    return energy or TotalVariation()


@dataclass(frozen=True)
class Settings:
    """The keywords, with their defaults filled in."""

    bcs: tuple[Any, ...]
    energy: TotalVariation
    mass: str
    solver: Solver
    rtol: float
    atol: float


def _kind(given: Any) -> str:
    """Ranks may differ in a coefficient's numbers, but not in the path that reads them."""
    if given is None:
        return "None"
    return (
        "a field"
        if isinstance(given, ufl.core.expr.Expr) and not isinstance(given, fem.Constant)
        else "numbers"
    )


def checked_settings(
    space: fem.FunctionSpace, bcs: Any, energy: Any, mass: Any, solver: Any, rtol: Any, atol: Any
) -> Settings:
    """Refuse what is wrong on any rank, or differs between ranks. Collective."""
    comm = space.mesh.comm
    conditions = check_conditions(space, bcs)
    with collectively(comm):
        energy = checked_energy(energy)
        if not isinstance(mass, str) or mass not in ("consistent", "lumped"):
            raise ValueError(f"mass must be 'consistent' or 'lumped', not {mass!r}")
        if solver is not None and not isinstance(solver, Solver):
            raise TypeError(
                f"solver must be None, PrimalDual(), InteriorPoint() or PaperIteration(), not {solver!r}"
            )
        solver = solver or Automatic()
        rtol, atol = non_negative("rtol", rtol), non_negative("atol", atol)
        if rtol == atol == 0:
            raise ValueError("rtol and atol are both zero; one of them must be positive")
    numbers = {key: value for key, value in vars(solver).items() if isinstance(value, int | float | tuple)}
    require_agreement(
        comm,
        rtol=rtol,
        atol=atol,
        mass=mass,
        norm=energy.norm,
        coefficient=_kind(1.0 if energy.coefficient is None else energy.coefficient),
        diffusion=_kind(energy.diffusion),
        solver=(type(solver).__name__, solver._meets_tolerance, numbers),
    )
    return Settings(conditions, energy, mass, solver, rtol, atol)
