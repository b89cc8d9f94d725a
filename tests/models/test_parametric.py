import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf, arma_impulse_response

import adaptedgeom as ag
from adaptedgeom import models
from tests.simulated import var_factor


def test_a_time_varying_ar1_has_the_papers_factor(rng):
    alpha, sigma = rng.normal(size=5), rng.random(5)
    expected = [
        [sigma[s] * alpha[s + 1 : t + 1].prod() * (s <= t) for s in range(5)] for t in range(5)
    ]
    assert_allclose(models.ar(alpha[:, None], sigma, 5).factor, expected)


def test_var_has_its_impulse_responses(rng):
    coefs, root = rng.normal(size=(2, 3, 3)) / 3, np.tril(rng.random((3, 3))) + np.eye(3)
    assert_allclose(
        models.var(coefs, root @ root.T, 7).factor, var_factor(coefs, root, 7), atol=1e-12
    )
    varying = models.var(np.tile(coefs, (7, 1, 1, 1)), np.tile(root @ root.T, (7, 1, 1)), 7)
    assert ag.distance(varying, models.var(coefs, root @ root.T, 7)) < 1e-12


def test_singular_shocks_are_allowed():
    x = models.var(np.eye(2) / 2, np.ones((2, 2)), 3)
    assert_allclose(x.marginal_covariances()[1], np.full((2, 2), 1.25))


def test_a_given_start_is_oldest_first():
    assert_allclose(models.ar([1, 10], 1, 2, start=[2, 3], intercept=100).mean.ravel(), [123, 253])
    x = models.var([np.eye(2), 10 * np.eye(2)], np.eye(2), 1, start=[[1, 2], [3, 4]])
    assert_allclose(x.mean, [[13, 24]])


@pytest.mark.parametrize(
    ("ar", "ma"), [([0.5, -0.3], []), ([0.7], [0.4, 0.2]), ([], [2.0]), ([], [1.0])]
)
def test_arma_agrees_with_statsmodels(ar, ma):
    polynomials = np.append(1, np.negative(ar)), np.append(1, ma)
    responses = arma_impulse_response(*polynomials, leads=80)
    assert_allclose(models.arma(ar, ma, 2, 80).factor, 2 * np.tril(toeplitz(responses)), atol=1e-12)
    x = models.arma(ar, ma, 2, 80, intercept=1, start="stationary")
    covariance = toeplitz(arma_acovf(*polynomials, nobs=80, sigma2=4))
    assert_allclose(x.factor, np.linalg.cholesky(covariance), atol=1e-10)
    assert_allclose(x.mean, 1 / (1 - sum(ar)))


def test_a_stationary_var_has_constant_marginals(rng):
    x = models.var(rng.normal(size=(2, 2, 2)) / 4, np.eye(2), 9, start="stationary")
    assert np.ptp(x.marginal_covariances(), axis=0).max() < 1e-12


def test_diffusions_have_their_kernels(rng):
    steps = rng.random(6)
    t = steps.cumsum()
    x = models.brownian_motion(2, 6, dt=steps, drift=3, start=1)
    assert_allclose(x.covariance(), 4 * np.minimum.outer(t, t))
    assert_allclose(x.mean.ravel(), 1 + 3 * t)
    stationary = 4 / 1.4 * np.exp(-0.7 * np.abs(t[:, None] - t))
    x = models.ornstein_uhlenbeck(0.7, 2, 6, dt=steps, level=5, start="stationary")
    assert_allclose(x.covariance(), stationary)
    assert_allclose(x.mean, 5)
    x = models.ornstein_uhlenbeck(0.7, 2, 6, dt=steps, level=5, start=1)
    assert_allclose(x.covariance(), stationary - 4 / 1.4 * np.exp(-0.7 * (t[:, None] + t)))
    assert_allclose(x.mean.ravel(), 5 - 4 * np.exp(-0.7 * t))
    assert ag.distance(models.ornstein_uhlenbeck(0, 2, 6), models.brownian_motion(2, 6)) == 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.ar(0.5, -1, 3), "sigma is negative"),
        (lambda: models.ar(0.5, [1, 2], 3), "sigma has shape"),
        (lambda: models.ar(np.ones((2, 1)), 1, 3), "coefs has shape"),
        (lambda: models.ar(np.nan, 1, 3), "coefs has a NaN"),
        (lambda: models.ar(0.5, 1, 0), "n_times must be at least 1"),
        (lambda: models.ar(1.0, 1, 3, start="stationary"), "root of modulus 1"),
        (lambda: models.ar(0.5, [1, 2, 3], 3, start="stationary"), "constant in time"),
        (lambda: models.ar(0.5, 1, 3, start="zero"), "unknown start"),
        (lambda: models.ar(0.5, 1, 3, start=[1, 2]), "start has shape"),
        (lambda: models.var(np.ones((1, 2, 3)), np.eye(2), 3), "coefs has shape"),
        (lambda: models.var(np.eye(2), np.eye(3), 3), "cov has shape"),
        (lambda: models.var(np.eye(2), -np.eye(2), 3), "cov is not positive semidefinite"),
        (lambda: models.brownian_motion(1, 3, dt=-1), "dt is negative"),
        (lambda: models.ornstein_uhlenbeck(0, 1, 3, start="stationary"), "positive rate"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_frame_of_coefficients_is_put_in_the_order_of_time():
    coefs = pd.DataFrame([0.1, 0.5, 0.9], pd.date_range("2020", periods=3))
    assert_allclose(
        models.ar(coefs[::-1], 1.0, 3).factor, models.ar(coefs.to_numpy(), 1.0, 3).factor
    )
