"""A polars frame gives what the same pandas frame does."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom import learning, stationary, stats
from adaptedgeom.inputs.tables._polars import from_polars

VALUES = np.random.default_rng(0).normal(size=(30, 4, 2)) * [1, 5]
CHANNELS = dict(zip("ab", VALUES.reshape(-1, 2).T))
LONG = {"id": np.repeat(np.arange(30), 4), "t": np.tile(np.arange(4), 30), **CHANNELS}
SWAPPED = {"b": VALUES[0, :, 1], "a": VALUES[0, :, 0]}
PROCESS = ag.FilteredGaussian.from_paths(pd.DataFrame(LONG))


def dated(step=1, order="ab"):
    """The channels beside their dates, the newest first."""
    first = datetime.date(2020, 1, 1)
    dates = [first - datetime.timedelta(step * k) for k in range(120)]
    return {"date": dates, **{name: CHANNELS[name] for name in order}}


def compared(x, y):
    return stats.compare_recordings(x, y, 1, n_resamples=19, rng=0).distance


def from_paths(paths):
    return ag.FilteredGaussian.from_paths(paths).covariance()


CALLS = {
    "long frame": lambda frame: from_paths(frame(LONG)),
    "list of paths": lambda frame: from_paths(
        [*(frame(dict(zip("ab", path.T))) for path in VALUES), frame(SWAPPED)]
    ),
    "condition": lambda frame: PROCESS.condition(frame(SWAPPED).head(2)).mean,
    "logpdf": lambda frame: PROCESS.logpdf(frame(SWAPPED)),
    "fit": lambda frame: stationary.fit_var(frame(dated()), 1).autocovariance(1),
    "comparison": lambda frame: compared(pd.DataFrame(dated()), frame(dated(order="ba"))),
    "recenter": lambda frame: learning.recenter([frame(dated())], [0])[0],
}


@pytest.mark.parametrize("frame", [pl.DataFrame, pl.LazyFrame])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_recorded_values_are_read_by_their_labels(call, frame):
    assert_allclose(call(frame), call(pd.DataFrame), atol=1e-12)


@pytest.mark.parametrize("dtype", [pl.Int16, pl.UInt8, pl.Int128, pl.Float32, pl.Decimal(9, 2)])
@pytest.mark.filterwarnings("ignore:.* are missing")
@pytest.mark.parametrize("gap", [3, None])
def test_every_kind_of_number_is_a_channel(dtype, gap):
    cells = [1, 4, 2, gap, *np.random.default_rng(0).integers(9, size=200).tolist()]
    found = stationary.fit_var(pl.DataFrame({"a": cells}).cast(dtype), 1)
    assert ag.distance(found, stationary.fit_var(pd.DataFrame({"a": cells}), 1)) < 1e-7


def test_a_column_of_recordings_is_a_sequence_of_them():
    fit = learning.VARModels(0).fit_transform
    recordings = VALUES.reshape(3, -1)
    column = pl.Series(recordings.tolist())
    assert from_polars(column) is column
    for found, expected in zip(fit(column), fit(recordings), strict=True):
        assert ag.distance(found, expected) < 1e-7


def test_different_rates_are_refused():
    with pytest.raises(ValueError, match="different rates"):
        compared(pl.DataFrame(dated()), pl.DataFrame(dated(step=7)))


def test_the_default_names_of_polars_are_no_labels():
    assert_allclose(PROCESS.logpdf(pl.DataFrame(VALUES[0])), PROCESS.logpdf(VALUES[0]))
    assert stationary.fit_var(pl.DataFrame(VALUES[:, 0]), 1).names is None


@pytest.mark.parametrize("dtype", [pl.Enum(["40", "10", "20"]), pl.Categorical])
def test_a_covariate_keeps_its_name_and_its_categories(dtype):
    doses, means = ["10", "20", "40"] * 4, [0.0, 2.0, 0.5] * 4
    xs = [stationary.ar(0.5, 1.0, mean=mean) for mean in means]
    fit = stats.regress(xs, pl.Series("dose", doses, dtype))
    assert fit.summary(n_resamples=9, rng=0).effect["dose"] == pytest.approx(2)
    if dtype != pl.Categorical:
        assert list(fit.to_frame().dose.sort_values().unique()) == ["40", "10", "20"]


def test_scores_of_a_named_frame_cover_the_whole_horizon():
    found, expected = (
        PROCESS.crps(frame(SWAPPED).head(2)) for frame in (pl.DataFrame, pd.DataFrame)
    )
    assert_allclose(found, expected)
