"""Image files, against Pillow, imagecodecs and tifffile."""

import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import skimage
import tifffile

from tvflow_fenicsx.io import read_image, write_image


def noise(shape, dtype="uint8"):
    random = np.random.default_rng(1)
    if np.dtype(dtype).kind in "iu":
        return random.integers(0, np.iinfo(dtype).max, shape, dtype=dtype, endpoint=True)
    return random.random(shape).round(0 if dtype == "bool" else 5).astype(dtype)


def through_floats(source, target):
    """Write an image again from floats, as after denoising."""
    image = read_image(source)
    write_image(target, skimage.img_as_float64(image.pixels), like=image)
    return image


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("channels", [(), (2,), (3,), (4,)])
@pytest.mark.parametrize("suffix", [".png", ".TIF", ".npy"])
def test_png_keeps_its_depth_and_alpha(tmp_path, dtype, channels, suffix):
    stored = noise((5, 7, *channels), dtype)
    (tmp_path / "é a.PNG").write_bytes(imagecodecs.png_encode(stored))
    image = through_floats(tmp_path / "é a.PNG", tmp_path / f"out{suffix}")
    assert image.channel_axis == (-1 if channels >= (3,) else None)
    assert np.array_equal(image.alpha, stored[..., -1]) if channels in ((2,), (4,)) else image.alpha is None
    reader = {".png": imagecodecs.imread, ".TIF": tifffile.imread, ".npy": np.load}[suffix]
    np.testing.assert_array_equal(reader(tmp_path / f"out{suffix}"), stored, strict=True)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_one_bit_stays_one_bit_and_a_palette_becomes_colour(tmp_path, suffix):
    source, target = tmp_path / f"in{suffix}", tmp_path / f"out{suffix}"
    PIL.Image.fromarray(noise((5, 9), "bool")).save(source)
    through_floats(source, target)
    with PIL.Image.open(target) as result:
        assert result.mode == "1"
        np.testing.assert_array_equal(result, noise((5, 9), "bool"))
    indexed = PIL.Image.fromarray(noise((5, 9, 3))).quantize(7)
    indexed.save(source)
    through_floats(source, target)
    with PIL.Image.open(target) as result:
        np.testing.assert_array_equal(result, indexed.convert("RGB"))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_orientation_is_honoured_and_kept(tmp_path, orientation, suffix):
    stored = np.add.outer(12 * np.arange(8), 5 * np.arange(16)).astype(np.uint8)
    picture, source = PIL.Image.fromarray(stored), tmp_path / f"in{suffix}"
    picture.getexif()[274] = orientation
    picture.save(source, exif=picture.getexif(), **{"quality": 100} if suffix == ".jpg" else {})
    upright = np.array(PIL.ImageOps.exif_transpose(picture), dtype=int)
    assert np.abs(through_floats(source, tmp_path / f"out{suffix}").pixels - upright).max() <= 2
    assert np.abs(read_image(tmp_path / f"out{suffix}").pixels - upright).max() <= 3
    assert imagecodecs.imread(tmp_path / f"out{suffix}").shape == stored.shape
    through_floats(source, tmp_path / "out.npy")
    assert np.abs(np.load(tmp_path / "out.npy") - upright).max() <= 2


IMAGEJ = {"imagej": True, "resolution": (4, 2), "metadata": {"axes": "ZYX", "spacing": 3, "unit": "um"}}
OME_SIZES = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 3000, "PhysicalSizeZUnit": "nm"}


@pytest.mark.parametrize(
    ("options", "spacing"),
    [
        (IMAGEJ, (3, 0.5, 0.25)),
        ({"ome": True, "metadata": {"axes": "ZYX", **OME_SIZES}}, (3, 0.5, 0.25)),
        ({"resolution": (300, 300)}, None),
        ({"resolution": (200, 100), "metadata": None}, (1, 2, 1)),
        ({"byteorder": ">", "compression": "lzw", "tile": (16, 16)}, None),
        ({"photometric": "miniswhite"}, None),
    ],
)
def test_stacks_keep_their_voxel_spacing(tmp_path, options, spacing):
    stored = noise((5, 6, 7), "uint16")
    tifffile.imwrite(tmp_path / "in.tif", stored, **options)
    image = through_floats(tmp_path / "in.tif", tmp_path / "out.tif")
    np.testing.assert_array_equal(image.pixels, ~stored if "photometric" in options else stored)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), stored, strict=True)
    assert image.spacing == read_image(tmp_path / "out.tif").spacing == pytest.approx(spacing)


@pytest.mark.parametrize(
    ("shape", "channel_axis", "options"),
    [
        ((5, 2, 6, 7), 1, {"imagej": True, "metadata": {"axes": "ZCYX"}}),
        ((3, 6, 7), 0, {"photometric": "rgb", "planarconfig": "separate"}),
        ((5, 6, 7, 3), 3, {"photometric": "rgb"}),
        ((6, 7, 4), 2, {"photometric": "separated"}),
    ],
)
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_tiff_channels_go_last_and_back(tmp_path, shape, channel_axis, options, dtype):
    stored = noise(shape, dtype)
    tifffile.imwrite(tmp_path / "in.tif", stored, **options)
    image = through_floats(tmp_path / "in.tif", tmp_path / "out.tif")
    np.testing.assert_array_equal(image.pixels, np.moveaxis(stored, channel_axis, -1))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), stored, strict=True)


def test_pages_written_one_at_a_time_are_a_stack(tmp_path):
    stored = noise((3, 6, 7), "float32")
    for page in stored:
        tifffile.imwrite(tmp_path / "in.tif", page, append=True)
    np.testing.assert_array_equal(through_floats(tmp_path / "in.tif", tmp_path / "out.tif").pixels, stored)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), stored)


@pytest.mark.parametrize("dtype", [">f4", "float16", ">i2", "int32", "bool"])
@pytest.mark.parametrize("shape", [(6,), (1, 6), (2, 1, 5)])
def test_arrays_keep_their_type_and_shape(tmp_path, dtype, shape):
    stored = np.asfortranarray(noise(shape, np.dtype(dtype).name).astype(dtype))
    np.save(tmp_path / "in.npy", stored)
    write_image(
        tmp_path / "out.npy", read_image(tmp_path / "in.npy").pixels, like=read_image(tmp_path / "in.npy")
    )
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), stored, strict=True)


def test_the_channel_axis_of_an_array_goes_back_to_its_place(tmp_path):
    np.save(tmp_path / "in.npy", stored := noise((2, 5, 6), "float64"))
    image = read_image(tmp_path / "in.npy", channel_axis=0)
    write_image(tmp_path / "out.npy", image.pixels, like=image)
    assert image.pixels.shape == (5, 6, 2)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), stored)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".npy"])
def test_cut_files_are_refused(tmp_path, suffix):
    whole, cut = tmp_path / f"whole{suffix}", tmp_path / f"cut{suffix}"
    write_image(whole, noise((20, 30, 3)))
    for share in (0, 0.002, 0.02, 0.3, 0.6, 0.9):
        cut.write_bytes(whole.read_bytes()[: int(share * whole.stat().st_size)])
        with pytest.raises(ValueError, match=rf"cut\{suffix}: .*(empty|cut short|damaged)"):
            read_image(cut)


def test_a_stack_that_lost_its_last_pages_is_refused(tmp_path):
    pages = [PIL.Image.fromarray(page) for page in noise((5, 20, 30))]
    pages[0].save(path := tmp_path / "stack.tif", save_all=True, append_images=pages[1:])
    with tifffile.TiffFile(path) as file:
        end = file.pages[3].offset
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(ValueError, match="cut short"):
        read_image(path)


@pytest.mark.parametrize("mode", ["YCbCr", "LAB"])
def test_other_colour_spaces_are_not_taken_for_rgb(tmp_path, mode):
    PIL.Image.new(mode, (4, 4)).save(tmp_path / "a.tif")
    with pytest.raises(ValueError, match="convert to RGB"):
        read_image(tmp_path / "a.tif")


def test_bad_values_are_counted_and_placed(tmp_path):
    values = np.zeros((4, 5))
    values[2, 3], values[3, 0] = np.nan, np.inf
    np.save(tmp_path / "holes.npy", values)
    with pytest.raises(ValueError, match=r"holes.npy: NaN or infinity in 2 .* index \(2, 3\)"):
        read_image(tmp_path / "holes.npy")


@pytest.mark.parametrize("array", [np.array([{}]), np.ones(3, complex), np.ones((2,) * 4), np.ones((0, 3))])
def test_arrays_that_are_no_images_are_refused(tmp_path, array):
    np.save(tmp_path / "odd.npy", array)
    with pytest.raises(ValueError, match=r"odd.npy: (holds values of type|has the shape)"):
        read_image(tmp_path / "odd.npy")


def test_size_is_refused_from_the_header(tmp_path):
    header = b"IHDR" + struct.pack(">IIBBBBB", 2_000_000, 3_000_000, 8, 0, 0, 0, 0)
    content = b"\x89PNG\r\n\x1a\n" + struct.pack(">I", 13) + header + struct.pack(">I", zlib.crc32(header))
    (tmp_path / "huge.png").write_bytes(content)
    with pytest.raises(MemoryError, match=r"huge.png: 3000000 x 2000000 pixels .* limit is .* --max-memory"):
        read_image(tmp_path / "huge.png")


@pytest.mark.parametrize(
    ("name", "pixels", "cause"),
    [
        ("a.jpg", noise((4, 4, 4)), "alpha"),
        ("a.jpg", noise((4, 4), "uint16"), "uint16"),
        ("a.png", noise((4, 4), "float32"), "float32"),
        ("a.png", noise((4, 4, 4, 3)), "3D"),
        ("a.bmp", noise((4, 4)), "one of .png"),
    ],
)
def test_a_format_that_would_lose_something_is_refused(tmp_path, name, pixels, cause):
    with pytest.raises(ValueError, match=cause):
        write_image(tmp_path / name, pixels)
    assert not list(tmp_path.iterdir())
