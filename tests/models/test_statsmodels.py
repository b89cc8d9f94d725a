import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tsa import api as tsa

import adaptedgeom as ag
from adaptedgeom.models import from_statsmodels

MACRO = sm.datasets.macrodata.load_pandas().data
MACRO.index = pd.period_range("1959Q1", periods=len(MACRO), freq="Q")
PAST, FUTURE = MACRO[-100:-10], MACRO[-10:]
Y, YS, X = PAST.infl, PAST[["infl", "tbilrate"]], PAST[["unemp"]]
NILE = sm.datasets.nile.load_pandas().data.volume

STATE_SPACE = {
    "arima": lambda: tsa.ARIMA(Y, order=(1, 1, 1), trend="t"),
    "arima exog": lambda: tsa.ARIMA(Y, X, order=(2, 0, 1)),
    "seasonal": lambda: tsa.SARIMAX(Y, order=(1, 1, 0), seasonal_order=(0, 1, 1, 4), trend="ct"),
    "measurement error": lambda: tsa.SARIMAX(Y, order=(2, 0, 0), measurement_error=True),
    "concentrated": lambda: tsa.SARIMAX(Y, X, order=(1, 0, 1), concentrate_scale=True),
    "hamilton": lambda: tsa.SARIMAX(Y, order=(1, 0, 1), hamilton_representation=True),
    "varying regression": lambda: tsa.SARIMAX(
        Y, X, order=(1, 0, 0), time_varying_regression=True, mle_regression=False
    ),
    "missing end": lambda: tsa.SARIMAX(Y.mask(Y.index > Y.index[-3]), order=(1, 1, 1)),
    "varmax": lambda: tsa.VARMAX(YS, X, order=(1, 0), trend="ct", measurement_error=True),
    "vma": lambda: tsa.VARMAX(YS, order=(0, 1)),
    "nile": lambda: tsa.UnobservedComponents(NILE, "local level", use_exact_diffuse=True),
    "fixed trend": lambda: tsa.UnobservedComponents(Y, "deterministic trend"),
    "components": lambda: tsa.UnobservedComponents(
        Y, "local linear trend", seasonal=4, cycle=True, autoregressive=1, exog=X
    ),
    "factor": lambda: tsa.DynamicFactor(YS, 1, 2, exog=X, error_order=1),
}


def quietly(function):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function()


def fitted(name):
    options = (
        {"method_kwargs": {"maxiter": 5}} if "arima" in name else {"maxiter": 5, "disp": False}
    )
    results = quietly(lambda: STATE_SPACE[name]().fit(**options))
    return results, FUTURE[["unemp"]] if "unemp" in str(results.model.exog_names) else None


@pytest.mark.parametrize("name", STATE_SPACE)
def test_state_space_models_have_statsmodels_forecasts(name):
    results, exog = fitted(name)
    x, forecast = from_statsmodels(results, 10, exog=exog), results.get_forecast(10, exog=exog)
    assert_allclose(x.mean, np.reshape(forecast.predicted_mean, x.mean.shape))
    variances = np.reshape(forecast.var_pred_mean, (10, x.state_dim, x.state_dim))
    assert_allclose(x.marginal_covariances(), variances, rtol=1e-7)
    assert x.state_space is not None
    if name != "nile":
        assert x.times.equals(FUTURE.index)
        assert x.names == ("infl", "tbilrate")[: x.state_dim]


@pytest.mark.parametrize("name", ["measurement error", "seasonal", "factor", "components", "vma"])
def test_the_joint_law_is_statsmodels_likelihood_in_the_own_filtration(name):
    results, exog = fitted(name)
    x = from_statsmodels(results, 10, exog=exog)
    observed = FUTURE[list(x.names)]
    extended = quietly(lambda: results.append(observed, exog=exog))
    assert_allclose(x.factor, np.linalg.cholesky(x.covariance()), atol=1e-9)
    innovations = np.linalg.solve(x.factor, (observed.to_numpy() - x.mean).ravel())
    density = -np.sum(innovations**2 + np.log(2 * np.pi * np.diag(x.factor) ** 2)) / 2
    assert density == pytest.approx(extended.llf_obs[-10:].sum(), rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"lags": 3},
        {"lags": [1, 4], "trend": "ct", "seasonal": True},
        {"lags": 2, "exog": X},
        {"lags": 0},
    ],
)
def test_autoreg(options):
    results, exog = (
        tsa.AutoReg(Y, **options).fit(),
        FUTURE[["unemp"]] if "exog" in options else None,
    )
    x, forecast = (
        from_statsmodels(results, 10, exog=exog),
        results.get_prediction(90, 99, exog_oos=exog),
    )
    assert_allclose(x.mean.ravel(), forecast.predicted_mean)
    assert_allclose(x.marginal_covariances().ravel(), forecast.var_pred_mean)
    assert x.times.equals(FUTURE.index)


@pytest.mark.parametrize(("trend", "exog"), [("c", None), ("n", None), ("ctt", FUTURE[["unemp"]])])
def test_var(trend, exog):
    results = tsa.VAR(YS, None if exog is None else X).fit(2, trend=trend)
    x = from_statsmodels(results, 10, exog=exog)
    assert_allclose(x.mean, results.forecast(YS.to_numpy()[-2:], 10, exog))
    assert_allclose(x.marginal_covariances(), results.forecast_cov(10))
    assert x.times.equals(FUTURE.index)


def test_plain_arrays_give_no_labels():
    for results in tsa.VAR(YS.to_numpy()).fit(1), tsa.ARIMA(Y.to_numpy(), order=(1, 0, 0)).fit():
        x = from_statsmodels(results, 1)
        assert (x.names, x.times) == (None, None)


def test_variables_in_another_order_are_not_compared():
    xs = [from_statsmodels(tsa.VAR(data).fit(1), 4) for data in (YS, YS.iloc[:, ::-1])]
    with pytest.raises(ValueError, match="same order"):
        ag.barycenter(xs)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tsa.MarkovRegression(Y, 2).fit(maxiter=1, em_iter=0), "from MarkovRegression"),
        (lambda: tsa.ETSModel(NILE, error="mul").fit(disp=False), "from ETSModel"),
        (lambda: sm.OLS(Y, X).fit(), "from OLS"),
        (lambda: tsa.ARDL(Y, 1, X, 1).fit(), "from ARDL"),
        (lambda: tsa.AutoReg(Y, 1), "unfitted AutoReg"),
        (lambda: tsa.AutoReg(Y, 1, exog=X).fit(), "pass their future values"),
        (
            lambda: tsa.UnobservedComponents(
                Y[:3], "llevel", seasonal=8, use_exact_diffuse=True
            ).filter([1, 1, 1]),
            "still has a diffuse state",
        ),
    ],
)
def test_other_models_are_refused_by_name(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        from_statsmodels(quietly(build), 5)


@pytest.mark.parametrize(
    ("exog", "message"), [(np.ones(4), "exog has shape"), (FUTURE[["m1"]], "exog has the columns")]
)
def test_bad_regressors_are_refused(exog, message):
    with pytest.raises(ValueError, match=message):
        from_statsmodels(tsa.AutoReg(Y, 1, exog=X).fit(), 10, exog=exog)
