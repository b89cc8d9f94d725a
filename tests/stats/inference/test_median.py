from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pytest
from geomstats.learning.geometric_median import GeometricMedian
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import adaptedgeom as ag
from adaptedgeom import stats
from adaptedgeom.processes._aligned import Aligned
from tests.helpers import KINDS, rotated, scaled, three_directions, workload


def test_against_geomstats(rng):
    xs, space = workload("diverse", 15, 5, 2), ag.geometry.FilteredGaussianSpace(5, 2)
    points, found = space.to_point(xs), stats.median(xs)
    estimate = GeometricMedian(space, 300).fit(points).estimate_
    assert found.value <= space.metric.dist(estimate, points).mean() + 1e-10
    assert ag.distance(stats.median([rotated(x, rng) for x in xs]).process, found.process) < 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_flat_samples(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(1, 2, (rng.integers(2, 40), 2)) * [1, seed % 2]
    weights = rng.exponential(size=len(points)) ** 2
    found = stats.median([ag.FilteredGaussian([[s]], m) for s, m in points], weights)

    def value(point):
        return np.average(np.linalg.norm(points - point, axis=1), weights=weights)

    best = minimize(value, points.mean(axis=0), method="Nelder-Mead", tol=1e-12).fun
    assert found.value == pytest.approx(min(best, *map(value, points)), abs=1e-9)
    assert found.status is ag.Status.CONVERGED


@pytest.mark.parametrize("kind", KINDS)
def test_a_broken_fit_shows_and_does_no_harm(rng, kind):
    xs = {k: KINDS[kind](rng) for k in range(6)}
    found = stats.median(xs | {"broken": KINDS[kind](rng).transform(1e8)})
    assert_allclose(found.distances[:6], ag.pairwise_distances([found.process], xs)[0], rtol=1e-6)
    assert found.distances[:6].mean() < 1.1 * stats.median(xs).value
    assert found.to_frame().distance.idxmax() == "broken" and "broken" in repr(found)
    assert found.plot().get_yscale() == "symlog"
    plt.close("all")
    heavy = stats.median(xs, [1, 1, 5, 1, 1, 0])
    assert heavy.process is xs[2] and heavy.distances[2] == 0


def test_a_median_may_need_more_noises():
    xs = three_directions()
    assert (
        stats.median(xs).value
        <= np.mean(ag.pairwise_distances([ag.barycenter(xs).process], xs)) + 1e-9
    )
    assert stats.median(xs[:1] * 3).value == 0
    with pytest.warns(ag.ConvergenceWarning):
        assert stats.median(workload("diverse", 9, 4, 2), max_iter=2).status is ag.Status.MAX_ITER


@pytest.mark.parametrize("seed", [0, 2])
def test_the_search_widens_where_one_noise_is_too_few(seed):
    xs = workload("random", 8, 3, 1, seed)
    found = stats.median(xs)
    assert found.process.noise_dim > 1
    assert found.value < ag.pairwise_distances([ag.barycenter(xs).process], xs).mean()
    assert ag.distance(ag.barycenter(xs, 1 / found.distances).process, found.process) < 1e-4


def test_a_median_at_an_input_is_found_exactly():
    # The angle at the first point is just over 120 degrees, so the iteration would creep there. The
    # search starts from another point, whose size is the median.
    angle = np.radians(60.1)
    points = [(5.0, 0.0), (5 + np.cos(angle), np.sin(angle)), (5 + np.cos(angle), -np.sin(angle))]
    xs = [ag.FilteredGaussian([[sigma]], mean) for sigma, mean in points]
    assert stats.median(xs, max_iter=5).process is xs[0]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_search_goes_as_far_and_as_wide_in_any_units(unit):
    xs = workload("random", 8, 3, 1)
    found = stats.median([scaled(x, unit) for x in xs])
    assert_allclose(found.distances / unit, stats.median(xs).distances, rtol=1e-5)


def test_of_two_inputs_of_equal_weight_the_median_is_one(rng):
    for _ in range(5):
        xs = [KINDS["dense"](rng) for _ in range(2)]
        assert stats.median(xs).distances.min() == 0


def test_an_input_is_tried_as_the_median_only_once():
    # The angle at the first point is just under 120 degrees, so the median lies close beside it.
    angle = np.radians(59)
    points = [(5.0, 0.0), (5 + np.cos(angle), np.sin(angle)), (5 + np.cos(angle), -np.sin(angle))]
    with mock.patch.object(Aligned, "to_member", wraps=Aligned.to_member) as to_member:
        found = stats.median([ag.FilteredGaussian([[sigma]], mean) for sigma, mean in points])
    assert found.distances.min() > 0
    assert to_member.call_count <= 1 + len(points)
