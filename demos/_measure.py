"""Measurements that the demos share. All are collective, and give every rank the same result."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import tvflow_fenicsx as tv


def owned(u: fem.Function) -> np.ndarray:
    """The nodal values on this rank, without ghosts."""
    return u.x.array[: u.function_space.dofmap.index_map.size_local]


def highest(u: fem.Function) -> float:
    """The largest nodal value."""
    return float(u.function_space.mesh.comm.allreduce(owned(u).max(initial=-np.inf), MPI.MAX))


def lowest(u: fem.Function) -> float:
    """The smallest nodal value."""
    return float(u.function_space.mesh.comm.allreduce(owned(u).min(initial=np.inf), MPI.MIN))


def gathered(u: fem.Function) -> tuple[np.ndarray, np.ndarray]:
    """All nodes, with the shape (3, n), and their values: sorted by z, then y, then x."""
    values = owned(u)
    mine = np.column_stack([u.function_space.tabulate_dof_coordinates()[: len(values)], values])
    rows = np.concatenate(u.function_space.mesh.comm.allgather(mine))
    rows[:, :3] = rows[:, :3].round(12)
    rows = rows[np.lexsort(rows[:, :3].T)]
    return rows[:, :3].T, rows[:, 3]


def value_near(u: fem.Function, *point: float) -> float:
    """The value at the node nearest to the point."""
    x, values = gathered(u)
    return float(values[np.linalg.norm(x[: len(point)].T - point, axis=1).argmin()])


@dataclass
class Run:
    """What was seen of one flow. The lists have an entry for t = 0 and for each step."""

    example: tv.examples.Example
    steps: list[tv.Step] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    highest: list[float] = field(default_factory=list)
    lowest: list[float] = field(default_factory=list)
    events: dict[str, float] = field(default_factory=dict)  # the first step time at which each held
    snapshots: dict[float, fem.Function] = field(default_factory=dict)
    leak: float = 0  # the largest Σ|u| over the nodes where the data vanish, as a share of Σ|u0|

    @property
    def h(self) -> Fraction:
        return Fraction(self.example.h).limit_denominator(10_000)

    @property
    def error(self) -> float:
        """The error in L∞(L²): the largest over the steps. That of the data is `errors[0]`."""
        return max(self.errors[1:])

    @property
    def bound(self) -> float:
        """The certified limit on what the inexact solves add to the error."""
        return max(step.error_bound for step in self.steps)


def follow(
    example: tv.examples.Example,
    flow: tv.Flow | tv.RegularizedFlow | None = None,
    snapshots: Iterable[float] = (),
) -> Run:
    """Run a flow, by default the example's own, and keep the steps nearest to the times in `snapshots`."""
    if flow is None:
        flow = tv.Flow(
            example.u0,
            example.t_end,
            dt=example.dt,
            bcs=example.bcs,
            energy=example.energy,
            source=example.source,
        )
    run, wanted = Run(example), sorted(snapshots)
    comm, data = example.u0.function_space.mesh.comm, owned(example.u0)
    outside, mass = data == 0, comm.allreduce(np.abs(data).sum())

    def look(u: fem.Function, t: float) -> None:
        run.times.append(t)
        run.errors.append(example.error(u, t))
        run.highest.append(highest(u))
        run.lowest.append(lowest(u))
        run.leak = max(run.leak, comm.allreduce(np.abs(owned(u)[outside]).sum()) / mass)
        for event in example.reached(u):
            run.events.setdefault(event, t)
        while wanted and t >= wanted[0] - example.dt / 2:
            run.snapshots[t] = u.copy()
            del wanted[0]

    look(flow.u, 0.0)
    for step in flow:
        run.steps.append(step)
        look(flow.u, step.t)
    return run


def rate(sizes: Sequence[float], errors: Sequence[float]) -> float:
    """The least-squares slope of log(error) against log(h)."""
    return float(np.polyfit(np.log(sizes), np.log(errors), 1)[0])


def rate_of(runs: Sequence[Run]) -> float:
    """The rate of the error in L∞(L²) over runs on different meshes."""
    return rate([run.example.h for run in runs], [run.error for run in runs])
