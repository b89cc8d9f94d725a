"""Tables as spreadsheets leave them."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.learning import VARModels

PATHS = ag.models.ar(0.5, 1.0, 12).sample(20, rng=0)[..., 0]
WIDE = pd.DataFrame(PATHS, pd.RangeIndex(20, name="id"), [f"t{t}" for t in range(12)])
LONG = pd.DataFrame(PATHS).rename_axis(index="id", columns="t").stack().rename("y").reset_index()


def with_blanks(frame, **options):
    lines = frame.to_csv(index="index_col" in options).splitlines()
    blank = "," * (lines[0].count(",") + 2)
    lines = [line + ",," for line in lines]
    return pd.read_csv(io.StringIO("\n".join([*lines[:2], blank, *lines[2:], blank])), **options)


@pytest.mark.parametrize("table", [with_blanks(WIDE, index_col=0), with_blanks(LONG)])
def test_paths_and_recordings(table):
    expected = ag.FilteredGaussian.from_paths(PATHS)
    assert ag.distance(ag.FilteredGaussian.from_paths(table), expected) < 1e-9
    found, wanted = (VARModels(1).fit_transform(each) for each in (table, PATHS))
    assert max(map(ag.distance, found, wanted)) < 1e-9


def test_covariances_weights_and_observations():
    cov = with_blanks(WIDE.iloc[:, :3].cov(), index_col=0)
    x = ag.FilteredGaussian.from_covariance(cov)
    assert_allclose(x.covariance(), np.cov(PATHS[:, :3].T))
    weights = with_blanks(pd.DataFrame({"w": [3, 1]}, ["b", "a"]), index_col=0)
    assert_allclose(ag.barycenter({"a": x, "b": x}, weights).weights, [0.25, 0.75])
    values = with_blanks(pd.DataFrame({"x": [1.0, 2.0]}, ["t0", "t2"]), index_col=0)
    assert x.logpdf(values) == x.logpdf([1.0, np.nan, 2.0])


def test_a_column_of_times_is_no_channel():
    frame = with_blanks(pd.DataFrame({"t": range(12), "y": PATHS[0]}))
    assert ag.distance(ag.stationary.fit_var(frame, 1), ag.stationary.fit_var(PATHS[0], 1)) < 1e-9


def test_two_spellings_of_one_path_are_named():
    table = LONG.assign(id=[f"site {k}" for k in LONG.id])
    table.loc[3:6, "id"] = " Site 0 "
    with pytest.raises(ValueError, match="ragged.*'site 0' and ' Site 0 ' count as two paths"):
        ag.FilteredGaussian.from_paths(table)


def test_an_empty_column_beside_the_observations_is_no_variable():
    x = ag.models.var(np.eye(2) / 2, np.eye(2), 3)
    values = pd.DataFrame({"a": [1.0, 2.0, 0.0], "notes": np.nan, "b": [0.5, np.nan, 1.0]})
    assert x.logpdf(values) == x.logpdf(values[["a", "b"]].to_numpy())


def test_a_mean_and_a_list_of_paths():
    frames = [with_blanks(pd.DataFrame({"y": path[:3]})) for path in PATHS]
    assert_allclose(ag.FilteredGaussian(np.eye(3), frames[0]).mean.ravel(), PATHS[0, :3])
    found, expected = map(ag.FilteredGaussian.from_paths, (frames, PATHS[:, :3]))
    assert ag.distance(found, expected) < 1e-9


@pytest.mark.parametrize("size", [2, 3, 6])
def test_a_missing_value_of_a_mean_is_no_blank(size):
    mean = pd.Series([np.nan, *range(1, size)])
    with pytest.raises(ValueError, match="mean has a NaN"):
        ag.FilteredGaussian(np.eye(6), mean, state_dim=2)


@pytest.mark.parametrize("index", [pd.RangeIndex(3), pd.Index([2001, 2002, 2003], name="year")])
def test_the_labels_are_those_of_the_table_without_blanks(index):
    clean = pd.DataFrame({"y": [1.0, 2.0, 3.0]}, index)
    read = with_blanks(clean, **({"index_col": 0} if index.name else {}))
    pd.testing.assert_frame_equal(without_blanks(read), clean)


def test_an_empty_column_with_two_headings_goes_only_if_both_are_blank():
    labels = [("a", "x"), ("b", "Unnamed: 1_level_1"), ("Unnamed: 2_level_0", "Unnamed: 2_level_1")]
    frame = pd.DataFrame([[1.0, np.nan, np.nan]], columns=pd.MultiIndex.from_tuples(labels))
    assert list(without_blanks(frame, keep_columns=True)) == labels[:2]
