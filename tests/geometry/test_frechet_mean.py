import numpy as np
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from sklearn.base import clone

import adaptedgeom as ag
from adaptedgeom.geometry import AdaptedFrechetMean, FilteredGaussianSpace, MartingaleSpace
from tests.helpers import CASES, case_inputs, frechet_value, random_process


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
@pytest.mark.parametrize("kind", ["restricted", "unrestricted"])
def test_known_values(case, kind):
    xs, weights = case_inputs(case)
    d = case["state_dim"]
    space = FilteredGaussianSpace(xs[0].n_times, d, d if kind == "restricted" else len(xs) * d)
    points = space.to_point(xs)
    mean = AdaptedFrechetMean(space).fit(points, weights=weights)
    value = np.average(space.metric.squared_dist(points, mean.estimate_), weights=weights)
    assert value == pytest.approx(case[kind], abs=1e-7)
    assert mean.result_.value == pytest.approx(value)
    assert mean.result_.certified or kind == "restricted"


@pytest.mark.parametrize("noise_dim", [1, 2, 3])
def test_more_noise_is_never_worse(rng, noise_dim):
    xs = [random_process(rng, 3, 2, 1) for _ in range(12)]
    values = []
    for space in FilteredGaussianSpace(3, 2, noise_dim), FilteredGaussianSpace(3, 2, noise_dim + 1):
        mean = AdaptedFrechetMean(space).fit(space.to_point(xs))
        values.append(frechet_value(space.to_process(mean.estimate_), xs))
        assert mean.result_.value == pytest.approx(values[-1])
    assert ag.barycenter(xs).lower_bound <= values[1] <= values[0] + 1e-9


def test_the_martingale_mean(rng):
    space, xs = MartingaleSpace(3, 2), [random_process(rng) for _ in range(4)]
    mean = clone(AdaptedFrechetMean(space, tol=1e-10)).fit(space.projection(space.to_point(xs)))
    assert space.belongs(mean.estimate_)
    expected = ag.barycenter(xs, kind="martingale").process
    assert ag.distance(space.to_process(mean.estimate_), expected) < 1e-6


def test_bad_input():
    with pytest.raises(TypeError, match="space must be a FilteredGaussianSpace"):
        AdaptedFrechetMean(Hypersphere(2)).fit(np.eye(3))
    with pytest.raises(ValueError, match="X has shape"):
        AdaptedFrechetMean(FilteredGaussianSpace(2)).fit(np.eye(3))
