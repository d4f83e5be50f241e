"""GIFTI and FreeSurfer surfaces, with their data in a second file."""

import gzip
import sys

from mpi4py import MPI  # noqa: F401

import nibabel
import numpy as np
import pytest
from mesh_files import POINTS, TRIANGLES, by_rank_0, in_parallel, linear
from nibabel import freesurfer
from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData

from tvflow_fenicsx.io import read_function, read_mesh, write_function

VALUES = np.where(np.arange(7) == 3, np.nan, linear(POINTS.T)).astype(np.float32)


def write(path):
    if path.name == "lh.surf.gii":
        arrays = [GiftiDataArray(POINTS.astype("f4"), "pointset"), GiftiDataArray(TRIANGLES, "triangle")]
        GiftiImage(darrays=arrays).to_filename(path)
    elif path.suffix == ".gii":
        array = GiftiDataArray(VALUES, "shape", meta={"Name": "thickness", "Unit": "mm"})
        GiftiImage(darrays=[array], meta=GiftiMetaData(AnatomicalStructurePrimary="CortexLeft")).to_filename(
            path
        )
    elif path.suffix == ".white":
        freesurfer.write_geometry(path, POINTS, TRIANGLES)
    elif path.suffix == ".mgz":
        nibabel.MGHImage(VALUES[:, None, None], np.diag([2.0, 2, 2, 1])).to_filename(path)
    elif path.suffix == ".npy":
        np.save(path, VALUES)
    else:
        freesurfer.write_morph_data(path, VALUES)


@pytest.mark.parametrize(
    ("surface", "data", "result"),
    [
        in_parallel("lh.surf.gii", "lh.shape.gii", "out.shape.gii"),
        ("lh.white", "lh.thickness", "out.thickness"),
        ("lh.white", "lh.thickness.mgz", "out.mgz"),
        ("lh.surf.gii", "thickness.npy", "out.gii"),
    ],
)
def test_the_order_of_the_vertices_and_the_medial_wall_are_kept(shared_path, surface, data, result):
    surface, data = (by_rank_0(shared_path / name, write) for name in (surface, data))
    u = read_function(surface, data=data, allow_nan=True)
    assert u.name == "thickness"
    u.x.array[:] *= 2
    write_function(output := shared_path / result, u, like=surface, data=data)
    if result == "out.thickness":
        values = freesurfer.read_morph_data(output)
    elif result == "out.mgz":
        image = nibabel.MGHImage.from_bytes(gzip.decompress(output.read_bytes()))
        values = image.get_fdata().ravel()
        np.testing.assert_array_equal(image.affine, np.diag([2, 2, 2, 1]))
    else:
        *geometry, array = (image := nibabel.load(output)).darrays
        values = array.data
        if result == "out.gii":
            np.testing.assert_array_equal(geometry[0].data, POINTS)
            np.testing.assert_array_equal(geometry[1].data, TRIANGLES)
        else:
            assert (geometry, array.meta["Unit"], array.intent) == ([], "mm", 2005)
            assert image.meta["AnatomicalStructurePrimary"] == "CortexLeft"
    np.testing.assert_array_equal(values, VALUES * [1, 2, 2, 2, 2, 2, 2])


def test_refusals_say_what_to_do(tmp_path, monkeypatch):
    surface, *others = (
        by_rank_0(tmp_path / name, write) for name in ("lh.white", "lh.shape.gii", "lh.thickness")
    )
    for data in others:
        with pytest.raises(ValueError, match="give the surface as the input"):
            read_function(data)
    np.save(tmp_path / "short.npy", np.ones(5))
    with pytest.raises(ValueError, match="has 5 values, but the mesh has 7 points and 4 cells"):
        read_function(surface, data=tmp_path / "short.npy")
    with pytest.raises(MemoryError, match="cells need about"):
        read_mesh(surface, max_memory=100)
    others[1].write_bytes(b"\xff\xff\xff\x7f" + others[1].read_bytes()[4:])
    with pytest.raises(MemoryError, match=r"lh.thickness: \d+ values need about"):
        read_function(surface, data=others[1], max_memory=2**20)
    with pytest.raises(ValueError, match="no jumps"):
        write_function(
            tmp_path / "a.gii", read_function(surface, data=others[0], element="DG", allow_nan=True)
        )
    monkeypatch.setitem(sys.modules, "nibabel", None)
    monkeypatch.delitem(sys.modules, "tvflow_fenicsx.io._meshes.formats.cortex")
    with pytest.raises(ValueError, match="needs the Python package nibabel"):
        read_mesh(surface)
