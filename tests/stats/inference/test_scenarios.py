import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from tests.helpers import random_ar1, random_process, rotated


def test_planted_groups_are_found(rng):
    xs = random_ar1(rng, 4, -0.7) + random_ar1(rng, 10, 0.8)
    found = ag.stats.reduce_scenarios(xs, 2, rng=0)
    assert found.certified
    assert_array_equal(found.labels, [1] * 4 + [0] * 10)
    assert_allclose(found.weights, [10 / 14, 4 / 14])
    squares = [ag.distance(x, found.processes[j]) ** 2 for x, j in zip(xs, found.labels)]
    assert found.error == pytest.approx(np.sqrt(np.mean(squares)))


def test_it_finds_the_best_of_all_splits(rng):
    xs, weights = [random_process(rng, 2, 1) for _ in range(7)], rng.dirichlet(np.ones(7))

    def cost(members):
        return weights[members].sum() * ag.barycenter(xs, weights * members).value

    splits = [np.array([True, *s]) for s in itertools.product([False, True], repeat=6)][:-1]
    found = ag.stats.reduce_scenarios(xs, 2, weights, n_init=30, rng=0)
    assert found.error**2 == pytest.approx(min(cost(s) + cost(~s) for s in splits))
    again = ag.stats.reduce_scenarios(xs, 2, weights, n_init=30, rng=0, n_jobs=2)
    assert_array_equal(again.labels, found.labels)


def test_one_scenario_and_all_of_them(rng):
    xs = random_ar1(rng, 4)
    assert ag.stats.reduce_scenarios(xs, 1).error ** 2 == pytest.approx(ag.barycenter(xs).value)
    assert ag.stats.reduce_scenarios(xs, 4).error == 0
    assert ag.stats.reduce_scenarios(xs, 3, [1, 1, 1, 0]).error == 0


def test_too_few_models(rng):
    x = random_process(rng)
    with pytest.raises(ValueError, match="xs has 2 models, too few for n_scenarios=3"):
        ag.stats.reduce_scenarios([x, x], 3)
    with pytest.raises(ValueError, match="only 1 distinct"):
        ag.stats.reduce_scenarios([x, rotated(x, rng)], 2)
