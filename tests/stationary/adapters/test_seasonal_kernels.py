"""Cycles, and scikit-learn's periodic kernels as sums of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import (
    ConstantKernel,
    ExpSineSquared,
    Matern,
    WhiteKernel,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import adaptedgeom as ag
from adaptedgeom import stationary

LAGS = np.append(np.linspace(0, 3, 70), np.linspace(3, 300, 70))
SLOW, YEAR = Matern(20.0, nu=0.5), ExpSineSquared(2.0, 1.0)


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5])
def test_a_cycle_is_a_matern_kernel_times_a_cosine(nu):
    s = stationary.cycle(7.0, nu, 30.0, variance=3.0, mean=2.0)
    expected = 3 * Matern(30.0, nu=nu)([[0.0]], LAGS[:, None])[0] * np.cos(2 * np.pi * LAGS / 7)
    assert_allclose(s.autocovariance(LAGS).ravel(), expected, atol=1e-9)
    assert (s.noise_dim, s.n_states, s.mean[0]) == (1, 2 * nu + 1, 2.0)


KERNELS = {
    "long and smooth": 50 * Matern(100.0, nu=2.5) + Matern(100.0, nu=2.5) * ExpSineSquared(1.0),
    "sharp": ExpSineSquared(0.3, 0.7) * 2.0 * SLOW + WhiteKernel(0.1),
    "a sum of envelopes": (SLOW + 2 * Matern(3.0, nu=1.5) + WhiteKernel(0.2)) * (3 * YEAR),
    "a sum of seasons": SLOW * (1.5 + YEAR + YEAR + ExpSineSquared(3.0, 0.3)),
    "a product of seasons": SLOW * (YEAR * ExpSineSquared(3.0, 1 / 3)),
    "powers": ConstantKernel(3.0) ** 2 * SLOW**1 * (2 * YEAR) ** 1.5,
    "white noise times a kernel": SLOW + (2 * SLOW) * WhiteKernel(0.3) * (YEAR + WhiteKernel(0.5)),
    "our own": stationary.to_sklearn(stationary.cycle(0.4, 0.5, 9.0)) * YEAR,
}


@pytest.mark.parametrize("name", KERNELS)
def test_seasonal_kernels_are_matched(name):
    read, expected = stationary.from_sklearn(KERNELS[name]), KERNELS[name](LAGS[:, None])[0]
    ours = read.process.autocovariance(LAGS).ravel() + read.noise * (LAGS == 0)
    assert_allclose(ours, expected, atol=1e-8 * expected[0])
    assert read.process.noise_dim == 1


def test_equal_frequencies_share_their_states():
    squared, doubled = (stationary.from_sklearn(SLOW * k).process for k in (YEAR**2, YEAR * YEAR))
    assert doubled.n_states <= squared.n_states
    tenth = ExpSineSquared(2.0, 10.0)
    assert stationary.from_sklearn(SLOW * (tenth * tenth)).process.n_states == doubled.n_states


def test_a_season_is_in_its_own_filtration():
    """The limit of the prediction error over a short step shows the first response."""
    s = stationary.from_sklearn(SLOW * YEAR).process
    step = 1e-6
    increment = 2 * (s.autocovariance(0) - s.autocovariance(step)).item()
    assert s.impulse_response(0).item() ** 2 == pytest.approx(increment / step, rel=1e-3)
    assert ag.distance(s, s.in_own_filtration()) < 1e-7


def test_a_scaler_changes_the_period_too(rng):
    times = rng.uniform(0, 40, (30, 1))
    regressor = GaussianProcessRegressor(SLOW * YEAR**2, alpha=0.1, optimizer=None)
    fit = make_pipeline(StandardScaler(), regressor).fit(times, np.sin(times[:, 0]))
    read = stationary.from_sklearn(fit)
    x = read.process.predict(dict(zip(times[:, 0], np.sin(times[:, 0]))), LAGS[::9], read.noise)
    assert_allclose(x.mean.ravel(), fit.predict(LAGS[::9, None]), atol=1e-7)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (YEAR, "it has no noise. Multiply it by a Matern"),
        (SLOW + 2 * YEAR + WhiteKernel(), "periodic kernel by itself"),
        (SLOW * ExpSineSquared(0.01), "more than 128 frequencies"),
        (SLOW * (ExpSineSquared(0.3) * ExpSineSquared(0.3, np.pi)), "more than 128 frequencies"),
        (SLOW * YEAR * SLOW, "can be read"),
        (SLOW**2, "can be read"),
        (SLOW * YEAR**-1, "can be read"),
        ((SLOW * YEAR) ** 2, "can be read"),
        (stationary.to_sklearn(stationary.ar(0.5, 1.0)) * YEAR, "discrete time by a periodic"),
    ],
    ids=str,
)
def test_refusals(kernel, message):
    with pytest.raises(ValueError, match=message):
        stationary.from_sklearn(kernel)


def test_a_cycle_needs_a_period():
    with pytest.raises(ValueError, match="period"):
        stationary.cycle(0.0, 1.5, 1.0)


def test_a_season_that_never_changes_gets_a_remedy_that_works():
    kernel = Matern(1e5, nu=2.5) * ExpSineSquared(1.0)
    with pytest.raises(ValueError, match=r"such as 1e-6 \* Matern\(nu=0.5\)"):
        stationary.from_sklearn(kernel)
    read = stationary.from_sklearn(kernel + 1e-6 * Matern(nu=0.5))
    assert_allclose(read.process.autocovariance(LAGS).ravel(), kernel(LAGS[:, None])[0], atol=2e-6)


@pytest.mark.parametrize("length_scale", [1e-200, 1e-120, 1e-80, 1e80])
def test_any_unit_of_time_is_read(length_scale):
    s = stationary.from_sklearn(Matern(length_scale, nu=2.5)).process
    expected = Matern(1.0, nu=2.5)([[0.0]], [[0.0], [1.0]])[0]
    assert_allclose(s.autocovariance([0, length_scale]).ravel(), expected)
