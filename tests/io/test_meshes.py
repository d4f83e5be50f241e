"""Mesh files, against closed forms for their measures and fields."""

from mpi4py import MPI  # noqa: F401

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.io import VTKFile, XDMFFile
from mesh_files import COMM, POINTS, QUADS, TRIANGLES, assert_linear, in_parallel, integral, linear, size_of

from tvflow_fenicsx.io import read_function, read_mesh, write_function, write_image

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1.0]])


def written(path, points, cells, options=None, **data):
    if COMM.rank == 0:
        data.setdefault("point_data", {"f": linear(points.T)})
        meshio.write(path, meshio.Mesh(points, cells, **data), **options or {})
    COMM.barrier()
    return path


@pytest.mark.parametrize("name", [in_parallel("É b.VTU"), in_parallel("a.xdmf"), "a.vtk", "a.ply"])
@pytest.mark.parametrize("cells", [{"triangle": TRIANGLES}, {"quad": QUADS}])
def test_a_flat_mesh_is_2d_and_its_field_follows_its_points(shared_path, name, cells):
    u = read_function(written(shared_path / name, POINTS, cells))
    geometry = u.function_space.mesh.geometry
    assert (u.name, geometry.dim, geometry.index_map().size_global) == ("f", 2, 6)
    assert_linear(u)


@pytest.mark.parallel
@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
def test_mixed_cells_are_all_kept_and_boundary_elements_are_not(shared_path, suffix):
    cells = [("vertex", [[1]] * 40), ("line", [[1, 2]]), ("quad", QUADS[:1]), ("triangle", TRIANGLES[2:])]
    path = written(
        shared_path / f"a{suffix}", POINTS, cells, cell_data={"c": [[99.0] * 40, [99.0], [3.0], [1.0, 0.0]]}
    )
    u = read_function(path, field="C")
    assert u.function_space.mesh.topology.index_map(2).size_global == 4
    assert integral(u, u.function_space.mesh) == pytest.approx(3.5)


@pytest.mark.parametrize(
    ("points", "cells", "dimension", "measure"),
    [
        (CUBE, {"hexahedron": [range(8)]}, 3, 1),
        (CUBE, {"tetra": [[0, 1, 3, 4]], "triangle": [[0, 1, 3]]}, 3, 1 / 6),
        (CUBE, {"triangle": [[0, 1, 7]]}, 3, 0.5**0.5),
        (POINTS[1:4], {"line": [[0, 1], [2, 1]]}, 1, 2),
    ],
)
def test_cells_of_every_dimension(tmp_path, points, cells, dimension, measure):
    u = read_function(written(tmp_path / "a.vtu", points, cells))
    assert u.function_space.mesh.geometry.dim == dimension
    assert integral(1, u.function_space.mesh) == pytest.approx(measure)
    assert_linear(u)


def test_curved_cells_stay_curved(tmp_path):
    # A parabola of height 1/4 hangs below the base, and adds 2/3 · 1/4 to the area.
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, -0.25, 0], [0.5, 0.5, 0], [0, 0.5, 0]])
    domain = read_mesh(written(tmp_path / "a.vtu", points, {"triangle6": [range(6)]}))
    assert integral(1, domain) == pytest.approx(1 / 2 + 1 / 6)


def test_a_dart_among_triangles_is_cut_along_its_inner_diagonal(tmp_path):
    points = np.array([[0, 0, 0], [1, 0.2, 0], [2, 0, 0], [1, 1, 0], [2, 1, 0]], dtype=float)
    domain = read_mesh(written(tmp_path / "a.vtu", points, {"quad": [range(4)], "triangle": [[2, 4, 3]]}))
    assert integral(1, domain) == pytest.approx(0.8 + 0.5)


@pytest.mark.parallel
def test_crouzeix_raviart_data_lie_at_the_midpoints(shared_path):
    u = read_function(written(shared_path / "a.vtu", POINTS, {"triangle": TRIANGLES}), element="CR")
    assert u.function_space.dofmap.index_map.size_global == 9
    assert_linear(u)


@pytest.mark.parallel
def test_fields_and_tags_that_dolfinx_wrote(shared_path):
    domain = mesh.create_unit_square(COMM, 4, 4)
    u = fem.Function(fem.functionspace(domain, ("Lagrange", 1)), name="f")
    left = mesh.locate_entities(domain, 2, lambda x: x[0] < 0.26)
    domain.topology.create_connectivity(2, 2)
    with XDMFFile(COMM, shared_path / "a.xdmf", "w") as file:
        file.write_mesh(domain)
        file.write_meshtags(mesh.meshtags(domain, 2, left, np.full_like(left, 7)), domain.geometry)
        file.write_function(u, 0.0)
        u.interpolate(linear)
        file.write_function(u, 1.0)
    assert_linear(read_function(shared_path / "a.xdmf"))
    painted = read_function(shared_path / "a.xdmf", values={7: 2.0})
    domain = painted.function_space.mesh
    assert integral(painted, domain) == pytest.approx(0.5)
    assert not painted.x.array[painted.function_space.tabulate_dof_coordinates()[:, 0] > 0.3].any()


def test_a_vtu_file_that_dolfinx_wrote(tmp_path):
    u = fem.Function(
        fem.functionspace(mesh.create_unit_cube(COMM, 2, 1, 1, mesh.CellType.hexahedron), ("P", 1))
    )
    u.interpolate(linear)
    with VTKFile(COMM, tmp_path / "a.pvd", "w") as file:
        file.write_function(u)
    (piece,) = tmp_path.glob("*.vtu")
    assert_linear(result := read_function(piece))
    assert integral(1, result.function_space.mesh) == pytest.approx(1)


@pytest.mark.parametrize("order", "<>")
def test_binary_ply_with_bytes_on_points_and_data_on_faces(tmp_path, order):
    header = (
        f"ply\r\nformat binary_{'little' if order == '<' else 'big'}_endian 1.0\r\nelement vertex 7\r\n"
        "property float x\r\nproperty float y\r\nproperty float z\r\nproperty uchar red\r\nelement face 2\r\n"
        "property list uchar int vertex_index\r\nproperty short quality\r\nend_header\r\n"
    )
    points = np.array([(point, 100 * point[0] % 256) for point in POINTS], f"(3,){order}f4,u1")
    faces = np.array([(4, QUADS[0], 300), (4, QUADS[1], -1)], f"u1,(4,){order}i4,{order}i2")
    (tmp_path / "a.ply").write_bytes(header.encode() + points.tobytes() + faces.tobytes())
    red, quality = (read_function(tmp_path / "a.ply", field=name) for name in ("red", "quality"))
    np.testing.assert_allclose(
        red.x.array, 100 * red.function_space.tabulate_dof_coordinates()[:, 0], atol=1e-9
    )
    assert integral(quality, quality.function_space.mesh) == pytest.approx(299)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("shape", "element"), [((5,), None), ((3, 4), None), ((3, 4), "CR"), ((2, 3, 5), "P1")]
)
def test_an_image_has_a_point_at_each_pixel_and_y_upwards(shared_path, shape, element):
    z, y, x = np.indices((1,) * (3 - len(shape)) + shape, dtype=float)
    if COMM.rank == 0:
        write_image(shared_path / "a.npy", linear([x, y[:, ::-1], z]).reshape(shape))
    COMM.barrier()
    u = read_function(shared_path / "a.npy", element=element)
    assert_linear(u)
    assert integral(1, u.function_space.mesh) == pytest.approx(np.prod(np.subtract(shape, 1)))


@pytest.mark.parametrize("suffix", [in_parallel(".vtu"), ".xdmf", ".vtk", ".msh", ".ply"])
def test_writing_keeps_the_order_of_the_points_and_the_other_fields(shared_path, suffix):
    fields = {"f": linear(POINTS.T), "other": np.arange(7.0)}
    source = written(
        shared_path / "in.vtu", POINTS, {"line": [[1, 2]], "triangle": TRIANGLES}, point_data=fields
    )
    u = read_function(source, field="f")
    u.x.array[:] *= 2
    write_function(shared_path / f"out{suffix}", u, like=source)
    result = meshio.read(shared_path / f"out{suffix}")
    np.testing.assert_array_equal(result.points, POINTS)
    np.testing.assert_array_equal(result.cells_dict["triangle"], TRIANGLES)
    np.testing.assert_array_equal(result.point_data["f"], fields["f"] * [1, 2, 2, 2, 2, 2, 2])
    np.testing.assert_array_equal(result.point_data["other"], fields["other"])


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
def test_names_stay_text_in_xml(tmp_path, suffix):
    u = read_function(written(tmp_path / "in.vtu", POINTS, {"triangle": TRIANGLES}), element="CR")
    u.name = 'é <b a="1"> &amp;'
    write_function(tmp_path / f"out{suffix}", u)
    np.testing.assert_allclose(
        meshio.read(tmp_path / f"out{suffix}").point_data[u.name], linear(POINTS[1:].T), atol=1e-12
    )


@pytest.mark.parallel
@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
def test_refusals_reach_every_rank(shared_path, suffix):
    path = shared_path / f"bad{suffix}"
    with pytest.raises(FileNotFoundError, match="bad"):
        read_function(path)
    fields = {"f": np.where(POINTS[:, 0] >= 2, np.nan, 0), "g": np.zeros(7)}
    written(path, POINTS, {"triangle": TRIANGLES}, point_data=fields)
    for keywords, error, cause in [
        ({"field": "f"}, ValueError, r"NaN or infinity in 2 .* point 3 \(2, 0\)"),
        ({"field": "h"}, ValueError, "no field 'h'; its fields are 'f', 'g'"),
        ({}, ValueError, "choose the datum"),
        ({"values": {"a": 1}}, ValueError, "no group 'a'"),
        ({"field": "g", "element": "Q1"}, ValueError, "P1 or CR"),
        ({"max_memory": 100}, MemoryError, "4 cells need about"),
    ]:
        with pytest.raises(error, match=rf"bad\{suffix}: .*{cause}"):
            read_function(path, **keywords)
    for cells, cause in [
        ({"wedge": [range(1, 7)]}, r"unsupported cells \(wedge\)"),
        ({"triangle": [[1, 2, 4], [1, 2, 7]]}, "a point that the file lacks"),
        ({"triangle": [[1, 2, 2]]}, "degenerate"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read_mesh(written(path, POINTS, cells))


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".xdmf", ".ply", ".off", ".stl", ".bdf", ".dat", ".mesh"])
def test_cut_files_are_refused_without_a_hang(tmp_path, suffix):
    path = written(tmp_path / f"cut{suffix}", POINTS, {"triangle": TRIANGLES}, point_data={})
    content = path.read_bytes()
    for share in (0, 0.05, 0.2, 0.5, 0.8):
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(ValueError, match=rf"cut\{suffix}: "):
            read_mesh(path)


@pytest.mark.parametrize("suffix", [in_parallel(".xdmf"), ".vtu"])
def test_cells_with_points_of_their_own_are_joined(shared_path, suffix, caplog):
    points = POINTS[TRIANGLES.ravel()] * (1 + 2e-16 * (np.arange(12) % 2))[:, None]
    u = read_function(written(shared_path / f"a{suffix}", points, {"triangle": np.arange(12).reshape(4, 3)}))
    assert size_of(u.function_space.mesh) == (4, 6)
    assert_linear(u)
    assert COMM.rank or "the 12 are joined into 6" in caplog.text


def test_a_crack_stays_open(tmp_path, caplog):
    cells = np.vstack([TRIANGLES[:2], np.where(TRIANGLES[2:] == 5, 7, TRIANGLES[2:])])
    assert size_of(read_mesh(written(tmp_path / "a.vtu", POINTS[[*range(7), 5]], {"triangle": cells}))) == (
        4,
        7,
    )
    assert "crack" in caplog.text


@pytest.mark.parametrize("suffix", [in_parallel(".xdmf"), ".vtu"])
def test_triangles_without_area_are_collapsed_and_leave_no_slit(shared_path, suffix, caplog):
    # Point 7 lies on point 5, and point 8 halfway along the edge between the squares.
    points = np.vstack([POINTS, POINTS[5], [1, 0.5, 0]])
    cells = [[1, 2, 5], [1, 5, 4], [2, 8, 5], [8, 7, 5], [2, 3, 8], [8, 3, 6], [8, 6, 7], [1, 2, 2]]
    source = written(shared_path / f"a{suffix}", points, {"triangle": cells})
    u = read_function(source)
    domain = u.function_space.mesh
    assert size_of(domain) == (6, 7)
    assert COMM.allreduce(fem.assemble_scalar(fem.form(1 * ufl.ds(domain)))) == pytest.approx(6)
    assert_linear(u)
    assert COMM.rank or "3 degenerate cells" in caplog.text
    u.x.array[:] *= 2
    write_function(shared_path / "out.vtu", u, like=source)
    np.testing.assert_allclose(
        meshio.read(shared_path / "out.vtu").point_data["f"][1:], 2 * linear(points[1:].T)
    )


def test_a_quadrilateral_with_a_corner_twice_is_a_triangle(tmp_path):
    domain = read_mesh(written(tmp_path / "a.vtu", POINTS, {"quad": [QUADS[0], [2, 3, 5, 5]]}))
    assert (size_of(domain)[0], integral(1, domain)) == (3, pytest.approx(1.5))


def test_nodes_that_straightening_leaves_out_get_the_result_too(tmp_path):
    corners = np.array([[0, 0, 0], [2, 0, 0], [1.5, 1, 0], [0, 2, 0]])
    points = np.vstack([corners, (corners + np.roll(corners, -1, axis=0)) / 2])
    source = written(tmp_path / "a.vtu", points, {"quad8": [range(8)]})
    u = read_function(source)
    u.x.array[:] = u.function_space.tabulate_dof_coordinates()[:, 0] ** 2
    write_function(tmp_path / "out.vtu", u, like=source)
    result = meshio.read(tmp_path / "out.vtu")
    assert result.cells[0].type == "quad8"
    np.testing.assert_allclose(result.point_data["f"], [0, 4, 2.25, 0, 2, 3.125, 1.125, 0], atol=1e-6)


@pytest.mark.parametrize("element", [in_parallel(None), "CR", "DG"])
def test_missing_values_stay_where_they_are(shared_path, element):
    values = np.where(np.arange(7) == 3, np.nan, linear(POINTS.T))
    source = written(shared_path / "a.vtu", POINTS, {"triangle": TRIANGLES}, point_data={"f": values})
    u = read_function(source, element=element, allow_nan=True)
    x = u.function_space.tabulate_dof_coordinates()
    is_near = np.abs(x - POINTS[3]).sum(axis=1) < 0.6
    np.testing.assert_allclose(u.x.array, np.where(is_near, np.nan, linear(x.T)), atol=1e-12)
    if element is None:
        write_function(shared_path / "out.xdmf", u, like=source)
        np.testing.assert_array_equal(meshio.read(shared_path / "out.xdmf").point_data["f"], values)


def test_a_missing_cell_does_not_count_at_its_points(tmp_path):
    source = written(
        tmp_path / "a.vtu", POINTS, {"quad": QUADS}, point_data={}, cell_data={"c": [[3.0, np.nan]]}
    )
    u = read_function(source, allow_nan=True)
    np.testing.assert_array_equal(
        u.x.array, np.where(u.function_space.tabulate_dof_coordinates()[:, 0] < 1.5, 3, np.nan)
    )
