"""Each kind of unusable input gets an error or a warning that names its cause."""

import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor

import adaptedgeom as ag
from adaptedgeom.inputs.covariances._roots import cholesky_factor
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.series._collections import read_recordings
from adaptedgeom.inputs.tables._covariate import Covariate
from adaptedgeom.inputs.tables._covariates import read_covariates
from adaptedgeom.inputs.times._even_grid import even_grid
from adaptedgeom.inputs.times._grid import days_since, read_grid
from adaptedgeom.inputs.times._order import time_order

VALUES = np.random.default_rng(0).normal(size=(40, 4))
FRAME = pd.DataFrame(VALUES)
DAYS = pd.date_range("2020-01-01", periods=3)
SCALAR = ag.models.ar(0.5, 1.0, 3)
PAIR = ag.models.var([np.eye(2) / 2], np.eye(2), 3).with_labels(names=["a", "b"])
MONTHLY = SCALAR.with_labels(times=pd.period_range("2020-01", periods=3, freq="M"))
from_paths, fit_var = ag.FilteredGaussian.from_paths, ag.stationary.fit_var


def recordings(data, **columns):
    return read_recordings(data, False, Axes(), None, **columns)


def with_columns(*pairs):
    return from_paths(
        FRAME.iloc[:, : len(pairs)].set_axis(pd.MultiIndex.from_tuples(pairs), axis=1)
    )


def with_levels(*levels, names=None):
    return pd.DataFrame({"x": VALUES[:8, 0]}, pd.MultiIndex.from_product(levels, names=names))


ERRORS = {
    "fitted on 4 features": lambda: ag.models.from_sklearn(
        GaussianProcessRegressor(optimizer=None).fit(VALUES, VALUES[:, 0]), [0, 1]
    ),
    "one square matrix": lambda: cholesky_factor(np.ones((2, 1, 1)), "cov"),
    "names is a set": lambda: PAIR.with_labels(names={"a", "b"}),
    "matrix has 1 labels": lambda: PAIR.transform({"a": 2.0}),
    "X must be an array or a list of series, got float": lambda: recordings(1.0),
    "omit them for this X": lambda: recordings(VALUES, path="id", time="t"),
    "omit them for an array": lambda: from_paths(VALUES, path="id", time="t"),
    "give both path= and time= for a long": lambda: from_paths(FRAME, path=0),
    "give both path= and time=": lambda: recordings(FRAME, time=0),
    "paths is an empty frame": lambda: from_paths(pd.DataFrame()),
    "more than two index levels": lambda: from_paths(with_levels([0, 1], [0, 1], [0, 1])),
    "unclear what the second, 'k', holds": lambda: from_paths(
        with_levels(range(4), [0, 1], names=["year", "k"])
    ),
    "paths repeats the column 1": lambda: from_paths(FRAME.set_axis([0, 1, 1, 2], axis=1)),
    "no column holds 'b' at time 1": lambda: with_columns(("a", 0), ("a", 1), ("b", 0)),
    "'a' and 'A' count as two variables": lambda: with_columns(("a", 0), ("A", 1)),
    "unclear which holds the times": lambda: with_columns((0, 0), (0, 1), (1, 0), (1, 1)),
    "repeats the time 2020-01-01": lambda: MONTHLY.condition(pd.Series(1.0, DAYS[[0, 0]])),
    "repeats the time 7": lambda: SCALAR.condition(pd.Series(1.0, [7, 7])),
    "has 4 rows; give at most 3": lambda: SCALAR.condition(pd.Series(VALUES[0])),
    "2020-01-02 00:00:00, which both fall in the process's time 2020-01": lambda: MONTHLY.condition(
        pd.Series(1.0, DAYS)
    ),
    "column 'note' of series holds": lambda: fit_var(FRAME.assign(note="text")),
    r"series has shape \(10, 4, 4\)": lambda: fit_var(VALUES.reshape(10, 4, 4)),
    "series repeats the time": lambda: fit_var(pd.Series(VALUES[0], DAYS[[0, 1, 1, 2]])),
    "40 channels but only 4 times": lambda: recordings([VALUES.T]),
    "shrinkage.*'auto'": lambda: from_paths(VALUES, shrinkage="best"),
    "has 1 recorded times": lambda: fit_var([np.nan, 1.0, np.nan]),
    r"covariates has shape \(2, 2, 2\)": lambda: read_covariates(np.ones((2, 2, 2)), None, 2),
    "repeats a column": lambda: read_covariates(FRAME.set_axis(list("aabc"), axis=1), None, 40),
    "has 3 rows for 2 processes": lambda: read_covariates(pd.Series([1, 2, 3]), ["a", "b"], 2),
    "day must be a date, as the others are": lambda: days_since(["soon", 3], DAYS[0], "day"),
    "are for dates, but times holds numbers": lambda: read_grid([0, 1], "D", None),
    "give a non-empty vector": lambda: read_grid(np.ones((2, 2)), None, None),
    "has a missing date": lambda: read_grid(DAYS.insert(1, pd.NaT), "D", None),
    "unit must be a fixed length.*got 1;": lambda: read_grid(DAYS, 1, None),
    "unit must be a fixed length.*got '-1D'": lambda: read_grid(DAYS, "-1D", None),
    "origin must be a date": lambda: read_grid(DAYS, "D", "soon"),
    "has a missing time label": lambda: time_order(pd.Index([1.0, np.nan]), "x"),
    "in differing orders": lambda: time_order(pd.Index(["pre", "mid", "post"]), "x", listed=False),
    "x with its gaps": lambda: even_grid(pd.Index([0, 1, 2, 3, 10**13]), "x"),
}
WARNINGS = {
    "read as 40 very short series": lambda: recordings(VALUES[:, :2]),
    "4 channels but only 3 times": lambda: recordings([VALUES[:3]]),
    "'a' and 'A' count as two series": lambda: recordings(
        with_levels(["a", "A"], range(4), names=["id", "t"])
    ),
    "'A' and 'a' count as two categories": lambda: Covariate.of(pd.Series(list("aAaA"), name="g")),
    r"It is read as \(path, time\)": lambda: from_paths(
        with_levels(range(4), [0, 1], names=["year", None])
    ),
    "same numbers in different orders": lambda: PAIR.with_labels(names=["1", "0"]).transform(
        pd.DataFrame(np.eye(2))
    ),
    "They are taken as listed": lambda: time_order(pd.Index(["01/02/2020", "02/01/2020"]), "x"),
}


@pytest.mark.parametrize("message", ERRORS)
def test_an_error_names_its_cause(message):
    with pytest.raises((TypeError, ValueError, MemoryError), match=message):
        ERRORS[message]()


@pytest.mark.parametrize("message", WARNINGS)
def test_a_warning_names_its_cause(message):
    with pytest.warns(UserWarning, match=message):
        WARNINGS[message]()
