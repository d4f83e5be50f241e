"""A function's discrete problem, and the way back from the solver's vectors to functions."""

import math
from itertools import compress
from operator import ne

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._discretisation.coefficient import fingerprint
from .._discretisation.conditions import Conditions
from .._discretisation.duals import project, sample_dual
from .._discretisation.fields import Dual
from .._discretisation.frame import Frame
from .._discretisation.mesh_operator import operator_for
from .._discretisation.skeleton import skeleton_of
from .._discretisation.validation import owned_values
from .._runtime.parallel import anywhere
from .settings import Settings


class Workspace:
    """The operator and the frame for some data, with `v` holding the data as measured from the level."""

    def __init__(self, data: fem.Function, settings: Settings, duration: float = math.inf) -> None:
        self.space, self.settings = data.function_space, settings
        self.conditions = Conditions(self.space, settings.bcs)
        self.operator = operator_for(
            self.space, settings.energy, settings.mass == "lumped", self.conditions.held
        )
        self._skeleton = skeleton_of(self.space)
        self.v = self.operator.new_field()
        self.v.owned[:] = owned_values(data)
        self.frame = Frame(self.operator, self.v, self.conditions, duration)
        self._seen: tuple[object, ...] = ()

    def changes(self) -> list[str]:
        """Which of "mesh", "coefficient" and "diffusion" differ from the last call's. Collective.

        The operator follows none of them. The first call only takes note.
        """
        energy = self.settings.energy
        now = (
            self._skeleton.present_position(),
            fingerprint(energy.coefficient),
            fingerprint(energy.diffusion),
        )
        differ, self._seen = list(map(ne, self._seen or now, now)), now
        return list(compress(("mesh", "coefficient", "diffusion"), anywhere(self.operator.comm, differ)))

    def new_functions(self) -> tuple[fem.Function, fem.Function]:
        new = self._skeleton.new_function
        return new(self.space, "u"), new(self.operator.dual_space, "z")

    def publish(
        self, frame: Frame, v: np.ndarray, z: Dual, functions: tuple[fem.Function, fem.Function]
    ) -> None:
        """Write a solver's state into the functions u and z that users see."""
        operator = self.operator
        frame.restore(v, owned_values(functions[0]))
        operator.export_dual(z, functions[1].x.array)
        for function in functions:
            function.x.scatter_forward()
        # For a warm start. The energy keeps its compiled expressions alive.
        duals = zip(operator.parts[1:], operator.slices(z)[1:], strict=True)
        others = {part.name: dual.copy() for part, dual in duals}
        vars(functions[1])["_tvflow_origin"] = others, self.settings.energy

    def import_dual(self, published: fem.Function, z: Dual) -> None:
        """Start z from the dual of an earlier result, whatever its energy was. Collective."""
        operator = self.operator
        others, energy = vars(published).get("_tvflow_origin", ({}, None))
        if published.function_space.ufl_element() == operator.dual_space.ufl_element():
            values = published.x.array.reshape(-1, operator.dual_space.dofmap.index_map_bs)
        else:  # the earlier energy had its dual at other points
            values = sample_dual("initial.z", published, operator.dual_space)
        operator.import_dual(project(values, operator.layout.norm), z)
        for part, dual in zip(operator.parts[1:], operator.slices(z)[1:], strict=True):
            if (
                part.name in others
                and others[part.name].size == dual.size
                and energy.norm == operator.layout.norm
            ):
                dual[:] = others[part.name]
