import numpy as np
import pytest
from meshes import WORLD
from skimage import img_as_float
from skimage.restoration import denoise_tv_chambolle

import tvflow_fenicsx as tv


def noisy(*shape, seed=0):
    random = np.random.default_rng(seed)
    return (np.indices(shape).sum(axis=0) > sum(shape) / 2) + 0.2 * random.normal(size=shape)


@pytest.fixture(scope="module")
def signal():
    data = noisy(37)
    return data, denoise_tv_chambolle(data, 0.3, eps=0, max_num_iter=5000)


@pytest.mark.parallel
@pytest.mark.parametrize("others", [(), (1,), (2,), (70,), (1, 3), (3, 2)])
@pytest.mark.parametrize("rtol", [1e-2, 1e-4])
def test_signals_and_stripes_give_scikit_images_converged_result_within_the_bound(signal, others, rtol):
    data, truth = (np.broadcast_to(array, (*others, 37)) for array in signal)
    image, result = tv.denoise(data, 0.3, rtol=rtol, comm=WORLD, full_output=True)
    assert np.linalg.norm(image - truth) <= result.error_bound <= result.tolerance
    assert result.tolerance == pytest.approx(rtol * np.linalg.norm(data - data.mean()))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("shape", "channel_axis"), [((21, 18), None), ((5, 7, 17), None), ((2, 9, 11), 0), ((30, 2), -1)]
)
def test_ranks_agree_with_serial_and_the_mean_is_kept(shape, channel_axis):
    image = noisy(*shape)
    shared, alone = (tv.denoise(image, 0.2, channel_axis=channel_axis, comm=comm) for comm in (WORLD, None))
    assert shared == pytest.approx(alone, abs=1e-5)
    axes = tuple(np.delete(np.arange(len(shape)), [] if channel_axis is None else channel_axis))
    assert shared.mean(axis=axes) == pytest.approx(image.mean(axis=axes), abs=1e-12)


def test_bound_holds_in_32_bits_against_a_tight_run_in_64():
    image = noisy(20, 35)
    (rough, loose), (fine, tight) = (tv.denoise(image, 0.2, rtol=r, full_output=True) for r in (1e-2, 1e-4))
    assert np.linalg.norm(rough - fine) + tight.error_bound <= loose.error_bound


def test_flips_and_transposes_commute():
    image, spacing = noisy(6, 9, 19), (2.0, 1.0, 0.5)
    expected = tv.denoise(image, 0.2, spacing=spacing)
    for axis in range(3):
        assert np.flip(tv.denoise(np.flip(image, axis), 0.2, spacing=spacing), axis) == pytest.approx(
            expected, abs=1e-5
        )
    assert pytest.approx(expected, abs=1e-5) == tv.denoise(image.T, 0.2, spacing=spacing[::-1]).T


def test_spacing_divides_the_weight_along_its_own_axis(signal):
    data, truth = signal
    assert tv.denoise(np.tile(data, (4, 1)), 0.6, spacing=(0.1, 2), rtol=1e-4)[0] == pytest.approx(
        truth, abs=1e-3
    )


def test_channels_are_coupled(signal):
    data, truth = signal
    colour = tv.denoise(np.outer(data, [0.6, 0.8]), 0.3, channel_axis=1, rtol=1e-4)
    assert colour == pytest.approx(np.outer(truth, [0.6, 0.8]), abs=1e-3)


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", ">u2", "<i2", "i4", "u8", "f2", ">f4", ">f8", "g"])
def test_types_are_scaled_as_in_scikit_image(dtype):
    dtype, values = np.dtype(dtype), np.random.default_rng(0).uniform(-1, 1, (6, 20))
    if dtype.kind in "iu":
        values = np.abs(values) if dtype.kind == "u" else values
        values *= np.iinfo(dtype).max
    image = np.asfortranarray((values > 0 if dtype.kind == "b" else values).astype(dtype))[:, ::-2]
    image.flags.writeable = False
    floats = image.astype(float) if dtype.kind == "f" else img_as_float(image.astype(dtype.newbyteorder("=")))
    result = tv.denoise(image, 0.1)
    assert result == pytest.approx(tv.denoise(floats, 0.1), abs=1e-5)
    assert result.dtype == (np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


@pytest.mark.parallel
def test_what_cannot_change_comes_back_as_a_copy():
    for image, weight in (np.full((3, 4), 0.1), 1.0), (np.full((1, 1), 0.7), 1.0), (noisy(5), 0.0):
        result = tv.denoise(image, weight, comm=WORLD)
        assert np.array_equal(result, image)
        assert not np.shares_memory(result, image)


def test_a_huge_weight_gives_the_mean_and_units_do_not_matter():
    image = noisy(12, 20)
    assert tv.denoise(image, 1e9) == pytest.approx(image.mean())
    for unit in (1e-60, 1e60):
        assert tv.denoise(unit * image, 0.2 * unit) / unit == pytest.approx(tv.denoise(image, 0.2), abs=1e-5)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("image", "keywords", "error", "message"),
    [
        (
            np.array([[0, 1], [np.nan, np.inf]]),
            {},
            ValueError,
            r"2 NaN or infinite values, the first at \(1, 0\)",
        ),
        (np.zeros((2, 2, 2, 2)), {}, ValueError, "1, 2 or 3 axes"),
        (np.zeros((0, 3)), {}, ValueError, "empty"),
        (np.array(["a", "b"]), {}, TypeError, "array of numbers"),
        (np.ma.masked_equal([1, 1], 1), {}, ValueError, "no known value"),
        (np.zeros((2, 2)), {"weight": -1}, ValueError, "weight"),
        (np.zeros((2, 2)), {"spacing": (1, 0)}, ValueError, "spacing"),
        (np.zeros((2, 2)), {"spacing": (1, 1, 1)}, ValueError, "spacing must have 2"),
        (np.zeros((2, 2)), {"channel_axis": 2}, ValueError, "channel_axis"),
    ],
)
def test_bad_input(image, keywords, error, message):
    with pytest.raises(error, match=message):
        tv.denoise(image, comm=WORLD, **{"weight": 0.1} | keywords)


@pytest.mark.parallel
@pytest.mark.skipif(WORLD.size == 1, reason="needs two ranks")
def test_ranks_with_different_images_are_refused():
    with pytest.raises(ValueError, match="image must be the same on all ranks"):
        tv.denoise(noisy(4, 4, seed=WORLD.rank), 0.1, comm=WORLD)


@pytest.mark.parametrize("weight", [1e-11, 1e-25])
def test_a_tiny_weight_moves_a_jump_by_its_exact_amount(weight):
    image = np.repeat([[0.0, 1.0]], 2, axis=0)
    result = tv.denoise(image, weight, rtol=1e-14)
    assert np.abs(result - [weight, 1 - weight]).max() <= 1e-14
