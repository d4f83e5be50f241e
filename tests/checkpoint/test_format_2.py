"""Checkpoints with jumps, diffusion, changing values, the whole error and a refined mesh."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh
from meshes import WORLD, box, by_position, field, from_arrays, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv
from tvflow_fenicsx._refinement import refined_flow

pytestmark = pytest.mark.parallel

MOVES = pytest.mark.parametrize(
    "comms", [(WORLD, MPI.COMM_SELF), (MPI.COMM_SELF, WORLD)], ids=["gather", "spread"]
)


def save_after(flow, steps, path):
    for _ in zip(range(steps), flow, strict=False):
        pass
    if flow.u.function_space.mesh.comm.size == WORLD.size or WORLD.rank == 0:
        flow.save(path)
    WORLD.barrier()


@MOVES
@pytest.mark.parametrize(("family", "diffusion"), [("DG", None), ("Lagrange", 0.3)])
def test_all_parts_of_the_dual_and_changed_values_move_to_other_ranks(family, diffusion, comms, shared_path):
    def new_flow(comm):
        u0 = rough(box("triangle", 3, comm), family=family)
        value, energy = fem.Constant(u0.function_space.mesh, 0.0), tv.TotalVariation(diffusion=diffusion)
        return tv.Flow(u0, 0.04, dt=0.01, bcs=[tv.Dirichlet(value)], energy=energy), u0, value

    (first, _, value), (second, u0, later_value) = map(new_flow, comms)
    next(iter(first))
    value.value = 1.0
    save_after(first, 1, shared_path / "run.h5")
    second.load(shared_path / "run.h5")
    duals = [
        flow._run.comm.allreduce(np.abs(flow._run.evolution.dual.array).sum()) for flow in (first, second)
    ]
    assert duals[1] == pytest.approx(duals[0], 1e-12)
    oracle = Oracle(u0.function_space, [tv.Dirichlet(0.0)], diffusion=diffusion or 0.0)
    truth = oracle.constrained(gathered(u0))
    for held in (0.0, 1.0, 0.5, 0.5):
        oracle.hold([tv.Dirichlet(held)])
        truth = oracle.minimiser(truth, 0.01)
    later_value.value = 0.5
    assert oracle.distance(second.run(), truth) <= second.history[-1].error_bound <= second.tolerance


def test_other_conditions_diffusion_or_bounds_are_refused(shared_path):
    u0, path = rough(box("triangle", 2), family="DG"), shared_path / "run.h5"
    left = mesh.locate_entities_boundary(u0.function_space.mesh, 1, lambda x: x[0] == 0)
    tv.Flow(u0, 0.1, bcs=[tv.Dirichlet(0.0, left)]).save(path)
    for keywords, message in [
        ({"bcs": []}, "Dirichlet"),
        ({"bcs": [tv.Dirichlet(1.0, left)]}, "Dirichlet"),
        ({"mesh_error": True}, "mesh_error"),
        ({"refine": tv.Refine()}, "refine"),
    ]:
        with pytest.raises(ValueError, match=message):
            tv.Flow(u0, 0.1, **keywords).load(path)
    u0 = rough(u0.function_space.mesh)
    with pytest.raises(ValueError, match="element is DG"):
        tv.Flow(u0, 0.1).load(path)
    weight = field(u0.function_space.mesh, lambda x: 1 + x[0])
    tv.Flow(u0, 0.1, energy=tv.TotalVariation(diffusion=weight)).save(path)
    weight.x.array[:] *= 2
    with pytest.raises(ValueError, match="another diffusion"):
        tv.Flow(u0, 0.1, energy=tv.TotalVariation(diffusion=weight)).load(path)


def test_a_checkpoint_is_of_the_mesh_and_the_state_that_the_flow_has_worked_with(shared_path):
    u0, path = rough(box("triangle", 3)), shared_path / "run.h5"
    flow = tv.Flow(u0, 0.1, dt=0.05)
    final = by_position(flow.run())
    flow.u.x.array[:] = 0
    u0.function_space.mesh.geometry.x[:] *= 2
    flow.save(path)
    with pytest.raises(ValueError, match="another mesh"):
        tv.Flow(u0, 0.1, dt=0.05).load(path)
    again = tv.Flow(rough(box("triangle", 3)), 0.1, dt=0.05)
    again.load(path)
    assert np.array_equal(by_position(again.u), final)


def refined_square(comm=WORLD, half_width=1.0):
    """The flow of data/checkpoint_format_2.h5, which was saved after one step. Its datum is a square."""
    sides = np.array([-half_width, -0.5, 0.5, half_width])
    corners = [corner for corner in range(11) if corner % 4 < 3]
    cells = [[corner, corner + turn, corner + 5] for corner in corners for turn in (1, 4)]
    domain = from_arrays("triangle", cells, [[x, y] for y in sides for x in sides], comm)
    u0 = fem.Function(fem.functionspace(domain, ("DG", 0)))
    u0.interpolate(lambda x: 1.0 * (np.abs(x[:2]).max(axis=0) < 0.5))
    return tv.Flow(u0, 0.04, dt=0.02, bcs=[tv.Dirichlet(0.0)], refine=tv.Refine(rtol=0.3))


def finish_without_passes(flow, path, monkeypatch):
    monkeypatch.delattr(refined_flow, "run_passes")
    flow.load(path)
    domain = flow.u.function_space.mesh
    assert domain.topology.index_map(2).size_global > 18
    assert gathered(flow.indicators).sum() == pytest.approx(1)
    error = tv.examples.create("square", resolution=4, element="DG", comm=domain.comm).error(flow.run(), 0.04)
    assert error <= flow.history[-1].total_bound <= flow.total_tolerance
    assert [step.t for step in flow.history] == [0.02, 0.04]


@MOVES
def test_a_refined_flow_resumes_on_other_ranks(comms, shared_path, monkeypatch):
    first, second = map(refined_square, comms)
    save_after(first, 1, shared_path / "run.h5")
    with pytest.raises(ValueError, match="another mesh"):
        refined_square(comms[1], half_width=1.1).load(shared_path / "run.h5")
    finish_without_passes(second, shared_path / "run.h5", monkeypatch)
    first.run()
    assert second.history[-1].total_bound == pytest.approx(first.history[-1].total_bound, rel=0.02)


def test_format_2_still_opens(monkeypatch):
    finish_without_passes(
        refined_square(), Path(__file__).parents[1] / "data/checkpoint_format_2.h5", monkeypatch
    )
