"""Gmsh's groups and data, in files as Gmsh and people write them."""

import re
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from mesh_files import integral

from tvflow_fenicsx.io import read_function, read_mesh, write_function
from tvflow_fenicsx.io._meshes.loading import load_mesh

NAMES = '$PhysicalNames\n3\n1 1 "edge"\n2 1 "Côté bas"\n2 2 "all"\n$EndPhysicalNames\n'

# The unit square as two triangles. Tags are sparse and out of order, and only the triangles have data.
DATA = """\
$NodeData\n1\n"x"\n1\n0\n3\n0\n1\n4\n3 0\n5 1\n7 0\n9 1\n$EndNodeData
$ElementData\n1\n"c"\n1\n0\n3\n0\n1\n2\n30 4\n20 2\n$EndElementData
"""
VERSION_2 = f"""\
$MeshFormat\n2.2 0 8\n$EndMeshFormat
{NAMES}$Nodes\n4\n7 0 0 0\n5 1 0 0\n9 1 1 0\n3 0 1 0\n$EndNodes
$Elements\n4\n10 1 2 1 1 7 5\n20 2 2 1 1 7 5 9\n21 2 2 2 1 7 5 9\n30 2 2 2 2 7 9 3\n$EndElements
{DATA}"""
VERSION_4 = f"""\
$MeshFormat\n4.1 0 8\n$EndMeshFormat
{NAMES}$Entities\n1 1 2 0\n1 0 0 0 0\n1 0 0 0 1 0 0 1 1 0\n1 0 0 0 1 1 0 2 1 2 0\n2 0 0 0 1 1 0 1 2 0
$EndEntities
$Nodes\n1 4 3 9\n2 1 0 4\n7\n5\n9\n3\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n$EndNodes
$Elements\n4 4 1 30\n0 1 15 1\n1 7\n1 1 1 1\n10 7 5\n2 1 2 1\n20 7 5 9\n2 2 2 1\n30 7 9 3\n$EndElements
{DATA}"""
BOTH = pytest.mark.parametrize("text", [VERSION_2, VERSION_4], ids=["2.2", "4.1"])


@BOTH
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_groups_and_data_go_by_their_tags(tmp_path, text, encoding, newline):
    path = tmp_path / "a.MSH"
    path.write_text(text, encoding=encoding, newline=newline)
    u = read_function(path, field="x")
    assert u.function_space.mesh.topology.index_map(2).size_global == 2
    np.testing.assert_allclose(u.x.array, u.function_space.tabulate_dof_coordinates()[:, 0], atol=1e-14)
    assert integral(read_function(path, field="c")) == pytest.approx(3)
    assert integral(read_function(path, values={"cote BAS": 6})) == pytest.approx(3)
    assert integral(read_function(path, values={"all": 1, 1: 5})) == pytest.approx(3)


@pytest.mark.parametrize("version", ["gmsh22", "gmsh"])
def test_binary_data(tmp_path, version):
    points = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
    data = {"point_data": {"y": points[:, 1]}, "cell_data": {"c": [[2.0, 4.0]]}}
    meshio.write(
        tmp_path / "a.msh", meshio.Mesh(points, {"triangle": [[0, 1, 2], [0, 2, 3]]}, **data), version
    )
    assert integral(read_function(tmp_path / "a.msh", field="y")) == pytest.approx(0.5)
    assert integral(read_function(tmp_path / "a.msh", field="c")) == pytest.approx(3)


@BOTH
def test_an_unknown_group_lists_those_present(tmp_path, text):
    (tmp_path / "a.msh").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=r"no group 'edge' of cells; .* 'Côté bas' \(1\), 'all' \(2\)"):
        read_function(tmp_path / "a.msh", values={"edge": 1})


@BOTH
def test_a_cut_anywhere_in_the_mesh_is_refused(tmp_path, text):
    for length in range(0, text.index("$EndElements") + len("$EndElements"), 7):
        (tmp_path / "a.msh").write_text(text[:length], encoding="utf-8")
        with pytest.raises(ValueError, match=r"a.msh: .*(empty|cut short)"):
            read_mesh(tmp_path / "a.msh")


def test_the_example_in_the_manual(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "mesh-files.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    Path("part.msh").write_text(VERSION_4.replace("Côté bas", "inclusion"))
    exec(page.split("```python\n")[1].split("```")[0], {})
    for name in ("part.xdmf", "last.vtu"):
        assert integral(read_function(name, field="u")) == pytest.approx(0.5, abs=5e-3)


@BOTH
@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".vtk", ".xdmf", ".ply"])
def test_groups_that_overlap_or_share_a_name_are_written_again(tmp_path, text, suffix):
    source, output = tmp_path / "a.msh", tmp_path / f"out{suffix}"
    source.write_text(text.replace('"edge"', '"all"').replace("Côté bas", "lower"))
    write_function(output, read_function(source, field="x"), like=source)
    assert integral(read_function(output, values={"all": 1})) == pytest.approx(1)
    assert integral(read_function(output, values={"lower": 1})) == pytest.approx(0.5)
    assert integral(read_function(output, field="c")) == pytest.approx(3)
    if suffix == ".vtk":
        assert meshio.read(output).cell_data_dict["group:all"]["triangle"].ravel().tolist() == [1, 1]
    if suffix == ".msh":
        result = re.findall(rb'\d \d "\w+"', output.read_bytes())
        assert result == [b'1 1 "all"', b'2 1 "lower"', b'2 2 "all"']
    if suffix != ".ply":
        (edge,) = load_mesh(output, MPI.COMM_SELF, None, lambda dimension: 0).facet_groups()
        assert (edge.name, edge.members.tolist()) == ("all", [[0, 1]])


def test_what_is_not_used_is_named(tmp_path, caplog):
    (tmp_path / "a.msh").write_text(
        VERSION_4 + "$Periodic\n0\n$EndPeriodic\n$Extra\n$EndExtra\n", encoding="utf-8"
    )
    read_mesh(tmp_path / "a.msh")
    assert "periodic" in caplog.text
    assert "$Extra" in caplog.text


def test_data_on_the_nodes_of_each_element_keep_their_jump(tmp_path):
    data = '$ElementNodeData\n1\n"d"\n1\n0\n3\n0\n1\n2\n30 3 5 6 5\n20 3 0 1 1\n$EndElementNodeData\n'
    (tmp_path / "a.msh").write_text(VERSION_4 + data, encoding="utf-8")
    u = read_function(tmp_path / "a.msh", field="d", element="DG")
    x, nodes = u.function_space.tabulate_dof_coordinates(), u.function_space.dofmap.list
    is_upper = (x[nodes, 1] - x[nodes, 0]).mean(axis=1, keepdims=True) > 0
    np.testing.assert_allclose(u.x.array[nodes], x[nodes, 0] + 5 * is_upper, atol=1e-14)


def test_size_is_refused_from_the_header(tmp_path):
    (tmp_path / "a.msh").write_text(VERSION_4.replace("4 4 1 30", "4 900000000000 1 30"), encoding="utf-8")
    with pytest.raises(MemoryError, match=r"a.msh: 900000000000 cells need about"):
        read_mesh(tmp_path / "a.msh")
