"""Under MPI, each rank reads, solves and sends only its slab of a .npy or TIFF volume."""

import re

from mpi4py import MPI

import numpy as np
import pytest
import tifffile

import tvflow_fenicsx as tv
from tvflow_fenicsx._choose_weight import choose_weight
from tvflow_fenicsx._cli import denoise_image
from tvflow_fenicsx.io._images import slab_output

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD
STEP = np.where(np.indices((4, 5, 6))[0] < 2, 0, 100).astype(np.uint16)
RESULT = np.where(STEP, 90, 10).astype(np.uint16)


def on_first_rank(write, *arguments, **keywords):
    if COMM.rank == 0:
        write(*arguments, **keywords)
    COMM.barrier()


@pytest.fixture
def held(monkeypatch):
    """The rows that this rank has read in each run."""
    rows, read = [], denoise_image.read_pixels

    def watched(*arguments):
        pixels = read(*arguments)
        rows.append(len(pixels.image.pixels))
        return pixels

    monkeypatch.setattr(denoise_image, "read_pixels", watched)
    monkeypatch.setattr(slab_output, "_PIECE_BYTES", 1)
    return rows


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "byteorder": ">", "metadata": {"axes": "ZYX", "Info": "kept"}},
        {"compression": "zlib", "photometric": "miniswhite"},
        {"ome": True, "metadata": {"axes": "ZYX"}, "photometric": "minisblack"},
    ],
)
def test_a_tiff_stack(tvflow, shared_path, held, options):
    source, target = shared_path / "in.tif", shared_path / "out.tif"
    on_first_rank(tifffile.imwrite, source, STEP, **options)
    tvflow("denoise", source, "-w", 20, "--units", "file", "--rtol", 1e-3, "-o", target)
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(target) as after:
        np.testing.assert_array_equal(after.asarray(), RESULT, strict=True)
        assert (after.imagej_metadata, after.is_ome, len(after.pages)) == (
            before.imagej_metadata,
            before.is_ome,
            4,
        )
    assert COMM.allreduce(held[0]) == 4


def test_channels_first_and_fewer_slices_than_ranks(tvflow, shared_path, held):
    source, colours = shared_path / "in.npy", np.reshape([0.6, 0.8], (2, 1, 1, 1))
    on_first_rank(np.save, source, np.asfortranarray(colours * STEP[1:3]))
    for target in ("out.npy", "out.tif", "out.h5"):
        tvflow("denoise", source, "-w", 10, "--channel-axis", 0, "--rtol", 1e-4, "-o", shared_path / target)
    np.testing.assert_allclose(np.load(shared_path / "out.npy"), colours * RESULT[1:3], atol=0.05)
    expected = np.moveaxis(colours * RESULT[1:3], 0, -1)
    np.testing.assert_allclose(tifffile.imread(shared_path / "out.tif"), expected, atol=0.05)
    np.testing.assert_allclose(
        tv.io.read_image(shared_path / "out.h5", channel_axis=-1).pixels, expected, atol=0.05
    )
    assert COMM.allreduce(held[0]) == 2


def test_the_chosen_weight_and_holes_do_not_depend_on_the_ranks(tvflow, shared_path):
    clean = np.where(np.indices((8, 12, 12))[0] < 4, 0.0, 1.0)
    noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    noisy[0, 3, 3], known = np.nan, np.ones(clean.shape, np.uint8)
    known[7, 5, 5] = 0
    on_first_rank(np.save, shared_path / "in.npy", np.where(known, noisy, 99))
    on_first_rank(np.save, shared_path / "known.npy", known)
    options = ("--known", shared_path / "known.npy", "-o", shared_path / "out.npy")
    printed = tvflow("denoise", shared_path / "in.npy", *options)
    weight = choose_weight(noisy, known=(known > 0) & ~np.isnan(noisy))
    assert float(re.search(r"weight (\S+)", printed)[1]) == pytest.approx(weight, rel=1e-3)
    result = np.load(shared_path / "out.npy")
    assert np.isnan(result).sum() == 1 and result[7, 5, 5] == 99
    assert np.nanmean(np.abs(result - clean)[known > 0]) < 0.025


def test_a_fault_in_one_slab_stops_all_ranks(tvflow, shared_path, monkeypatch):
    data = STEP.astype(float)
    on_first_rank(np.save, shared_path / "sound.npy", data)
    data[3, 1, 2] = np.inf
    on_first_rank(np.save, shared_path / "in.npy", data)
    options = ("-w", 1, "-o", shared_path / "out.npy")
    assert "index (3, 1, 2)" in tvflow("denoise", shared_path / "in.npy", *options, status=1)

    def full_disk(*arguments, **keywords):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array_header_1_0", full_disk)
    monkeypatch.setattr(np, "save", full_disk)
    assert "No space left" in tvflow("denoise", shared_path / "sound.npy", *options, status=1)
    assert sorted(path.name for path in shared_path.iterdir()) == ["in.npy", "sound.npy"]
