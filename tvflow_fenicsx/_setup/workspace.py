"""A function's discrete problem, and the way back from the solver's vectors to functions."""

import math

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._discretisation.fields import Dual
from .._discretisation.frame import Frame
from .._discretisation.mesh_operator import operator_for
from .._discretisation.validation import owned_values
from .settings import Settings


class Workspace:
    """The operator and the frame for some data, with `v` holding the data as measured from the level."""

    def __init__(self, data: fem.Function, settings: Settings, duration: float = math.inf) -> None:
        self.space, self.settings = data.function_space, settings
        self.operator = operator_for(self.space, settings.energy, settings.mass == "lumped")
        self.v = self.operator.new_field()
        self.v.owned[:] = owned_values(data)
        self.frame = Frame(self.operator, self.v, settings.bcs, duration)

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
