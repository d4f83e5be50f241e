"""The solver of the plain problem on arrays, against Clarabel and closed forms."""

import multiprocessing
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from meshes import WORLD
from pixel_oracle import minimiser

import tvflow_fenicsx as tv
from tvflow_fenicsx._arrays import descent, grid, multigrid, precision
from tvflow_fenicsx._arrays.plain import denoise_plain
from tvflow_fenicsx._arrays.rows import by_rows
from tvflow_fenicsx._denoise import denoise_slab


def scene(*shape, noise=0.1):
    x = np.stack(np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij"))
    clean = 1.0 * (np.abs(x + 0.2).max(axis=0) < 0.5) + 0.7 * (np.linalg.norm(x - 0.3, axis=0) < 0.5)
    return clean + noise * np.random.default_rng(0).normal(size=shape)


def solve(image, weight, spacing, rtol=1e-2, norm=2):
    result = np.empty_like(image)
    (source, steps), (target, _) = (by_rows(array, -1, spacing) for array in (image, result))
    return result, denoise_plain(source, target, weight, steps, rtol, WORLD, norm)


@pytest.fixture
def all_levels(monkeypatch):
    """Let small grids start from coarser ones, and keep their cycles spread over the ranks."""
    monkeypatch.setattr(descent, "_SMALLEST_START", 20)
    monkeypatch.setattr(multigrid, "_SMALL", 10)


@pytest.fixture
def fenced(monkeypatch):
    """Put NaN, or the largest integer, just outside the margins of every array of a grid."""
    fences = []

    def zeros(shape, dtype):
        size, mark = np.prod(shape, dtype=int) + 2 * grid._MARGIN, 32767 if dtype is np.int16 else np.nan
        buffer = np.pad(np.zeros(size, dtype), 4096, constant_values=mark)
        fences.append((buffer, buffer.copy(), np.r_[: 4096 + grid._MARGIN, -4096 - grid._MARGIN : 0]))
        return buffer[4096 + grid._MARGIN :][: size - 2 * grid._MARGIN].reshape(shape)

    monkeypatch.setattr(grid, "_zeros", zeros)
    yield
    assert fences
    for buffer, before, outside in fences:
        assert buffer[outside].tobytes() == before[outside].tobytes()
        assert not np.isnan(buffer[4096:-4096]).any()


@pytest.mark.parallel
@pytest.mark.usefixtures("all_levels", "fenced")
@pytest.mark.parametrize(
    ("shape", "spacing", "weight", "rtol", "norm"),
    [
        ((13, 19, 1), (1, 1), 0.1, 1e-2, 2),
        ((13, 19, 1), (1, 1), 1.0, 1e-2, 2),
        ((2, 32, 1), (1, 1), 1.0, 3e-3, 2),
        ((13, 17, 1), (0.5, 2), 0.5, 1e-2, 2),
        ((13, 19, 1), (1, 1), 1.0, 8e-4, 2),  # a dual of 32 bits
        ((13, 19, 1), (1, 1), 1.0, 4e-4, 2),  # of 64
        ((13, 19, 1), (1, 1), 0.1, 1e-2, 1),
        ((7, 9, 3), (1, 1), 0.1, 1e-2, 2),
        ((5, 3, 7, 1), (1, 1.2, 1), 0.5, 1e-2, 2),
    ],
)
def test_bound_and_gap_hold_and_no_kernel_leaves_its_arrays(shape, spacing, weight, rtol, norm):
    image = scene(*shape[:-1])[..., None] + 0.1 * np.random.default_rng(1).normal(size=shape) + 50
    truth, error, objective = minimiser(image - 50, weight, spacing, norm)
    result, solved = solve(image, weight, spacing, rtol, norm)
    bound = solved.verdict.error_bound
    assert np.linalg.norm(result - 50 - truth) + error <= bound <= rtol * np.linalg.norm(image - image.mean())
    assert objective(result - 50) - objective(truth) <= solved.gap
    assert objective(result - 50) == pytest.approx(np.sum((result - image) ** 2) / 2 + solved.penalty, 1e-10)


@pytest.mark.usefixtures("fenced")
def test_two_hundred_channels_act_as_one_along_their_direction():
    image, direction = scene(9, 21), np.random.default_rng(0).normal(size=200)
    direction /= np.linalg.norm(direction)
    truth, error, _ = minimiser(image[..., None], 0.1, (1, 1))
    result, report = tv.denoise(image[..., None] * direction, 0.1, channel_axis=-1, full_output=True)
    assert np.linalg.norm(result - truth * direction) + error <= report.error_bound


@pytest.mark.parallel
@pytest.mark.parametrize("weight", [1e-3, 0.3, 8.0, 1e200])
@pytest.mark.parametrize(("shape", "spacing"), [((150, 1), (2,)), ((4, 70, 1), (np.inf, 1))])
def test_signals_are_solved_directly_and_to_round_off(shape, spacing, weight):
    image = np.round(scene(*shape[:-1], noise=0.3), 1)[..., None]  # with ties
    result, solved = solve(image, weight, spacing, rtol=1e-9)
    truth, error = image.mean(axis=-2, keepdims=True), 1e-14
    if weight < 100:
        truth, error, objective = minimiser(image, weight, spacing)
        assert objective(result) <= objective(truth) + 1e-12
    assert solved.iterations == 1
    assert solved.verdict.error_bound < 1e-10
    assert np.linalg.norm(result - truth) <= solved.verdict.error_bound + error


@pytest.mark.parametrize(("unit", "dtype"), [(1.0, np.float64), (1e-42, np.float32)])
def test_bound_of_a_signal_covers_its_round_off(unit, dtype):
    """In a zigzag, each end moves inwards by the weight and each other sample by twice that."""
    signs, weight = (-1) ** np.arange(30), 0.01 * unit
    moves = signs * np.r_[1, [2] * 28, 1]
    for seed in range(40):
        image = (signs * unit * np.random.default_rng(seed).uniform(1, 9, 30)).astype(dtype)
        result, report = tv.denoise(image, weight, full_output=True)
        triples = zip(result.tolist(), image.tolist(), moves.tolist(), strict=True)
        errors = [Fraction(u) - Fraction(g) + move * Fraction(weight) for u, g, move in triples]
        assert sum(error**2 for error in errors) <= Fraction(report.error_bound) ** 2


def test_a_long_step_moves_by_its_exact_amounts():
    result, report = tv.denoise(np.repeat([0.0, 1.0], [40_000, 60_000]), 120.0, full_output=True)
    assert np.linalg.norm(result - np.repeat([0.003, 0.998], [40_000, 60_000])) <= report.error_bound < 1e-6


@pytest.mark.parallel
def test_wide_plateaus_take_few_iterations():
    """The local metric takes over 1,500 here."""
    image = np.zeros((256, 256))
    image[:, 100:] = 1.0
    result, report = tv.denoise(image, 20.0, comm=WORLD, full_output=True)
    assert np.linalg.norm(result - np.where(image, 1 - 20 / 156, 20 / 100)) <= report.error_bound
    assert tv.denoise(scene(256, 256, noise=0), 12.8, comm=WORLD, full_output=True)[1].iterations < 150


@pytest.mark.parallel
@pytest.mark.usefixtures("all_levels")
def test_slabs_may_be_uneven_or_empty():
    image = scene(5, 3, 7)
    truth, error, _ = minimiser(image[..., None], 0.5, (1, 1, 1))
    for cuts in {1: [(0, 5)], 2: [(0, 0, 5), (0, 4, 5)], 3: [(0, 3, 3, 5)]}.get(WORLD.size, []):
        slab, report = denoise_slab(image[slice(*cuts[WORLD.rank :][:2])], 0.5, comm=WORLD)
        assert (
            np.linalg.norm(np.concatenate(WORLD.allgather(slab)) - truth[..., 0]) + error
            <= report.error_bound
        )


def _denoise_with_two_threads(weight):
    return tv.denoise(scene(300, 260), weight, threads=2)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_and_forks_change_no_bit():
    weights = [0.1, 2.0] * 2
    alone = [tv.denoise(scene(300, 260), weight, threads=1) for weight in weights[:2]] * 2
    assert np.array_equal(tv.denoise(scene(300, 260), 2.0, threads=3), alone[1])
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(_denoise_with_two_threads, weights)), alone)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert np.array_equal(pool.map(_denoise_with_two_threads, weights), alone)
        pool.close()
        pool.join()


@pytest.mark.parametrize(
    ("shape", "weight"), [((200_000,), 1), ((400, 500), 3), ((64,) * 3, 0.05), ((64,) * 3, 1)]
)
def test_memory_stays_within_the_stated_bytes(shape, weight):
    image = scene(*shape).astype(np.float32)
    tv.denoise(scene(*(min(n, 70) for n in shape[:-1]), 70), weight, rtol=0.02)  # compiles
    tracemalloc.start()
    tv.denoise(image, weight)
    peak = tracemalloc.get_traced_memory()[1] - image.nbytes
    tracemalloc.stop()
    assert peak / image.size <= (64 if weight < 0.1 else precision.BYTES_PER_VALUE[len(shape)])


@pytest.mark.parallel
def test_wide_numbers_that_would_not_fit_are_refused(monkeypatch):
    monkeypatch.setattr(precision, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(precision, "free_memory", lambda: 1000 if WORLD.rank == 0 else 1e12)
    with pytest.raises(MemoryError, match="raise rtol"):
        tv.denoise(scene(13, 19), 0.1, rtol=1e-6, comm=WORLD)
