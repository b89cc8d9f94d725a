"""The data and the regressors that go into a statsmodels fit, and those that follow it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from adaptedgeom.inputs.statsmodels._endog import joined, read_columns
from adaptedgeom.inputs.statsmodels._filter import final_state
from adaptedgeom.models import from_statsmodels

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ValueWarning", "ignore:No supported index"
)
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=["y", "a", "b"])


def regression(index):
    data = DATA.set_axis(index)
    return sm.tsa.SARIMAX(data.y, data[["a", "b"]], order=(1, 0, 0)).filter([1, 2, 0, 1])


def differenced(levels, d):
    return sm.tsa.SARIMAX(levels, order=(1, d, 0), simple_differencing=True).filter([0.5, 1])


def test_a_row_of_regressors_is_read_by_name():
    x = from_statsmodels(regression(DATA.index), 1, exog=pd.Series({"b": 10.0, "a": 1.0}))
    assert_allclose(x.mean, [[21]])


def test_regressors_without_the_times_of_a_forecast():
    results = regression([f"row {k}" for k in range(30)])
    future = pd.DataFrame({"a": [1.0, 2.0], "b": 0.0})
    dated = future.set_axis(pd.to_datetime(["2020-01-02", "2020-01-01"]))
    assert_allclose(from_statsmodels(results, 2, exog=future.set_axis([9, 4])).mean, [[1], [2]])
    assert_allclose(from_statsmodels(results, 2, exog=dated).mean, [[2], [1]])


@pytest.mark.parametrize("order", [1, 2])
def test_the_times_of_a_differenced_fit_follow_the_levels(order):
    levels = DATA.y.set_axis(pd.Index(list(range(30))))
    assert list(from_statsmodels(differenced(levels, order), 2).times) == [30, 31]


def test_no_differences_leave_the_forecast_as_it_is():
    expected = ag.models.ar(0.5, 1.0, 3)
    assert_allclose(from_statsmodels(differenced(DATA.y, 0), 3).covariance(), expected.covariance())


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_the_last_state_is_that_of_the_filter_in_any_units(unit):
    """The sample is so short that the initial state still matters."""

    def filtered(unit):
        sizes = unit * np.array([1.0, 50.0])
        model = sm.tsa.statespace.MLEModel(DATA.to_numpy()[:3, :2] * sizes, k_states=2)
        model["design"], model["obs_cov"] = [[1, 0.5], [20, 40]], np.diag(sizes**2)
        model["transition"], model["selection"] = [[0.9, 0.1], [0, 0.8]], np.eye(2)
        model["state_cov"] = 0.1 * unit**2 * np.eye(2)
        model["obs_intercept"], model["state_intercept"] = sizes[:, None], [[unit], [-unit]]
        model.initialize_known(unit * np.array([3.0, -2.0]), 0.5 * unit**2 * np.eye(2))
        return model.ssm.filter()

    (mean, cov), expected = final_state(filtered(unit)), filtered(1.0)
    assert_allclose(mean / unit, expected.filtered_state[:, -1])
    assert_allclose(cov / unit**2, expected.filtered_state_cov[..., -1])


@pytest.mark.parametrize(
    ("options", "n_parameters"),
    [
        ({}, 2),
        ({"trend": "add", "damped_trend": True}, 5),
        ({"trend": "add", "seasonal": "add", "seasonal_periods": 4}, 9),
    ],
)
def test_the_noise_of_holt_winters_allows_for_its_parameters(options, n_parameters):
    model = sm.tsa.ExponentialSmoothing(DATA.y, initialization_method="heuristic", **options)
    results = model.fit(
        smoothing_level=0.5,
        smoothing_trend=0.1,
        smoothing_seasonal=0.1,
        damping_trend=0.9,
        optimized=False,
    )
    variance = from_statsmodels(results, 1).covariance().item()
    assert variance == pytest.approx(results.sse / (30 - n_parameters))


def test_an_empty_column_beside_endog_is_dropped():
    table, _ = read_columns(DATA.assign(note=np.nan), ["y", "a", "b"], 3)
    assert_array_equal(table, DATA)


def test_later_data_continue_labels_that_are_no_times():
    sample = pd.Series([1.0, 2.0], ["one", "two"])
    assert joined(sample, np.array([3.0])).to_dict() == {0: 1, 1: 2, 2: 3}
    assert joined(sample, pd.Series({"three": 3.0})).to_dict() == {"one": 1, "two": 2, "three": 3}
    with pytest.raises(ValueError, match="does not follow"):
        joined(sample, pd.Series({"two": 3.0}))


ERRORS = {
    "exog was given, but the model has no": lambda: from_statsmodels(
        differenced(DATA.y, 0), 1, exog=[1.0]
    ),
    "a VAR without lags": lambda: from_statsmodels(sm.tsa.VAR(DATA).fit(0), 2),
    "one of its last 1 levels is missing": lambda: from_statsmodels(
        differenced(np.append(DATA.y, np.nan), 1), 2
    ),
    "no more observations than parameters": lambda: from_statsmodels(
        sm.tsa.Holt(DATA.y[:4], initialization_method="legacy-heuristic").fit(
            0.5, 0.1, optimized=False
        ),
        2,
    ),
    r"endog has shape \(30, 3\)": lambda: read_columns(DATA.to_numpy(), None, 2),
    "off the even grid of the sample": lambda: joined(
        pd.Series(1.0, [0.0, 2.0, 4.0]), pd.Series(1.0, [5.0, 6.0, 7.0])
    ),
}


@pytest.mark.parametrize("message", ERRORS)
def test_an_error_names_its_cause(message):
    with pytest.raises(ValueError, match=message):
        ERRORS[message]()


def test_later_data_may_be_in_another_time_zone():
    whole = pd.Series(np.arange(5.0), pd.date_range("2020", periods=5, tz="Europe/Oslo"))
    pd.testing.assert_series_equal(joined(whole[:3], whole[3:].tz_convert("UTC")), whole)


def test_one_regressor_of_a_cointegration_may_be_a_vector():
    from statsmodels.tsa.vector_ar.vecm import VECM

    levels, z = DATA[["y", "a"]].cumsum().to_numpy(), DATA.b.to_numpy()
    expected = VECM(levels, exog_coint=z[:, None]).fit().predict(2, exog_coint_fc=np.ones((2, 1)))
    results = VECM(levels, exog_coint=DATA.b).fit()
    assert_allclose(from_statsmodels(results, 2, exog_coint=[1.0, 1.0]).mean, expected)
