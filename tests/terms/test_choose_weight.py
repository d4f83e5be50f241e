import numpy as np
import pytest
from dolfinx import fem
from meshes import WORLD, box, field, square_and_disc
from skimage import data

import tvflow_fenicsx as tv
from tvflow_fenicsx._fitting.sample import sample_indices

CLEAN = data.camera()[80:176, 200:296] / 255
RANDOM = np.random.default_rng(0)
NOISY = CLEAN + 0.05 * RANDOM.normal(size=CLEAN.shape)
FACTORS = 0.4, 0.6, 0.8, 1.25, 1.6, 2.5


def decibels_lost(error_at, weight):
    return 10 * np.log10(error_at(weight) / min(error_at(factor * weight) for factor in FACTORS))


@pytest.mark.parametrize(
    ("image", "keywords", "noise"),
    [
        (NOISY, {}, 0.05),
        (NOISY, {"axes": 1}, 0.05),
        (NOISY, {"known": RANDOM.random(CLEAN.shape) > 0.1}, 0.05),
        (RANDOM.poisson(40 * CLEAN) / 40, {"fidelity": "poisson"}, np.sqrt(CLEAN.mean() / 40)),
        (
            np.where(RANDOM.random(CLEAN.shape) < 0.2, RANDOM.integers(0, 2, CLEAN.shape), CLEAN),
            {"fidelity": "l1"},
            None,
        ),
    ],
    ids=["plain", "rows", "holes", "counts", "outliers"],
)
def test_weight_is_near_the_best(image, keywords, noise):
    weight, found = tv.choose_weight(image, full_output=True, **keywords)
    assert noise is None or found == pytest.approx(noise, rel=0.2)
    assert decibels_lost(lambda w: np.mean((tv.denoise(image, w, **keywords) - CLEAN) ** 2), weight) < 0.5


@pytest.mark.parallel
def test_weight_follows_types_and_units():
    integers = np.rint(255 * NOISY.clip(0, 1)).astype(np.uint8)
    weight = tv.choose_weight(integers, comm=WORLD)
    assert tv.choose_weight((integers / 255).astype(np.float32)) == pytest.approx(weight, rel=1e-2)
    assert tv.choose_weight(1e3 * integers - 7e5, spacing=1e-6) == pytest.approx(0.255 * weight, rel=1e-2)


def test_given_noise_is_used():
    assert tv.choose_weight(NOISY, noise=0.02) < 0.5 * tv.choose_weight(NOISY, noise=0.05)


@pytest.mark.parametrize("fidelity", ["l2", "poisson"])
def test_data_without_noise_get_no_weight(fidelity):
    steps = 1.0 * (np.indices((128, 128))[0] > 63)
    for image in steps, np.ones((1, 1)), np.zeros((9, 9)), np.array([1.0, 2.0, 0.0]):
        assert tv.choose_weight(image, fidelity=fidelity) == 0


@pytest.mark.parametrize(
    ("shape", "axes"), [((900, 700), None), ((3, 10**6), None), ((90, 80, 70), None), ((500, 99, 99), (1, 2))]
)
def test_sample_is_small_and_its_own_sample(shape, axes):
    indices = sample_indices(shape, None, axes)
    assert all(
        (np.diff(index) > 0).all() and 0 <= index[0] <= index[-1] < n
        for index, n in zip(indices, shape, strict=True)
    )
    small = tuple(map(len, indices))
    assert 40_000 < np.prod(small) < 100_000
    assert tuple(map(len, sample_indices(small, None, axes))) == small


@pytest.mark.parallel
def test_function_in_any_unit_of_length():
    clean = field(box("triangle", 32), square_and_disc)
    space, g = clean.function_space, clean.copy()
    i, j = np.rint(32 * space.tabulate_dof_coordinates()[:, :2]).astype(int).T
    g.x.array[:] += 0.2 * np.random.default_rng(0).normal(size=(33, 33))[i, j]
    weight, noise = tv.choose_weight(g, full_output=True)

    def error_at(weight):
        errors = (tv.minimize(g, 1 / weight).u.x.array - clean.x.array)[: space.dofmap.index_map.size_local]
        return WORLD.allreduce(errors @ errors)

    assert noise == pytest.approx(0.2, rel=0.25)
    assert decibels_lost(error_at, weight) < 0.5
    known = fem.Function(space)
    known.x.array[:] = i > 3
    assert tv.choose_weight(g, known=known, mass="lumped") == pytest.approx(
        tv.choose_weight(g, mass="lumped"), rel=0.3
    )
    space.mesh.geometry.x[:] *= 1000
    assert tv.choose_weight(g) == pytest.approx(1000 * weight, rel=1e-2)


def test_keywords_that_would_be_ignored_are_refused():
    with pytest.raises(TypeError, match="mass has no meaning for an array"):
        tv.choose_weight(NOISY, mass="lumped")
    with pytest.raises(ValueError, match="leave noise out"):
        tv.choose_weight(NOISY, fidelity="l1", noise=0.1)
