"""Cut and mutated files are read or refused by name, within a limit on memory."""

import mrcfile
import nibabel
import numpy as np
import PIL.Image
import pytest
import tifffile
from image_files import write_dicom

from tvflow_fenicsx.io import read_image, write_image

PIXELS = np.random.default_rng(0).integers(0, 255, (3, 6, 7), np.uint8)
MUTATIONS = 40


def animation(path):
    frames = [PIL.Image.fromarray(frame) for frame in PIXELS]
    frames[0].save(path, save_all=True, append_images=frames[1:], dpi=(300, 300))


def dicom(path):
    write_dicom(path.parent / "series", PIXELS[:1].astype("i2"))
    (path.parent / "series/IM0").rename(path)


GEO = [(33550, "d", 3, (30, 30, 0)), (42113, "s", 0, "0")]
WRITERS = {
    "a.png": animation,
    "a.npy": lambda path: np.save(path, PIXELS),
    "imagej.tif": lambda path: tifffile.imwrite(
        path, PIXELS, imagej=True, metadata={"axes": "ZYX", "spacing": 2, "cf": 0, "c1": 2, "Info": "text"}
    ),
    "a.ome.tif": lambda path: tifffile.imwrite(path, PIXELS, metadata={"axes": "CYX", "PhysicalSizeX": 2}),
    "geo.tif": lambda path: tifffile.imwrite(path, PIXELS[0], extratags=GEO),
    "a.nii": lambda path: nibabel.save(nibabel.Nifti1Image(PIXELS, np.eye(4)), path),
    "a.mrc": lambda path: mrcfile.write(path, PIXELS, voxel_size=2),
    "a.dcm": dicom,
}


def read_or_refused(path):
    try:
        return read_image(path, max_memory=2**24)
    except (ValueError, MemoryError) as error:
        assert str(error).startswith(str(path))
        return None


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_is_refused_or_whole(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    content, whole = path.read_bytes(), read_image(path)
    for length in np.random.default_rng(1).integers(0, len(content), 12):
        path.write_bytes(content[:length])
        if (image := read_or_refused(path)) is not None:
            np.testing.assert_array_equal(image.pixels, whole.pixels)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", WRITERS)
def test_a_mutated_file_is_read_or_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    content, random, refused = path.read_bytes(), np.random.default_rng(2), 0
    for _ in range(MUTATIONS):
        mutated = np.frombuffer(content, np.uint8).copy()
        mutated[random.integers(0, min(len(content), 1100), 3)] = random.choice([0, 1, 57, 127, 255], 3)
        path.write_bytes(mutated)
        if (image := read_or_refused(path)) is None:
            refused += 1
            continue
        target = tmp_path / f"out{path.suffix.replace('dcm', 'nii')}"
        try:
            write_image(target, image.pixels, like=image)
        except ValueError as error:
            assert str(error).startswith(str(target))
    assert refused > 0
