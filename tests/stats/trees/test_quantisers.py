"""Quantisers of the normal law, beside published errors, quadrature and enumeration."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import norm
from sklearn.cluster import KMeans

from adaptedgeom.stats.trees import _quantisers
from adaptedgeom.stats.trees._quantisers import allocate_points, least_error, lloyd_max


def test_the_published_errors():
    errors = [lloyd_max(count).error for count in (1, 2, 3, 4, 5)]
    assert_allclose(errors, [1, 0.363380, 0.190174, 0.117482, 0.079941], atol=5e-7)
    assert_allclose(lloyd_max(2).points, np.sqrt(2 / np.pi) * np.array([-1, 1]))


@pytest.mark.parametrize("count", [3, 8, 51, 1000])
def test_each_point_is_the_mean_of_its_cell(count):
    points, probabilities, error = lloyd_max(count)
    edges = np.r_[-np.inf, (points[1:] + points[:-1]) / 2, np.inf]
    assert_allclose(probabilities, np.diff(norm.cdf(edges)), atol=1e-14)
    assert_allclose(points * probabilities, -np.diff(norm.pdf(edges)), atol=1e-13)
    assert error == pytest.approx(1 - probabilities @ points**2, abs=1e-12)


def test_very_many_points_follow_the_asymptotic_error():
    assert lloyd_max(50_000).error * 50_000**2 == pytest.approx(np.pi * 3**0.5 / 2, rel=1e-4)
    for count in 5, 200, 1000:
        assert _quantisers._error(count) == pytest.approx(lloyd_max(count).error, rel=1e-3)


def test_newtons_method_reports_a_failure(monkeypatch):
    monkeypatch.setattr(_quantisers, "_MOST_STEPS", 2)
    with pytest.raises(ArithmeticError, match="no quantiser with 9 points"):
        lloyd_max.__wrapped__(9)


@pytest.mark.parametrize("budget", [1, 2, 5, 12, 31, 36])
@pytest.mark.parametrize("spread", [0.1, 2.0, 6.0])
def test_a_budget_is_shared_as_enumeration_would(rng, budget, spread):
    variances = np.sort(rng.lognormal(0, spread, 3))[::-1]

    def total(counts):
        return sum(v * lloyd_max(count).error for v, count in zip(variances, [*counts, 1, 1, 1]))

    choices = itertools.product(range(1, budget + 1), repeat=3)
    least = min(total(each) for each in choices if math.prod(each) <= budget)
    counts = allocate_points(variances, budget)
    assert math.prod(counts) <= budget and total(counts) == pytest.approx(least)


@pytest.mark.parametrize("count", [2, 3, 9])
def test_the_bound_is_below_k_means(rng, count):
    variances = np.array([2.0, 1.5, 0.2])
    sample = rng.normal(size=(20_000, 3)) * variances**0.5
    found = KMeans(count, n_init=1, random_state=0).fit(sample).inertia_ / len(sample)
    assert (0.97 if count == 2 else 0.5) * found < least_error(variances, count) < 1.02 * found


def test_for_many_points_the_bound_is_shannons():
    variances = np.array([2.0, 1.5, 0.01, 0.0])
    level = brentq(lambda x: np.log(np.maximum(variances / x, 1)).sum() / 2 - np.log(40), 1e-9, 2)
    assert least_error(variances, 40) == pytest.approx(np.minimum(variances, level).sum())
