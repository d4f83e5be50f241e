"""From the keywords that `Flow` and `minimize` share to a problem and a solver for it."""

from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._discretisation.fields import Dual
from .._discretisation.frame import Frame
from .._discretisation.mesh_operator import operator_for
from .._discretisation.validation import check_conditions, owned_values
from .._energy import TotalVariation
from .._runtime.checks import non_negative
from .._runtime.parallel import collectively, require_agreement
from .._solvers import Automatic, Solver


def checked_energy(energy: Any) -> TotalVariation:
    if energy is not None and not isinstance(energy, TotalVariation):
        raise TypeError(f"energy must be a TotalVariation, not {type(energy).__name__}")
    return energy or TotalVariation()


class Workspace:
    """The checked settings, with `v` holding the data as measured from the problem's level."""

    def __init__(
        self, data: fem.Function, bcs: Any, energy: Any, mass: Any, solver: Any, rtol: Any, atol: Any
    ) -> None:
        self.space = data.function_space
        comm = self.space.mesh.comm
        conditions = check_conditions(self.space, bcs)
        with collectively(comm):
            energy = checked_energy(energy)
            if not isinstance(mass, str) or mass not in ("consistent", "lumped"):
                raise ValueError(f"mass must be 'consistent' or 'lumped', not {mass!r}")
            if solver is not None and not isinstance(solver, Solver):
                raise TypeError(
                    f"solver must be None, PrimalDual(), InteriorPoint() or PaperIteration(), not {solver!r}"
                )
            self.solver: Solver = solver or Automatic()
            self.rtol, self.atol = non_negative("rtol", rtol), non_negative("atol", atol)
            if self.rtol == self.atol == 0:
                raise ValueError("rtol and atol are both zero; one of them must be positive")
        numbers = {
            key: value for key, value in vars(self.solver).items() if isinstance(value, int | float | tuple)
        }
        require_agreement(
            comm,
            rtol=self.rtol,
            atol=self.atol,
            mass=mass,
            norm=energy.norm,
            solver=(type(self.solver).__name__, self.solver._meets_tolerance, numbers),
        )
        self.operator = operator_for(self.space, energy, mass == "lumped")
        self.v = self.operator.new_field()
        self.v.owned[:] = owned_values(data)
        self.frame = Frame(self.operator, self.v, conditions)

    def new_functions(self) -> tuple[fem.Function, fem.Function]:
        return fem.Function(self.space, name="u"), fem.Function(self.operator.dual_space, name="z")

    def publish(
        self, frame: Frame, v: np.ndarray, z: Dual, functions: tuple[fem.Function, fem.Function]
    ) -> None:
        """Write a solver's state into the functions u and z that users see."""
        frame.restore(v, owned_values(functions[0]))
        self.operator.export_dual(z, functions[1].x.array)
        for function in functions:
            function.x.scatter_forward()
