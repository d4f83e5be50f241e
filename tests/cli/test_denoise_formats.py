"""Each format is written with its own library, denoised, and read with that library again.

The data are steps between two halves. With the weight w, the length L of a half and the spacing h, each half
moves towards the other by w / (L h).
"""

import sys
from xml.etree import ElementTree

from mpi4py import MPI

import mrcfile
import nibabel
import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr
from image_files import write_dicom

from tvflow_fenicsx._runtime.hdf5 import h5py

TIGHT = ("--rtol", 1e-4)


def step(shape, axis, low, high, dtype="float32"):
    return np.where(np.indices(shape)[axis] < shape[axis] // 2, low, high).astype(dtype)


@pytest.fixture
def denoise(tvflow, tmp_path):
    def run(source, target, *options, status=0):
        return tvflow("denoise", tmp_path / source, *TIGHT, *options, "-o", tmp_path / target, status=status)

    return run


@pytest.mark.parametrize(
    ("suffix", "kind"), [(".nii", nibabel.Nifti2Image), (".nii.gz", nibabel.Nifti1Image)]
)
def test_nifti_keeps_affine_scaling_type_and_header_and_its_times_apart(denoise, tmp_path, suffix, kind):
    affine = np.array([[0, -1, 0, 10], [2, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1.0]])
    offsets = np.array([0, 1000, -500], np.int16)
    image = kind(step((4, 5, 6, 3), 0, 0, 200, "int16") + offsets, affine)
    image.header.set_slope_inter(0.5, -100)
    image.header.set_xyzt_units("mm", "sec")
    image.header["descrip"], image.header["pixdim"][4] = b"a scan", 2.5
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    image.to_filename(tmp_path / f"in{suffix}")
    assert "3 frames stay apart" in denoise(f"in{suffix}", f"out{suffix}", "-w", 40)
    before, after = (nibabel.load(tmp_path / f"{name}{suffix}") for name in ("in", "out"))
    np.testing.assert_array_equal(after.get_fdata(), step(image.shape, 0, -90, -10) + offsets / 2)
    assert after.header.binaryblock == before.header.binaryblock
    assert (after.dataobj.slope, after.dataobj.inter, after.header.extensions[0].content) == (
        0.5,
        -100,
        b"kept",
    )
    assert "affine" in denoise(f"in{suffix}", "out.tif", "-w", 40)
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["spacing"]) == ("TZYX", 3)
        np.testing.assert_allclose(file.asarray().T, after.get_fdata(), atol=0.1)


def test_mrc_keeps_its_voxels_origin_labels_and_extension(denoise, tmp_path):
    with mrcfile.new(tmp_path / "in.mrc", step((4, 5, 6), 0, 0, 10)) as file:
        file.voxel_size, file.header.origin = (1.0, 1.0, 2.5), (7, 8, 9)
        file.add_label("a tomogram")
        file.set_extended_header(np.frombuffer(b"12345678", "V1"))
        file.header.exttyp = b"MRCO"
    denoise("in.mrc", "out.mrc", "-w", 5)
    with mrcfile.open(tmp_path / "out.mrc") as file:
        np.testing.assert_allclose(file.data, step((4, 5, 6), 0, 1, 9), atol=0.01)
        assert (file.voxel_size.item(), file.header.origin.item()) == ((1, 1, 2.5), (7, 8, 9))
        assert "a tomogram" in file.get_labels() and file.extended_header.tobytes() == b"12345678"
        assert file.header.dmax == file.data.max()


def test_a_dicom_series_is_put_in_order_and_becomes_nifti(denoise, tmp_path):
    write_dicom(tmp_path / "ct", step((4, 5, 6), 0, 12, 512, "int16"), order=[2, 0, 3, 1])
    assert "DICOM tags" in denoise("ct", "out.nii", "-w", 500)
    image = nibabel.load(tmp_path / "out.nii")
    np.testing.assert_array_equal(image.get_fdata().T, step((4, 5, 6), 0, -900, -100))
    expected = [[-0.5, 0, 0, -10], [0, -0.75, 0, -20], [0, 0, 2.5, 30], [0, 0, 0, 1]]
    np.testing.assert_allclose(image.affine, expected)
    assert (image.get_data_dtype(), image.dataobj.slope) == (np.int16, 2)
    denoise("ct", "out.npy", "-w", 500)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), image.get_fdata().T, atol=0.5)
    assert "only read" in denoise("ct", "out.dcm", status=1)


def test_a_folder_of_slices_is_a_volume_in_the_order_of_its_numbers(denoise, tmp_path):
    (tmp_path / "in").mkdir()
    names = [f"slice{number}.tif" for number in (8, 9, 10, 11)]
    for name, plane in zip(names, step((4, 5, 6), 0, 0, 200, "uint8"), strict=True):
        options = {
            "imagej": True,
            "resolution": (2, 2),
            "metadata": {"unit": "um", "spacing": 2, "Info": name},
        }
        tifffile.imwrite(tmp_path / "in" / name, plane, **options)
    (tmp_path / "in/notes.txt").touch()
    expected = step((4, 5, 6), 0, 10, 190, "uint8")
    assert "notes.txt" in denoise("in", "out", "-w", 80, "--units", "file")
    for name, plane in zip(names, expected, strict=True):
        with tifffile.TiffFile(tmp_path / "out" / name) as file:
            np.testing.assert_array_equal(file.asarray(), plane, strict=True)
            assert file.imagej_metadata["Info"] == name
    denoise("in", "out.tif", "-w", 80, "--units", "file")
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        np.testing.assert_array_equal(file.asarray(), expected)
        assert (file.imagej_metadata["spacing"], file.pages[0].resolution) == (2, (2, 2))
    assert "never overwritten" in denoise("in", "in", "--force", status=1)


@pytest.mark.parametrize("floats", [(), ("--float",)])
def test_hdf5_keeps_axes_spacing_and_the_rest_of_the_file(denoise, tmp_path, floats):
    offsets = np.array([0, 500], np.uint16).reshape(2, 1, 1, 1)
    with h5py.File(tmp_path / "in.h5", "w") as file:
        data = step((2, 4, 5, 6), 1, 0, 100, "uint16") + offsets
        dataset = file.create_dataset("scan/raw", data=data, compression="gzip")
        dataset.attrs["element_size_um"], file.attrs["sample"], file["dark"] = (2, 1, 1), "steel", np.eye(3)
        for axis, label in zip(dataset.dims, "tzyx", strict=True):
            axis.label = label
    assert "--dataset: 'dark' (float64 (3, 3)), 'scan/raw'" in denoise("in.h5", "out.h5", status=1)
    denoise("in.h5", "out.h5", "--dataset", "/scan/raw", "-w", 40, "--units", "file", *floats)
    with h5py.File(tmp_path / "out.h5") as file:
        dataset = file["scan/raw"]
        np.testing.assert_allclose(dataset, step(data.shape, 1, 10, 90) + offsets, atol=0.1)
        assert (dataset.dtype, dataset.compression) == ("float32" if floats else "uint16", "gzip")
        assert [axis.label for axis in dataset.dims] == list("tzyx")
        assert (list(dataset.attrs["element_size_um"]), file.attrs["sample"]) == ([2, 1, 1], "steel")
        np.testing.assert_array_equal(file["dark"], np.eye(3))


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_keeps_its_metadata_and_gets_new_levels(denoise, tmp_path, version):
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    levels = [
        {"path": f"s{n}", "coordinateTransformations": [{"type": "scale", "scale": [9, 1, 2.5, n, n]}]}
        for n in (1, 2)
    ]
    ome = {"multiscales": [{"axes": axes, "datasets": levels}], "omero": {"channels": [{"label": "DAPI"}]}}
    attributes = ome if version == 2 else {"ome": ome | {"version": "0.5"}}
    group = zarr.create_group(tmp_path / "in.zarr", zarr_format=version, attributes=attributes)
    data = step((2, 1, 4, 6, 8), 2, 0, 10) + np.array([0, 50], "f4").reshape(2, 1, 1, 1, 1)
    group.create_array("s1", data=data, chunks=(1, 1, 2, 6, 8))
    group.create_array("s2", data=data[..., ::2, ::2])
    group.create_group("labels").create_array("cells", data=np.arange(3))
    denoise("in.zarr", "out.zarr", "-w", 1)
    denoise("in.zarr", "out.zarr", "-w", 5, "--force")
    result, expected = zarr.open(tmp_path / "out.zarr", mode="r"), data + step(data.shape, 2, 1, -1)
    np.testing.assert_allclose(result["s1"][:], expected, atol=0.01)
    np.testing.assert_allclose(result["s2"][:], expected[..., ::2, ::2], atol=0.01)
    assert (result.attrs.asdict(), result["s1"].chunks) == (attributes, (1, 1, 2, 6, 8))
    assert list(result["labels/cells"][:]) == [0, 1, 2]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.zarr", "out.zarr"]


@pytest.mark.parametrize("dialect", ["imagej", "ome"])
def test_tiff_with_five_axes_keeps_times_apart_and_its_names(denoise, tmp_path, dialect):
    data = step((3, 4, 2, 5, 6), 1, 0, 10) * np.array([0.6, 0.8], "f4").reshape(2, 1, 1)
    offsets = np.array([0, 70, 20], "f4").reshape(3, 1, 1, 1, 1)
    names = {
        "imagej": {"spacing": 2.5, "unit": "um", "finterval": 7, "Labels": [f"p{n}" for n in range(24)]},
        "ome": {"PhysicalSizeZ": 2.5, "TimeIncrement": 7, "Channel": {"Name": ["é one", "two"]}},
    }[dialect]
    tifffile.imwrite(
        tmp_path / "in.tif", data + offsets, metadata={"axes": "TZCYX", **names}, **{dialect: True}
    )
    denoise("in.tif", "out.tif", "-w", 5)
    with tifffile.TiffFile(tmp_path / "in.tif") as before, tifffile.TiffFile(tmp_path / "out.tif") as after:
        assert after.series[0].axes == "TZCYX"
        expected = 0.8 * data + np.array([0.6, 0.8]).reshape(2, 1, 1) + offsets
        np.testing.assert_allclose(after.asarray(), expected, atol=0.02)
        assert after.imagej_metadata == before.imagej_metadata
        if dialect == "ome":
            old, new = (
                ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels") for file in (before, after)
            )
            assert [part.attrib for part in new.iter()] == [part.attrib for part in old.iter()]


@pytest.mark.parallel
@pytest.mark.parametrize("fill", [-9999.0, float(np.finfo("f4").min), np.nan])
def test_geotiff_keeps_its_place_and_its_nodata(tvflow, shared_path, fill):
    data = step((7, 8), 1, 100, 110)
    data[:2] = fill
    tags = {
        33550: (12, 3, (30.0, 30.0, 0.0)),
        33922: (12, 6, (0, 0, 0, 5e5, 4e6, 0)),
        42113: (2, 0, repr(fill)),
    }
    tags[34735] = (3, 8, (1, 1, 0, 1, 3072, 0, 1, 32633))
    source, target = shared_path / "in.tif", shared_path / "out.tif"
    if MPI.COMM_WORLD.rank == 0:
        tifffile.imwrite(source, data, byteorder=">", extratags=[(code, *tag) for code, tag in tags.items()])
    assert "16 of 56 values are missing" in tvflow("denoise", source, "-w", 1, "--rtol", 1e-3, "-o", target)
    with tifffile.TiffFile(target) as file:
        result = file.asarray()
        assert {code: file.pages[0].tags[code].value for code in tags} == {c: t[2] for c, t in tags.items()}
    np.testing.assert_array_equal(result[:2], data[:2])
    # The edge goes on through the two missing rows, at the cost of their length.
    np.testing.assert_allclose([result[2:, :4].mean(), result[2:, 4:].mean()], [100.35, 109.65], atol=0.03)
    assert "--fill" in tvflow("flow", source, "--t-end", 1, "-o", shared_path / "run", status=1)


def test_imagej_calibration_is_kept_or_applied(denoise, tmp_path):
    calibration = {"cf": 0, "c0": -1000.0, "c1": 0.5, "vunit": "HU"}
    tifffile.imwrite(
        tmp_path / "in.tif", step((5, 6), 1, 0, 100, "uint16"), imagej=True, metadata=calibration
    )
    denoise("in.tif", "out.tif", "-w", 30, "--units", "file")
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert calibration.items() <= file.imagej_metadata.items()
        np.testing.assert_array_equal(file.asarray(), step((5, 6), 1, 10, 90))
    denoise("in.tif", "floats.tif", "-w", 30, "--units", "file", "--float")
    with tifffile.TiffFile(tmp_path / "floats.tif") as file:
        assert "cf" not in file.imagej_metadata
        np.testing.assert_allclose(file.asarray(), step((5, 6), 1, -995, -955), atol=0.05)
    assert "value calibration" in denoise("in.tif", "out.png", "-w", 1e-4)


def test_an_animated_png_keeps_every_frame_and_delay(denoise, tvflow, tmp_path):
    frames = [PIL.Image.fromarray(step((5, 6), 1, low, 200, "uint8")) for low in (0, 100, 190, 195)]
    frames[0].save(
        tmp_path / "in.png", save_all=True, append_images=frames[1:], duration=[10, 20, 30, 40], loop=3
    )
    denoise("in.png", "out.png", "-w", 30, "--units", "file")
    with PIL.Image.open(tmp_path / "out.png") as result:
        assert (result.n_frames, result.info["loop"]) == (4, 3)
        for index, ends in enumerate([(10, 190), (110, 190), (195, 195), (197.5, 197.5)]):
            result.seek(index)
            np.testing.assert_allclose(result, step((5, 6), 1, *ends), atol=0.5)
            assert result.info["duration"] == 10 * (index + 1)
    assert "4 frames" in tvflow("flow", tmp_path / "in.png", "--t-end", 1, "-o", tmp_path / "run", status=1)


def test_time_in_a_stack_is_depth_with_a_note_unless_the_axes_are_named(denoise, tmp_path):
    tifffile.imwrite(
        tmp_path / "in.tif", data := step((4, 5, 6), 0, 0, 10), imagej=True, metadata={"axes": "TYX"}
    )
    assert "--axes YX" in denoise("in.tif", "deep.tif", "-w", 2)
    np.testing.assert_allclose(tifffile.imread(tmp_path / "deep.tif"), step(data.shape, 0, 1, 9), atol=0.01)
    assert "--axes" not in denoise("in.tif", "apart.tif", "-w", 2, "--axes", "YX")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "apart.tif"), data)


@pytest.mark.parametrize(
    ("package", "name"), [("nibabel", "a.nii"), ("mrcfile", "a.mrc"), ("zarr", "a.zarr")]
)
def test_a_missing_package_is_named_before_the_work(denoise, tmp_path, monkeypatch, package, name):
    np.save(tmp_path / "in.npy", np.eye(4, dtype="f4"))
    denoise("in.npy", name, "-w", 1)
    monkeypatch.setitem(sys.modules, package, None)
    assert f"pip install {package}" in denoise(name, "out.npy", status=1)
    assert f"pip install {package}" in denoise("in.npy", f"other{name}", status=1)
