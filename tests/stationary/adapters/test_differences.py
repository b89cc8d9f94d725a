"""Integrated models, to their differences and back, beside SARIMAX and ARIMA."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom import stationary

CO2 = sm.datasets.co2.load_pandas().data.co2.resample("MS").mean()["1965":"1976"]
GAPPY = CO2.mask(np.isin(np.arange(len(CO2)), [30, 31, 77, 141]))
AIRLINE = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}
FULL = {"order": (1, 1, 1), "seasonal_order": (1, 1, 1, 4)}
SARIMAX, ARIMA = sm.tsa.SARIMAX, sm.tsa.ARIMA
MODELS = {
    "airline": (SARIMAX, AIRLINE, [-0.4, -0.8, 0.09], (1, 12)),
    "drift": (SARIMAX, FULL | {"trend": "c"}, [0.1, 0.5, -0.3, 0.2, -0.6, 0.5], (1, 4)),
    "twice": (SARIMAX, {"order": ([2], 2, 1)}, [0.3, -0.5, 1.0], (1, 1)),
    "ARIMA's drift": (ARIMA, {"order": (1, 1, 0), "trend": "t"}, [0.1, 0.6, 0.7], (1,)),
    "ARIMA's bend": (ARIMA, AIRLINE | {"trend": [0, 0, 1]}, [1e-3, -0.4, -0.8, 0.09], (12, 1)),
    "errors": (SARIMAX, AIRLINE | {"measurement_error": True}, [0.2, -0.5, 0.03, 0.05], (1, 12)),
    "concentrated": (SARIMAX, AIRLINE | {"concentrate_scale": True}, [-0.4, -0.8], (1, 12)),
    "not invertible": (
        SARIMAX,
        {"order": (0, 1, 1), "enforce_invertibility": False},
        [2.0, 0.3],
        (1,),
    ),
    "not integrated": (ARIMA, {"order": (1, 0, 0)}, [320.0, 0.9, 1.0], ()),
}


def fitted(name, data):
    kind, options, params, lags = MODELS[name]
    return kind(data, **options).smooth(params, cov_type="none"), lags


def assert_same_forecasts(ours, theirs):
    ours, theirs = (each.get_forecast(30).summary_frame() for each in (ours, theirs))
    assert ours.index.equals(theirs.index)
    # SARIMAX's own stand-in for an unknown start leaves errors of this size.
    assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("data", [CO2, GAPPY], ids=["whole", "gaps"])
@pytest.mark.parametrize("name", MODELS)
def test_there_and_back(name, data):
    theirs, lags = fitted(name, data)
    s = stationary.from_statsmodels(theirs, differenced=True)
    ours = stationary.to_statsmodels(s, data.dropna(), differences=lags)
    assert_same_forecasts(ours, theirs)
    assert s.names == ("co2",) and s.noise_dim == 1
    assert ours.llf == pytest.approx(theirs.llf, abs=0.02)


def test_the_differences_of_an_airline_model_are_a_moving_average():
    expected = stationary.arma([], [-0.4, *[0] * 10, -0.8, 0.32], 0.3)
    for simple in False, True:
        fit = SARIMAX(CO2, **AIRLINE, simple_differencing=simple).filter([-0.4, -0.8, 0.09])
        assert ag.distance(stationary.from_statsmodels(fit, True), expected) < 1e-12


def test_simple_differencing_adds_its_errors_to_the_differences():
    model = SARIMAX(CO2, order=(1, 1, 0), simple_differencing=True, measurement_error=True)
    s = stationary.from_statsmodels(model.filter([0.6, 0.25, 0.64]), differenced=True)
    assert_allclose(s.autocovariance([0, 1]).ravel(), [1.25, 0.6])


def test_further_data_and_responses():
    theirs, lags = fitted("drift", CO2)
    s = stationary.from_statsmodels(theirs, differenced=True)
    start = stationary.to_statsmodels(s, CO2[:100], lags)
    extended = start.extend(CO2[100:120]).append(CO2[120:])
    for ours in start.append(CO2[100:]), start.apply(CO2), extended:
        assert_same_forecasts(ours, theirs)
    assert extended.llf == pytest.approx(theirs.llf_obs[100:].sum(), abs=1e-4)
    assert start.append(CO2[100:]).llf == pytest.approx(theirs.llf, abs=0.02)
    assert_allclose(start.impulse_responses(20), theirs.impulse_responses(20), atol=1e-10)


@pytest.mark.parametrize(("unit", "origin"), [(1e-3, 0.0), (1e9, 0.0), (1.0, 1e8)])
def test_no_unit_or_origin_matters(unit, origin):
    s = stationary.from_statsmodels(fitted("airline", CO2)[0], differenced=True)
    data = CO2[:30].mask(np.arange(30) == 0)
    plain = stationary.to_statsmodels(s, data, (1, 12)).get_forecast(14)
    other = stationary.to_statsmodels(s.transform(unit), unit * data + origin, (1, 12))
    assert_allclose((other.forecast(14) - origin) / unit, plain.predicted_mean, atol=1e-5)
    assert_allclose(other.get_forecast(14).se_mean / unit, plain.se_mean, atol=1e-5)


def test_several_variables_add_up_the_forecast_of_their_differences(rng):
    s = stationary.var([[0.5, 0.2], [0.0, -0.3]], [[1.0, 0.3], [0.3, 2.0]], [0.1, -2.0])
    levels = pd.DataFrame(rng.normal(size=(20, 2)).cumsum(axis=0))
    steps = stationary.to_statsmodels(s, levels.diff(2)).forecast(2)
    ours = stationary.to_statsmodels(s, levels, differences=[2]).forecast(2)
    assert_allclose(ours, levels[-2:].to_numpy() + steps, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "params", "differenced", "message"),
    [
        (SARIMAX(CO2, **AIRLINE), [0.1, 0.1, 1], False, r"differenced=True .* \(1, 12\)"),
        (SARIMAX(CO2, order=(0, 1, 0), trend="t"), [0.1, 1], True, "has a trend"),
        (ARIMA(CO2, order=(0, 1, 0), trend=[0, 0, 1]), [0.1, 1], True, "has a trend"),
        (SARIMAX(CO2, np.arange(144.0), (0, 1, 0)), [0.1, 1], True, "has regressors"),
        (ARIMA(CO2, np.arange(144.0), (0, 1, 0)), [0.1, 1], True, "has regressors"),
        (
            SARIMAX(CO2, order=(1, 1, 0), trend="c", enforce_stationarity=False),
            [0.1, 1.0, 1],
            True,
            "once differenced, has a unit root",
        ),
        (sm.tsa.UnobservedComponents(CO2, "rwalk"), [1], True, "only ARIMA and SARIMAX"),
    ],
)
def test_fits_that_are_refused(model, params, differenced, message):
    with pytest.raises(ValueError, match=message):
        stationary.from_statsmodels(model.filter(params, cov_type="none"), differenced)


@pytest.mark.parametrize("differences", [1, "1", (0,), (1.5,), [[1, 12]]], ids=repr)
def test_differences_are_a_list_of_lags(differences):
    with pytest.raises((TypeError, ValueError), match="differences"):
        stationary.to_statsmodels(stationary.ar(0.5, 1.0), CO2, differences)


def test_likelihood_ratios_after_early_gaps_and_the_lags_of_a_test():
    data = CO2.mask(np.isin(np.arange(len(CO2)), [3, 7]))
    theirs = [SARIMAX(data, **AIRLINE).smooth([-0.4, -0.8, v], cov_type="none") for v in (0.1, 0.4)]
    models = [stationary.from_statsmodels(fit, differenced=True) for fit in theirs]
    ours = [stationary.to_statsmodels(s, data, (1, 12)) for s in models]
    assert ours[0].llf - ours[1].llf == pytest.approx(theirs[0].llf - theirs[1].llf, abs=0.01)
    assert stationary.to_statsmodels(models[0], CO2, (1, 12)).test_serial_correlation(
        "ljungbox"
    ).shape == (1, 2, 24)


@pytest.mark.parametrize("data", [[5.0], [1.0, np.nan, 5.0], [5.0] * 9, [1e7, -1e7, 5.0]], ids=str)
def test_a_random_walk_goes_on_from_its_last_value_whatever_the_data(data):
    forecast = stationary.to_statsmodels(stationary.ar(0.0, 2.0), data, [1]).get_forecast(2)
    assert_allclose([forecast.predicted_mean, forecast.var_pred_mean], [[5, 5], [4, 8]], rtol=1e-5)
