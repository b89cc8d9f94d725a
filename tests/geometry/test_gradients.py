import autograd
import geomstats.backend as gs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.geometry import FilteredGaussianSpace, MartingaleSpace

SPACES = [
    FilteredGaussianSpace(3),
    FilteredGaussianSpace(2, 3),
    FilteredGaussianSpace(3, 1, 3),
    MartingaleSpace(3, 2),
]


def gradient(function):
    """Through geomstats where its backend can."""
    if gs.has_autodiff():
        return lambda point: np.asarray(gs.autodiff.value_and_grad(function)(gs.array(point))[1])
    return autograd.grad(function)


def difference(function, point, vector, step=1e-6):
    return (function(point + step * vector) - function(point - step * vector)) / (2 * step)


@pytest.mark.parametrize("space", SPACES, ids=repr)
@pytest.mark.parametrize("name", ["first", "second", "dist", "log", "exp"])
def test_gradients_and_hessians_match_finite_differences(space, name, rng):
    point, *others = np.asarray(space.random_point(4))
    others, metric = np.array(others), space.metric
    vector, weights = space.projection(rng.normal(size=(2, *space.shape)))

    def weighted(vectors):
        return sum(weight * vectors[:, i].sum() for i, weight in enumerate(weights))

    cost = {
        "first": lambda p: metric.squared_dist(p, others).sum(),
        "second": lambda p: metric.squared_dist(others, p).sum(),
        "dist": lambda p: metric.dist(p, others[0]),
        "log": lambda p: weighted(metric.log(others, p)),
        "exp": lambda p: weighted(metric.exp(others, p) ** 2),
    }[name]
    assert gradient(cost)(point) @ vector == pytest.approx(difference(cost, point, vector), 1e-6)
    product = autograd.hessian_vector_product(cost)(point, vector)
    assert_allclose(product, difference(autograd.grad(cost), point, vector), atol=1e-6, rtol=1e-5)


@pytest.mark.parametrize("scale", [0, 1, 3])
def test_gradients_at_equal_points_and_repeated_singular_values(scale):
    space = FilteredGaussianSpace(2, 3)
    point = space.to_point(ag.FilteredGaussian(np.eye(6), state_dim=3))
    result = gradient(lambda p: space.metric.squared_dist(p, scale * point))(point)
    assert_allclose(result, 2 * (1 - scale) * point, atol=1e-14)
    result = gradient(lambda p: space.metric.dist(p, scale * point))(point)
    assert_allclose(result, np.sign(1 - scale) * point / np.sqrt(6), atol=1e-14)
