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
    "own": lambda: LocalLevel(Y),
    "smoothing": lambda: tsa.statespace.ExponentialSmoothing(
        Y, trend=True, damped_trend=True, seasonal=4
    ),
    "varmax trend": lambda: tsa.VARMAX(YS, order=(1, 0), trend="ct"),
    "factor": lambda: tsa.DynamicFactor(YS, 1, 2, exog=X, error_order=1),
}


class LocalLevel(tsa.statespace.MLEModel):
    def __init__(self, endog, offsets=None):
        super().__init__(endog, k_states=1, initialization="approximate_diffuse")
        self["design"] = self["transition"] = self["selection"] = [[1.0]]
        self["state_intercept"] = [0.1]
        if offsets is not None:
            self["obs_intercept"] = offsets.to_numpy().T

    start_params = np.ones(2)

    def update(self, params, **options):
        self["obs_cov", 0, 0], self["state_cov", 0, 0] = super().update(params, **options) ** 2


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
        (lambda: tsa.ETSModel(NILE, error="mul").fit(disp=False), "from ETSModel.*error='mul'"),
        (lambda: tsa.ExponentialSmoothing(NILE, trend="mul").fit(), "trend='mul'"),
        (lambda: tsa.ExponentialSmoothing(NILE, use_boxcox=True).fit(), "use_boxcox"),
        (lambda: sm.RecursiveLS(Y, X).fit(), "from RecursiveLS"),
        (lambda: LocalLevel(Y, X).filter([1, 1]), "obs_intercept varies in time"),
        (lambda: sm.OLS(Y, X).fit(), "from OLS"),
        (lambda: tsa.UECM(Y, 1, X, 1).fit(), "from UECM"),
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


@pytest.mark.parametrize("name", STATE_SPACE)
def test_a_horizon_of_one(name):
    results, exog = fitted(name)
    x = from_statsmodels(results, 1, exog=None if exog is None else exog[:1])
    assert_allclose(x.mean, from_statsmodels(results, 10, exog=exog).mean[:1])


@pytest.mark.parametrize(
    "options",
    [
        {"order": (1, 1, 0), "trend": "c"},
        {"order": (1, 2, 1)},
        {"order": (1, 1, 0), "seasonal_order": (1, 1, 0, 4), "exog": X},
    ],
)
def test_simple_differencing_gives_the_levels(options):
    exog = FUTURE[["unemp"]] if "exog" in options else None
    results = quietly(
        lambda: tsa.SARIMAX(PAST.realgdp, simple_differencing=True, **options).fit(disp=False)
    )
    levels = tsa.SARIMAX(PAST.realgdp, use_exact_diffuse=True, **options).filter(results.params)
    x, forecast = from_statsmodels(results, 10, exog=exog), levels.get_forecast(10, exog=exog)
    assert_allclose(x.mean.ravel(), forecast.predicted_mean)
    assert_allclose(x.marginal_covariances().ravel(), forecast.var_pred_mean, rtol=1e-6)
    assert x.times.equals(FUTURE.index)


FITS = {
    "arima": lambda data: tsa.ARIMA(data.infl, order=(1, 1, 1)).fit(),
    "components": lambda data: tsa.UnobservedComponents(data.infl, "llevel").fit(disp=False),
    "varmax": lambda data: tsa.VARMAX(data, order=(1, 0)).fit(disp=False, maxiter=2),
    "autoreg": lambda data: tsa.AutoReg(data.infl, 2, trend="ct").fit(),
    "ardl": lambda data: tsa.ARDL(data.infl, 2).fit(),
    "var": lambda data: tsa.VAR(data).fit(2),
    "vecm": lambda data: tsa.VECM(data).fit(),
    "ets": lambda data: tsa.ETSModel(data.infl).fit(disp=False),
    "holt": lambda data: tsa.Holt(data.infl, initialization_method="estimated").fit(),
}


@pytest.mark.parametrize("name", FITS)
def test_the_law_needs_no_regular_dates(name):
    holidays = YS.set_axis(pd.bdate_range("2020-01-01", periods=92).delete([10, 40]))
    x, y = (from_statsmodels(quietly(lambda d=d: FITS[name](d)), 5) for d in (holidays, YS))
    assert x.times is None
    assert y.times.equals(FUTURE.index[:5])
    assert ag.distance(x, y) < 1e-9


def test_a_sample_that_runs_backwards_warns():
    with pytest.warns(UserWarning, match="dates do not increase"):
        from_statsmodels(quietly(lambda: FITS["var"](YS[::-1])), 2)


@pytest.mark.parametrize("unit", [1e-9, 1e-5, 1e3])
@pytest.mark.parametrize(
    "build",
    [
        lambda y, v: tsa.ARIMA(y, order=(0, 1, 1)).filter([-0.6, 5 * v]),
        lambda y, v: tsa.SARIMAX(y, order=(1, 0, 1)).filter([0.5, 0.8, v]),
        lambda y, v: tsa.UnobservedComponents(
            y, "llevel", seasonal=4, use_exact_diffuse=True
        ).filter([v, v / 10, v / 50]),
    ],
)
def test_units_do_not_matter(build, unit):
    x, y = (from_statsmodels(quietly(lambda u=u: build(Y * u, u**2)), 4) for u in (unit, 1))
    assert_allclose(x.mean / unit, y.mean, rtol=1e-7)
    assert_allclose(x.covariance() / unit**2, y.covariance(), rtol=1e-7)


def test_the_forecast_variances_of_a_moving_average_in_small_units():
    results = tsa.ARIMA(Y * 1e-5, order=(0, 1, 1)).filter([-0.6, 5e-10])
    assert_allclose(from_statsmodels(results, 2).marginal_covariances().ravel(), [5e-10, 5.8e-10])


@pytest.mark.parametrize("name", ["arima", "components", "varmax", "nile"])
def test_low_memory_is_read_and_removed_data_is_named(name):
    results, exog = fitted(name)
    lean = STATE_SPACE[name]().filter(results.params, low_memory=True, cov_type="none")
    assert ag.distance(*(from_statsmodels(r, 10, exog=exog) for r in (lean, results))) < 1e-9
    results.remove_data()
    with pytest.raises(ValueError, match="remove_data.*Refit"):
        from_statsmodels(results, 10, exog=exog)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trend": "add"},
        {"seasonal": "add"},
        {"trend": "add", "damped_trend": True, "seasonal": "add"},
    ],
)
def test_exponential_smoothing(options):
    ets = quietly(lambda: tsa.ETSModel(PAST.unemp, **options).fit(disp=False))
    x, forecast = from_statsmodels(ets, 10), ets.get_prediction(90, 99)
    assert_allclose(x.mean.ravel(), forecast.predicted_mean)
    assert_allclose(x.marginal_covariances().ravel(), forecast.forecast_variance)

    smoothing = {"smoothing_level": 0.6, "smoothing_trend": 0.3, "smoothing_seasonal": 0.2}
    holt = quietly(lambda: tsa.ExponentialSmoothing(PAST.unemp, **options).fit(**smoothing))
    x = from_statsmodels(holt, 10)
    # The fit's own recursion, on data that follow its one-step forecasts but for one shock.
    path, start = list(PAST.unemp), {"seasonal_periods": 4, "initialization_method": "heuristic"}

    fixed = {"optimized": False, "damping_trend": holt.params["damping_trend"]}

    def go_on(values):
        model = tsa.ExponentialSmoothing(np.array(values), **options | start)
        return quietly(lambda: model.fit(**fixed | smoothing).forecast(1)[0])

    paths = [[*path, go_on(path) + shock] for shock in (1.0, 0.0)]
    for _ in range(9):
        paths = [[*each, go_on(each)] for each in paths]
    response = np.subtract(*paths)[-10:]
    assert_allclose(x.mean.ravel(), holt.forecast(10))
    assert_allclose(x.factor[:, 0] / x.factor[0, 0], response, atol=1e-10)
    errors = quietly(lambda: holt.simulate(1, repetitions=20_000, random_state=0))
    assert np.std(errors.to_numpy()) == pytest.approx(x.factor[0, 0], rel=0.02)


@pytest.mark.parametrize(
    "options", [{}, {"deterministic": "cili", "seasons": 4}, {"exog": X, "exog_coint": PAST.m1}]
)
def test_vecm(options):
    results = tsa.VECM(YS, k_ar_diff=2, **options).fit()
    future = {"exog": FUTURE[["unemp"]], "exog_coint": FUTURE.m1} if "exog" in options else {}
    x = from_statsmodels(results, 10, **future)
    if future:
        results.exog_coint = np.asarray(results.exog_coint).reshape(-1, 1)
    mean, _, upper = results.predict(10, 0.05, *(v.to_numpy() for v in future.values()))
    assert_allclose(x.mean, mean)
    assert_allclose(1.959963985 * x.to_frame()["std"], upper - mean)


def test_ardl_matches_its_regressors_by_label():
    columns = ["unemp", "tbilrate"]
    results = tsa.ARDL(Y, [1, 3], PAST[columns], 2, "ct", fixed=PAST[["m1"]]).fit()
    forecast = results.get_prediction(90, 99, exog_oos=FUTURE[columns], fixed_oos=FUTURE[["m1"]])
    x = from_statsmodels(results, 10, exog=MACRO[columns].iloc[::-1, ::-1], fixed=FUTURE[["m1"]])
    assert_allclose(x.mean.ravel(), forecast.predicted_mean)
    assert_allclose(x.marginal_covariances().ravel(), forecast.var_pred_mean)
    with pytest.raises(ValueError, match="labels of exog.*times"):
        from_statsmodels(results, 10, exog=PAST[columns][-10:], fixed=FUTURE[["m1"]])


def test_a_standardised_factor_model_is_in_the_datas_units():
    results = quietly(lambda: tsa.DynamicFactorMQ(PAST[["infl", "tbilrate", "m1"]]).fit(maxiter=5))
    x, forecast = from_statsmodels(results, 6), results.get_forecast(6)
    assert_allclose(x.mean, forecast.predicted_mean)
    assert_allclose(x.to_frame()["std"], forecast.se_mean, rtol=1e-6)
    assert x.names == ("infl", "tbilrate", "m1")


@pytest.mark.parametrize("n_new", [1, 2])
@pytest.mark.parametrize(
    ("build", "has_exog"),
    [
        (lambda y, x: tsa.SARIMAX(y[:, 0], order=(1, 0, 0), trend="ct"), False),
        (lambda y, x: tsa.SARIMAX(y[:, 0], x, order=(1, 0, 1), trend="t"), True),
        (lambda y, x: tsa.ARIMA(y[:, 0], order=(1, 0, 0), trend="ct"), False),
        (lambda y, x: tsa.VARMAX(y, order=(1, 0), trend="ct"), False),
        (lambda y, x: tsa.VARMAX(y, x, order=(1, 0), trend="c"), True),
        (lambda y, x: tsa.VARMAX(y, x, order=(1, 0), trend="ct"), True),
    ],
)
def test_extend_agrees_with_append(build, has_exog, n_new, rng):
    y, x = rng.normal(size=(60, 2)) + 0.1 * np.arange(60)[:, None], rng.normal(size=(65, 1))
    n = 60 - n_new
    model = build(y[:n], x[:n])
    results = quietly(lambda: model.smooth(model.start_params))
    new = (y[n:] if model.k_endog == 2 else y[n:, 0], x[n:60] if has_exog else None)
    extended, appended = quietly(lambda: (results.extend(*new), results.append(*new)))
    future = x[60:] if has_exog else None
    found = from_statsmodels(extended, 5, exog=future)
    assert_allclose(found.mean, quietly(lambda: appended.forecast(5, exog=future)).reshape(5, -1))
    assert ag.distance(found, from_statsmodels(appended, 5, exog=future)) < 1e-7
    with pytest.raises(ValueError, match="not stationary"):
        ag.stationary.from_statsmodels(extended)
