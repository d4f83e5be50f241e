"""Weights, fidelities, bounds and further axes in `denoise`."""

import numpy as np
import pytest
from fitted import Fitted, pixel_norms
from meshes import WORLD

import tvflow_fenicsx as tv
from tvflow_fenicsx._denoise import denoise_slab


def picture(*shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=shape)
    return np.maximum((np.indices(shape).sum(axis=0) > sum(shape) / 2 - 1) + 0.3 * noise, 0.0)


def scattered(*shape):
    return np.random.default_rng(1).random(shape) > 0.3


def check(image, weight, known=None, fidelity="l2", bounds=None, channels=1, spacing=None, norm=2, axes=None):
    keywords = {"known": known, "fidelity": fidelity, "bounds": bounds, "spacing": spacing, "norm": norm}
    result, report = tv.denoise(
        image,
        weight,
        channel_axis=-1 if channels > 1 else None,
        axes=axes,
        comm=WORLD,
        full_output=True,
        **keywords,
    )
    shape = image.shape[:-1] if channels > 1 else image.shape
    steps = [step / weight for step in spacing or [1] * len(axes or shape)]
    weights = 1.0 if known is None else np.broadcast_to(known.T, image.T.shape).T.ravel()
    norms = pixel_norms(shape, channels, steps, norm, axes)
    truth = Fitted(norms, image.ravel().astype(float), weights, fidelity, *map(np.ravel, bounds or ()))
    truth.check(result.ravel().astype(float), report)
    return result, report


@pytest.mark.parametrize("fidelity", ["l2", "l1", "poisson"])
@pytest.mark.parametrize("bounds", [None, (0.2, 0.9)])
@pytest.mark.parametrize("known", [None, scattered(9, 12)], ids=["whole", "holes"])
def test_report_holds_against_clarabel(fidelity, bounds, known):
    image = picture(9, 12) if known is None else np.where(known, picture(9, 12), np.nan)
    _, report = check(image, 0.4, known, fidelity, bounds, spacing=(0.5, 2.0))
    assert (report.error_bound < np.inf) == (fidelity == "l2" and known is None)


@pytest.mark.parametrize(
    ("shape", "keywords"),
    [
        ((40,), {"fidelity": "l1", "known": scattered(40)}),
        ((4, 5, 6), {"known": 3 * np.random.default_rng(2).random((4, 5, 6))}),
        ((7, 8, 2), {"channels": 2, "known": scattered(7, 8), "fidelity": "l1"}),
        ((7, 8, 2), {"channels": 2, "known": scattered(7, 8, 2)}),
        ((7, 8), {"norm": 1}),
        ((7, 8), {"norm": 1, "bounds": (picture(7, 8, seed=3) - 0.4, np.inf)}),
        ((6, 2, 7, 2), {"axes": (2, 0), "spacing": (2.0, 1.0)}),
        ((40, 9), {"axes": (1,)}),
        ((40, 9), {"axes": (1,), "known": scattered(40, 9), "fidelity": "poisson"}),
        ((3, 1), {"axes": (1,), "bounds": (0.2, 0.5)}),
    ],
)
@pytest.mark.parallel
def test_other_shapes(shape, keywords):
    check(picture(*shape), 0.3, **keywords)


def test_short_floats_keep_bounds_and_gap():
    result, _ = check(picture(9, 12).astype(np.float32), 0.1, bounds=(0.7, 1.1))  # both round outwards
    assert result.dtype == np.float32
    clipped, report = tv.denoise(np.float32([0, 1, 2]), 0, bounds=(0.7, 1.1), full_output=True)
    assert 0 < np.linalg.norm(clipped - np.array([0.7, 1, 1.1])) == pytest.approx(report.error_bound)


def test_gap_of_a_large_image_holds_against_a_tight_run():
    """Loose solves of large images keep their dual in 32 bits, and tight ones in 64."""
    image, norms = picture(65, 67), pixel_norms((65, 67), spacing=(2, 2))
    (u, loose), (_, tight) = (
        tv.denoise(image, 0.5, fidelity="l1", rtol=rtol, comm=WORLD, full_output=True)
        for rtol in (2e-2, 2e-3)
    )
    assert loose.objective == pytest.approx(norms(u.ravel()) + abs(u - image).sum(), rel=1e-12)
    assert 0 < loose.objective - tight.objective <= loose.gap <= loose.tolerance


def test_slices_are_as_if_solved_alone():
    stack = picture(8, 3, 9) * np.array([1, 1e-3, 50])[:, None]
    together = tv.denoise(stack, 0.2, axes=(0, -1), spacing=(1, 7, 2), comm=WORLD)
    for number in range(3):
        alone = tv.denoise(stack[:, number], 0.2, spacing=(1, 2))
        assert together[:, number] == pytest.approx(alone, abs=1e-4 * np.ptp(stack[:, number]))


@pytest.mark.parallel
def test_masked_values_are_not_read():
    image, known = picture(9, 12), scattered(9, 12)
    masked = np.ma.array(np.where(known, image, -1e38), mask=~known)
    assert np.array_equal(
        tv.denoise(masked, 0.2, comm=WORLD), tv.denoise(image, 0.2, known=known, comm=WORLD)
    )


@pytest.mark.parallel
def test_without_a_weight_holes_are_filled_and_the_rest_is_kept():
    image, known = 0.1 + 0.7 * (np.indices((9, 12))[1] > 5), np.ones((9, 12), bool)
    known[3:5, 1:10] = False
    result = tv.denoise(np.where(known, image, np.nan), 0.0, known=known, rtol=1e-3, comm=WORLD)
    assert np.array_equal(result[known], image[known])
    assert result == pytest.approx(image, abs=0.02)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_numbers_are_two_coupled_channels(dtype):
    image, turn = picture(7, 8), 0.6 + 0.8j
    result = tv.denoise((turn * image).astype(dtype), 0.3, rtol=1e-3, comm=WORLD)
    assert result.dtype == dtype
    assert result == pytest.approx(turn * tv.denoise(image, 0.3, rtol=1e-3), abs=2e-3)


@pytest.mark.parametrize("axes", [None, (1,)])
@pytest.mark.parallel
def test_slabs_give_the_whole_result(axes):
    image, known = picture(2, 12), scattered(2, 12)  # so that a third rank has none
    rows = np.array_split(np.arange(2), WORLD.size)[WORLD.rank]
    whole, expected = tv.denoise(image, 0.3, known=known, axes=axes, full_output=True)
    slab, report = denoise_slab(image[rows], 0.3, known=known[rows], axes=axes, comm=WORLD)
    assert slab == pytest.approx(whole[rows], abs=1e-3)
    assert abs(report.objective - expected.objective) <= max(report.gap, expected.gap)


@pytest.mark.parametrize(
    ("fidelity", "weight", "value"),
    [("l1", 2.0, 1e7), ("l1", 2.0, -1e20), ("l2", 1.0, 1e7), ("poisson", 0.02, 1e7)],
)
@pytest.mark.filterwarnings("ignore:.*look for outliers")
@pytest.mark.parametrize("place", [np.s_[28, 28], np.s_[24:]], ids=["pixel", "band"])
def test_extreme_values_do_not_switch_the_solve_off(fidelity, weight, value, place):
    image, known = 100 + np.random.default_rng(0).normal(size=(32, 32)), scattered(32, 32)
    image[place], known[place] = value, True
    result, report = tv.denoise(image, weight, known=known, fidelity=fidelity, comm=WORLD, full_output=True)
    assert result[:20].std() < 0.15
    assert result[:20].mean() == pytest.approx(100, abs=0.3)
    assert report.gap <= report.tolerance


@pytest.mark.parallel
def test_huge_weight_gives_the_best_constant():
    image = picture(65, 67)
    for fidelity, constant in ("l1", np.median(image)), ("poisson", image.mean()):
        assert tv.denoise(image, 1e6, fidelity=fidelity, comm=WORLD) == pytest.approx(constant)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"known": np.ones((4, 3))}, ValueError, "known must have the image's shape"),
        ({"known": -np.ones((3, 4))}, ValueError, "not negative"),
        ({"known": np.arange(12).reshape(3, 4) > 3, "axes": 1}, ValueError, r"slice \(0,\) has no known"),
        ({"known": np.arange(12).reshape(3, 4) > 3, "channel_axis": 0}, ValueError, "channel 0 has no known"),
        ({"image": -np.ones((3, 4)), "fidelity": "poisson"}, ValueError, "cannot be negative"),
        ({"image": np.ones(3, complex), "bounds": (0, 1)}, ValueError, "complex numbers have no order"),
        ({"image": np.ones(3, "f4"), "bounds": (0.1, 0.1)}, ValueError, "no 32-bit float"),
        ({"bounds": (None, -1), "fidelity": "poisson"}, ValueError, "leave no value"),
        ({"axes": (0, 0)}, ValueError, "different axes"),
        ({"axes": 1, "channel_axis": -1}, ValueError, "other than channel_axis"),
        ({"norm": 3}, ValueError, "norm must be"),
    ],
)
@pytest.mark.parallel
def test_refusals(keywords, error, message):
    with pytest.raises(error, match=message):
        tv.denoise(**{"image": picture(3, 4), "weight": 0.1, "comm": WORLD} | keywords)
