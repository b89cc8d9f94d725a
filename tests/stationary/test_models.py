import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import Matern
from statsmodels.tsa import api as tsa
from statsmodels.tsa.arima_process import arma_acovf

import adaptedgeom as ag
from adaptedgeom import stationary
from tests.helpers import random_stationary, scipy_distance, seeds

DATA = sm.datasets.macrodata.load_pandas().data[["infl", "tbilrate"]]
DATA.index = pd.period_range("1959Q1", periods=len(DATA), freq="Q")


def quietly(function):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function()


def test_arma_has_statsmodels_autocovariances():
    expected = arma_acovf([1, -0.5, 0.3], [1, 0.4, 2], 9, sigma2=4)
    assert_allclose(
        stationary.arma([0.5, -0.3], [0.4, 2], 2).autocovariance(range(9)).ravel(), expected
    )


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5])
@pytest.mark.parametrize("dt", [1e-3, 0.3, 50])
def test_matern_has_scikit_learns_kernel(nu, dt):
    x = stationary.matern(nu, 0.7, 3.0).on_horizon(5, dt)
    assert_allclose(x.covariance(), 3 * Matern(0.7, nu=nu)(x.times[:, None]), atol=1e-13)


def test_a_sampled_ornstein_uhlenbeck_process_is_the_finite_one():
    finite = ag.models.ornstein_uhlenbeck(2, 3, 6, dt=0.4, level=1, start="stationary")
    assert ag.distance(stationary.ornstein_uhlenbeck(2, 3, 1).on_horizon(6, 0.4), finite) < 1e-13


@pytest.mark.parametrize(
    "fit",
    [
        lambda: tsa.AutoReg(DATA.infl, [1, 3]).fit(),
        lambda: tsa.ARDL(DATA.infl, 2, trend="n").fit(),
        lambda: tsa.VAR(DATA).fit(2),
        lambda: tsa.ARIMA(DATA.infl, order=(1, 0, 1)).fit(),
        lambda: tsa.SARIMAX(
            DATA.infl, order=(1, 0, 1), trend="c", enforce_invertibility=False
        ).filter([1, 0.5, 2, 1]),
        lambda: tsa.SARIMAX(DATA.infl, order=(1, 0, 0), measurement_error=True).fit(disp=False),
        lambda: tsa.VARMAX(DATA, order=(1, 0), measurement_error=True).fit(disp=False, maxiter=5),
        lambda: tsa.DynamicFactor(DATA - DATA.mean(), 1, 1).fit(disp=False, maxiter=5),
        lambda: tsa.DynamicFactorMQ(DATA).fit(maxiter=5),
    ],
)
def test_a_fit_is_the_limit_of_its_forecast(fit):
    results = quietly(fit)
    s, x = stationary.from_statsmodels(results), ag.models.from_statsmodels(results, 3000)
    _, loading, observation = x.state_space
    assert (s.names, s.noise_dim) == (x.names, x.state_dim)
    assert_allclose(s.mean, x.mean[-1], atol=1e-7)
    assert_allclose(s.autocovariance(0), x.marginal_covariances()[-1], rtol=1e-7)
    assert_allclose(s.impulse_response(0), observation[-1] @ loading[-1], atol=1e-7)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda: tsa.ARIMA(DATA.infl, order=(1, 1, 0)).fit(), "unit root"),
        (
            lambda: tsa.SARIMAX(DATA.infl, order=(1, 1, 0), simple_differencing=True).fit(),
            "unit root",
        ),
        (lambda: tsa.VECM(DATA).fit(), "unit root"),
        (lambda: tsa.ETSModel(DATA.infl).fit(), "unit root"),
        (lambda: tsa.ARIMA(DATA.infl, order=(1, 0, 0), trend="ct").fit(), "trend"),
        (lambda: tsa.AutoReg(DATA.infl, 1, seasonal=True).fit(), "seasonal"),
        (lambda: tsa.VAR(DATA).fit(1, trend="ct"), "trend"),
        (lambda: tsa.AutoReg(DATA.infl, 1, exog=DATA.tbilrate).fit(), "regressors"),
    ],
)
def test_a_fit_that_is_not_stationary_is_named(fit, message):
    with pytest.raises(ValueError, match=f"{message}.*finite horizon"):
        stationary.from_statsmodels(quietly(fit))


@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e9), (1e-150, 1e-150)])
def test_fit_var_has_the_samples_autocovariances_in_any_units(units):
    s, centered = stationary.fit_var((DATA * units)[::-1], 3), (DATA - DATA.mean()).to_numpy()
    expected = [centered[h:].T @ centered[: len(DATA) - h] / len(DATA) for h in range(4)]
    assert s.names == tuple(DATA)
    assert_allclose(s.transform(1 / np.array(units)).autocovariance(range(4)), expected, rtol=1e-9)
    assert_allclose(s.mean / units, DATA.mean())


@pytest.mark.parametrize("order", [0, 1, 3])
def test_the_order_is_found(order):
    coefs = np.array([[[0.3, 0.2], [-0.1, 0.2]]] * order).reshape(order, 2, 2) * 0.8
    truth = stationary.var(coefs, [[1, 0.5], [0.5, 2]], mean=[1, 2])
    s = stationary.fit_var(truth.on_horizon(20_000).sample(1, rng=0)[0])
    assert s.n_states == truth.n_states
    assert ag.distance(s, truth) < 0.1


@given(seeds)
def test_fit_var_is_always_stable(seed):
    rng = np.random.default_rng(seed)
    t = np.arange(rng.integers(2, 300))
    pool = np.array([t, 1.05**t, np.sin(t), (-1.0) ** t, 0 * t, t == 1, rng.normal(size=len(t))])
    series = pool[rng.integers(7, size=rng.integers(1, 5))].T
    s = quietly(lambda: stationary.fit_var(series, [1, 4, 12, "auto"][rng.integers(4)]))
    assert np.abs(np.linalg.eigvals(s.state_space.transition)).max() < 1
    assert_allclose(np.diag(s.autocovariance(0)), series.var(axis=0), rtol=1e-6)


def test_fit_var_says_what_it_did():
    with pytest.warns(ag.SingularCovarianceWarning, match=r"\['one'\] are constant.*collinear"):
        s = stationary.fit_var(DATA.assign(one=0.1, real=DATA.tbilrate - DATA.infl), 2)
    assert ag.distance(s.select([0, 1]), stationary.fit_var(DATA, 2)) < 1e-8
    assert s.transform([[1, -1, 0, 1], [0, 0, 1, 0]]).autocovariance(0).max() < 1e-20
    with pytest.warns(ag.SingularCovarianceWarning, match="5 times are too few for order 4"):
        stationary.fit_var(DATA[:5], 4)
    with pytest.warns(UserWarning, match="missing .2 of 406"):
        stationary.fit_var(DATA.drop(DATA.index[5]), 1)
    with pytest.warns(UserWarning, match="missing .1 of 406"):
        stationary.fit_var(DATA.assign(tbilrate=DATA.tbilrate.drop(DATA.index[5])))
    with pytest.raises(ValueError, match="transposed"):
        stationary.fit_var(DATA.to_numpy().T)
    assert (
        ag.distance(stationary.fit_var(DATA.diff(), 1), stationary.fit_var(DATA.diff()[1:], 1)) == 0
    )


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("count", [8, 120])
def test_reduce_reports_its_exact_distance(rng, continuous, count):
    s = ag.barycenter([random_stationary(rng, continuous=continuous) for _ in range(count)]).process
    small = [stationary.reduce(s, n) for n in (2, 8, 20)]
    assert [each.process.n_states for each in small] == [2, 8, 20]
    assert small[2].distance < 0.05 * small[0].distance
    assert small[1].distance ** 2 == pytest.approx(scipy_distance(s, small[1].process), rel=1e-6)
    assert stationary.reduce(s, s.n_states).distance == 0


def test_reduce_drops_states_that_do_nothing():
    small = stationary.reduce(stationary.arma([0.9, -0.2], -0.5, 1.0), 2)
    assert small.process.n_states == 1
    assert ag.distance(small.process, stationary.arma(0.4, [], 1.0)) < 1e-13
    assert stationary.reduce(stationary.arma([0.5, 0.1], [], 0.0, 3.0), 1).distance == 0
