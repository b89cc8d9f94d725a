"""Fitted statsmodels models become processes, and processes run on data there."""

import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom import stationary
from adaptedgeom.stationary.adapters._process_model import ProcessModel

DATA = sm.datasets.macrodata.load_pandas().data[["infl", "tbilrate"]]
DATA = DATA.set_axis(pd.period_range("1959Q1", periods=len(DATA), freq="Q"))


def test_an_arma_runs_as_statsmodels_own():
    series = DATA.infl.mask(np.arange(len(DATA)) == 50)
    expected = sm.tsa.ARIMA(series, order=(1, 0, 1)).filter([4.0, 0.9, -0.5, 5.0])
    found = stationary.to_statsmodels(stationary.arma(0.9, -0.5, 5**0.5, 4.0), series[::-1])
    assert found.llf == pytest.approx(expected.llf)
    assert_allclose(found.get_forecast(5).conf_int(), expected.get_forecast(5).conf_int())
    assert found.forecast(5).index.equals(expected.forecast(5).index)
    assert_allclose(
        found.test_normality("jarquebera"), expected.test_normality("jarquebera"), atol=1e-5
    )
    assert "Log Likelihood" in str(found.summary()) and found.plot_diagnostics().axes
    plt.close("all")
    assert pickle.loads(pickle.dumps(found)).llf == found.llf


def test_a_barycenter_of_several_variables():
    fits = (stationary.from_statsmodels(sm.tsa.VAR(part).fit(2)) for part in (DATA[:99], DATA[99:]))
    s = ag.barycenter(fits).process
    found = stationary.to_statsmodels(s, DATA[:40][["tbilrate", "infl"]]).append(DATA[40:45])
    x = s.on_horizon(48)
    assert found.llf == pytest.approx(x.logpdf(DATA[:45]))
    assert_allclose(found.forecast(3), x.condition(DATA[:45]).mean[45:])
    assert_allclose(ag.models.from_statsmodels(found, 3).mean, found.forecast(3))
    with pytest.raises(ValueError, match="takes for zero"):
        stationary.to_statsmodels(s.transform(1e-7), 1e-7 * DATA)


def test_an_intercept_and_measurement_errors_are_read(rng):
    model = sm.tsa.SARIMAX(rng.normal(size=20), order=(1, 0, 0), trend="c", measurement_error=True)
    s = stationary.from_statsmodels(model.filter([1.0, 0.5, 2.0, 3.0]))
    assert_allclose(s.mean, 2)
    assert_allclose(s.autocovariance([0, 1, 2]).ravel(), [6, 2, 1])


@pytest.mark.parametrize(
    ("options", "params", "message"),
    [
        ({"exog": np.arange(20.0)}, [1, 0.5, 1], "has regressors"),
        ({"trend": "t"}, [1, 0.5, 1], "has a trend"),
        ({"enforce_stationarity": False}, [1.5, 1], "results"),
    ],
)
def test_models_that_are_not_stationary_are_refused(rng, options, params, message):
    results = sm.tsa.SARIMAX(rng.normal(size=20), order=(1, 0, 0), **options).filter(params)
    with pytest.raises(ValueError, match=f"{message}.*(stationary|stable)"):
        stationary.from_statsmodels(results)


def test_nearly_collinear_impacts_keep_the_processes_own_noises():
    s = ag.StationaryGaussian(np.diag([0.5, -0.5]), [[1, 0], [1, 1e-7]], 1e4 * np.eye(2))
    assert_allclose(ProcessModel(np.zeros((3, 2)), s)["state_cov"], np.eye(2))


def test_what_statsmodels_cannot_run(monkeypatch):
    with pytest.raises(ValueError, match="continuous time, but statsmodels needs discrete steps"):
        stationary.to_statsmodels(stationary.matern(0.5, 1.0), [1.0])
    monkeypatch.setitem(sys.modules, ProcessModel.__module__, None)
    with pytest.raises(ImportError, match="pip install statsmodels"):
        stationary.to_statsmodels(stationary.ar(0.5, 1.0), [1.0])
