"""What the readers make of the less usual files of each format, and what passes between formats."""

import itertools
import struct

import mrcfile
import nibabel
import numpy as np
import PIL.Image
import PIL.PngImagePlugin
import pydicom
import pytest
import tifffile
import zarr
from image_files import dicom_slice, write_dicom

from tvflow_fenicsx._runtime.hdf5 import h5py
from tvflow_fenicsx.io import read_function, read_image, write_image

VOLUME = np.arange(120, dtype=np.int16).reshape(4, 5, 6)


def copy(source, target, **keywords):
    image = read_image(source, **keywords)
    write_image(target, image.pixels, like=image)
    return image


def in_space(image):
    """The values and the spacing along Z, Y and X."""
    order = [image.axis_names.index(name) for name in "ZYX"]
    return image.pixels.transpose(order), np.array(image.spacing)[order]


def test_values_axes_and_spacing_pass_between_all_formats(tmp_path):
    options = {"resolution": (4, 2), "metadata": {"axes": "ZYX", "spacing": 3, "unit": "um"}}
    tifffile.imwrite(tmp_path / "in.tif", VOLUME, imagej=True, **options)
    per_micrometre = {".tif": 1, ".nii.gz": 1, ".mrc": 1e4, ".h5": 1, ".zarr": 1}
    for suffix in per_micrometre:
        copy(tmp_path / "in.tif", tmp_path / f"first{suffix}")
    for first, second in itertools.permutations(per_micrometre, 2):
        copy(tmp_path / f"first{first}", tmp_path / f"second{second}")
        values, spacing = in_space(read_image(tmp_path / f"second{second}"))
        np.testing.assert_array_equal(values, VOLUME)
        scale = per_micrometre[first if second in (".tif", ".zarr") else second]
        np.testing.assert_allclose(spacing, np.array([3, 0.5, 0.25]) * scale, rtol=1e-6)
    assert nibabel.load(tmp_path / "first.nii.gz").header.get_zooms() == (0.25, 0.5, 3)
    assert mrcfile.validate(tmp_path / "first.mrc")
    axes = zarr.open(tmp_path / "first.zarr", mode="r").attrs["multiscales"][0]["axes"]
    assert axes == [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]


@pytest.mark.parametrize("channels", [2, 3])
@pytest.mark.parametrize("suffix", [".nii", ".h5", ".zarr"])
def test_channels_and_times_pass_there_and_back(tmp_path, suffix, channels):
    stored = np.random.default_rng(0).integers(0, 255, (2, 4, channels, 5, 6), np.uint8)
    tifffile.imwrite(tmp_path / "in.tif", stored, imagej=True, metadata={"axes": "TZCYX", "spacing": 2})
    before = copy(tmp_path / "in.tif", tmp_path / f"between{suffix}")
    copy(tmp_path / f"between{suffix}", tmp_path / "out.tif")
    after = read_image(tmp_path / "out.tif")
    np.testing.assert_array_equal(after.pixels, before.pixels)
    assert (after.axis_names, after.axes, after.spacing) == ("TZYX", (1, 2, 3), (1, 2, 1, 1))


def test_nifti_is_a_mesh_with_x_along_its_first_axis(tmp_path):
    x, y, z = np.indices((3, 4, 5, 1))[:3]
    nibabel.save(nibabel.Nifti1Image(2.0 * x + 30 * y + 400 * z, np.diag([2, 3, 4, 1])), tmp_path / "a.nii")
    u = read_function(tmp_path / "a.nii")
    np.testing.assert_allclose(
        u.x.array, u.function_space.tabulate_dof_coordinates() @ [1, 10, 100], atol=1e-9
    )


def test_a_packed_nifti_with_a_wrong_checksum_is_refused(tmp_path):
    nibabel.save(nibabel.Nifti1Image(np.tile(VOLUME, 2000), np.eye(4)), path := tmp_path / "a.nii.gz")
    content = bytearray(path.read_bytes())
    content[-8] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="CRC"):
        read_image(path)


def test_mrc_with_unsigned_bytes_and_other_axes(tmp_path):
    stored = (2 * VOLUME).astype(np.uint8)
    with mrcfile.new(tmp_path / "in.mrc", stored.view(np.int8)) as file:
        file.header.mapc, file.header.maps, file.voxel_size = 3, 1, (1, 2, 3)
    with (tmp_path / "in.mrc").open("r+b") as file:
        file.seek(152)
        file.write(struct.pack("<ii", 1146047817, 0))  # IMOD's stamp, without its flag for signed bytes
    image = copy(tmp_path / "in.mrc", tmp_path / "out.mrc")
    assert (image.axis_names, image.spacing) == ("XYZ", (1, 2, 3))
    np.testing.assert_array_equal(read_image(tmp_path / "out.mrc").pixels, stored, strict=True)


def test_the_images_of_an_mrc_stack_stay_apart(tmp_path):
    with mrcfile.new(tmp_path / "in.mrcs", VOLUME.astype(">f4")) as file:
        file.set_image_stack()
    assert copy(tmp_path / "in.mrcs", tmp_path / "out.mrcs").axes == (1, 2)
    with mrcfile.open(tmp_path / "out.mrcs") as file:
        assert file.is_image_stack() and np.array_equal(file.data, VOLUME)


def test_dicom_slices_with_scalings_of_their_own(tmp_path):
    write_dicom(tmp_path, VOLUME, RescaleSlope=(1, 2, 3, 0.5), RescaleIntercept=0)
    image = read_image(tmp_path)
    np.testing.assert_array_equal(image.pixels, VOLUME * np.reshape([1, 2, 3, 0.5], (4, 1, 1)))
    assert image.spacing == (2.5, 0.75, 0.5)


def test_dicom_times_series_and_padding(tmp_path):
    write_dicom(tmp_path, VOLUME, heights=[5, 1, 5, 1])
    write_dicom(tmp_path, VOLUME[:1], prefix="S", SeriesInstanceUID="1.9", SeriesNumber=9)
    scout = pydicom.dcmread(tmp_path / "S0")
    scout.add_new("PixelPaddingValue", "SS", 7)
    scout.save_as(tmp_path / "S0")
    with pytest.raises(ValueError, match=r"--dataset: '3' \(4 files\), '9'"):
        read_image(tmp_path)
    image = read_image(tmp_path, dataset="3")
    assert (image.axis_names, image.axes) == ("TZYX", (1, 2, 3))
    np.testing.assert_array_equal(image.pixels, 2 * VOLUME[[[1, 0], [3, 2]]] - 1024)
    np.testing.assert_array_equal(read_image(tmp_path, dataset="9").pixels.mask, VOLUME[0] == 7)


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"heights": [0, 1, 2, 4]}, "1 to 2 mm apart; one may be missing after IM2"),
        ({"heights": [0, 1, 1, 2]}, "there twice"),
        ({"PixelSpacing": ([1, 1], [1, 1], [1, 2], [1, 1])}, "IM2: its orientation or pixel size"),
    ],
)
def test_a_dicom_series_that_is_no_grid_is_refused(tmp_path, attributes, cause):
    write_dicom(tmp_path, VOLUME, **attributes)
    with pytest.raises(ValueError, match=cause):
        read_image(tmp_path)


def test_the_frames_of_one_dicom_file_are_ordered_by_position(tmp_path):
    def group(name, **attributes):
        item, outer = pydicom.Dataset(), pydicom.Dataset()
        item.update(attributes)
        outer.update({name: [item]})
        return outer

    dataset = dicom_slice(VOLUME)
    dataset.SharedFunctionalGroupsSequence = [group("PixelMeasuresSequence", PixelSpacing=[2, 3])]
    dataset.PerFrameFunctionalGroupsSequence = [
        group("PlanePositionSequence", ImagePositionPatient=[0, 0, z]) for z in (12, 8, 4, 0)
    ]
    dataset.compress(pydicom.uid.RLELossless)
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    image = read_image(tmp_path / "a.dcm")
    np.testing.assert_array_equal(image.pixels, VOLUME[::-1])
    assert image.spacing == (4, 2, 3)


@pytest.mark.parametrize(
    "stems",
    [("z-2", "z-1", "z0", "z1"), ("a-1", "a-2", "a-10", "a-11"), ("0.25", "0.5", "1", "1.25"), "abcd"],
)
def test_slices_are_ordered_by_the_numbers_in_their_names(tmp_path, stems):
    for stem, plane in zip(stems, VOLUME, strict=True):
        np.save(tmp_path / f"{stem}.npy", plane)
    np.testing.assert_array_equal(read_image(tmp_path).pixels, VOLUME)


@pytest.mark.parametrize(
    ("stems", "cause"),
    [(("z1c1", "z1c2", "z2c1", "z2c2"), "seem to be one slice"), (("a1", "a2", "b1", "b2"), "--dataset")],
)
def test_slices_of_several_volumes_are_not_stacked(tmp_path, stems, cause):
    for stem, plane in zip(stems, VOLUME, strict=True):
        np.save(tmp_path / f"{stem}.npy", plane)
    with pytest.raises(ValueError, match=cause):
        read_image(tmp_path)


def test_hdf5_with_scales_packed_values_and_a_fill(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        dataset = file.create_dataset("heat", data=VOLUME)
        dataset.attrs.update(scale_factor=0.5, add_offset=270.0, _FillValue=np.int16(7))
        for axis, (name, step) in zip(dataset.dims, {"time": 60, "lat": -2, "lon": 3}.items(), strict=True):
            file[name] = step * np.arange(VOLUME.shape[axis._dimension])
            file[name].make_scale(name)
            axis.attach_scale(file[name])
    image = copy(tmp_path / "in.h5", tmp_path / "out.h5")
    assert (image.axes, image.spacing[1:]) == ((1, 2), (2, 3))
    np.testing.assert_array_equal(image.pixels.filled(0), np.where(VOLUME == 7, 0, 270 + VOLUME / 2))
    with h5py.File(tmp_path / "out.h5") as file:
        np.testing.assert_array_equal(file["heat"], VOLUME, strict=True)


def test_the_sources_of_a_virtual_dataset_are_needed_and_never_written(tmp_path):
    with h5py.File(tmp_path / "part.h5", "w") as part, h5py.File(tmp_path / "in.h5", "w") as file:
        layout = h5py.VirtualLayout(VOLUME.shape, VOLUME.dtype)
        layout[:] = h5py.VirtualSource(part.create_dataset("raw", data=VOLUME))
        file.create_virtual_dataset("all", layout)
    write_image(tmp_path / "out.h5", 2 * VOLUME, like=read_image(tmp_path / "in.h5"))
    np.testing.assert_array_equal(read_image(tmp_path / "in.h5").pixels, VOLUME)
    (tmp_path / "part.h5").unlink()
    np.testing.assert_array_equal(read_image(tmp_path / "out.h5").pixels, 2 * VOLUME)
    with pytest.raises(ValueError, match=r"part\.h5, which does not exist"):
        read_image(tmp_path / "in.h5")


def test_a_folder_that_is_no_store_is_not_replaced(tmp_path):
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr/thesis.tex").touch()
    with pytest.raises(ValueError, match="no Zarr store"):
        write_image(tmp_path / "a.zarr", VOLUME)


def test_a_mask_page_hides_pixels_and_is_kept(tmp_path, caplog):
    valid = VOLUME[0] % 4 > 0
    with tifffile.TiffWriter(tmp_path / "in.tif") as file:
        file.write(VOLUME[0], metadata=None, description="a field", extratags=[(315, "s", 0, "Ada")])
        file.write(valid, photometric="mask", subfiletype=4, metadata=None)
        file.write(VOLUME[0, ::2, ::2], subfiletype=1, metadata=None)
    np.testing.assert_array_equal(copy(tmp_path / "in.tif", tmp_path / "out.tif").pixels.mask, ~valid)
    assert "lower resolution" in caplog.text
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert (file.pages[0].description, file.pages[0].tags["Artist"].value) == ("a field", "Ada")
        np.testing.assert_array_equal(file.pages[1].asarray(), valid)


def test_a_result_never_reads_as_nodata(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.int16([[0, -5, 5]]), extratags=[(42113, "s", 0, "0")])
    write_image(tmp_path / "out.tif", np.int16([[9, 0, 3]]), like=read_image(tmp_path / "in.tif"))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), [[0, 1, 3]])


def test_one_image_of_an_ome_file_keeps_its_own_names(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.ome.tif") as file:
        for name, size in (("first", 1), ("second", 7)):
            file.write(size * VOLUME, metadata={"axes": "ZYX", "Name": name, "PhysicalSizeZ": size})
    assert copy(tmp_path / "in.ome.tif", tmp_path / "out.tif", dataset="1").spacing == (7, 1, 1)
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert [series.name for series in file.series] == ["second"]
        np.testing.assert_array_equal(file.asarray(), 7 * VOLUME)


def test_texts_are_kept_or_named(tmp_path, caplog):
    texts = PIL.PngImagePlugin.PngInfo()
    texts.add_text("Title", "grains")
    texts.add_text("Author", "Ada")
    PIL.Image.new("L", (4, 4)).save(tmp_path / "in.png", pnginfo=texts)
    copy(tmp_path / "in.png", tmp_path / "out.png")
    with PIL.Image.open(tmp_path / "out.png") as result:
        assert (result.text, caplog.text) == ({"Title": "grains", "Author": "Ada"}, "")
    copy(tmp_path / "in.png", tmp_path / "out.jpg")
    assert "not carried over into JPEG: text" in caplog.text


def test_size_is_refused_from_every_header(tmp_path):
    shape = (30_000,) * 3
    header = nibabel.Nifti1Header()
    header.set_data_shape(shape)
    (tmp_path / "a.nii").write_bytes(header.binaryblock + bytes(4))
    with mrcfile.new(tmp_path / "a.mrc", VOLUME) as file:
        file.header.nx, file.header.ny, file.header.nz = shape
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", shape, "f4", chunks=(8, 8, 8))
    zarr.create_array(tmp_path / "a.zarr", shape=shape, dtype="f4")
    dataset = dicom_slice(VOLUME[0], NumberOfFrames=shape[0], Rows=shape[1], Columns=shape[2])
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    for path in tmp_path.iterdir():
        with pytest.raises(MemoryError, match=f"{path.name}: 30000 x 30000 x 30000 pixels"):
            read_image(path)
