"""Abaqus, Tecplot, Nastran, OBJ, STL and PLY as their programs write them, and cut or spoilt."""

import re
import tracemalloc

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import pyvista
from mesh_files import POINTS, TRIANGLES, integral, size_of, text_file

from tvflow_fenicsx.io import read_function, read_mesh, write_function
from tvflow_fenicsx.io._meshes.loading import load_mesh

# The second instance is moved to the left of the first, and then turned about the middle of that one.
ABAQUS = """\
*Heading
** one part, twice
*Part, name=Square
*Node
1, 0., 0.\n2, 1., 0.\n7, 1., 1.\n4, 0., 1.
*Element, type=CPE3H
1, 1, 2, 7\n2, 1, 7, 4
*Elset, elset=Lower, generate
1, 1, 1
*End Part
*Assembly, name=All
*Instance, name=A, part=Square
*End Instance
*Instance, name=B, part=Square
0., 1., 0.
0.5, 0.5, 0., 0.5, 0.5, 1., -90.
*End Instance
*Elset, elset=Corner, instance=B
2,
*End Assembly
"""
ZONE = 'ZONE T="{0}", N=4, E=2, DATAPACKING=POINT, ZONETYPE=FETRIANGLE\n'
ZONE += "{1} 0 {1}\n{2} 0 {2}\n{2} 1 {2}\n{1} 1 {1}\n1 2 3\n1 3 4\n"
TECPLOT = 'VARIABLES="X","Y","f"\n' + ZONE.format("A", 0, 1) + ZONE.format("B", 1, 2)
OBJ = """\
v 0 0 0 0 0.5 1\nv 1 0 0 0.2 0.5 1\nv 2 0 0 0.4 0.5 1\nv 0 1 0 0 0.5 1\nv 1 1 0 0.2 0.5 1\nv 2 1 0 0.4 0.5 1
vn 0 0 1
o A\nf 1//1 2//1 5//1\nf 1//1 5//1 4//1
o B\nf -5 -4 -1 -2
"""
NASTRAN = "$ Created by Gmsh\n" + "".join(
    f"GRID,{n},0,{x},{y},0.0\n" for n, (x, y, _) in enumerate(POINTS) if n
)
NASTRAN += (
    "".join(f"CTRIA3,{n + 1},{1 + n // 2},{a},{b},{c}\n" for n, (a, b, c) in enumerate(TRIANGLES))
    + "ENDDATA\n"
)
STL = "".join(
    f"solid {name}\n"
    + "".join(
        "facet normal 0 0 1\nouter loop\n"
        + "".join(f"vertex {x} {y} {z}\n" for x, y, z in corners)
        + "endloop\nendfacet\n"
        for corners in POINTS[cells]
    )
    + f"endsolid {name}\n"
    for name, cells in {"A": TRIANGLES[:2], "B": TRIANGLES[2:]}.items()
)
SU2 = "NZONE= 2\n" + "".join(
    f"IZONE= {x + 1}\nNDIME= 2\nNELEM= 2\n5 0 1 2\n5 0 2 3\nNPOIN= 4\n"
    f"{x} 0\n{x + 1} 0\n{x + 1} 1\n{x} 1\nNMARK= 0\n"
    for x in (0, 1)
)
TEXTS = {".inp": ABAQUS, ".dat": TECPLOT, ".obj": OBJ, ".bdf": NASTRAN, ".stl": STL}


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\r"), ("utf-16", "\r\n")])
@pytest.mark.parametrize("suffix", TEXTS)
def test_all_parts_are_read_as_one_mesh(tmp_path, suffix, encoding, newline):
    (path := tmp_path / f"a{suffix}").write_text(TEXTS[suffix] + " \n\n", encoding=encoding, newline=newline)
    u = read_function(path, values={2 if suffix == ".bdf" else "B": 1}, element="DG0")
    assert size_of(u.function_space.mesh) == (4, 6)
    np.testing.assert_array_equal(u.x.array, u.function_space.tabulate_dof_coordinates()[:, 0] > 1)


def test_zones_are_parts_unless_they_are_times(tmp_path):
    assert size_of(read_mesh(text_file(tmp_path / "a.su2", SU2))) == (4, 6)
    timed = TECPLOT.replace('"A",', '"A", SOLUTIONTIME=0.5,').replace('"B",', '"B", SOLUTIONTIME=1.0,')
    assert integral(read_function(text_file(tmp_path / "a.dat", timed))) == pytest.approx(1.5)


def test_abaqus_sets_and_included_files(tmp_path):
    part = ABAQUS[ABAQUS.index("*Node") : ABAQUS.index("*End Part")]
    text_file(tmp_path / "part.txt", part)
    path = text_file(tmp_path / "a.inp", ABAQUS.replace(part, "*Include, input=part.txt\n"))
    assert integral(read_function(path, values={"lower": 1, "corner": 4})) == pytest.approx(1 + 2)


@pytest.mark.parametrize(
    ("suffix", "end"),
    [
        (".inp", "2, 1, 7"),
        (".inp", "2, 1, 7, 4\n"),
        (".inp", "-90.\n"),
        (".obj", "f -5 -4"),
        (".obj", "f 1//1 2//1 5"),
        (".stl", "solid B\n"),
        (".dat", "2 1 2\n"),
    ],
)
def test_a_cut_that_the_format_shows_is_refused(tmp_path, suffix, end):
    text = TEXTS[suffix]
    with pytest.raises(ValueError, match="cut short"):
        read_mesh(text_file(tmp_path / f"a{suffix}", text[: text.index(end) + len(end)]))


@pytest.mark.parametrize("name", ["a.obj", "text.ply", "binary.ply"])
def test_colours_are_one_field(tmp_path, name):
    levels = np.column_stack([51 * POINTS[1:, 0], np.full(6, 128), np.full(6, 255)]).astype(np.uint8)
    if name == "a.obj":
        text_file(tmp_path / name, OBJ)
    else:
        surface = pyvista.PolyData.from_regular_faces(POINTS[1:], TRIANGLES - 1)
        surface.save(tmp_path / name, binary=name == "binary.ply", texture=levels)
    u = read_function(tmp_path / name)
    assert (u.name, u.ufl_shape) == ("RGB", (3,))
    u.x.array[::3] *= 2
    write_function(tmp_path / "out.ply", u, like=tmp_path / name)
    np.testing.assert_array_equal(pyvista.read(tmp_path / "out.ply")["RGB"], levels * [2, 1, 1])


def sound_file(path):
    fields = {"f": np.arange(7.0)}, {"gmsh:physical": [[1, 1, 2, 2]], "gmsh:geometrical": [[1] * 4]}
    style = {
        "2.msh": {"file_format": "gmsh22", "binary": False},
        "2b.msh": {"file_format": "gmsh22"},
        "4.msh": {"file_format": "gmsh", "binary": False},
        "4b.msh": {"file_format": "gmsh"},
        "a.ply": {"binary": False},
        "a.xdmf": {"data_format": "XML"},
    }
    if path.suffix in TEXTS:
        path.write_text(TEXTS[path.suffix])
    else:
        cells = [("triangle", TRIANGLES)]
        meshio.write(
            path,
            meshio.Mesh(POINTS, cells, *fields[: 2 if path.name[0] == "2" else 1]),
            **style.get(path.name, {}),
        )
    # meshio prints the type of NumPy's numbers with them.
    return re.sub(rb"np\.float64\((.*?)\)", rb"\1", path.read_bytes())


def spoilt(content, random):
    """Cut, with a byte changed, with a stretch left out or repeated, or with an extreme number."""
    start, end = np.sort(random.integers(len(content), size=2))
    number = random.choice(list(re.finditer(rb"\d+", content)))
    extreme = random.choice([b"0", b"-1", b"2147483647", b"99999999999999999999", b"nan", b"1e308", b"0.5"])
    yield content[:end]
    yield content[:end] + random.bytes(1) + content[end + 1 :]
    yield content[:start] + content[min(end, start + 12) :]
    yield content[:end] + content[start:]
    yield content[: number.start()] + extreme + content[number.end() :]


@pytest.mark.parametrize(
    "name", ["2.msh", "2b.msh", "4.msh", "4b.msh", "a.ply", "b.ply", "a.xdmf", "a.inp", "a.obj"]
)
def test_a_spoilt_file_is_read_or_refused_by_name(tmp_path, name):
    path, random, outcomes = tmp_path / name, np.random.default_rng(14), []
    content = sound_file(path)
    tracemalloc.start()
    try:
        for variant in [content, *(variant for _ in range(20) for variant in spoilt(content, random))]:
            path.write_bytes(variant)
            try:
                data = load_mesh(path, MPI.COMM_SELF, 2**25, lambda dimension: 0)
                assert np.isfinite(data.points[data.cells]).all() and data.cells.min() >= 0
                data.cell_groups(), data.facet_groups(), [field.read() for field in data.fields.values()]
                outcomes.append("read")
            except (ValueError, MemoryError) as error:
                assert str(error).startswith(f"{path}: "), variant
                outcomes.append("refused")
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()
    assert outcomes[0] == "read"
    assert outcomes.count("refused") > 20
