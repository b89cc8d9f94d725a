import numpy as np
import pandas as pd
import pytest

import adaptedgeom as ag
from adaptedgeom.inputs.times._text import days_by_layout

from_paths = ag.FilteredGaussian.from_paths
MONTHS = pd.date_range("2019-01-01", periods=12, freq="MS")
DAYS = pd.date_range("2019-12-20", periods=12, freq="5D")
CLEAR = [
    list(MONTHS.strftime("%b")),
    list(MONTHS.strftime("%B").str.upper()),
    list(MONTHS[2:7].strftime("%b")),
    [f"t{i}" for i in range(1, 13)],
    [f"week {i}" for i in range(1, 13)],
    [str(i) for i in range(1, 13)],
    ["-1", "0", "0.5", "2", "10"],
    ["t-2", "t-1", "t", "t+1"],
    [f"{day.month}/{day.day}/{day.year}" for day in DAYS],
    *(
        list(DAYS.strftime(f))
        for f in ("%d.%m.%Y", "%d/%m/%y", "%Y-%m-%d", "%d %b %Y", "%b %d, %Y")
    ),
    *(list(MONTHS.shift(6).strftime(f)) for f in ("%b %Y", "%m/%Y", "%m.%Y", "%YM%m", "%d.%m.%Y")),
    ["Q3 2019", "Q4 2019", "Q1 2020", "Q2 2020"],
    ["2020.1", "2020.2", "2020.9", "2020.10"],
    ["Mon", "Tue", "Wed", "Thu", "Fri"],
    [f"{hour}:00" for hour in range(24)],
    ["9am", "11am", "12pm", "1pm"],
    ["1M", "3M", "1Y", "10Y"],
    ["2020-10-25 02:30+02:00", "2020-10-25 02:15+01:00", "2020-10-25 03:00+01:00"],
]
NATURAL = [
    ["Nov", "Dec", "Jan", "Feb"],
    list(MONTHS.shift(6).strftime("%b")),
    ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"],
    ["22:00", "23:00", "0:00", "1:00"],
    ["before", "during", "after"],
    ["lag3", "lag2", "lag1"],
    ["T-3", "T-2", "T-1"],
    ["a", "b", "c"],
    ["30.01", "31.01", "01.02"],
]


def tables(labels):
    values = np.random.default_rng(0).normal(size=(60, len(labels))).cumsum(axis=1)
    wide = pd.DataFrame(values, columns=labels)
    long = wide.reset_index(names="run").melt("run", var_name="when")
    return from_paths(values), wide, long


def assert_same(x, expected, labels):
    assert list(x.times) == labels
    assert ag.distance(x, expected) < 1e-9


@pytest.mark.parametrize("labels", CLEAR, ids=lambda labels: labels[0])
def test_text_that_was_sorted_is_put_back_in_order(labels):
    expected, wide, long = tables(labels)
    pivoted = long.pivot(index="run", columns="when")
    for x in (
        from_paths(wide),
        from_paths(pivoted["value"]),
        from_paths(pivoted),
        from_paths(wide.set_axis(pd.CategoricalIndex(labels), axis=1)),
        from_paths(long.groupby(["run", "when"]).mean()),
        from_paths(long.astype({"when": "category"}), path="run", time="when"),
        from_paths(long.sample(frac=1, random_state=0), path="run", time="when"),
        from_paths([row for _, row in pivoted["value"].iterrows()]),
        ag.FilteredGaussian.from_covariance(pivoted["value"].cov(), wide.mean()),
        ag.FilteredGaussian(expected.factor, pivoted["value"].mean()),
    ):
        assert_same(x, expected, labels)


@pytest.mark.parametrize("labels", NATURAL, ids=lambda labels: labels[0])
def test_text_in_its_natural_order_stays(labels):
    expected, wide, long = tables(labels)
    assert_same(from_paths(wide), expected, labels)
    assert_same(from_paths(long, path="run", time="when"), expected, labels)


@pytest.mark.parametrize("labels", [list(DAYS.strftime("%Y-%m-%d")), list(DAYS)])
def test_dates_newest_first_are_reversed(labels):
    expected, wide, _ = tables(labels)
    assert_same(from_paths(wide.iloc[:, ::-1]), expected, labels)


def test_an_ordered_categorical_settles_any_order():
    labels = ["Nov", "Dec", "Jan", "Feb"]
    expected, _, long = tables(labels)
    long["when"] = pd.Categorical(long["when"], labels, ordered=True)
    assert_same(from_paths(long[::-1], path="run", time="when"), expected, labels)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["1/2/2020", "1/3/2020", "10/1/2020", "2/1/2020"], "day first and month first"),
        (["Dec", "Feb", "Jan", "Nov"], "cycle"),
        (["Fri", "Mon", "Sat", "Sun", "Thu", "Tue", "Wed"], "cycle"),
        (["d3", "d2", "d1"], "count down"),
    ],
)
def test_an_ambiguous_order_is_refused_without_advice_to_sort(labels, cause):
    with pytest.raises(ValueError, match=cause) as error:
        from_paths(tables(labels)[1])
    assert "sort" not in str(error.value)


def test_unknown_words_in_alphabetical_order_warn():
    with pytest.warns(UserWarning, match="alphabetical order"):
        from_paths(tables(["autumn", "spring", "summer", "winter"])[1])


@pytest.mark.parametrize("text", ["1.2.345", "1.2.9999", "001.2.2020", "1.002.2020"])
def test_fields_of_other_lengths_are_no_date(text):
    assert not days_by_layout(text)
