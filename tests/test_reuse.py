"""`minimize` as a proximal map in someone else's loop."""

import gc
import weakref

import numpy as np
import psutil
import pytest
from dolfinx import fem
from meshes import WORLD, boundary_condition, box, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv
from tvflow_fenicsx._discretisation import coefficient, forms, mesh_operator, skeleton
from tvflow_fenicsx._solvers import assembled

pytestmark = pytest.mark.parallel


def next_communicator():
    """MPI hands out the lowest free handle, so leaked ones show as a higher number."""
    copies = [WORLD.Dup() for _ in range(50)]
    highest = max(copy.py2f() & 0xFFFF for copy in copies)
    for copy in copies:
        copy.Free()
    return highest


@pytest.mark.parametrize(
    ("solver", "calls"), [(None, 1000), (tv.InteriorPoint(), 50), (tv.PaperIteration(), 50)]
)
def test_warm_calls_repeat_no_set_up_and_leak_nothing(solver, calls, monkeypatch):
    g = rough(box("quadrilateral", 6))
    weight = g.copy()
    weight.x.array[:] = 1 + g.x.array**2
    keywords = {
        "energy": tv.TotalVariation(weight),
        "bcs": [boundary_condition(g.function_space)],
        "solver": solver,
    }
    result = tv.minimize(g, 300.0, rtol=0.05, **keywords)
    for module, name in [
        (skeleton, "CellTables"),
        (coefficient, "compile_expression"),
        (forms, "compile_form"),
        (assembled, "LinearSystem"),
    ]:
        monkeypatch.setattr(module, name, None)
    memory, communicator = psutil.Process().memory_info().rss, next_communicator()
    gc.disable()
    try:
        for call in range(calls):
            g.x.array[:] *= 1 + 0.01 * np.cos(call)
            result = tv.minimize(g, 300.0 + call % 7, initial=result, rtol=0.05, **keywords)
    finally:
        gc.enable()
    assert result.error_bound <= result.tolerance
    assert psutil.Process().memory_info().rss - memory < 2e6
    assert next_communicator() <= communicator + 2


def test_a_mesh_that_moves_between_calls_is_noticed():
    g = rough(box("triangle", 4))
    tv.minimize(g, 20.0)
    g.function_space.mesh.geometry.x[:] **= 2
    oracle, result = Oracle(g.function_space), tv.minimize(g, 20.0)
    assert oracle.distance(result.u, oracle.minimiser(gathered(g), 0.05)) <= result.error_bound


@pytest.mark.parametrize("solver", [None, tv.InteriorPoint()])
def test_set_up_is_freed_with_its_space_and_waits_for_no_garbage_collector(solver):
    gc.disable()
    try:
        g = fem.Function(fem.functionspace(box("triangle", 4), ("Lagrange", 1)))
        g.x.array[:] = g.function_space.tabulate_dof_coordinates()[:, 0]  # `interpolate` would make a cycle
        tv.Flow(g, 0.01, solver=solver).run()
        operator = weakref.ref(mesh_operator.operator_for(g.function_space, tv.TotalVariation(), False))
        del g
        assert operator() is None
    finally:
        gc.enable()
