"""Regressors in any units, behind any scaler, and with noise that differs from point to point."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MaxAbsScaler,
    MinMaxScaler,
    PolynomialFeatures,
    PowerTransformer,
    QuantileTransformer,
    RobustScaler,
    StandardScaler,
)

from adaptedgeom import stationary

RNG = np.random.default_rng(0)
TIMES, VALUES, ALPHAS = RNG.uniform(0, 10, 12), RNG.normal(size=12), RNG.uniform(0.01, 2, 12)
ORDER = np.argsort(TIMES)


def fitted(times, values=VALUES, kernel=None, steps=(), **options):
    regressor = GaussianProcessRegressor(kernel or Matern(2.0, nu=1.5), optimizer=None, **options)
    return make_pipeline(*steps, regressor).fit(np.asarray(times)[:, None], values)


def assert_predicts_alike(regressor, times, values, rtol=1e-6):
    """At the training times, and between them."""
    read, ordered = stationary.from_sklearn(regressor), np.sort(times)
    grid = np.union1d(ordered, ordered[:-1] + np.diff(ordered) / 2)
    posterior = read.process.at(grid).condition(pd.Series(values, times), noise=read.noise)
    assert_allclose(
        posterior.mean.ravel(), regressor.predict(grid[:, None]), atol=rtol * np.std(values)
    )


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1e-5, 1.0, 1e9])
@pytest.mark.parametrize("alpha", [0.25, ALPHAS])
def test_alpha_is_noise_in_any_units(unit, alpha):
    kernel = unit**2 * Matern(2.0, nu=1.5)
    regressor = fitted(TIMES, unit * VALUES, kernel, alpha=unit**2 * alpha)
    assert_allclose(stationary.from_sklearn(regressor).noise, unit**2 * alpha)
    assert_predicts_alike(regressor, TIMES, unit * VALUES)


def test_the_default_alpha_is_jitter_unless_the_kernel_is_as_small():
    assert stationary.from_sklearn(fitted(TIMES, kernel=0.1 * Matern())).noise == 0
    assert stationary.from_sklearn(fitted(TIMES, 1e-6 * VALUES, normalize_y=True)).noise == 0
    assert stationary.from_sklearn(fitted(TIMES, kernel=1e-10 * Matern())).noise == 1e-10
    assert stationary.from_sklearn(fitted(TIMES, kernel=1e6 * Matern(), alpha=1e-6)).noise == 1e-6


SCALERS = {
    "standard": StandardScaler,
    "min-max": MinMaxScaler,
    "robust": RobustScaler,
    "without an inverse": lambda: make_column_transformer((StandardScaler(), [0])),
    "backwards": lambda: make_pipeline(StandardScaler(), FunctionTransformer(np.negative)),
    "twice": lambda: make_pipeline(MaxAbsScaler(), StandardScaler()),
}
CLOCKS = {"tiny": (0, 1e-9), "years": (2000, 1), "ms": (1.7e12, 1e4), "ns": (1.7e18, 8.64e13)}


@pytest.mark.parametrize("scaler", SCALERS)
@pytest.mark.parametrize("clock", CLOCKS)
def test_scalers_on_any_clock(scaler, clock):
    origin, unit = CLOCKS[clock]
    times, values = origin + unit * TIMES, 40 + 5 * VALUES
    kernel = Matern(0.5, nu=2.5) + 0.3 * Matern(0.1, nu=0.5)
    regressor = fitted(times, values, kernel, [SCALERS[scaler]()], alpha=ALPHAS, normalize_y=True)
    assert_predicts_alike(regressor, times, values)


def test_single_precision():
    times = TIMES.astype(np.float32)
    regressor = fitted(times, steps=[StandardScaler()], alpha=ALPHAS)
    assert_predicts_alike(regressor, times.astype(float), VALUES, 1e-4)


@pytest.mark.parametrize(
    ("step", "origin"),
    [
        (FunctionTransformer(np.log), 1),
        (FunctionTransformer(np.floor), 0),
        (FunctionTransformer(lambda t: np.minimum(t, 2005)), 2000),
        (FunctionTransformer(lambda t: t % 12), 0),
        (make_pipeline(FunctionTransformer(np.sqrt), StandardScaler()), 1),
        (MinMaxScaler(clip=True), 0),
        (PolynomialFeatures(2), 0),
        (PowerTransformer("box-cox"), 1),
        (QuantileTransformer(n_quantiles=5), 0),
    ],
)
def test_warps_are_refused(step, origin):
    with pytest.raises(ValueError, match="warps time"):
        stationary.from_sklearn(fitted(origin + TIMES, steps=[step], alpha=0.1))


def test_a_warp_before_the_data_does_not_matter():
    step = FunctionTransformer(lambda t: np.maximum(t - 1990, 0))
    assert_predicts_alike(fitted(2000 + TIMES, steps=[step], alpha=0.1), 2000 + TIMES, VALUES)


def test_a_discrete_kernel_may_be_shifted_but_not_scaled():
    kernel, times = stationary.to_sklearn(stationary.ar(0.5, 1.0)), np.arange(12.0)
    shift = FunctionTransformer(lambda t: t - 0.25)
    read = stationary.from_sklearn(fitted(times, kernel=kernel, steps=[shift]))
    assert_allclose(read.process.autocovariance([0, 1]).ravel(), [4 / 3, 2 / 3])
    assert not kernel.process(1 + 1e-15).continuous
    with pytest.raises(ValueError, match="cannot be rescaled"):
        stationary.from_sklearn(fitted(times, kernel=kernel, steps=[FunctionTransformer(double)]))


def double(times):
    return 2 * times


def test_each_alpha_keeps_its_time():
    read = stationary.from_sklearn(fitted([2.5, 0.5, 1.5], [1, -1, 3], alpha=np.r_[0.01, 0.01, 4]))
    assert read.noise.to_dict() == {2.5: 0.01, 0.5: 0.01, 1.5: 4}
    posterior = read.process.at([0.5, 1.5, 2.5]).condition([-1, 3, 1], noise=read.noise)
    assert_allclose(posterior.mean.ravel(), [-0.98, 0.13, 0.98], atol=0.005)


def test_the_evidence_with_white_noise_on_top():
    regressor = fitted(TIMES, kernel=Matern(2.0) + WhiteKernel(0.3), alpha=ALPHAS)
    read = stationary.from_sklearn(regressor)
    evidence = read.process.at(TIMES[ORDER]).logpdf(VALUES[ORDER], noise=read.noise)
    assert evidence == pytest.approx(regressor[-1].log_marginal_likelihood_value_)


def test_some_of_the_training_points():
    read, kept = stationary.from_sklearn(fitted(TIMES, alpha=ALPHAS)), ORDER[2::2]
    expected = fitted(TIMES[kept], VALUES[kept], alpha=ALPHAS[kept]).predict(TIMES[kept, None])
    posterior = read.process.at(TIMES[kept]).condition(VALUES[kept], noise=read.noise)
    assert_allclose(posterior.mean.ravel(), expected)


def test_a_process_may_count_time_in_its_own_way():
    days = np.argsort(ORDER) + 5.0
    regressor = fitted(days, alpha=ALPHAS)
    read, expected = stationary.from_sklearn(regressor), regressor.predict(days[ORDER, None])
    for prior in read.process.on_horizon(14), read.process.at(pd.date_range("2020", periods=14)):
        assert_allclose(prior.condition(VALUES[ORDER], read.noise).mean[:12, 0], expected)
    for prior, count in (read.process.on_horizon(12, 0.7), 12), (read.process.on_horizon(5), 3):
        with pytest.raises(ValueError, match="not the times of the observed values"):
            prior.condition(VALUES[:count], read.noise)


def test_repeated_training_times():
    read = stationary.from_sklearn(fitted([0.0, 1.0, 1.0], VALUES[:3], alpha=ALPHAS[:3]))
    with pytest.raises(ValueError, match="several variances for the time 1"):
        read.process.at([0.0, 1.0]).condition(VALUES[:2], read.noise)


def test_the_noise_of_each_point_can_be_indexed_like_an_array():
    alpha, times = np.array([0.01, 0.02, 4.0]), np.array([[2.0], [0.0], [1.0]])
    fit = GaussianProcessRegressor(Matern(2.0), alpha=alpha, optimizer=None).fit(times, [1, -1, 3])
    noise = stationary.from_sklearn(fit).noise
    for where in 0, -1, slice(1, None), np.argsort(times[:, 0]), alpha < 1:
        assert_allclose(noise[where], alpha[where])
    assert noise.loc[0.0] == 0.02
