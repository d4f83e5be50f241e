import resource
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh
from meshes import WORLD, boundary_condition, box, by_position, distorted, field, from_arrays, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv
from tvflow_fenicsx._checkpoint import container, read_notes
from tvflow_fenicsx._runtime.hdf5 import h5py
from tvflow_fenicsx._runtime.parallel import on_root

pytestmark = pytest.mark.parallel


def advanced(flow, steps):
    for _ in zip(range(steps), flow, strict=False):
        pass
    return flow


@pytest.mark.parametrize(
    ("kind", "family", "shape"),
    [
        ("interval", "Lagrange", (2,)),
        ("quadrilateral", "Lagrange", None),
        ("hexahedron", "Lagrange", None),
        ("tetrahedron", "CR", None),
        ("triangle surface", "Lagrange", None),
    ],
)
@pytest.mark.parametrize("comms", [(WORLD, MPI.COMM_SELF), (MPI.COMM_SELF, WORLD)], ids=["gather", "spread"])
def test_bound_holds_after_a_move_to_another_number_of_ranks(
    kind, family, shape, comms, shared_path, monkeypatch
):
    monkeypatch.setattr(container, "_SLICE", 50)
    data = [rough(distorted(kind, comm), family=family, shape=shape) for comm in comms]
    first, path = advanced(tv.Flow(data[0], 0.04, dt=0.01), 2), shared_path / "run.h5"
    if comms[0] is WORLD or WORLD.rank == 0:
        first.save(path, notes={"name": "é"})
    WORLD.barrier()
    second = tv.Flow(fem.Function(data[1].function_space), 0.04, dt=0.01)
    second.load(path)
    assert (second.t, second.history, second.tolerance) == (first.t, first.history, first.tolerance)
    assert np.array_equal(by_position(second.u), by_position(first.u))
    assert read_notes(path, WORLD) == {"name": "é"}
    oracle, truth = Oracle(data[1].function_space), gathered(data[1])
    for _ in range(4):
        truth = oracle.minimiser(truth, 0.01)
    assert oracle.distance(second.run(), truth) <= second.history[-1].error_bound <= second.tolerance
    assert [step.index for step in second.history] == [1, 2, 3, 4]


@pytest.mark.parametrize("steps", [0, 5])
def test_an_adaptive_flow_with_a_source_goes_on_as_if_unbroken(steps, shared_path):
    u0 = rough(box("triangle", 4))
    first, second = (tv.Flow(u0, 0.1, source=u0, rtol=0.05, solver=tv.InteriorPoint()) for _ in range(2))
    advanced(first, steps).save(shared_path / "run.h5")
    advanced(second, 7).load(shared_path / "run.h5")
    assert np.array_equal(second.z.x.array, first.z.x.array)
    assert second.run().x.array == pytest.approx(first.run().x.array, abs=1e-9)
    assert [step.t for step in second.history] == pytest.approx([step.t for step in first.history])


def test_a_flow_on_a_submesh(shared_path):
    whole = box("triangle", 4)
    part = mesh.create_submesh(whole, 2, mesh.locate_entities(whole, 2, lambda x: x[0] < 0.6))[0]
    first, second = (tv.Flow(rough(part), 0.1, dt=0.02) for _ in range(2))
    advanced(first, 2).save(shared_path / "run.h5")
    second.load(shared_path / "run.h5")
    assert np.array_equal(second.u.x.array, first.u.x.array)


def test_another_mesh_or_other_settings_are_refused_and_change_nothing(shared_path):
    u0, path = rough(box("triangle", 4)), shared_path / "run.h5"
    weight = field(u0.function_space.mesh, lambda x: 1 + x[0])
    settings = {"t_end": 0.1, "dt": 0.02}
    advanced(tv.Flow(u0, **settings), 1).save(path)
    other_diagonal = mesh.create_unit_square(WORLD, 4, 4, diagonal=mesh.DiagonalType.left)
    moved = box("triangle", 4)
    moved.geometry.x[:] *= 1 + 1e-9
    for domain in (box("triangle", 5), box("quadrilateral", 4), other_diagonal, moved):
        with pytest.raises(ValueError, match="another mesh"):
            tv.Flow(rough(domain), **settings).load(path)
    for name, change in [
        ("dt", {"dt": None}),
        ("t_end", {"t_end": 0.2}),
        ("rtol", {"rtol": 1e-3}),
        ("mass", {"mass": "lumped"}),
        ("norm", {"energy": tv.TotalVariation(norm=1)}),
        ("coefficient", {"energy": tv.TotalVariation(weight)}),
        ("source", {"source": u0}),
        ("Dirichlet", {"bcs": [boundary_condition(u0.function_space)]}),
    ]:
        flow = tv.Flow(u0, **settings | change)
        before = flow.u.x.array.copy()
        with pytest.raises(ValueError, match=name):
            flow.load(path)
        assert flow.t == 0
        assert np.array_equal(flow.u.x.array, before)
    tv.Flow(u0, energy=tv.TotalVariation(weight), **settings).save(path)
    with pytest.raises(ValueError, match="another coefficient"):
        tv.Flow(u0, energy=tv.TotalVariation(2 * weight), **settings).load(path)


def _flip_a_value(path):
    with h5py.File(path) as file:
        offset = file["nodes/load"].id.get_chunk_info(0).byte_offset
    contents = bytearray(path.read_bytes())
    contents[offset + 3] ^= 1
    path.write_bytes(contents)


def _raise_the_version(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3


@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (Path.unlink, FileNotFoundError, "run.h5"),
        (lambda path: path.write_bytes(b""), ValueError, "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), ValueError, "damaged"),
        (lambda path: h5py.File(path, "w").close(), ValueError, "no checkpoint"),
        (_flip_a_value, ValueError, "damaged"),
        (_raise_the_version, ValueError, "format 3"),
    ],
)
def test_bad_files(spoil, error, message, shared_path):
    flow, path = tv.Flow(rough(box("triangle", 4)), 0.1), shared_path / "run.h5"
    flow.save(path)
    on_root(WORLD, lambda: spoil(path))
    with pytest.raises(error, match=message):
        flow.load(path)


def test_a_failed_write_keeps_the_last_checkpoint(shared_path):
    flow, path = tv.Flow(rough(box("triangle", 8)), 0.1, dt=0.02), shared_path / "run.h5"
    advanced(flow, 1).save(path)
    advanced(flow, 1)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size // 2, limits[1]))
    try:
        with pytest.raises(OSError, match="cannot write the checkpoint"):
            flow.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    with pytest.raises(OSError, match="cannot write the checkpoint"):
        flow.save(shared_path / "missing" / "run.h5")
    flow.load(path)
    assert flow.t == 0.02
    assert list(shared_path.iterdir()) == [path]


def format_1_flow():
    """The flow of data/checkpoint_format_1.h5, which was saved after two steps."""
    points = [[x, y] for y in (0, 0.4, 1) for x in (0, 0.6, 1)]
    domain = from_arrays("quadrilateral", [[0, 1, 3, 4], [1, 2, 4, 5], [3, 4, 6, 7], [4, 5, 7, 8]], points)
    u0 = field(domain, lambda x: 3 * x[0] * x[1] + (x[0] < 0.3))
    corner = fem.locate_dofs_geometrical(u0.function_space, lambda x: x[0] + x[1] < 0.1)
    bcs = [fem.dirichletbc(0.5, corner, u0.function_space)]
    return tv.Flow(u0, 0.08, dt=0.02, bcs=bcs, rtol=1e-3), u0, bcs


def test_format_1_still_opens():
    flow, u0, bcs = format_1_flow()
    flow.load(Path(__file__).parents[1] / "data/checkpoint_format_1.h5")
    assert [step.t for step in flow.history] == [0.02, 0.04]
    oracle = Oracle(u0.function_space, bcs)
    truth = oracle.constrained(gathered(u0))
    for _ in range(4):
        truth = oracle.minimiser(truth, 0.02)
    assert oracle.distance(flow.run(), truth) <= flow.history[-1].error_bound <= flow.tolerance
