"""scikit-learn's kernels become processes, and processes become kernels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import adaptedgeom as ag
from adaptedgeom import stationary
from adaptedgeom.stationary.adapters import _process_kernel


@pytest.mark.parametrize(
    "kernel",
    [
        3.0 * Matern(2.0, nu=4.5),
        Matern(1.0, nu=0.5) + 2.0 * (Matern(5.0, nu=1.5) + Matern(5.0, nu=1.5)),
        Matern(0.01, nu=2.5) * ConstantKernel(1e-3) + Matern(100.0, nu=3.5) + Matern(1.0, nu=2.5),
        Matern(1.0, nu=5.5) + Matern(1.01, nu=5.5),
    ],
)
def test_sums_of_materns(kernel):
    read, lags = (
        stationary.from_sklearn(kernel + 2.0 * WhiteKernel(0.1)),
        np.geomspace(1e-3, 500, 30),
    )
    expected = kernel([[0.0]], lags[:, None])[0]
    assert_allclose(read.process.autocovariance(lags).ravel(), expected, atol=1e-9)
    assert read.noise == pytest.approx(0.2) and read.process.noise_dim == 1


def test_a_sum_is_in_its_own_filtration():
    parts = stationary.matern(0.5, 1.0), stationary.matern(1.5, 4.0, 2.0)
    read = stationary.from_sklearn(Matern(1.0, nu=0.5) + 2.0 * Matern(4.0, nu=1.5)).process
    assert ag.distance(read, stationary.independent_sum(*parts).in_own_filtration()) < 1e-8


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (2.0 * RBF() + WhiteKernel(), "RBF.*nu=2.5"),
        (Matern(nu=2.0), "use nu=2.5"),
        (Matern() * Matern(), "only sums"),
        (Matern() + 1.0, "random level"),
        (WhiteKernel(), "only white noise"),
    ],
)
def test_other_kernels_are_refused(kernel, message):
    with pytest.raises(ValueError, match=message):
        stationary.from_sklearn(kernel)


def test_regression_matches_scikit_learn(rng):
    times = np.sort(rng.uniform(0, 50, 300))
    seen, y = rng.random(300) < 0.7, 40 + 5 * np.sin(times) + rng.normal(size=300)
    kernel = 0.8 * Matern(0.2, nu=2.5) + 0.1 * Matern(0.05, nu=0.5) + WhiteKernel(0.05)
    regressor = GaussianProcessRegressor(kernel, alpha=0.01, normalize_y=True, optimizer=None)
    pipeline = make_pipeline(StandardScaler(), regressor).fit(times[seen, None], y[seen])
    read, values = stationary.from_sklearn(pipeline), pd.Series(y, times)[seen]
    prior = read.process.at(times)
    posterior = prior.condition(values, noise=read.noise)
    mean, deviation = pipeline.predict(times[:, None], return_std=True)
    assert_allclose(posterior.mean.ravel(), mean)
    assert_allclose(posterior.marginal_covariances().ravel(), deviation**2 - 0.05 * y[seen].var())
    likelihood = regressor.log_marginal_likelihood_value_ - seen.sum() * np.log(y[seen].std())
    assert prior.logpdf(values, noise=read.noise) == pytest.approx(likelihood)


def test_an_interpolated_kernel_goes_back(rng):
    s = ag.geodesic(stationary.matern(0.5, 1.0), stationary.matern(2.5, 3.0))(0.6)
    times, y = np.sort(rng.uniform(0, 9, 30)), rng.normal(size=30)
    kernel = pickle.loads(pickle.dumps(clone(stationary.to_sklearn(s))))
    assert kernel == stationary.to_sklearn(s)
    assert_allclose(kernel(times[:, None]), s.at(times).covariance(), atol=1e-12)
    regressor = GaussianProcessRegressor(kernel + WhiteKernel()).fit(times[:, None], y)
    read = stationary.from_sklearn(regressor)
    assert_allclose(
        regressor.predict(times[:, None]),
        read.process.at(times).condition(y, read.noise).mean[:, 0],
        atol=1e-6,
    )


def test_even_times_and_dates_are_a_horizon():
    s = stationary.matern(1.5, 2.0, mean=1.0)
    x = s.at(pd.date_range("2020", periods=20, freq="12h"))
    assert ag.distance(x, s.on_horizon(20, 0.5)) < 1e-12 and x.times[2] == pd.Timestamp(
        "2020-01-02"
    )
    same_law = ag.models.from_kernel(Matern(2.0, nu=1.5), np.arange(20) / 2, mean=1.0)
    assert round(ag.distance(x, same_law), 2) == 0.8
    assert ag.distance(x.in_own_filtration(), same_law) < 1e-9
    assert s.at([3.0]).covariance().item() == pytest.approx(1)


def test_constants_multiply_however_they_are_nested():
    three, four = ConstantKernel(3.0), ConstantKernel(4.0)
    own = stationary.to_sklearn(stationary.matern(0.5, 1.0, 2.0))
    read = stationary.from_sklearn((three * four + three) * (own + WhiteKernel(2.0)))
    assert_allclose([read.process.autocovariance(0).item(), read.noise], [30, 30])


def test_a_kernel_has_a_diagonal_an_empty_gradient_and_a_speed():
    s = stationary.matern(1.5, 2.0, 3.0)
    kernel = stationary.to_sklearn(s)
    assert repr(kernel) == "ProcessKernel(n_states=2)"
    assert_allclose(kernel.diag([[0.0], [5.0]]), [3, 3])
    assert kernel([[0.0], [5.0]], eval_gradient=True)[1].shape == (2, 2, 0)
    assert_allclose(kernel.process(4.0).autocovariance([0, 0.5]), s.autocovariance([0, 2]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stationary.from_sklearn(Matern([1.0, 2.0])), "several length scales"),
        (lambda: stationary.from_sklearn(Matern() * RBF()), "holds an RBF kernel"),
        (
            lambda: stationary.from_sklearn(
                GaussianProcessRegressor(Matern(), optimizer=None).fit([[0], [1]], np.eye(2))
            ),
            "several targets",
        ),
        (lambda: stationary.to_sklearn(stationary.var(0 * np.eye(2), np.eye(2))), "2 variables"),
        (lambda: stationary.to_sklearn(stationary.ar(0.5, 1.0))(np.eye(2)), "give one column"),
        (lambda: stationary.to_sklearn(stationary.ar(0.5, 1.0)).process(2.0), "be rescaled"),
    ],
)
def test_what_is_no_kernel_of_one_time(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_large_kernel_matrix_is_evaluated_in_batches(monkeypatch):
    monkeypatch.setattr(_process_kernel, "_BATCH_ENTRIES", 100)
    times, sizes = np.linspace(0, 5, 40)[:, None], []
    autocovariance = ag.StationaryGaussian.autocovariance
    monkeypatch.setattr(
        ag.StationaryGaussian,
        "autocovariance",
        lambda s, lags: sizes.append(lags.size) or autocovariance(s, lags),
    )
    found = stationary.to_sklearn(stationary.matern(1.5, 2.0))(times, times[:20])
    assert_allclose(found, Matern(2.0, nu=1.5)(times, times[:20]))
    assert max(sizes) <= 100
