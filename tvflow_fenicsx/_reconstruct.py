"""Linear inverse problems with the total variation as the penalty."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from . import _denoise, _minimize
from ._arrays.rows import as_float
from ._discretisation.validation import check_space
from ._energy import TotalVariation
from ._fitting.functions import MeshProblem
from ._fitting.grid import Grid
from ._fitting.operators import ArrayForward, PetscForward
from ._fitting.picture import checked_axes, checked_bounds, checked_norm, fingerprint, real_array
from ._runtime.checks import non_negative, positive, positive_integer
from ._runtime.parallel import collectively, require_agreement
from ._runtime.turns import in_turn
from ._setup.settings import checked_settings
from ._solvers.accelerated import Accelerated, Inverse
from ._terms.gap import Proof
from ._terms.pieces import Pieces, pieces_of


def reconstruct(
    operator: Any,
    data: Any,
    weight: float,
    *,
    on: int | Sequence[int] | fem.FunctionSpace,
    bounds: tuple[Any, Any] | None = None,
    initial: Any = None,
    rtol: float = 1e-2,
    atol: float = 0.0,
    max_iterations: int = 10_000,
    spacing: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    norm: int | None = None,
    comm: MPI.Comm | None = None,
    full_output: bool = False,
    bcs: Sequence[Any] = (),
    energy: TotalVariation | None = None,
) -> Any:
    """Minimise ½‖operator·u − data‖² + weight · Ψ(u), with a bound on the objective's excess. Collective.

    Args:
        operator: For an array, a matrix or a SciPy or PyLops `LinearOperator` that acts on `u.ravel()`. It
            may give complex values. For a function, a PETSc `Mat`, or a shell with `multTranspose`, that
            acts on the unknowns. Its adjoint is tested once.
        data: An array of any shape, whose integers are scaled as in `denoise`, or a PETSc `Vec`.
        weight: Larger values remove more.
        on: The shape of u, or its function space.
        bounds: (low, high) for u, as in `denoise` or `minimize`.
        initial: An array, or an earlier `Result`, to start from.
        rtol: The gap must fall to rtol² times the objective of the best constant.
        atol: The absolute tolerance of the gap, which is added to it.
        max_iterations: The limit. Each applies the operator and its adjoint once.
        spacing, channel_axis, norm, comm, full_output: For an array, as in `denoise`.
        bcs, energy: For a function, as in `minimize`.

    Returns:
        What `denoise` or `minimize` does. No distance follows, so `error_bound` is infinite.

    Raises:
        ConvergenceError: If the tolerance is not reached.
    """
    of_arrays = {"spacing": spacing, "channel_axis": channel_axis, "norm": norm}
    is_space = isinstance(on, fem.FunctionSpace)
    ranks = on.mesh.comm if isinstance(on, fem.FunctionSpace) else _denoise.checked_comm(comm)
    with collectively(ranks):
        if is_space:
            _denoise.refuse_unused(
                "a function space", **of_arrays, comm=comm, full_output=full_output or None
            )
        else:
            _denoise.refuse_unused("an array", bcs=bcs or None, energy=energy)
        weight, limit = positive("weight", weight), positive_integer("max_iterations", max_iterations)
        tolerances = non_negative("rtol", rtol), non_negative("atol", atol)
        if not any(tolerances):
            raise ValueError("rtol and atol are both zero; one of them must be positive")
    numbers = {"weight": weight, "max_iterations": limit, "rtol": rtol, "atol": atol}
    require_agreement(ranks, **numbers, initial=initial is not None)
    if is_space:
        return _on_space(operator, data, weight, on, bounds, initial, tolerances, limit, bcs, energy)
    result, proof = _on_grid(
        operator, data, weight, on, bounds, initial, tolerances, limit, ranks, **of_arrays
    )
    return _denoise.answer(result, proof, full_output, "raise rtol or max_iterations")


@in_turn
def _on_space(
    operator: Any,
    data: Any,
    weight: float,
    space: fem.FunctionSpace,
    bounds: Any,
    initial: Any,
    tolerances: tuple[float, float],
    limit: int,
    bcs: Any,
    energy: Any,
) -> _minimize.Result:
    with collectively(space.mesh.comm):
        check_space("on", space)
        if space.ufl_element().degree == 0:
            raise ValueError(
                "on must be of degree one, as the result is; use ('DG', 1) in place of ('DG', 0)"
            )
        start = _minimize.checked_start(initial, space)
    problem = MeshProblem(space, checked_settings(space, bcs, energy, "lumped", None, *tolerances), start)
    forward = PetscForward(space.mesh.comm, operator, data, problem.v.owned.size)
    forward.require_adjoint(problem.v.owned.size, "multTranspose")
    pieces, sides = pieces_of(space, problem.operator), problem.reader.bounds(bounds)
    inverse = Inverse(forward, weight, problem.operator, pieces, *sides, problem.workspace.conditions)
    solver = Accelerated(inverse, tolerances)
    z, warm = problem.start(solver.box)
    values, proof = solver.solve(problem.v, z, warm, limit)
    functions = problem.publish(solver.box.frame, values, z)
    return _minimize.answer(
        functions, replace(proof, energy=proof.energy / weight), "raise rtol or max_iterations"
    )


def _on_grid(
    operator: Any,
    data: Any,
    weight: float,
    on: Any,
    bounds: Any,
    initial: Any,
    tolerances: tuple[float, float],
    limit: int,
    comm: MPI.Comm,
    spacing: Any,
    channel_axis: Any,
    norm: Any,
) -> tuple[np.ndarray, Proof]:
    with collectively(comm):
        shape = tuple(on) if isinstance(on, tuple | list) else (on,)
        if not all(isinstance(length, Integral) and int(length) > 0 for length in shape):
            raise TypeError(f"on must be a shape or a function space, not {on!r}")
        axes, norm = (
            checked_axes(shape, channel_axis, None, spacing),
            checked_norm(2 if norm is None else norm),
        )
        if math.prod(shape[axis] for axis in axes.smoothed) < 2:
            raise ValueError(f"on must have two pixels or more, but is {shape}")
        low, high = checked_bounds(bounds, axes)
        is_masked, data = np.ma.is_masked(data), np.asarray(data)
        if data.dtype.kind not in "biufc":
            raise TypeError(f"with a shape as on, data must be an array of numbers, not of {data.dtype}")
        if is_masked or not np.isfinite(data).all():
            raise ValueError(
                "data must be finite and unmasked; leave the missing rows out of operator and data"
            )
        if initial is not None:
            initial = real_array("initial", initial)
            if initial.shape != shape or not np.isfinite(initial).all():
                raise ValueError(f"initial must be a finite array of the shape {shape}")
    if comm.size > 1:
        arrays = {"data": fingerprint(data.reshape(-1)), "bounds": (fingerprint(low), fingerprint(high))}
        require_agreement(comm, **arrays, on=axes, norm=norm)
    grid = Grid(comm, axes, norm)
    forward, v = ArrayForward(operator, data, grid), grid.operator.new_field()
    forward.require_adjoint(v.owned.size, "rmatvec")
    pieces, sides = Pieces.of_grid(grid.operator), (grid.owned(low), grid.owned(high))
    inverse = Inverse(forward, weight / grid.unit, grid.operator, pieces, *sides, None, grid.cosines)
    solver = Accelerated(inverse, tolerances)
    if initial is not None:
        v.owned[:] = solver.box.lowered(grid.owned(axes.arrange(as_float(initial))))
    is_short = data.dtype.kind in "fc" and data.real.dtype.itemsize <= 4
    z, dtype = grid.operator.new_dual(), np.float32 if is_short else np.float64
    values, proof = solver.solve(v, z, initial is not None, limit, dtype)
    return grid.whole(values), proof
