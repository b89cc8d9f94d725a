import math
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import adaptedgeom as ag
from adaptedgeom.models import from_kernel, from_sklearn

TIMES = np.linspace(0, 1, 6)


@pytest.mark.parametrize(
    "kernel",
    [Matern(nu=0.5), lambda s, t: np.exp(-np.abs(s - t)), lambda s, t: math.exp(-abs(s - t))],
)
def test_the_exponential_kernel_is_ornstein_uhlenbeck(kernel):
    expected = ag.models.ornstein_uhlenbeck(1, 2**0.5, 6, dt=0.2, level=3, start="stationary")
    x = from_kernel(kernel, TIMES, mean=lambda t: 3 + 0 * t)
    assert ag.distance(x, expected) < 1e-12
    assert_allclose(x.times, TIMES)


def test_a_matrix_kernel():
    cov = np.array([[2, 1], [1, 1]])
    x = from_kernel(lambda s, t: min(s, t) * cov, [1, 2])
    assert ag.distance(x, ag.models.var(np.eye(2), cov, 2)) < 1e-12


def test_a_smooth_kernel_warns_unless_it_has_a_nugget():
    grid = np.linspace(0, 1, 50)
    with pytest.warns(ag.SingularCovarianceWarning, match="kernel matrix.*nugget="):
        from_kernel(RBF(0.2), grid)
    assert from_kernel(RBF(0.2), grid, nugget=1e-4).is_regular()


@pytest.mark.parametrize("n_targets", [1, 2])
def test_a_regressor_gives_its_posterior(rng, n_targets):
    regressor = GaussianProcessRegressor(RBF() + WhiteKernel(0.1), optimizer=None, normalize_y=True)
    regressor.fit(rng.random((9, 1)), rng.normal(size=(9, n_targets)).squeeze())
    mean, cov = regressor.predict(TIMES[:, None], return_cov=True)
    x = from_sklearn(regressor, TIMES)
    assert_allclose(x.mean, mean.reshape(6, -1))
    assert_allclose(x.covariance()[::n_targets, ::n_targets], cov.reshape(6, 6, -1)[:, :, 0])


def test_a_noiseless_posterior_at_its_training_points_warns():
    regressor = GaussianProcessRegressor(RBF(0.3), optimizer=None).fit(TIMES[:, None], TIMES)
    with pytest.warns(ag.SingularCovarianceWarning, match="nugget="):
        x = from_sklearn(regressor, np.linspace(0, 1, 51))
    assert x.marginal_covariances()[10] < 1e-9


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: from_kernel(np.minimum, [1, 3, 2]), r"times\[2\] = 2 is not sorted"),
        (lambda: from_kernel(np.minimum, [1, 2, 2]), r"times\[2\] = 2 repeats"),
        (lambda: from_kernel(np.maximum, [1, 2]), "not positive semidefinite"),
        (lambda: from_kernel(np.eye(2), [1, 2]), "kernel must be callable"),
        (lambda: from_sklearn(GaussianProcessRegressor(), TIMES), "not fitted"),
        (lambda: from_sklearn(LinearRegression(), TIMES), "got LinearRegression"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_a_regressor_is_found_in_a_pipeline_and_a_search(rng):
    frame = pd.DataFrame({"day": 100 * rng.random(12)})
    pipeline = make_pipeline(StandardScaler(), GaussianProcessRegressor(Matern(), optimizer=None))
    search = GridSearchCV(pipeline, {"gaussianprocessregressor__alpha": [0.1, 1]}, cv=2)
    with pytest.raises(ValueError, match="not fitted"):
        from_sklearn(search, TIMES)
    best = search.fit(frame, np.sin(frame.day / 20)).best_estimator_
    mean, cov = best.predict(pd.DataFrame({"day": [10.0, 20.0, 30.0]}), return_cov=True)
    dates = pd.date_range("2020-01-11", periods=3, freq="10D")
    for x in (
        from_sklearn(best, [10, 20, 30]),
        from_sklearn(search, dates, unit="D", origin="2020-01-01"),
    ):
        assert_allclose(x.mean.ravel(), mean)
        assert_allclose(x.covariance(), cov)
    with pytest.raises(ValueError, match="unit=.*origin="):
        from_sklearn(search, dates)


@pytest.mark.filterwarnings("ignore:lbfgs")
def test_the_default_regressor_is_read_whatever_its_rounding():
    train = np.linspace(0, 5, 20)[:, None]
    regressor = GaussianProcessRegressor().fit(train, np.sin(train[:, 0]))
    with pytest.warns(ag.SingularCovarianceWarning):
        x = from_sklearn(regressor, np.linspace(0, 5, 50))
    assert_allclose(x.mean.ravel(), np.sin(x.times), atol=1e-3)


@pytest.mark.parametrize(
    "convert",
    [pd.Series, list, np.array, lambda d: d.to_period("D"), lambda d: d - d[0], lambda d: d.date],
)
def test_dates_count_in_the_stated_unit(convert):
    dates = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-05"])
    for options, numbers in ({}, [0, 1, 4]), ({"unit": "12h"}, [0, 2, 8]):
        x = from_kernel(Matern(), convert(dates), **options)
        assert ag.distance(x, from_kernel(Matern(), numbers)) == 0
        assert list(x.times) == list(pd.Index(convert(dates)))


def test_a_kernel_that_broadcasts_is_not_called_for_each_pair():
    kernel, times = mock.Mock([], wraps=np.minimum), np.arange(1.0, 9)
    assert_allclose(ag.models.from_kernel(kernel, times).factor, np.tri(8), atol=1e-12)
    assert kernel.call_count < len(times)
