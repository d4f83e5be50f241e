"""`tvflow denoise` on arrays: the weight that it chooses, units, holes, outliers and bounds."""

import re

import numpy as np
import PIL.Image
import pytest
import tifffile

from tvflow_fenicsx._runtime import progress


def halves(low, high, shape=(6, 8)):
    return np.where(np.indices(shape)[-1] < shape[-1] // 2, low, high)


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


@pytest.fixture
def denoised(tvflow, tmp_path):
    """Returns the result of an array, and what was printed."""

    def run(array, *options, status=0):
        np.save(tmp_path / "in.npy", array)
        target = tmp_path / "out.npy"
        printed = tvflow("denoise", tmp_path / "in.npy", *options, "--force", "-o", target, status=status)
        return printed if status else (np.load(target), printed)

    return run


def test_the_chosen_weight_serves_any_type_and_unit(denoised):
    clean = halves(100, 400, (32, 32))
    noisy = np.rint(clean + np.random.default_rng(0).normal(0, 20, clean.shape))
    result, printed = denoised(noisy)
    assert rms(result - clean) < 6
    noise, weight = map(float, re.search(r"noise (\S+) \(estimated\), weight (\S+)", printed).groups())
    assert noise == pytest.approx(20, rel=0.15)
    for dtype, options in (("int16", ()), ("int64", ("--spacing", 0.065))):
        other, printed = denoised(noisy.astype(dtype), *options)
        assert other.dtype == dtype and np.abs(other - result).max() <= 1
        assert float(re.search(r"or (\S+) with --units file", printed)[1]) == pytest.approx(weight, rel=0.01)
    weak, printed = denoised(noisy.astype("int16"), "--noise", 2)
    assert "noise 2 (given)" in printed and rms(weak - noisy) < 5


def test_a_weight_in_the_files_own_values_and_pixels(denoised):
    data, options = halves(-1000, 40).astype("int16"), ("-w", 20, "--rtol", 1e-4, "--spacing", 0.065)
    result, printed = denoised(data, *options, "--units", "file")
    np.testing.assert_array_equal(result, halves(-995, 35))
    assert "note" not in printed
    result, printed = denoised(data, *options)
    assert (result == -480).all()
    assert "the result is flat" in printed and "--units file" in printed


def test_missing_values_have_no_influence_and_stay_missing(denoised, tmp_path):
    data, known = halves(0.0, 1.0), np.ones((6, 8), np.uint8)
    known[2, 1] = known[3, 6] = 0
    PIL.Image.fromarray(255 * known).save(tmp_path / "mask.png")
    options = ("-w", 0.1, "--rtol", 1e-3)
    expected = halves(0.6 / 23, 1 - 0.6 / 23)  # an edge of length 6 against 23 known pixels
    for spoilt, more in ((np.nan, ()), (1e6, ("--known", tmp_path / "mask.png"))):
        result, printed = denoised(np.where(known, data, spoilt), *options, *more)
        np.testing.assert_allclose(result, np.where(known, expected, spoilt), atol=2e-3)
        assert "2 of 48 values are missing" in printed
        np.testing.assert_allclose(
            denoised(np.where(known, data, spoilt), *options, *more, "--fill")[0], expected, atol=2e-3
        )


def test_a_mask_of_floats_weighs_the_data_of_every_frame(denoised, tmp_path):
    np.save(tmp_path / "trust.npy", halves(1.0, 0.5))
    options = ("-w", 0.4, "--rtol", 1e-3, "--axes", 1, 2, "--known", tmp_path / "trust.npy")
    result, _ = denoised(np.stack([halves(0.0, 1.0), halves(5.0, 7.0)]), *options)
    np.testing.assert_allclose(result, [halves(0.1, 0.8), halves(5.1, 6.8)], atol=5e-3)


def test_outliers_go_and_the_contrast_stays_with_l1(denoised):
    spoilt = halves(50, 200).astype("uint8")
    spoilt[2, 1], spoilt[3, 6] = 255, 0
    for units in ("scaled", "file"):
        result, printed = denoised(spoilt, "--fidelity", "l1", "-w", 0.7, "--units", units, "--rtol", 1e-3)
        np.testing.assert_array_equal(result, halves(50, 200))
        assert "objective within" in printed


def test_counts(denoised):
    # 1 - g/u = ±w/4 on the two halves
    result, _ = denoised(halves(30, 100), "--fidelity", "poisson", "-w", 1, "--rtol", 1e-3)
    np.testing.assert_array_equal(result, halves(40, 80))
    assert "in.npy" in denoised(halves(-1, 5), "--fidelity", "poisson", "-w", 1, status=1)


@pytest.mark.parametrize(
    ("dtype", "more", "low"), [("int16", (), 11), ("float32", (), 10.2), ("uint8", ("--float",), 10.2 / 255)]
)
def test_rounding_never_leaves_the_bounds(denoised, dtype, more, low):
    result, _ = denoised(halves(0, 100).astype(dtype), "-w", 1e-6, "--bounds", 10.2, "none", *more)
    assert low <= float(result.min()) <= low * (1 + 1e-6)
    assert result.max() / result.min() == pytest.approx(100 / (11 if dtype == "int16" else 10.2), rel=1e-3)


def test_the_norm_one_moves_a_corner_by_its_two_sides(denoised):
    corner = np.zeros((8, 8))
    corner[:4, :4] = 1
    result, _ = denoised(corner, "-w", 0.2, "--norm", 1, "--rtol", 1e-4, "--threads", 2)
    np.testing.assert_allclose(result, np.where(corner, 1 - 1.6 / 16, 1.6 / 48), atol=1e-3)


def test_axes_are_counted_as_in_the_file_and_complex_numbers_are_pairs(denoised):
    data = np.array([1, 2]).reshape(1, 2, 1, 1, 1) * halves(0, 3 + 4j, (1, 2, 2, 3, 8))
    result, _ = denoised(data, "--channel-axis", 0, "--axes", 3, 4, "-w", 4, "--rtol", 1e-4)
    np.testing.assert_allclose(result, data + halves(1, -1, data.shape) * (0.6 + 0.8j), atol=0.01)


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (("-w", 1, "--noise", 2), 2, "--noise serves --weight auto"),
        (("--bounds", 2, 1), 2, "LOW must not exceed HIGH"),
        (("--bounds", 0.2, 0.8), 1, "no int64 value lies within the bounds"),
        (("--axes", "TX"), 1, "has the axes YX"),
        (("--axes", 2), 1, "no axis 2"),
        (("--axes", 1, -1), 1, "one axis twice"),
        (("--axes", "Y1"), 2, "letters such as YX"),
        (("--known", "none.png"), 1, "none.png: No such file"),
        (("--dataset", "a"), 1, "no dataset can be chosen"),
        (("--picture", "a.txt"), 2, "--picture is drawn as"),
        (("--refine", 0.1, "--diffusion", 1), 2, "--diffusion, --refine cannot be used"),
    ],
)
def test_options_that_cannot_be_used_are_named(denoised, options, status, cause):
    assert cause in denoised(halves(0, 1), *options, status=status)


def test_long_work_shows_its_progress(denoised, monkeypatch):
    noise = np.random.default_rng(0).random((16, 16))
    options = ("-w", 0.1, "--rtol", 1e-4, "--progress")
    monkeypatch.setattr(progress, "_FIRST_LINE_AFTER", 0)
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0)
    assert re.search(r"iteration \d+, ETA", denoised(noise, *options, "lines")[1])
    assert "ETA" not in denoised(noise, *options, "none")[1]


def test_a_picture_is_drawn_and_never_replaces_the_input(tvflow, tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", halves(0, 200, (5, 6, 8)).astype("uint8"))
    tvflow(
        "denoise", tmp_path / "in.tif", "-w", 0.1, "-o", tmp_path / "a.tif", "--picture", tmp_path / "p/a.png"
    )
    with PIL.Image.open(tmp_path / "p/a.png") as picture:
        assert picture.width > 2 * picture.height and len(picture.getcolors(2**24)) > 50
    again = ("denoise", tmp_path / "p/a.png", "-o", tmp_path / "b.png", "--force")
    assert "never overwritten" in tvflow(*again, "--picture", tmp_path / "p/a.png", status=1)


def test_a_frame_without_any_value_stays_so_and_cannot_be_filled(denoised):
    data, options = np.stack([halves(0.0, 1.0), halves(np.nan, np.nan)]), ("-w", 0.4, "--axes", "YX")
    np.testing.assert_allclose(denoised(data, *options)[0], [halves(0.1, 0.9), data[1]], atol=0.01)
    assert "no known value" in denoised(data, *options, "--fill", status=1)
    assert "all its values are missing" in denoised(data[1], status=1)


def test_frames_that_stay_apart_need_the_memory_of_one_solve(denoised):
    data, options = halves(0, 1, (40, 32, 32)).astype("u1"), ("-w", 0.1, "--max-memory", "1500k")
    assert "40 x 32 x 32 pixels need about" in denoised(data, *options, status=1)
    assert "40 x 32 x 32 pixels need about" in denoised(data, *options, "--axes", "ZYX", status=1)
    assert denoised(data, *options, "--axes", "YX")[0].shape == data.shape


def test_a_transparent_part_of_a_mask_is_missing(denoised, tmp_path):
    mask = np.full((6, 8, 4), 255, np.uint8)
    mask[2, 1, 3] = 0
    PIL.Image.fromarray(mask).save(tmp_path / "mask.png")
    spoilt = halves(0.0, 1.0)
    spoilt[2, 1] = 50
    assert denoised(spoilt, "-w", 0.01, "--known", tmp_path / "mask.png", "--fill")[0][2, 1] < 0.1


def test_bounds_that_the_type_cannot_hold_are_refused(denoised):
    printed = denoised(halves(0, 200).astype(np.uint8), "-w", 0.1, "--bounds", 300, 400, status=1)
    assert "no uint8 value lies within the bounds" in printed
