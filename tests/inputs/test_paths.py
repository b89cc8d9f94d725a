import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import adaptedgeom as ag

from_paths = ag.FilteredGaussian.from_paths
DATES = pd.date_range("2020-01-01", periods=3, freq="QS")


@pytest.fixture
def paths(rng):
    return rng.normal(size=(40, 3, 2)).cumsum(axis=1)


@pytest.fixture
def long(paths):
    index = pd.MultiIndex.from_product([range(40), DATES], names=["run", "date"])
    return pd.DataFrame(paths.reshape(-1, 2), index, ["gdp", "cpi"]).reset_index()


def test_arrays_give_the_sample_moments(paths):
    x = from_paths(paths)
    assert_allclose(x.mean, paths.mean(axis=0))
    assert_allclose(x.factor, np.linalg.cholesky(np.cov(paths.reshape(40, 6).T)), atol=1e-12)
    assert from_paths(paths[:, :, 0].tolist()).state_dim == 1


def test_a_fixed_start_gives_a_zero_column(paths):
    paths[:, 0] = 0.1
    assert list(from_paths(paths).factor.any(axis=0)) == [False] * 2 + [True] * 4


def test_frames_agree_with_arrays_and_keep_labels(paths, long):
    wide = long.pivot(index="run", columns="date")
    for x in (
        from_paths(long.sample(frac=1, random_state=0), path="run", time="date"),
        from_paths(long.set_index(["run", "date"])),
        from_paths(long.set_index("date"), path="run", time="date"),
        from_paths(long.convert_dtypes(), path="run", time="date"),
        from_paths(wide),
        from_paths(wide.swaplevel(axis=1)),
    ):
        assert ag.distance(x, from_paths(paths)) < 1e-12
        assert x.names == ("gdp", "cpi")
        assert list(x.times) == list(DATES)
    x = from_paths(wide["cpi"])
    assert ag.distance(x, from_paths(paths[:, :, 1])) < 1e-12
    assert list(x.to_frame().index) == list(DATES)


def test_shrinkage_scales_the_correlations(paths):
    sample = np.cov(paths.reshape(40, 6).T)
    expected = 0.7 * sample + 0.3 * np.diag(np.diag(sample))
    assert_allclose(from_paths(paths, shrinkage=0.3).covariance(), expected)


def test_too_few_paths_warn_and_automatic_shrinkage_helps():
    truth = ag.models.ar(0.4, 1.0, 30)
    few = truth.sample(20, rng=0)
    with pytest.warns(ag.SingularCovarianceWarning, match="20 paths are too few.*shrinkage"):
        raw = from_paths(few)
    assert raw.factor.any(axis=0).sum() == 19
    assert ag.distance(from_paths(few, shrinkage="auto"), truth) < 0.6 * ag.distance(raw, truth)
    many = truth.sample(20_000, rng=0)
    assert ag.distance(from_paths(many, shrinkage="auto"), from_paths(many)) < 0.05


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda f: f.assign(cpi=f.cpi.mask(f.index == 7)),
            r"missing.*row \(2, .*2020-04-01.*'cpi'",
        ),
        (lambda f: f.assign(note="a"), "column 'note' of paths holds"),
        (lambda f: f.drop(index=7), "ragged: path 2 has no row at time 2020-04-01"),
        (lambda f: pd.concat([f, f[4:5]]), "several rows for path 1 at time 2020-04-01"),
        (lambda f: f.assign(date=["t11", "t10", "t9"] * 40), "order is unclear"),
        (lambda f: f.assign(run=f.run.mask(f.index == 3)), "no path label in row 3"),
        (lambda f: f.drop(columns="run"), "path='run' is not a column"),
    ],
)
def test_a_bad_long_frame_names_the_place(long, spoil, message):
    with pytest.raises(ValueError, match=message):
        from_paths(spoil(long), path="run", time="date")


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([[1, 2, 3], [1, 2]], "path 1 has 2 times and path 0 has 3"),
        ([[1, 2], [np.nan, 2], [0, 1]], r"NaN.*\(1, 0\)"),
        ([[1, 2], [3, None], [0, 1]], r"NaN.*\(1, 1\)"),
        (np.arange(5.0), "at least two paths"),
        (np.ones((1, 5)), "at least two paths"),
        (pd.DataFrame({"a": [1, 2], "b": [3, None]}), "row 1, column 'b'"),
        (pd.DataFrame({2: [1, 2], 1: [3, 4]}), "not in increasing order"),
    ],
)
def test_other_bad_paths_are_refused(bad, message):
    with pytest.raises(ValueError, match=message):
        from_paths(bad)


def test_a_list_of_frames_is_matched_by_its_labels(paths):
    frames = [pd.DataFrame(path, DATES, ["gdp", "cpi"]) for path in paths]
    frames[1::2] = [frame.iloc[::-1, ::-1] for frame in frames[1::2]]
    for x in from_paths(frames), from_paths(dict(enumerate(frames))):
        assert ag.distance(x, from_paths(paths)) < 1e-12
        assert (x.names, list(x.times)) == (("gdp", "cpi"), list(DATES))
    shifted = [frame.shift(4 * k, freq="QS") for k, frame in enumerate(frames)]
    assert ag.distance(from_paths(shifted), from_paths(paths)) < 1e-12
    with pytest.raises(ValueError, match=r"paths\[1\].*'m1'"):
        from_paths([frames[0], frames[1].rename(columns={"cpi": "m1"})])


@pytest.mark.parametrize(
    "arrange",
    [
        lambda f: f.set_index(["date", "run"]),
        lambda f: (
            f.assign(date=[0, 1, 2] * 40).set_index(["date", "run"]).rename_axis(["time", "path"])
        ),
        lambda f: (
            f.assign(run=f.run.map("s{}".format))
            .set_index(["date", "run"])
            .rename_axis([None, None])
        ),
        lambda f: f,
        lambda f: f.set_index("date"),
        lambda f: f.assign(date=[0, 1, 2] * 40).rename(columns={"run": "id", "date": "t"}),
        lambda f: f.reset_index(names="Unnamed: 0"),
    ],
)
def test_a_long_frame_is_read_where_its_layout_is_clear(paths, long, arrange):
    assert ag.distance(from_paths(arrange(long)), from_paths(paths)) < 1e-12


def test_an_unclear_layout_is_named(long):
    with pytest.raises(ValueError, match="looks like a long frame.*'a' and 'b'.*path= and time="):
        from_paths(long.assign(date=[0, 1, 2] * 40).rename(columns={"run": "a", "date": "b"}))
    with pytest.raises(ValueError, match="unclear what the second, 'k'"):
        from_paths(long.set_index(["date", "run"]).rename_axis(["date", "k"]))


def test_a_column_of_identifiers_is_not_a_time(paths):
    wide = pd.DataFrame(paths[:, :, 0], columns=["t1", "t2", "t3"]).reset_index(names="id")
    assert ag.distance(from_paths(wide), from_paths(paths[:, :, 0])) < 1e-12


def test_dates_down_the_rows_warn_unless_the_columns_are_times(paths):
    days, values = pd.date_range("2020-01-01", periods=40), paths[:, :, 0]
    for sites in ["Oslo", "Bern", "Riga"], ["site1", "site2", "site3"]:
        with pytest.warns(UserWarning, match="down its rows.*paths.T"):
            from_paths(pd.DataFrame(values, days, sites))
    for hours in [0, 1, 2], ["h1", "h2", "h3"], ["08:00", "09:00", "10:00"]:
        assert (
            ag.distance(from_paths(pd.DataFrame(values, days, hours)), from_paths(values)) < 1e-12
        )


def test_the_years_beside_twelve_months_are_not_a_time():
    table = sm.datasets.elnino.load_pandas().data
    assert ag.distance(from_paths(table), from_paths(table.to_numpy()[:, 1:])) < 1e-12


def test_the_row_numbers_of_sorted_groups_are_not_times(paths, long):
    ordered = long.sample(frac=1, random_state=0).reset_index(drop=True).sort_values("date")
    groups = [group[["gdp", "cpi"]] for _, group in ordered.groupby("run")]
    assert ag.distance(from_paths(groups), from_paths(paths)) < 1e-12
    numbered = [pd.DataFrame(path)[:: 1 if k else -1] for k, path in enumerate(paths)]
    assert ag.distance(from_paths(numbered), from_paths(paths)) < 1e-12


def test_automatic_shrinkage_is_that_of_schafer_and_strimmer(rng):
    n = 12
    paths = rng.normal(size=(n, 4)).cumsum(axis=1) * [1e-3, 1, 5, 1e3]
    scores = (paths - paths.mean(axis=0)) / paths.std(axis=0, ddof=1)
    products = np.array([scores[:, i] * scores[:, j] for i in range(4) for j in range(i)])
    variances = n**2 / (n - 1) ** 3 * products.var(axis=1)
    shrinkage = variances.sum() / np.sum(np.tril(np.corrcoef(paths.T), -1) ** 2)
    assert 0 < shrinkage < 1
    expected = np.cov(paths.T) * (1 - shrinkage * (1 - np.eye(4)))
    assert_allclose(from_paths(paths, shrinkage="auto").covariance(), expected)


def test_the_warning_of_too_few_paths_states_the_rank(paths):
    with pytest.warns(ag.SingularCovarianceWarning, match="after its first 3 values"):
        assert np.linalg.matrix_rank(from_paths(paths[:4]).factor) == 3


def test_words_for_times_follow_their_categories_or_the_first_path(paths, long):
    words = ["before", "during", "after"]
    table = long.assign(date=pd.Categorical(words * 40, words)).sample(frac=1, random_state=0)
    frames = [pd.DataFrame(path, words)[:: -1 if k else 1] for k, path in enumerate(paths)]
    for x in from_paths(table, path="run", time="date"), from_paths(frames):
        assert list(x.times) == words
        assert ag.distance(x, from_paths(paths)) < 1e-12


def test_a_measurement_may_be_named_like_a_time_or_a_path(paths, long):
    assert from_paths(long.rename(columns={"cpi": "lead"})).names == ("gdp", "lead")
    assert from_paths(pd.DataFrame(paths[:, :, 0], columns=["start", "run", "end"])).n_times == 3


def test_two_paths_are_enough_to_look_like_a_long_frame():
    frame = pd.DataFrame({"a": [0, 0, 0, 1, 1, 1], "b": [0, 1, 2] * 2, "y": np.arange(6.0)})
    with pytest.raises(ValueError, match="looks like a long frame"):
        from_paths(frame)


def test_a_word_that_heads_two_columns_is_named(paths):
    with pytest.raises(ValueError, match="repeats the column noon"):
        from_paths(pd.DataFrame(paths[:, :, 0], columns=["dawn", "noon", "noon"]))
