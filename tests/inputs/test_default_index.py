"""The labels 0, 1, 2 are times if someone chose them, and row numbers if pandas did."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from adaptedgeom import stationary

X = stationary.matern(1.5, 2.0).at([0, 0.5, 1, 1.5, 2])
VALUES = [1.0, -1.0, 3.0]
SPREAD = [1.0, np.nan, -1.0, np.nan, 3.0]
FRAME = pd.DataFrame({"t": [0, 1, 2], "x": VALUES})
CHOSEN = {
    "set_index": FRAME.set_index("t").x,
    "frame": FRAME.set_index("t"),
    "named range": pd.Series(VALUES, pd.RangeIndex(3, name="hour")),
    "written out": pd.Series(VALUES, [0, 1, 2]),
    "dict": dict(enumerate(VALUES)),
    "nested dict": {"x": dict(enumerate(VALUES))},
    "dict of series": {"x": FRAME.set_index("t").x},
}


@pytest.mark.parametrize("form", CHOSEN)
def test_chosen_labels_are_times(form):
    values = CHOSEN[form]
    assert_allclose(X.condition(values).mean, X.condition(SPREAD).mean)
    assert X.logpdf(values) == pytest.approx(X.logpdf(SPREAD))
    assert_allclose(X.crps(values).ravel(), X.crps(SPREAD))


def test_noise_and_several_paths():
    noise = FRAME.set_index("t").x ** 2
    assert X.logpdf(SPREAD, noise) == pytest.approx(X.logpdf(SPREAD, np.square(SPREAD)))
    long = pd.concat({"a": FRAME.set_index("t"), "b": -FRAME.set_index("t")}, names=["id"])
    for paths in long, long.x.unstack(), [CHOSEN["set_index"], -CHOSEN["set_index"]]:
        assert_allclose(X.logpdf(paths), [X.logpdf(SPREAD)] * 2)


def test_the_default_index_goes_by_position():
    for values in FRAME.x, {"x": VALUES}:
        assert_allclose(X.condition(values).mean, X.condition(VALUES).mean)
    written_out = pd.Series(np.arange(5.0), list(range(5)))
    assert X.logpdf(written_out) == X.logpdf(written_out.to_numpy())
    years = X.with_labels(times=range(2020, 2025))
    assert years.logpdf(CHOSEN["written out"]) == X.logpdf(VALUES)


@pytest.mark.parametrize("form", CHOSEN)
def test_beside_dates_the_labels_count_steps(form):
    dated = X.with_labels(times=pd.date_range("2020", periods=5))
    assert dated.logpdf(CHOSEN[form]) == X.logpdf(VALUES)


def test_a_row_without_a_name_is_the_first():
    x = stationary.var(0.5 * np.eye(2), np.eye(2), names=["a", "b"]).on_horizon(3)
    posterior = x.with_labels(times=[-1, 0, 1]).condition({"b": 2.0, "a": 1.0})
    assert_allclose(posterior.mean[0], [1, 2])


def test_numbers_that_are_partly_times_warn():
    with pytest.warns(UserWarning, match="taken for row numbers"):
        X.condition(pd.Series([1.0, 2.0, 3.0, 4.0], [0, 1, 2, 3]))


@pytest.mark.parametrize("times", [[1, 2, 3], [0, 0.5, 1], [0.5, 1.5, 2.5]])
def test_chosen_labels_that_are_not_the_times_are_refused(times):
    x, values = ag.models.ar(0.5, 1.0, 3).with_labels(times=times), CHOSEN["set_index"]
    coupling = ag.couple(x, x)
    with pytest.raises(ValueError, match="not one of the process's times"):
        x.condition(values)
    for call in (
        lambda: coupling.transport(values),
        lambda: coupling.transport(pd.DataFrame([values, values])),
        lambda: ag.FilteredGaussian(np.eye(3), values, times=times),
        lambda: ag.FilteredGaussian(np.eye(3), CHOSEN["dict"], times=times),
    ):
        with pytest.raises(ValueError, match="do not match the times"):
            call()
    assert_allclose(np.ravel(coupling.transport(FRAME.x)), VALUES)


def test_times_from_zero_are_times():
    mean = pd.Series(VALUES, [5, 6, 7])
    with pytest.raises(ValueError, match="do not match the times"):
        ag.FilteredGaussian(np.eye(3), mean, times=[0, 1, 2])
    assert_array_equal(ag.FilteredGaussian(np.eye(3), mean, times=FRAME.index).mean.ravel(), VALUES)


def test_a_process_keeps_chosen_labels(rng):
    for index, kept in (pd.RangeIndex(3, name="t"), True), (pd.RangeIndex(3), False):
        paths = [pd.Series(path, index) for path in rng.normal(size=(9, 3))]
        for x in (
            ag.FilteredGaussian.from_paths(paths),
            ag.FilteredGaussian(np.eye(3), paths[0]),
            ag.FilteredGaussian.from_covariance(pd.DataFrame(np.eye(3), index, index)),
        ):
            assert x.times.equals(index) if kept else x.times is None


def test_a_chosen_index_leaves_a_column_of_numbers_a_channel(rng):
    frame = pd.DataFrame({"day": rng.permutation(60), "y": rng.normal(size=60)})
    assert stationary.fit_var(frame, 1).names == ("y",)
    assert stationary.fit_var(frame.rename_axis("t"), 1).names == ("day", "y")
    dated = frame.assign(day=pd.date_range("2020", periods=60)).rename_axis("row")
    assert stationary.fit_var(dated, 1).names == ("y",)


def test_future_regressors_with_chosen_labels(rng):
    data = pd.DataFrame(rng.normal(size=(23, 2)), pd.RangeIndex(23, name="t"), ["y", "z"])
    results = sm.tsa.SARIMAX(data.y[:20], data.z[:20]).filter([2.0, 0.5, 1.0])
    expected = results.forecast(3, exog=data.z[20:])
    for exog in data.z[20:][::-1], data.z[20:].reset_index(drop=True):
        assert_allclose(ag.models.from_statsmodels(results, 3, exog=exog).mean.ravel(), expected)
    with pytest.raises(ValueError, match="do not match the times"):
        ag.models.from_statsmodels(results, 3, exog=data.z[:3])


def test_a_fan_draws_chosen_labels_before_its_horizon():
    x = ag.models.ar(0.5, 1.0, 4).with_labels(times=[3, 4, 5, 6])
    ax = ag.plotting.plot_fan(x, realised=CHOSEN["set_index"])
    drawn = [np.column_stack(line.get_data()).tolist() for line in ax.lines]
    plt.close(ax.figure)
    assert FRAME.to_numpy().tolist() in drawn


def test_columns_whose_times_have_different_names_are_still_chosen():
    x = stationary.var(0.5 * np.eye(2), np.eye(2), names=["a", "b"]).on_horizon(3)
    columns = {"a": CHOSEN["set_index"], "b": CHOSEN["named range"]}
    mean = ag.FilteredGaussian(x.factor, columns, 2, times=[0, 1, 2]).mean
    assert_array_equal(mean.T, [VALUES, VALUES])
    with pytest.raises(ValueError, match="do not match the times"):
        ag.FilteredGaussian(x.factor, columns, 2, times=[1, 2, 3])
