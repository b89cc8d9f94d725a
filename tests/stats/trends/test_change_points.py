from itertools import permutations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import adaptedgeom as ag
from adaptedgeom import stats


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


def test_the_level_holds_and_blocks_allow_for_dependence(rng):
    def alarms(width, block):
        means = (
            np.convolve(rng.normal(size=59 + width), np.ones(width), "valid") for _ in range(100)
        )
        found = (stats.change_points(at(each), 0.1, 5, block, 99, rng) for each in means)
        return np.mean([len(each.positions) > 0 for each in found])

    assert 0.03 <= alarms(1, 1) <= 0.18
    assert alarms(4, 10) <= 0.2 < 0.5 < alarms(4, 1)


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
    assert found.plot().lines[0].get_ydata() == pytest.approx(means.mean() - means)
    plt.close("all")


def test_the_pvalue_is_that_of_all_reorderings():
    means = np.array([0.0, 0.4, 0.1, 1.0, 0.7, 1.6])

    def least_error(values):
        return min(k * np.var(values[:k]) + (6 - k) * np.var(values[k:]) for k in (2, 3, 4))

    exact = np.mean([least_error(p) <= least_error(means) + 1e-12 for p in permutations(means)])
    found = stats.change_points(at(means), 0.01, 2, n_resamples=9999, rng=0)
    assert found.next_pvalue == pytest.approx(exact, abs=0.01)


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
