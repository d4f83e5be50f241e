"""VTK's family and Exodus, written and read again by VTK itself."""

from mpi4py import MPI  # noqa: F401

import basix.ufl
import meshio
import numpy as np
import pytest
import pyvista
import ufl
from dolfinx import fem, mesh
from dolfinx.io import VTKFile
from mesh_files import (
    COMM,
    MESHES,
    POINTS,
    QUADS,
    TRIANGLES,
    assert_linear,
    by_rank_0,
    integral,
    linear,
    measure_in_vtk,
    size_of,
)
from scipy.io import netcdf_file
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from tvflow_fenicsx.io import read_function, read_mesh, write_function
from tvflow_fenicsx.io._mesh_writer import files_written


def with_field(grid):
    grid.point_data["f"] = linear(np.asarray(grid.points, dtype=float).T)
    return grid


def square(shift=0):
    return with_field(
        pyvista.UnstructuredGrid({5: np.array([[0, 1, 2], [0, 2, 3]])}, POINTS[QUADS[0]] + [shift, 0, 0])
    )


def whole(path):
    data = pyvista.read(path)
    return data.combine() if isinstance(data, pyvista.MultiBlock) else data


BOX = pyvista.ImageData(dimensions=(3, 2, 2), spacing=(0.5, 1, 2), origin=(1, 0, 0))
GRIDS = {
    ".vti": BOX,
    ".vtr": BOX.cast_to_rectilinear_grid(),
    ".vts": BOX.cast_to_structured_grid(),
    ".vtp": pyvista.PolyData.from_regular_faces(POINTS[1:], TRIANGLES - 1),
    ".vtu": BOX.cast_to_unstructured_grid(),
}


@pytest.mark.parametrize(
    ("kind", "given", "made"),
    [(kind, suffix, suffix) for kind in GRIDS for suffix in (kind, ".vtk")]
    + [(".vtu", ".vtkhdf", ".vtkhdf"), (".vtp", ".vtkhdf", ".vtu")]
    + [(".vti", ".vti", suffix) for suffix in (".pvtu", ".vtm", ".pvd", ".xdmf")],
)
def test_the_same_cells_measure_fields_and_metadata_come_back(tmp_path, kind, given, made):
    grid, source, output = with_field(GRIDS[kind].copy()), tmp_path / f"a{given}", tmp_path / f"out{made}"
    grid.cell_data["c"], grid.field_data["load"] = np.arange(grid.n_cells) / 2, [7.5]
    grid.save(source)
    u = read_function(source, field="f")
    assert_linear(u)
    assert integral(1, u.function_space.mesh) == pytest.approx(2)
    u.x.array[:] *= 2
    expected = files_written(output, {"f": u}, source)
    write_function(output, u, like=source)
    assert {*expected, source} == set(tmp_path.iterdir())
    result = whole(output)
    assert (result.n_cells, measure_in_vtk(result)) == (grid.n_cells, pytest.approx(2))
    np.testing.assert_array_equal(result.points, grid.points)
    np.testing.assert_array_equal(result["f"], 2 * grid["f"])
    np.testing.assert_array_equal(result["c"], grid["c"])
    if made == given:
        assert result.field_data["load"] == [7.5]
        assert made != kind or type(result) is type(grid)
    assert integral(read_function(output, field="f")) == pytest.approx(integral(u))


def two_pieces(path):
    square().save(path)
    first = path.read_text()
    square(1).save(path)
    second = path.read_text()
    path.write_text(
        first.replace("</Piece>", "</Piece>" + second[second.index("<Piece") : second.index("</Piece>") + 8])
    )


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["a.vtu", "a.vtm"])
def test_parts_are_joined_where_they_share_points(shared_path, name):
    blocks = pyvista.MultiBlock({"left": square(), "more": pyvista.MultiBlock({"right": square(1)})})
    source = by_rank_0(shared_path / name, two_pieces if name == "a.vtu" else blocks.save)
    u = read_function(source)
    assert size_of(u.function_space.mesh) == (4, 6)
    assert_linear(u)
    write_function(shared_path / "out.vtu", u, like=source)
    assert pyvista.read(shared_path / "out.vtu").n_points == 6
    if name == "a.vtm":
        assert integral(read_function(source, values={"right": 3})) == pytest.approx(3)
        write_function(shared_path / "out.vtm", u, like=source)
        assert pyvista.read(shared_path / "out.vtm")["right"].bounds[:2] == (1, 2)


def test_a_jump_between_parts_is_kept_and_does_not_tear_the_output(tmp_path):
    right = square(1)
    right["f"] += 10
    pyvista.MultiBlock([square(), right]).save(tmp_path / "a.vtm")
    u = read_function(tmp_path / "a.vtm", element="DG")
    assert (size_of(u.function_space.mesh), integral(u)) == ((4, 6), pytest.approx(3 + 10))
    write_function(
        tmp_path / "out.vtu",
        read_function(tmp_path / "a.vtm", values={"Block-00": 1}),
        like=tmp_path / "a.vtm",
    )
    again = read_function(tmp_path / "out.vtu", field="f", element="DG")
    assert (size_of(again.function_space.mesh), integral(again)) == ((4, 6), pytest.approx(3 + 10))


@pytest.mark.parallel
def test_the_pieces_times_and_functions_that_dolfinx_wrote(shared_path, caplog):
    domain = MESHES["tetrahedron"]()
    f, g = (fem.Function(fem.functionspace(domain, ("P", 1)), name=name) for name in "fg")
    with VTKFile(COMM, shared_path / "a.pvd", "w") as file:
        file.write_function([f, g], 0.0)
        f.interpolate(linear)
        file.write_function(f, 1.0)
        file.write_function(g, 1.0)
    COMM.barrier()
    u = read_function(shared_path / "a.pvd", field="f")
    assert size_of(u.function_space.mesh) == size_of(domain)
    assert_linear(u)
    assert not read_function(shared_path / "a.pvd", field="g").x.array.any()
    assert COMM.rank or "of its 2 times" in caplog.text


@pytest.mark.parametrize(
    ("cell", "degree", "suffix"),
    [
        ("triangle", 1, ".ply"),
        ("quadrilateral", 2, ".ply"),
        ("triangle", 1, ".msh"),
        ("tetrahedron", 2, ".xdmf"),
    ]
    + [("hexahedron", 2, suffix) for suffix in (".vtu", ".vtk", ".xdmf", ".msh")],
)
def test_the_lagrange_cells_of_dolfinx_come_out_whole(tmp_path, cell, degree, suffix):
    element = basix.ufl.element("P", cell, degree, shape=(len(basix.geometry(basix.CellType[cell])[0]),))
    nodes = element.basix_element.points
    domain = mesh.create_mesh(COMM, np.arange(len(nodes))[None], x=nodes, e=ufl.Mesh(element))
    f = fem.Function(fem.functionspace(domain, ("P", degree)), name="f")
    f.interpolate(linear)
    with VTKFile(COMM, tmp_path / "a.pvd", "w") as file:
        file.write_function(f)
    (source,) = tmp_path.glob("*.vtu")
    write_function(output := tmp_path / f"out{suffix}", read_function(source), like=source)
    result = pyvista.from_meshio(meshio.read(output)) if suffix == ".msh" else pyvista.read(output)
    assert result.n_cells == 1
    assert measure_in_vtk(result) == pytest.approx(basix.cell.volume(basix.CellType[cell]))
    assert_linear(read_function(output, field="f"))


def test_strips_polylines_and_lz4(tmp_path):
    with_field(GRIDS[".vtp"].strip()).save(tmp_path / "strips.vtp")
    pyvista.MultipleLines(POINTS[[1, 2, 5, 4]]).save(tmp_path / "line.vtp")
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetCompressorTypeToLZ4()
    writer.SetFileName(str(tmp_path / "lz4.vtu"))
    writer.SetInputData(square())
    writer.Write()
    for name, cells, measure in [("strips.vtp", 4, 2), ("line.vtp", 3, 3), ("lz4.vtu", 2, 1)]:
        domain = read_mesh(tmp_path / name)
        assert (size_of(domain)[0], integral(1, domain)) == (cells, pytest.approx(measure))


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".vtkhdf", ".xdmf", ".ply", ".msh"])
def test_awkward_fields_give_valid_files(tmp_path, suffix):
    grid = square()
    grid["z"], grid["50%fat"], grid["big"] = np.arange(4), np.arange(4.0), 2**40 + np.arange(4)
    grid["four"] = np.arange(16.0).reshape(4, 4)
    grid.save(source := tmp_path / "a.vtu")
    write_function(output := tmp_path / f"out{suffix}", read_function(source, field="f"), like=source)
    if suffix == ".ply":
        np.testing.assert_array_equal(pyvista.read(output).points, grid.points)
    fields = (meshio if suffix in (".ply", ".msh") else pyvista).read(output).point_data
    four = (
        fields["four"]
        if "four" in fields
        else np.column_stack([fields[f"four_{index}"] for index in range(4)])
    )
    np.testing.assert_array_equal(four, grid["four"])
    for name in ("z", "50%fat", "big"):
        np.testing.assert_array_equal(fields["z_" if (name, suffix) == ("z", ".ply") else name], grid[name])


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["a.ply", "a.vtp", "a.vti", "a.stl", "a:b.xdmf"])
def test_what_cannot_be_written_is_known_beforehand(shared_path, name):
    u = fem.Function(fem.functionspace(MESHES["tetrahedron"](), ("P", 1)))
    with pytest.raises(ValueError, match=f"{shared_path / name}: "):
        files_written(shared_path / name, {"u": u})


def exodus(path):
    """Two named blocks of one square each, a side set on the left, and T = t·x at three times."""
    with netcdf_file(path, "w") as file:
        file.title, file.version, file.api_version = "squares", np.float32(5.1), np.float32(5.1)
        file.floating_point_word_size, file.file_size = np.int32(8), np.int32(1)
        sizes = {
            "time_step": None,
            "len_string": 33,
            "len_name": 33,
            "num_dim": 2,
            "num_nodes": 7,
            "num_elem": 2,
        }
        sizes |= {"num_el_blk": 2, "num_nod_var": 1, "num_side_sets": 1, "num_side_ss1": 1}
        sizes |= {"num_el_in_blk1": 1, "num_nod_per_el1": 4, "num_el_in_blk2": 1, "num_nod_per_el2": 4}
        for name, size in sizes.items():
            file.createDimension(name, size)

        def put(name, dimensions, values, kind="i", **attributes):
            if kind == "c":
                values = np.array(values, dtype="S33")[:, None].view("S1")
            variable = file.createVariable(name, kind, dimensions.split())
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)

        put("time_whole", "time_step", [0, 1, 2], "d")
        put("vals_nod_var1", "time_step num_nodes", np.outer([0, 1, 2], POINTS[:, 0]), "d")
        put("name_nod_var", "num_nod_var len_name", ["T"], "c")
        for axis, name in enumerate("xy"):
            put(f"coord{name}", "num_nodes", POINTS[:, axis], "d")
        for index in (1, 2):
            put(
                f"connect{index}",
                f"num_el_in_blk{index} num_nod_per_el{index}",
                QUADS[index - 1] + 1,
                elem_type="QUAD4",
            )
        put("eb_names", "num_el_blk len_name", ["steel", "wood"], "c")
        for prefix, count, numbers in [("eb", "num_el_blk", [10, 20]), ("ss", "num_side_sets", [5])]:
            put(f"{prefix}_status", count, 1)
            put(f"{prefix}_prop1", count, numbers)
        put("elem_ss1", "num_side_ss1", [1])
        put("side_ss1", "num_side_ss1", [4])


def test_exodus_at_its_last_time_with_its_blocks_and_side_sets(tmp_path):
    exodus(source := tmp_path / "a.e")
    u = read_function(source)
    assert size_of(u.function_space.mesh) == (2, 6)
    np.testing.assert_allclose(u.x.array, 2 * u.function_space.tabulate_dof_coordinates()[:, 0], atol=1e-14)
    assert integral(read_function(source, values={"wood": 3, 10: 1})) == pytest.approx(4)
    write_function(tmp_path / "out.msh", u, like=source)
    result = meshio.read(tmp_path / "out.msh")
    np.testing.assert_array_equal(result.points, POINTS)
    assert sorted(result.cells_dict["line"][0]) == [1, 4]
    assert result.cell_data_dict["gmsh:physical"]["line"] == [5]
    source.write_bytes(source.read_bytes()[:-40])
    with pytest.raises(ValueError, match="cut short"):
        read_function(source)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("a.vtu", b'NumberOfCells="2"', b'NumberOfCells="900000000000"'),
        ("a.vtu", b'NumberOfPoints="12"', b'NumberOfPoints="900000000000"'),
        ("a.vti", b"0 2 0 1 0 1", b"0 9999 0 9999 0 9999"),
        ("a.vtk", b"DIMENSIONS 3 2 2", b"DIMENSIONS 9999 9999 9999"),
    ],
)
def test_size_is_refused_from_the_header(tmp_path, name, old, new):
    GRIDS[".vtu" if name == "a.vtu" else ".vti"].save(path := tmp_path / name)
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(MemoryError, match="cells need about"):
        read_mesh(path)


def test_legacy_text_that_is_cut_within_a_field_is_refused(tmp_path):
    square().save(path := tmp_path / "a.vtk", binary=False)
    text = path.read_text()
    start = text.index("LOOKUP_TABLE default\n1 3 0 -2")
    for length in range(start + len("LOOKUP_TABLE default\n1"), start + len("LOOKUP_TABLE default\n1 3 0 -")):
        path.write_text(text[:length])
        with pytest.raises(ValueError, match="cut short"):
            read_function(path)
