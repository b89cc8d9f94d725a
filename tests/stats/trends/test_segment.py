import numpy as np
from numpy.testing import assert_allclose

from adaptedgeom.stats._permutations import pvalue
from adaptedgeom.stats.trends._segment import Segment, _with_equal_chances


def rejection_rate(means, rng, runs=600):
    def rejects():
        values = means + rng.normal(size=len(means))
        segment = Segment(np.outer(values, values), np.ones(len(means), bool), 0, len(means), 5)
        return pvalue(*segment.test(1, 99, rng)) <= 0.05

    return np.mean([rejects() for _ in range(runs)])


def test_the_level_holds_with_steps_and_episodes_balanced(rng):
    assert 0.02 < rejection_rate(np.zeros(60), rng) < 0.075


def test_the_many_episodes_do_not_drown_a_faint_step(rng):
    assert rejection_rate(np.repeat([0, 0.7], 50), rng) > 0.68


def test_steps_and_episodes_get_equal_chances(rng):
    statistics = rng.chisquare([20, 26], size=(20000, 2))
    combined = _with_equal_chances(statistics)
    by_a_step = (combined == statistics[:, 0])[combined > np.quantile(combined, 0.9)]
    assert 0.45 < by_a_step.mean() < 0.55


def test_a_short_episode_does_not_count_against_itself(rng):
    assert rejection_rate(np.repeat([0, 10, 0], [40, 5, 40]), rng) > 0.825


def test_the_observed_draw_is_balanced_like_any_other(rng):
    statistics = rng.chisquare([20, 26], size=(20, 2))
    statistics[0] = 1.1 * statistics.max(axis=0)
    assert_allclose(_with_equal_chances(statistics[::-1])[::-1], _with_equal_chances(statistics))
