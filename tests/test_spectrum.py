import tracemalloc

import numpy as np
import pytest
from dolfinx import fem
from meshes import boundary_condition, box, field, gathered, rough
from oracle import Oracle

import tvflow_fenicsx as tv

pytestmark = pytest.mark.parallel


def test_discs_peak_at_their_extinction_times_and_the_bands_separate_them():
    def disc(x, centre, radius):
        return 1.0 * (np.hypot(x[0] - centre, x[1] - centre) < radius)

    u0 = field(box("triangle", 48), lambda x: disc(x, 0.22, 0.12) + disc(x, 0.68, 0.24), "CR")
    result = tv.spectrum(u0, 0.16, dt=0.005, bands=[0.09], bcs=[boundary_condition(u0.function_space)])
    for low, high, centre, radius in (0.03, 0.09, 0.22, 0.12), (0.09, 0.16, 0.68, 0.24):
        inside = (low <= result.times) & (result.times < high)
        assert result.times[inside][result.amplitudes[inside].argmax()] == pytest.approx(
            radius / 2, abs=0.006
        )
        # All cells are alike, so a sum over the nodes is an integral.
        band, shape = gathered(result.band(low, high)), u0.copy()
        shape.interpolate(lambda x, centre=centre, radius=radius: disc(x, centre, radius))
        assert band[gathered(shape) > 0].mean() == pytest.approx(1, abs=0.15)
        assert np.abs(band[gathered(u0) > gathered(shape)]).mean() < 0.05


def test_a_plateau_is_one_peak_of_its_own_mass():
    u0 = field(box("interval", 10), lambda x: 2.0 * (abs(x[0] - 0.5) < 0.21))
    bcs = [boundary_condition(u0.function_space)]
    result = tv.spectrum(u0, 0.8, dt=0.1, bcs=bcs, mass="lumped", rtol=1e-5)
    assert result.amplitudes * 0.1 == pytest.approx(np.isclose(result.times, 0.5) * 1.0, abs=1e-3)
    assert gathered(result.band(0.45, 0.55)) == pytest.approx(gathered(u0), abs=1e-3)


@pytest.mark.parametrize("shape", [None, (2,)])
def test_bands_and_residual_add_up_to_the_data_whether_kept_or_run_again(shape):
    u0 = rough(box("triangle", 5), shape=shape)
    data, bcs, steps = gathered(u0), [boundary_condition(u0.function_space)], []
    kept = tv.spectrum(u0, 0.095, dt=0.01, bcs=bcs, bands=[0.025, 0.06], on_step=steps.append)
    replayed = tv.spectrum(u0, 0.095, dt=0.01, bcs=bcs)
    u0.x.array[:] = 0
    total = gathered(kept.residual)
    for limits in (0.06, np.inf), (0, 0.025), (0.025, 0.06):
        assert gathered(replayed.band(*limits)) == pytest.approx(gathered(kept.band(*limits)), abs=1e-12)
        total += gathered(kept.band(*limits))
    assert total == pytest.approx(data, abs=1e-12)
    assert steps == kept.history == replayed.history
    assert Oracle(u0.function_space).norm(gathered(kept.band(0.025, 0.06))) > 0.01


def test_memory_does_not_grow_by_a_field_a_step():
    u0, peaks = rough(box("quadrilateral", 64)), []
    for steps in (2, 2, 42):
        tracemalloc.start()
        tv.spectrum(u0, 0.01, dt=0.01 / steps, rtol=0.3).band(0, 0.005)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 10 * u0.x.array.nbytes


@pytest.mark.parametrize("t_end", [0.050001, float(np.float32(0.05))])
def test_a_t_end_just_past_a_step_makes_no_false_peak(t_end):
    u0 = rough(box("triangle", 5))
    even, uneven = tv.spectrum(u0, 0.05, dt=0.005), tv.spectrum(u0, t_end, dt=0.005)
    assert uneven.amplitudes.max() < 2 * even.amplitudes.max()
    assert gathered(uneven.residual) == pytest.approx(gathered(even.residual), abs=0.1)


def test_a_plateau_on_cells_is_one_band():
    u0 = fem.Function(fem.functionspace(box("interval", 10), ("DG", 0)))
    u0.interpolate(lambda x: 2.0 * (abs(x[0] - 0.5) < 0.2))
    result = tv.spectrum(u0, 0.6, dt=0.1, bcs=[tv.Dirichlet(0.0)], rtol=1e-5)
    band = result.band(0.35, 0.45)
    assert gathered(band) == pytest.approx(Oracle(band.function_space).values(u0), abs=1e-3)
    assert gathered(result.residual) == pytest.approx(0, abs=1e-3)
