"""XDMF files with several grids, and as other programs write them."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
from dolfinx import fem, mesh
from dolfinx.io import XDMFFile
from mesh_files import COMM, MESHES, POINTS, QUADS, assert_linear, integral, linear, size_of, text_file

from tvflow_fenicsx.io import read_function, write_function

CELLS = np.array([[0, 1, 2], [0, 2, 3]])


def item(values):
    values = np.asarray(values)
    kind, shape = "Int" if values.dtype.kind == "i" else "Float", " ".join(map(str, values.shape))
    text = " ".join(map(str, values.ravel()))
    return f'<DataItem Dimensions="{shape}" NumberType="{kind}" Precision="8" Format="XML">{text}</DataItem>'


def grid(name, square, field="f", offset=0, more=""):
    points = POINTS[QUADS[square]]
    return (
        f'<Grid Name="{name}"><Topology TopologyType="Triangle" BaseOffset="{offset}">'
        f"{item(CELLS + offset)}</Topology>"
        f"<Geometry>{item(points)}</Geometry>"
        f'<Attribute Name="{field}">{item(linear(points.T))}</Attribute>{more}</Grid>'
    )


def document(path, grids):
    return text_file(path / "a.xdmf", f'<Xdmf Version="3.0"><Domain>{grids}</Domain></Xdmf>')


@pytest.mark.parallel
def test_a_spatial_collection_is_one_mesh(shared_path):
    grids = grid("a", 0) + grid("b", 1, offset=1)
    path = document(shared_path, f'<Grid GridType="Collection" CollectionType="Spatial">{grids}</Grid>')
    assert_linear(u := read_function(path))
    assert size_of(u.function_space.mesh) == (4, 6)
    assert integral(read_function(path, values={"b": 2})) == pytest.approx(2)


@pytest.mark.parallel
def test_each_field_stays_with_its_own_grid(shared_path, caplog):
    path = document(shared_path, grid("a", 0) + grid("b", 1, "g"))
    for name, value in [("f", 0.5), ("g", 2.5)]:
        assert_linear(u := read_function(path, field=name))
        assert integral(u) == pytest.approx(value)
    assert COMM.rank or "'b' (with 'g')" in caplog.text
    write_function(shared_path / "out.vtu", u, like=path)
    assert integral(read_function(shared_path / "out.vtu")) == pytest.approx(2.5)


def test_a_mesh_that_moves_is_taken_at_the_time_of_its_field(tmp_path):
    grids = grid("a", 0, more='<Time Value="0"/>') + grid("a", 1, more='<Time Value="1"/>')
    u = read_function(
        document(tmp_path, f'<Grid GridType="Collection" CollectionType="Temporal">{grids}</Grid>')
    )
    assert integral(u) == pytest.approx(2.5)


@pytest.mark.parallel
@pytest.mark.parametrize("is_told", [True, False])
def test_two_meshes_that_dolfinx_wrote(shared_path, is_told):
    """Of equal size if the function is told its mesh. Otherwise only its size tells."""
    first, second = mesh.create_unit_square(COMM, 4, 4), mesh.create_unit_square(COMM, 4, 4 if is_told else 5)
    second.name, second.geometry.x[:, 0] = "second", second.geometry.x[:, 0] + 1
    f, g = (
        fem.Function(fem.functionspace(domain, ("P", 1)), name=name)
        for domain, name in [(first, "f"), (second, "g")]
    )
    with XDMFFile(COMM, shared_path / "a.xdmf", "w") as file:
        file.write_mesh(first)
        file.write_mesh(second)
        for u in (f, g):
            u.interpolate(linear)
        file.write_function(f)
        file.write_function(g, **{"mesh_xpath": "/Xdmf/Domain/Grid[@Name='second']"} if is_told else {})
    for name, value in [("f", 0.5), ("g", 2.5)]:
        assert integral(read_function(shared_path / "a.xdmf", field=name)) == pytest.approx(value)


def test_several_sets_of_tags_go_by_their_names(tmp_path):
    domain = MESHES["triangle"]()
    domain.topology.create_connectivity(2, 2)
    with XDMFFile(COMM, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(domain)
        for name, reach in [("grain", 0.26), ("phase", 0.76)]:
            cells = mesh.locate_entities(domain, 2, lambda x, reach=reach: x[0] < reach)
            tags = mesh.meshtags(domain, 2, cells, np.ones_like(cells))
            tags.name = name
            file.write_meshtags(tags, domain.geometry)
    assert integral(read_function(tmp_path / "a.xdmf", values={"phase:1": 1})) == pytest.approx(0.75)


def test_a_checkpoint_of_legacy_fenics(tmp_path):
    points, dof_of_point = POINTS[QUADS[0]], np.array([2, 0, 3, 1])
    vector = np.empty((4, 2))
    vector[dof_of_point] = linear(points.T)[:, None] * [1, -1]
    dofs = np.hstack([2 * dof_of_point[CELLS], 2 * dof_of_point[CELLS] + 1])
    tables = "".join(item(np.reshape(table, (-1, 1))) for table in (dofs, vector, [0, 6, 12], [0, 1]))
    function = (
        '<Attribute ItemType="FiniteElementFunction" ElementFamily="CG" ElementDegree="1" '
        'ElementCell="triangle" '
        f'Name="v" Center="Other" AttributeType="Vector">{tables}</Attribute>'
    )
    u = read_function(document(tmp_path, grid("v_0", 0, more=function)), field="v")
    x = u.function_space.tabulate_dof_coordinates()
    np.testing.assert_allclose(u.x.array.reshape(4, 2), linear(x.T)[:, None] * [1, -1], atol=1e-14)


def test_a_structured_grid(tmp_path):
    z, y, x = np.indices((2, 2, 3), dtype=float)
    text = (
        '<Grid><Topology TopologyType="3DCoRectMesh" Dimensions="2 2 3"/>'
        '<Geometry GeometryType="ORIGIN_DXDYDZ">'
        f"{item(np.zeros(3))}{item(np.ones(3))}</Geometry>"
        f'<Attribute Name="f">{item(linear([x, y, z]))}</Attribute></Grid>'
    )
    assert_linear(u := read_function(document(tmp_path, text)))
    assert size_of(u.function_space.mesh) == (2, 12)
