"""The times behind a regressor's features, and the noise variances that they label."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from adaptedgeom.inputs._clock import read_clock
from adaptedgeom.inputs.series._training_noise import at_observed_times, by_training_time

TIMES = 2000 + np.array([0, 0.7, 3.1, 4.4, 8.3, 10])
units = pytest.mark.parametrize("unit", [1e-15, 1e-6, 1.0, 1e9])


def clock(step, times=TIMES):
    return read_clock(step, step(times), "x")


@units
@pytest.mark.parametrize(
    "step",
    [
        lambda t: 3 * t - 7,
        lambda t: 3 * np.maximum(t, 1999.9) - 9000,
        lambda t: 3 * t + ((t > 2020.1) & (t < 2100)),
        lambda t: 3 * (t + 1e-6 * np.sin(t)),
    ],
)
def test_a_map_need_only_be_affine_for_twice_the_span_of_the_data(step, unit):
    speed, times = clock(lambda t: unit * step(t))
    assert speed / unit == pytest.approx(3, rel=1e-5)
    assert_allclose(times, TIMES, rtol=0, atol=1e-9)


@units
@pytest.mark.parametrize(
    "step",
    [
        lambda t: t + 1e-3 * np.sin(t),
        lambda t: t + (t > 2019.7),
        lambda t: np.array([min(max(int(each) - 2000, 0), 5) for each in t]),
    ],
)
def test_a_warp_is_refused_in_any_units(step, unit):
    with pytest.raises(ValueError, match="x warps time"):
        clock(lambda t: unit * step(t))


def test_the_rounding_of_times_far_from_their_origin_is_no_warp():
    times = 1e13 + TIMES
    assert_allclose(clock(lambda t: t / 7 - 1e13 / 7, times).times, times, rtol=0, atol=0.02)


def test_training_times_far_from_their_origin_match_up_to_their_rounding():
    times = 1e12 + np.arange(4)
    noise = by_training_time(np.array([1.0, 2.0]), times[[0, 2]] + [3e-4, -3e-4])
    found = at_observed_times(noise, times, np.array([True, False, True, False]))
    assert_array_equal(found, [1, np.nan, 2, np.nan])


def test_tiny_features_do_not_send_the_search_far_from_the_data():
    assert_allclose(clock(lambda t: 1e-15 * np.minimum(t, 1e4)).times, TIMES)
