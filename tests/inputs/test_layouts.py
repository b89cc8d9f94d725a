"""The less usual layouts of tables and labels are read as the plain arrays that they stand for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from adaptedgeom.inputs.labels._axes import Axes, matrix
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import locate_times
from adaptedgeom.inputs.labels._weights import normalized_weights
from adaptedgeom.inputs.series._collections import read_recordings
from adaptedgeom.inputs.series._observations import read_observed_paths
from adaptedgeom.inputs.series._recordings import read_recording
from adaptedgeom.inputs.tables._panels import split_panel
from adaptedgeom.inputs.tables._roles import path_then_time, time_column
from adaptedgeom.inputs.times._even_grid import even_grid
from adaptedgeom.inputs.times._grid import as_dates, evenly_between, read_grid
from adaptedgeom.inputs.times._order import time_order
from adaptedgeom.inputs.times._overlap import side_of_horizon
from adaptedgeom.inputs.times._spacing import continued, lattice_positions, ticks
from adaptedgeom.inputs.times._text import days_by_layout

DAYS = pd.date_range("2020-01-01", periods=3)
PAIR = ag.models.var([[[0.5, 0.2], [0, 0.1]]], np.eye(2), 3).with_labels(names=["a", "b"])


def test_labels_of_stacked_entries_are_matched_across_arguments():
    axes, labels = Axes(), pd.Index(list("pqrs"))
    assert_array_equal(axes.stacked(labels, "cov", 2), [0, 1, 2, 3])
    assert_array_equal(axes.stacked(labels[::-1], "mean", 2), [3, 2, 1, 0])


def test_each_frame_of_a_list_is_reordered():
    frame, axes = pd.DataFrame([[1, 2], [3, 4]], ["b", "a"], ["b", "a"]), Axes(Labels(("a", "b")))
    assert_array_equal(matrix([frame], "F", axes, axes), [[[4, 3], [2, 1]]])
    paths = PAIR.sample(2, rng=0)
    frames = [pd.DataFrame(path[:, ::-1], columns=["b", "a"]) for path in paths]
    assert_allclose(PAIR.logpdf(frames), PAIR.logpdf(paths))


def test_a_square_frame_of_the_wrong_size_is_left_to_the_caller():
    frame = pd.DataFrame(np.eye(3), list("xyz"), list("xyz"))
    assert Axes(Labels(("a", "b"))).square(frame, "cov") is frame


def test_a_slice_selects_variables():
    assert PAIR.select(slice(1, None)).names == ("b",)


def test_integer_keys_of_weights_are_positions():
    assert_allclose(normalized_weights({2: 5, 0: 2, 1: 3}, 3), [0.2, 0.3, 0.5])


def test_a_column_holds_several_paths_of_one_time():
    paths, is_single = read_observed_paths([[1.0], [2.0]], Labels(), (1, 1))
    assert paths.tolist() == [[[1.0]], [[2.0]]] and not is_single


def test_a_level_of_channels_becomes_columns():
    index = pd.MultiIndex.from_product([["p", "q"], ["a", "b"], range(3)])
    keys, parts = split_panel(
        pd.Series(np.arange(12.0), index.set_names(["id", "channel", "t"])), None, None
    )
    assert keys == ["p", "q"]
    assert_array_equal(parts[1], [[6, 9], [7, 10], [8, 11]])


def test_nested_series_are_aligned_by_time():
    cells = np.empty((1, 2), dtype=object)
    cells[0, 0], cells[0, 1] = pd.Series([1.0, 2.0], [0, 1]), pd.Series([3.0, 4.0], [1, 2])
    _, [part] = split_panel(pd.DataFrame(cells), None, None)
    assert_array_equal(part, [[1, np.nan], [2, 3], [np.nan, 4]])


@pytest.mark.parametrize(
    ("levels", "names", "expected"),
    [
        ([DAYS, pd.to_timedelta([1, 2], "h")], None, (0, 1)),
        ([range(3), range(2)], ["t", None], (1, 0)),
    ],
)
def test_which_level_holds_the_paths(levels, names, expected):
    assert path_then_time(pd.MultiIndex.from_product(levels, names=names)) == expected


@pytest.mark.parametrize(
    ("labels", "order"), [([10, "9", 8.5], [2, 1, 0]), (["lag0", "Lag1"], [0, 1])]
)
def test_the_order_of_mixed_labels(labels, order):
    assert_array_equal(time_order(pd.Index(labels), "x", listed=False), order)


def test_a_cycle_may_start_after_its_longest_gap():
    assert_array_equal(time_order(pd.Index(["Dec", "Feb"]), "x"), [0, 1])


@pytest.mark.parametrize(
    ("text", "hours"), [("9:30:36", 9.51), ("12 am", 0), ("12:15 pm", 12.25), ("3pm", 15)]
)
def test_a_time_of_day_is_a_fraction_of_it(text, hours):
    assert days_by_layout(text) == {"": pytest.approx(hours / 24)}
    assert days_by_layout(f"Tue {text}") == {"w": pytest.approx(2 + hours / 24)}
    day = pd.Timestamp("2020-03-25").toordinal()
    assert days_by_layout(f"25 March 2020 {text}")["mdy"] - day == pytest.approx(hours / 24)


def test_labels_that_are_no_even_times():
    assert ticks(pd.Index([0, np.nan])) is None
    assert lattice_positions(pd.Index([0, 1, 1, 2])) is None
    assert continued(pd.Index(["a", "b"]), 2) is None
    assert as_dates("2020-01-01") is None
    assert_array_equal(locate_times(pd.Index([1, 2]), [1, 1, 2]), [-1, -1])
    assert_array_equal(side_of_horizon(DAYS, [1, 2]), [0, 0, 0])


def test_the_sides_of_a_horizon():
    assert_array_equal(side_of_horizon(pd.Index([0, 1, 1.5, 3]), [1, 2]), [-1, 0, 0, 1])


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([4, 4, 9]),
        pd.Index([2.5]),
        pd.Index([0.0, 0.5, 1.0]),
        pd.Index([(1, "a"), (5, "b")]),
        pd.Index(["d1h1", "d1h2", "d5h1"]),
    ],
)
def test_labels_without_a_known_gap_are_their_own_grid(index):
    grid, positions = even_grid(index, "x")
    assert grid.equals(index)
    assert_array_equal(positions, range(len(index)))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_gaps_and_jitter_are_judged_in_steps(unit):
    times = unit * np.array([10.5, 11.52, 12.5, 15.49, 16.5])
    grid, positions = even_grid(pd.Index(times), "x")
    assert_array_equal(positions, [0, 1, 2, 5, 6])
    assert_allclose(grid / unit, 10.5 + np.arange(7), atol=0.03)
    assert_allclose(continued(pd.Index(times[:3]), 2) / unit, [13.5, 14.5])
    assert continued(pd.Index(times), 2) is None
    assert_array_equal(locate_times(pd.Index(times / 1e18), grid / 1e18), positions)


def test_working_days_have_no_gap_at_a_weekend(rng):
    series = pd.Series(rng.normal(size=12), pd.bdate_range("2020-01-01", periods=12))
    assert_array_equal(read_recording(series, "x", Axes())[:, 0], series)


@pytest.mark.parametrize("frequency", ["WOM-1FRI", "WOM-3FRI", "WOM-4MON"])
@pytest.mark.parametrize("start", ["2020-01-01", "2020-02-01", "2020-05-01", "2020-09-01"])
def test_one_weekday_of_each_month_is_an_even_grid(frequency, start):
    dates = pd.date_range(start, periods=8, freq=frequency)
    assert list(continued(pd.DatetimeIndex(list(dates[:6])), 2)) == list(dates[6:])


@pytest.mark.parametrize("step", [0.001, 1000.5])
def test_a_label_may_be_a_tenth_of_a_step_off_its_time(step):
    times = step * np.arange(4)
    assert_array_equal(locate_times(pd.Index(step * np.array([1.09, 2.11])), times), [1, -1])


def test_even_steps_between_two_ends():
    assert list(evenly_between(DAYS[[0, 2]], 3)) == list(DAYS)
    assert_array_equal(evenly_between([1, 5], 3), [1, 3, 5])


def test_times_may_be_a_column():
    assert_array_equal(read_grid([[1], [3]], None, None)[0], [1, 3])
    for column in pd.DataFrame({"day": DAYS}), DAYS.to_numpy()[:, None]:
        assert_array_equal(read_grid(column, "12h", None)[0], [0, 2, 4])


def test_a_column_is_one_path_of_several_times():
    paths, is_single = read_observed_paths([[1.0], [2.0]], Labels(), (2, 1))
    assert paths.tolist() == [[[1.0], [2.0]]] and is_single


def test_short_series_look_transposed_only_if_there_are_many(rng):
    assert len(read_recordings(rng.normal(size=(99, 5)), False, Axes(), None)) == 99
    with pytest.warns(UserWarning, match="100 very short series"):
        read_recordings(rng.normal(size=(100, 5)), False, Axes(), None)


def test_series_with_differing_numbers_of_channels_are_refused():
    with pytest.raises(ValueError, match="from 1 to 2 channels"):
        read_recordings([np.ones(9), np.ones((9, 2))], False, Axes(), None)


def test_nested_channels_may_share_a_name():
    cells = np.empty((1, 2), dtype=object)
    cells[0, 0], cells[0, 1] = pd.Series([1.0, 2.0]), pd.Series([3.0, 4.0])
    _, [part] = split_panel(pd.DataFrame(cells, columns=["a", "a"]), None, None)
    assert_array_equal(part, [[1, 3], [2, 4]])


@pytest.mark.parametrize("names", [["id", "run"], [None, None]])
def test_the_paths_come_first_unless_something_says_otherwise(names):
    index = pd.MultiIndex.from_product([range(3), ["before", "after"]], names=names)
    assert path_then_time(index) == (0, 1)


def test_the_only_column_of_a_recording_is_not_its_time():
    assert time_column(pd.DataFrame({"t": range(5)})) is None
    assert time_column(pd.DataFrame({"t": range(5), "y": 1.0})) == "t"


def test_repeated_times_match_themselves():
    assert_array_equal(locate_times(pd.Index([1, 1, 2]), [1, 1, 2]), [0, 1, 2])


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1000.5])
def test_uneven_times_match_only_exactly(unit):
    times = unit * np.array([0.5, 1, 3])
    assert_array_equal(locate_times(pd.Index(times * [1, 1.001, 1]), times), [0, -1, 2])


def test_dates_off_any_grid_warn_of_their_gap():
    dates = DAYS[0] + pd.to_timedelta([0, 10, 24, 34, 44, 200], "min")
    with pytest.warns(UserWarning, match="gap in its index after 2020-01-01 00:44"):
        read_recording(pd.Series(np.arange(6.0), dates), "x", Axes())


def test_working_hours_have_no_gap_at_night():
    hours = pd.date_range("2020-01-06 09:00", periods=48, freq=pd.offsets.BusinessHour())
    assert len(read_recording(pd.Series(np.arange(48.0), hours), "x", Axes())) == 48


def test_a_recording_without_gaps_is_not_copied():
    series = pd.Series(np.arange(5.0), 0.5 * np.arange(5))
    assert np.shares_memory(read_recording(series, "x", Axes()), series.to_numpy())


@pytest.mark.parametrize(
    "labels", [[0, 10, 21, 30], ["t10", "t20", "t30"], ["d1h1", "d2h1", "d5h1"]]
)
def test_labels_that_skip_nothing_keep_their_type(labels):
    pd.testing.assert_index_equal(even_grid(pd.Index(labels), "x")[0], pd.Index(labels))


def test_a_month_that_is_skipped_after_the_new_year_is_noticed():
    with pytest.raises(ValueError, match="skip some times"):
        even_grid(pd.Index(["Nov", "Dec", "Feb"]), "x")


def test_steps_of_four_weeks_go_on_although_they_met_each_first_friday():
    dates = pd.date_range("2021-02-05", periods=5, freq="28D")
    assert list(continued(pd.DatetimeIndex(list(dates[:3])), 2)) == list(dates[3:])


def test_durations_count_from_their_origin():
    assert_array_equal(read_grid(pd.to_timedelta([3, 5], "D"), "D", "1D")[0], [2, 4])


def test_a_short_year_comes_last_and_bare_pairs_are_no_dates():
    assert days_by_layout("Mar 05 20") == {"mdy": pd.Timestamp("2020-03-05").toordinal()}
    assert days_by_layout("3-4") == days_by_layout("3 4") == {}


@pytest.mark.filterwarnings("error")  # The settings ignore deprecations.
@pytest.mark.parametrize("frequency", ["D", "B", "MS", "WOM-3FRI"])
def test_dates_are_put_on_their_grid_without_deprecated_parts_of_pandas(frequency):
    dates = pd.date_range("2020-01-01", periods=12, freq=frequency)
    for kept in np.arange(12), np.delete(np.arange(12), 4):
        grid, positions = even_grid(pd.DatetimeIndex(list(dates[kept])), "x")
        assert list(grid) == list(dates) and grid.freq == dates.freq
        assert_array_equal(positions, kept)


def test_text_dates_beside_a_subject_order_a_recording_and_other_labels_do_not():
    def read(labels):
        index = pd.MultiIndex.from_arrays([["s1"] * 3, labels])
        return read_recording(pd.Series([2.0, 0.0, 1.0], index), "x", Axes()).ravel()

    assert_array_equal(read(["2020-01-03", "2020-01-01", "2020-01-02"]), [0, 1, 2])
    assert_array_equal(read([7, 3, 4]), [2, 0, 1])
