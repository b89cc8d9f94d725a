import warnings
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import adaptedgeom as ag
from adaptedgeom import stats
from adaptedgeom.inputs.labels._keys import KeyedList
from adaptedgeom.stats.trends._change_points import _Change
from adaptedgeom.stats.trends._outliers import lone_outliers
from adaptedgeom.stats.trends._segment import Segment


def at(means):
    return [ag.FilteredGaussian([[1.0]], mean) for mean in means]


def test_several_changes_by_date(rng):
    years = pd.period_range("1970", periods=45, freq="Y")
    coefs = rng.normal(np.repeat([0.1, 0.6, 0.2], [10, 20, 15]), 0.04)
    xs = pd.Series([ag.models.ar(a, 1.0, 100) for a in coefs], years)
    found = stats.change_points(xs.sample(frac=1, random_state=0), rng=0)
    assert found.positions.tolist() == [10, 30] and found.keys == [years[10], years[30]]
    assert found.to_frame().pvalue.max() <= 0.01 < found.next_pvalue
    assert len(found.plot().lines) == 6
    plt.close("all")


def alarms(samples, rng, **options):
    found = (stats.change_points(at(each), n_resamples=99, rng=rng, **options) for each in samples)
    return np.mean([len(each.positions) > 0 for each in found])


def test_the_level_holds_where_only_the_spread_changes(rng):
    assert 0.02 <= alarms(rng.normal(size=(200, 40)) * np.repeat([1, 5], [32, 8]), rng) <= 0.11


def test_blocks_allow_for_dependence(rng):
    samples = [np.convolve(rng.normal(size=63), np.ones(4), "valid") for _ in range(50)]
    assert alarms(samples, rng, block=10) <= 0.16 < 0.5 < alarms(samples, rng)


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize(
    "lengths", [[40, 10, 40], [10] * 6, [5] * 8, [30, 6, 20], [5, 5], [150, 37, 60]], ids=str
)
def test_episodes_and_alternating_regimes_are_found(rng, lengths, noise):
    def is_placed_right():
        coefs = rng.normal(np.repeat(np.resize([0.2, 0.7], len(lengths)), lengths), noise)
        found = stats.change_points([ag.stationary.ar(a, 1.0) for a in coefs], rng=rng)
        assert not len(found.outliers)
        return found.positions.tolist() == np.cumsum(lengths)[:-1].tolist()

    # One run in twenty finds a change too many, as the level allows.
    assert sum(is_placed_right() for _ in range(3)) >= 2


@pytest.mark.parametrize("sigma", [5.0, 1e9])
@pytest.mark.parametrize("broken", [[0], [12], [39], [7, 8, 9], [3, 30]], ids=str)
def test_broken_fits_hide_no_step(rng, broken, sigma):
    coefs = rng.normal(np.repeat([0.2, 0.7], 20), 0.02)
    xs = {f"d{k}": ag.stationary.ar(a, sigma if k in broken else 1.0) for k, a in enumerate(coefs)}
    found = stats.change_points(xs, 0.02, n_resamples=199, rng=0)
    assert found.positions.tolist() == [20] and found.outliers.tolist() == broken
    assert f"set aside ['d{broken[0]}'" in repr(found)
    ax = found.plot()
    assert np.ptp(ax.get_ylim()) < 2 and ax.lines[-1].get_xdata().tolist() == broken
    plt.close("all")


def test_a_wider_spread_and_a_short_segment_are_no_outliers(rng):
    wide = rng.normal(size=60) * np.repeat([0.01, 1], [45, 15])
    assert (stats.change_points(at(wide), rng=0).outliers < 48).all()
    assert not len(stats.change_points(at(np.repeat(wide[45:], 2)), rng=0).outliers)
    pair = at(np.repeat([0.0, 1.0, 0.0], [10, 2, 10]))
    assert stats.change_points(pair, min_size=4, rng=0).outliers.tolist() == [10, 11]
    one = at(np.repeat([0.0, 1.0, 0.0], [10, 1, 10]))
    assert stats.change_points(one, min_size=2, rng=0).outliers.tolist() == [10]
    for xs, min_size in (pair, 1), (one, 1):
        with pytest.warns(UserWarning, match="seems to be a change .* too few models to tell"):
            assert not len(stats.change_points(xs, min_size=min_size, rng=0).outliers)
    assert not len(stats.change_points(pair, min_size=3, rng=0).outliers)


@pytest.mark.parametrize(
    "container",
    [dict, lambda d: pd.Series(d).rename_axis("week"), lambda d: KeyedList(d.values(), list(d))],
)
@pytest.mark.parametrize("first", [0, 1990, 0.5])
def test_numbers_as_keys_are_times(rng, container, first):
    xs = at(rng.normal(np.repeat([0, 1], [12, 8]), 0.05))
    shuffled = container({first + k: xs[k] for k in rng.permutation(20).tolist()})
    assert stats.change_points(shuffled, rng=0).keys == [first + 12]


def test_too_few_blocks_are_reported():
    xs = at([0.0] * 20 + [1.0] * 20)
    with pytest.warns(UserWarning, match="only 4 blocks of block=10.* below 0.125"):
        found = stats.change_points(xs, block=10, n_resamples=19, rng=3)
    assert not len(found.positions) and found.next_pvalue >= 0.125
    assert stats.change_points(xs, block=5, rng=0).positions.tolist() == [20]


def test_a_plain_change_within_too_few_blocks_is_reported(rng):
    xs = at(rng.normal(np.repeat([0, 1], [80, 10]), 0.03))
    with pytest.warns(UserWarning, match="a change at 80, which explains 99% .* too few blocks"):
        assert not len(stats.change_points(xs, block=10, n_resamples=199, rng=0).positions)


@pytest.mark.parametrize("recent", [2, 3])
def test_a_recent_jump_in_a_long_sequence_is_found_or_reported(rng, recent):
    for _ in range(10):
        xs = at(rng.normal(size=60) + 10 * (np.arange(60) >= 60 - recent))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = stats.change_points(xs, min_size=recent, n_resamples=199, rng=0)
        reported = any(f"a change at {60 - recent}," in str(each.message) for each in caught)
        assert reported or 60 - recent in found.positions


def test_the_row_numbers_of_a_sorted_table_are_reported():
    xs = pd.Series(at(np.repeat([0.0, 3.0], [12, 18]))).sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match="as the row numbers of a sorted table"):
        assert stats.change_points(xs, rng=0).keys == [12]
    for times in xs.to_dict(), xs.sort_index():
        assert stats.change_points(times, rng=0).keys == [12]


MONTHS = pd.date_range("2019", periods=30, freq="MS")
YEARS = np.arange(1990, 2020)


@pytest.mark.parametrize(
    "keys",
    [
        MONTHS[[0, 0, *range(2, 30)]],
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]),
        pd.MultiIndex.from_arrays([["Oslo"] * 30, MONTHS]),
        pd.MultiIndex.from_arrays([["Oslo"] * 30, MONTHS.strftime("%Y-%m-%d")]),
        pd.MultiIndex.from_arrays([["Oslo"] * 30, YEARS]),
        pd.MultiIndex.from_arrays([["Oslo"] * 30, MONTHS.year, MONTHS.month]),
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month])[[0, 0, *range(2, 30)]],
        pd.MultiIndex.from_arrays([[2020] * 30, 1 + YEARS // 2000, 1 + YEARS % 2000 % 100 % 30]),
        pd.MultiIndex.from_arrays([YEARS]),
        MONTHS[[0, 0, *range(2, 30)]].strftime("%Y-%m-%d"),
        MONTHS[[0, 0, *range(2, 30)]] - MONTHS[0],
        pd.CategoricalIndex(YEARS),
    ],
)
def test_times_in_other_forms_are_sorted_too(keys, rng):
    xs = pd.Series(at(np.repeat([0.0, 3.0], [12, 18])), keys).sample(frac=1, random_state=0)
    assert stats.change_points(xs, rng=0).keys == [keys[12]]


def test_numbers_that_repeat_out_of_order_are_reported_and_other_pairs_stay():
    xs = pd.Series(at(np.repeat([0.0, 3.0], [12, 18])), np.arange(30) % 10)
    with pytest.warns(UserWarning, match="repeats the key 0, .* taken as listed"):
        assert list(stats.change_points(xs, rng=0).positions) == [12]
    for keys in (
        np.arange(30) // 2,
        [np.arange(30) % 2, YEARS],
        [2000 + YEARS % 2, list("abc") * 10],
    ):
        assert list(stats.change_points(xs.set_axis(keys), rng=0).positions) == [12]


def test_the_models_of_one_date_stay_as_listed_and_missing_dates_are_refused():
    xs = pd.Series(at(np.repeat([0.0, 3.0], [12, 48])), MONTHS[[0] * 40 + [1] * 20])
    assert list(stats.change_points(xs.iloc[np.roll(range(60), 20)], rng=0).positions) == [12]
    with pytest.raises(ValueError, match="xs has a missing time label"):
        stats.change_points(xs.set_axis([*xs.index[2:], pd.NaT, pd.NaT]))


def test_keys_that_come_round_are_reported():
    weeks = dict(zip([*range(41, 53), *range(1, 9)], at([0.0] * 20)))
    with pytest.warns(UserWarning, match="rise from 41, fall once, and end at 8"):
        stats.change_points(weeks)


def test_equal_models_never_change():
    assert repr(stats.change_points(at([1.0] * 12), rng=0)) == "ChangePoints(12 models, none found)"
    with pytest.raises(ValueError, match="too few for two segments"):
        stats.change_points(at(range(9)))


@pytest.mark.parametrize("seed", [10, 24, 26])
def test_an_early_split_is_located_again(seed):
    # In a staircase, the first split is drawn towards the middle by the change that it passes over.
    means = np.repeat([0.0, 1.0, 2.0], 12) + 0.3 * np.random.default_rng(seed).normal(size=36)
    assert stats.change_points(at(means), n_resamples=99, rng=0).positions.tolist() == [12, 24]


def test_the_split_is_that_of_least_squares_and_the_plot_shows_the_means(rng):
    means = rng.normal(size=20) - 3 * (np.arange(20) >= 6)
    errors = {k: k * means[:k].var() + (20 - k) * means[k:].var() for k in range(3, 18)}
    found = stats.change_points(at(means), min_size=3, rng=0)
    assert found.positions.tolist() == [min(errors, key=errors.get)]
    assert found.plot().lines[0].get_ydata().data == pytest.approx(means.mean() - means)
    plt.close("all")


@pytest.mark.parametrize(("size", "block"), [(9, 1), (17, 2)])
def test_the_pvalue_is_that_of_all_signs(rng, size, block):
    later = (np.arange(size) >= size // 2)[:, None]
    means = rng.normal(size=(size, 2)) * (1 + 4 * later) + 2 * later
    intervals = [(i, j) for i in [0, *range(3, size)] for j in range(i + 3, size - 2)]

    is_step = np.array([i == 0 for i, _ in intervals])

    def statistics(values):
        values = values - values.mean(axis=0)
        contrasts = [
            values[i:j].mean(0) - np.delete(values, range(i, j), 0).mean(0) for i, j in intervals
        ]
        variances = [1 / (j - i) + 1 / (size - j + i) for i, j in intervals]
        blocks = np.split(values, range(block, size, block))
        steps = np.diff([each.sum(axis=0) / len(each) ** 0.5 for each in blocks], axis=0)
        ratios = np.sum(np.square(contrasts), axis=1) / variances / np.sum(steps**2)
        return ratios[is_step].max(), ratios[~is_step].max()

    # The signs turn the residuals around a mean that gives less weight to widely spread models.
    steps = np.sum(np.diff(means, axis=0) ** 2, axis=1)
    padded = np.pad([*steps, steps[-1]], 3, "symmetric")
    spreads = np.convolve(padded, np.ones(7) / 7, "valid") + 2 * steps.mean()
    centred = means - np.average(means, 0, 1 / spreads)
    signs = np.repeat([(1, *s) for s in product([1, -1], repeat=8)], block, axis=1)[:, :size]
    null = np.array([statistics(s[:, None] * centred) for s in signs])
    # Episodes are scaled down until chance takes them as far as it takes steps.
    scales = [1, np.clip(np.divide(*np.quantile(null, 0.95, 0, method="inverted_cdf")), 0.6, 1)]
    exact = np.mean(
        (scales * null).max(axis=1) >= (scales * np.array(statistics(means))).max() - 1e-12
    )
    xs = [ag.FilteredGaussian(np.eye(2), mean) for mean in means]
    found = stats.change_points(xs, 0.004, 3, block, 39999, 0)
    assert found.next_pvalue == pytest.approx(exact, abs=0.007)


def test_constant_segments_have_no_further_change():
    found = stats.change_points(at([0.1] * 11 + [0.7] * 11), rng=0)
    assert found.positions.tolist() == [11] and found.next_pvalue == 1
    assert stats.change_points(at([0.1] * 6 + [0.7] * 6), rng=0).next_pvalue is None


@pytest.mark.parametrize(
    ("options", "message"),
    [({"n_resamples": 9}, "no p-value as small"), ({"block": 12}, "two blocks of block=12")],
)
def test_settings_that_can_find_nothing_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        stats.change_points(at(range(12)), **options)


def test_the_plot_projects_on_the_direction_between_unequal_segments(rng):
    means = rng.normal(np.repeat([[0.0, 0], [5, 0], [0, 5]], [8, 30, 12], axis=0), 0.1)
    xs = [ag.FilteredGaussian(np.eye(2), mean) for mean in means]
    found = stats.change_points(xs, rng=0)
    assert list(found.positions) == [8, 38]
    centred = means - means.mean(axis=0)
    direction = np.linalg.svd([part.mean(axis=0) for part in np.split(centred, [8, 38])])[2][0]
    np.testing.assert_allclose(abs(found._scores), abs(centred @ direction), atol=1e-6)


def test_the_scan_is_the_largest_contrast_over_von_neumanns_variance(rng):
    # Segments of different lengths compete by this statistic, so its scale matters.
    values = rng.normal(size=12)
    segment = Segment(np.outer(values, values), np.ones(12, dtype=bool), 0, 12, min_size=5)
    contrasts = [
        k * (12 - k) / 12 * (values[:k].mean() - values[k:].mean()) ** 2 for k in (5, 6, 7)
    ]
    variance = np.mean(np.diff(values) ** 2) / 2
    assert segment.test(1, 9, rng)[0] == pytest.approx(max(contrasts) / variance)


@pytest.mark.parametrize(("jump", "outliers"), [(3.0, []), (3.5, [10])])
def test_a_lone_model_is_kept_within_twice_the_root_mean_square_step(jump, outliers):
    # One of the other models' 38 steps is 10, so the limit is 2 * 10 / sqrt(38) = 3.24.
    values = np.repeat([-5.0, 5.0], 20)
    values[10] -= jump
    assert np.flatnonzero(lone_outliers(np.outer(values, values), 5)).tolist() == outliers


@pytest.mark.parametrize("block", [6, 10])
def test_among_few_blocks_a_plain_change_explains_nine_tenths(block):
    assert [_Change(5, 0.1, part, 60).is_plain(block) for part in (0.89, 0.91)] == [False, True]
