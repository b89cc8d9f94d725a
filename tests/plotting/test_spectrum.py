"""The default frequencies of plot_spectrum find every peak."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.linalg import block_diag

import adaptedgeom as ag
from adaptedgeom import stationary


def drawn(xs, **options):
    ax = ag.plotting.plot_spectrum(xs, **options)
    plt.close(ax.figure)
    return [line.get_data() for line in ax.lines]


def height_near(curve, frequency):
    frequencies, densities = curve
    return densities[np.abs(frequencies - frequency) <= 0.02 * frequency].max()


def oscillator(frequency, damping):
    return np.array([[-damping, 2 * np.pi * frequency], [-2 * np.pi * frequency, -damping]])


def test_each_seasonal_peak():
    [curve] = drawn(stationary.arma([0] * 11 + [0.9997], [0] * 11 + [-0.95], 0.44))
    for k in range(7):
        assert height_near(curve, k / 12) == pytest.approx((0.44 * 0.05 / 0.0003) ** 2, rel=1e-3)
    assert 2 * np.sum(np.diff(curve[0]) * (curve[1][1:] + curve[1][:-1]) / 2) == pytest.approx(
        0.44**2 * (1 + 0.0497**2 / (1 - 0.9997**2)), rel=0.03
    )


@pytest.mark.parametrize("radius", [0.9, 0.99, 0.9999, 1 - 1e-8])
def test_the_inputs_and_their_barycenter(radius):
    peaks = [0.0731, 0.3117]
    xs = [stationary.ar([2 * radius * np.cos(2 * np.pi * f), -(radius**2)], 1.0) for f in peaks]
    result = ag.barycenter(xs)
    *inputs, center = drawn(result)
    for curve, f in zip(inputs, peaks):
        highest = 1 / ((1 - radius**2) * np.sin(2 * np.pi * f)) ** 2
        assert curve[1].max() == pytest.approx(highest, rel=2e-3)
        assert height_near(center, f) > 0.98 * result.process.spectral_density(f).item()


@pytest.mark.parametrize("speed", [1e-6, 1.0, 1e9])
def test_a_fast_cycle_in_continuous_time(speed):
    transition = speed * block_diag(-0.01 * np.eye(5), oscillator(3.0, 1e-3))
    s = ag.StationaryGaussian(transition, np.eye(7), [[1] * 6 + [0]], continuous=True)
    [curve] = drawn(s)
    assert height_near(curve, 3 * speed) == pytest.approx(0.5 / (1e-3 * speed) ** 2, rel=1e-3)


def test_only_the_peaks_of_the_chosen_variable_widen_the_range():
    transition = block_diag(-np.eye(9), oscillator(500.0, 1.0))
    s = ag.StationaryGaussian(transition, np.eye(11), np.eye(11)[[0, 9]], continuous=True)
    assert drawn(s, variable=0)[0][0].max() < 400
    assert height_near(drawn(s, variable=1)[0], 500) == pytest.approx(0.5, rel=1e-3)


def test_similar_models_share_their_frequencies():
    angles = np.linspace(1, 1.05, 100)
    xs = [stationary.ar([2 * 0.98 * np.cos(angle), -(0.98**2)], 1.0) for angle in angles]
    assert len(drawn(xs)[0][0]) < 800


def test_a_narrow_peak_is_drawn_evenly_on_both_sides():
    radius, peak = 1 - 1e-6, 0.3117
    [(frequencies, _)] = drawn(
        stationary.ar([2 * radius * np.cos(2 * np.pi * peak), -(radius**2)], 1)
    )
    for side in frequencies - peak, peak - frequencies:
        offsets = np.sort(side[(side > 1e-6) & (side < 0.01)])
        assert np.max(offsets[1:] / offsets[:-1]) < 1.7


def test_narrow_peaks_that_lie_close_together_share_the_points_of_their_flanks():
    radius = 1 - 1e-7
    xs = [stationary.ar([2 * radius * np.cos(1 + 1e-7 * k), -(radius**2)], 1.0) for k in range(20)]
    assert len(drawn(xs)[0][0]) < 2 * len(drawn(xs[0])[0][0])
