"""Time series, as PyVista and meshio read them."""

from mpi4py import MPI  # noqa: F401

import meshio
import numpy as np
import pytest
from dolfinx import fem, mesh
from mesh_files import MESHES

from tvflow_fenicsx.io import Series, read_function, write_function


def linear(x):
    return x[0] - 2 * x[1] + 4 * x[2]


def frames(path):
    with meshio.xdmf.TimeSeriesReader(path) as reader:
        points, _ = reader.read_points_cells()
        return points, {t: data for t, data, _ in map(reader.read_data, range(reader.num_steps))}


@pytest.mark.parametrize(
    ("cell", "family", "shape"),
    [(cell, "Lagrange", ()) for cell in MESHES]
    + [("triangle", "CR", ()), ("tetrahedron", "CR", ())]
    + [("triangle", "Lagrange", (count,)) for count in (2, 3, 5)],
)
def test_pyvista_sees_the_mesh_and_every_time(tmp_path, cell, family, shape):
    pyvista = pytest.importorskip("pyvista")
    u = fem.Function(fem.functionspace(MESHES[cell](), (family, 1, shape) if shape else (family, 1)))
    u.name = 'é <&> "u"'
    with Series(tmp_path / "my run: 1.xdmf", u) as series:
        for t in (0.0, 0.1, 1 / 3):
            u.interpolate(lambda x, t=t: np.tile(t * linear(x), (*shape, 1)))
            series.write(t)
    reader = pyvista.get_reader(tmp_path / "my run: 1.xdmf")
    assert reader.time_values == [0.0, 0.1, 1 / 3]
    reader.set_active_time_value(1 / 3)
    grid = reader.read()
    assert len(grid[u.name]) == grid.n_points
    np.testing.assert_allclose(
        grid[u.name].reshape(grid.n_points, -1)[:, 0], linear(grid.points.T) / 3, atol=1e-14
    )
    sizes = grid.compute_cell_sizes()
    assert sum(np.abs(sizes[name]).sum() for name in ("Length", "Area", "Volume")) == pytest.approx(1)


@pytest.mark.parallel
@pytest.mark.parametrize("family", ["Lagrange", "CR"])
def test_going_on_drops_the_later_times(shared_path, family):
    path = shared_path / "u.xdmf"
    for keep_until, times, sign in [(None, (0, 1, 2, 3), 1), (1, (2.5,), -1)]:
        u = fem.Function(fem.functionspace(MESHES["triangle"](), (family, 1)), name="u")
        with Series(path, u, keep_until=keep_until) as series:
            for t in times:
                u.interpolate(lambda x, factor=sign * t: factor * linear(x))
                series.write(t)
            with pytest.raises(ValueError, match="later than the last"):
                series.write(1)
    points, data = frames(path)
    assert list(data) == [0, 1, 2.5]
    for t, factor in [(1, 1), (2.5, -2.5)]:
        np.testing.assert_allclose(data[t]["u"], factor * linear(points.T), atol=1e-14)
    last = read_function(path)
    np.testing.assert_allclose(
        last.x.array, -2.5 * linear(last.function_space.tabulate_dof_coordinates().T), atol=1e-14
    )


@pytest.mark.parallel
def test_a_folder_that_is_missing_is_an_error_on_every_rank(shared_path):
    u = fem.Function(fem.functionspace(MESHES["interval"](), ("Lagrange", 1)))
    with pytest.raises(OSError, match="missing"):
        Series(shared_path / "missing" / "u.xdmf", u)


def test_a_series_on_other_points_does_not_go_on(tmp_path):
    u, other = (
        fem.Function(fem.functionspace(MESHES[cell](), ("P", 1))) for cell in ("triangle", "interval")
    )
    with Series(tmp_path / "u.xdmf", u) as series:
        series.write(0)
    with pytest.raises(ValueError, match="other points"):
        Series(tmp_path / "u.xdmf", other, keep_until=0)
    assert list(frames(tmp_path / "u.xdmf")[1]) == [0]


@pytest.mark.parallel
@pytest.mark.parametrize("dimension", [2, 1])
def test_functions_on_a_submesh_are_written(shared_path, dimension):
    domain = MESHES["triangle"]()
    chosen = mesh.locate_entities(domain, dimension, lambda x: x[0] < (0.51 if dimension == 2 else 0.01))
    part = mesh.create_submesh(domain, dimension, chosen)[0]
    u = fem.Function(fem.functionspace(part, ("Lagrange", 1)), name="u")
    u.interpolate(linear)
    write_function(shared_path / "u.vtu", u)
    with Series(shared_path / "u.xdmf", u) as series:
        series.write(0)
    single, (points, data) = meshio.read(shared_path / "u.vtu"), frames(shared_path / "u.xdmf")
    assert (len(single.cells[0]), len(points)) == ((8, 9) if dimension == 2 else (2, 3))
    np.testing.assert_allclose(single.point_data["u"], linear(single.points.T), atol=1e-14)
    np.testing.assert_allclose(data[0]["u"], linear(points.T), atol=1e-14)


def test_complex_functions_are_refused(tmp_path):
    u = fem.Function(fem.functionspace(MESHES["interval"](), ("P", 1)), dtype=np.complex128)
    for write in (write_function, Series):
        with pytest.raises(TypeError, match="must be real"):
            write(tmp_path / "u.xdmf", u)
