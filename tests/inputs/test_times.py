"""Labels that say when a value was observed."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.inputs.times._calendar import from_calendar_codes

NILE = sm.datasets.nile.load_pandas().data.volume.to_numpy()
AR = ag.models.ar(0.5, 1.0, 8)


def forecast(index, n_times=20):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = sm.tsa.ARIMA(pd.Series(NILE[:80], index[:80]), order=(1, 0, 1)).fit()
    return ag.models.from_statsmodels(results, n_times)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(list(range(1871, 1971))),
        pd.Index(np.arange(1871.0, 1971.0)),
        pd.Index(list(range(0, 500, 5))),
        pd.Index(np.round(1990 + np.arange(100) / 12, 3)),
        pd.date_range("2000-01-01", periods=100, freq="MS") + pd.Timedelta(days=14),
        pd.Index([f"{2000 + k // 4}Q{k % 4 + 1}" for k in range(100)]),
        pd.to_timedelta(np.arange(100) * 15, "min"),
    ],
)
def test_any_evenly_spaced_index_is_continued(index):
    values = pd.Series(NILE[89:91], index[89:91])
    assert forecast(index).logpdf(values) == pytest.approx(-12.708, abs=1e-3)


@pytest.mark.parametrize(
    "index",
    [
        [1951, 1953],
        [1951, 1952, 1955],
        pd.PeriodIndex(["2000Q1", "2000Q3", "2001Q1"], freq="Q"),
        pd.to_datetime(["2000-01-31", "2000-02-29", "2000-04-30"]),
    ],
)
def test_labels_that_skip_need_times(index):
    with pytest.raises(ValueError, match="skip from.*with_labels"):
        AR.condition(pd.Series(1.0, index))


def test_even_labels_are_the_first_times():
    for index in [1951, 1952, 1953], pd.bdate_range("2021-01-07", periods=3):
        assert AR.logpdf(pd.Series(1.0, index)) == AR.logpdf([1.0] * 3)


def test_shifted_dates_warn_and_say_how_to_cut():
    x, y, z = (
        AR.with_labels(times=pd.period_range(start, periods=8, freq="Q"))
        for start in ("2004Q1", "2004Q3", "2006Q3")
    )
    dated = y.with_labels(times=y.times.to_timestamp())
    for call in lambda: ag.barycenter([z, y, x]), lambda: ag.distance(dated, x):
        with pytest.warns(UserWarning, match=r"window\(2, None\).*window\(0, 6\)"):
            call()
    assert ag.barycenter([x.window(2, None), y.window(0, 6)]).process.times.equals(x.times[2:])
    assert ag.distance(x, z) == 0


def test_a_quarterly_value_belongs_to_the_last_month(rng):
    months = pd.period_range("2010-01", "2019-10", freq="M")
    monthly = pd.DataFrame(rng.normal(size=(len(months), 2)), months, ["a", "b"])
    quarters = pd.period_range("2010Q1", "2019Q3", freq="Q")
    quarterly = pd.DataFrame({"gdp": rng.normal(size=len(quarters))}, quarters)
    model = sm.tsa.DynamicFactorMQ(monthly, endog_quarterly=quarterly)
    x = ag.models.from_statsmodels(model.smooth(model.start_params), 6)
    ag.save(file := io.BytesIO(), ag.geodesic(x, x)(0.5).select(["a", "b", "gdp"]))
    expected = x.logpdf([[np.nan] * 3, [np.nan, np.nan, 1.5]])
    for label in pd.Period("2019Q4"), "2019Q4", pd.Timestamp("2019-10-01"), pd.Period("2019-12"):
        value = pd.Series([1.5], [label], name="gdp")
        for process in x, ag.load(io.BytesIO(file.getvalue())):
            assert process.logpdf(value) == pytest.approx(expected)
    both = {"gdp": {pd.Period("2019Q4"): 1.5}, "a": {pd.Period("2019-11"): 0.5}}
    assert_allclose(x.condition(both).mean[[1, 0], [2, 0]], [1.5, 0.5])


@pytest.mark.parametrize(
    "labels", [pd.array([201911, None, 202001], "Int64"), pd.array(["Q1 2020", None, "Q3 2020"])]
)
def test_calendar_codes_with_a_missing_one_stay_as_they_are(labels):
    index = pd.Index(labels)
    assert from_calendar_codes(index) is index


def test_a_skip_is_judged_in_steps_and_named_by_its_ends():
    assert AR.logpdf(pd.Series(1.0, [1950, 1960, 1970])) == AR.logpdf([1.0] * 3)
    with pytest.raises(ValueError, match="skip from 1960 to 1980"):
        AR.logpdf(pd.Series(1.0, [1950, 1960, 1980]))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([201901, 202001, 202101]),
        pd.MultiIndex.from_product([[2020], [11, 12], [1, 2]]),
        pd.MultiIndex.from_product([["a", "b"], [3, 4]]),
    ],
)
def test_even_codes_and_other_levels_than_a_year_and_its_part_stay_as_they_are(index):
    assert from_calendar_codes(index) is index
