"""Data that are constant on each cell, as discontinuous functions of degree one."""

from mpi4py import MPI  # noqa: F401

from dolfinx import fem

from .._discretisation.skeleton import skeleton_of


def is_cellwise(function: object) -> bool:
    return isinstance(function, fem.Function) and function.function_space.ufl_element().degree == 0


def lifted(function: fem.Function, space: fem.FunctionSpace | None = None) -> fem.Function:
    """A DG0 function in the DG1 `space`, by default one that stays with its own. Others pass. Collective."""
    if not is_cellwise(function):
        return function
    source = function.function_space
    if space is None:
        if "_tvflow_lifted" not in vars(source):
            shape = tuple(source.ufl_element().reference_value_shape)
            vars(source)["_tvflow_lifted"] = fem.functionspace(source.mesh, ("DG", 1, shape))
        space = vars(source)["_tvflow_lifted"]
    result, components = skeleton_of(space).new_function(space, function.name), source.dofmap.index_map_bs
    values = function.x.array.reshape(-1, components)[source.dofmap.list]
    result.x.array.reshape(-1, components)[space.dofmap.list] = values
    return result
