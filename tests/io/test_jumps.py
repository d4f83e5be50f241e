"""DG functions go from file to file without loss."""

from mpi4py import MPI  # noqa: F401

import dolfinx
import meshio
import numpy as np
import pytest
import pyvista
from dolfinx import fem
from dolfinx.io import VTKFile
from mesh_files import (
    COMM,
    MESHES,
    POINTS,
    QUADS,
    TRIANGLES,
    by_rank_0,
    in_parallel,
    integral,
    linear,
    size_of,
    stepped,
)

from tvflow_fenicsx import average
from tvflow_fenicsx.io import Series, read_function, write_function
from tvflow_fenicsx.io._meshes.archive import load_functions, save_functions
from tvflow_fenicsx.io._time_series.vtx import copy_to_vtx


def assert_stepped(u, domain):
    assert size_of(u.function_space.mesh) == size_of(domain)
    np.testing.assert_allclose(u.x.array, stepped(u.function_space).x.array, atol=1e-12)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(
    "cell", [in_parallel("triangle"), "interval", "quadrilateral", "tetrahedron", in_parallel("hexahedron")]
)
def test_every_writer_keeps_the_jumps(shared_path, cell, degree):
    domain, element = MESHES[cell](), "DG" if degree else "DG0"
    u = stepped(fem.functionspace(domain, ("DG", degree)))
    for suffix in (".vtu", ".xdmf", ".msh", ".ply")[: 3 + (domain.topology.dim == 2)]:
        write_function(shared_path / f"u{suffix}", u)
        assert_stepped(read_function(shared_path / f"u{suffix}", element=element), domain)
    save_functions(shared_path / "archive.h5", {"u": u})
    assert_stepped(load_functions(shared_path / "archive.h5", COMM)["u"], domain)
    with Series(shared_path / "series.xdmf", u) as series:
        series.write(0)
    for name in ("u.vtu", "series.xdmf"):
        grid = pyvista.read(shared_path / name)
        means = grid.cell_data["u"] if "u" in grid.cell_data else grid.point_data_to_cell_data()["u"]
        centres = grid.points[grid.cell_connectivity.reshape(grid.n_cells, -1)].mean(axis=1).T
        np.testing.assert_allclose(means, linear(centres) + 10 * (centres[0] > 0.5), atol=1e-12)


@pytest.mark.parallel
def test_the_dg_output_of_dolfinx(shared_path):
    domain = MESHES["triangle"]()
    with VTKFile(COMM, shared_path / "a.pvd", "w") as file:
        file.write_function(stepped(fem.functionspace(domain, ("DG", 1))))
    COMM.barrier()
    assert_stepped(read_function(shared_path / "a.pvd", element="DG"), domain)
    mean = read_function(shared_path / "a.pvd")
    x = mean.function_space.tabulate_dof_coordinates().T
    np.testing.assert_allclose(mean.x.array[x[0] < 0.4], linear(x)[x[0] < 0.4], atol=1e-12)
    assert integral(mean) == pytest.approx(0.5 + 5)


@pytest.mark.parametrize("element", [in_parallel("DG"), "DG0"])
def test_cell_data_stay_exact_beside_the_other_content(shared_path, element):
    cells = [("line", [[1, 2]]), ("quad", QUADS[:1]), ("triangle", TRIANGLES[2:])]
    data = {"c": [[9.0], [0.1], [0.2, 0.3]], "tag": [[4], [5], [6, 6]]}
    source = by_rank_0(shared_path / "a.vtu", meshio.Mesh(POINTS, cells, {"f": linear(POINTS.T)}, data).write)
    u = read_function(source, field="c", element=element)
    assert set(u.x.array) <= {0.1, 0.2, 0.3}
    assert set(read_function(source, values={6: 0.7}, element=element).x.array) <= {0, 0.7}
    u.x.array[:] *= 2
    write_function(shared_path / "out.vtu", u, like=source)
    grid = pyvista.read(shared_path / "out.vtu")
    means = grid.cell_data["c"] if element == "DG0" else grid.point_data_to_cell_data()["c"]
    np.testing.assert_allclose(means[:4], [0.2, 0.2, 0.4, 0.6])
    assert grid["tag"].tolist() == [5, 5, 6, 6, 4]
    np.testing.assert_array_equal(grid["f"], linear(grid.points.T))
    with pytest.raises(ValueError, match="not constant on each cell"):
        read_function(source, field="f", element="DG0")


@pytest.mark.parametrize("element", [in_parallel("P1"), "CR"])
def test_other_elements_get_the_average_of_cell_data(shared_path, element):
    points = POINTS ** [2, 1, 1]
    source = by_rank_0(
        shared_path / "a.vtu", meshio.Mesh(points, {"triangle": TRIANGLES}, {}, {"c": [[1.0, 2, 4, 8]]}).write
    )
    u = read_function(source, element=element)
    steps = average(
        u.function_space, lambda x: np.where(x[0] < 1, 1 + (x[1] > x[0]), 4 + 4 * (3 * x[1] > x[0] - 1))
    )
    np.testing.assert_allclose(u.x.array, steps.x.array)


@pytest.mark.parallel
@pytest.mark.skipif(not dolfinx.common.has_adios2, reason="needs ADIOS2")
def test_vtx_holds_both_sides_of_a_jump(shared_path):
    u = stepped(fem.functionspace(MESHES["quadrilateral"](), ("DG", 1)))
    with Series(shared_path / "u.xdmf", u) as series:
        series.write(0)
    copy_to_vtx(shared_path / "u.xdmf", shared_path / "u.bp", COMM)
    stored = b"".join(file.read_bytes() for file in (shared_path / "u.bp").glob("data.*"))
    assert all(value.tobytes() in stored for value in u.x.array)
