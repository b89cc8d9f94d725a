import numpy as np
import pymanopt
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.pca import TangentPCA
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.geometry import AdaptedFrechetMean, StationarySpace
from tests.geometry.backends import ON_PYTORCH
from tests.helpers import random_stationary

SPACE = StationarySpace(40, 2, names=["a", "b"])


@pytest.fixture
def xs(rng):
    return [random_stationary(rng, radius=0.4) for _ in range(4)]


def test_points_stand_for_processes(xs):
    points, expected = SPACE.to_point(xs), ag.pairwise_distances(xs)
    assert SPACE.dim == 2 + 40 * 4 - 1
    assert_allclose(SPACE.metric.dist(points[:, None], points), expected, atol=1e-12)
    assert_allclose(SPACE.metric.dist_pairwise(points), expected)
    halfway = SPACE.to_process(SPACE.metric.exp(SPACE.metric.log(*points[:2]) / 2, points[1]))
    assert halfway.names == ("a", "b")
    assert ag.distance(halfway, ag.geodesic(*xs[:2])(0.5)) < 1e-12
    mean, response = SPACE.unpack(points[0])
    assert_allclose(mean, xs[0].mean)
    assert_allclose(response, xs[0].impulse_response(range(40)), atol=1e-14)


def test_estimators_and_products(xs):
    points, expected = SPACE.to_point(xs), ag.barycenter(xs, kind="restricted")
    mean = AdaptedFrechetMean(SPACE).fit(points)
    assert ag.distance(mean.result_.process, expected.process) < 1e-6
    stock = FrechetMean(SPACE).fit(points).estimate_
    assert SPACE.metric.squared_dist(points, stock).mean() >= expected.value - 1e-9
    if not ON_PYTORCH:
        assert TangentPCA(SPACE, n_components=2).fit_transform(points).shape == (4, 2)
    product = ProductManifold([SPACE, Hypersphere(2)])
    assert product.belongs(product.random_point(3)).all()


def test_pymanopt(xs):
    manifold, target = SPACE.to_pymanopt(rng=0), SPACE.to_point(xs[0])
    cost = pymanopt.function.autograd(manifold)(lambda p: SPACE.metric.squared_dist(p, target))
    assert (
        pymanopt.optimizers.TrustRegions(verbosity=0).run(pymanopt.Problem(manifold, cost)).cost
        < 1e-12
    )


def test_a_visible_loss_is_reported_with_the_remedy():
    slow = ag.stationary.arma(0.99, [], 1.0)
    with pytest.warns(UserWarning, match=r"n_lags=50 loses 36.6%.*n_lags=3\d\d"):
        StationarySpace(50).to_point(slow)
    assert np.isfinite(StationarySpace(400).to_point(slow)).all()
    with pytest.raises(ValueError, match="continuous time.*another space"):
        StationarySpace(5, continuous=False).to_point(ag.stationary.matern(0.5, 1))


@pytest.mark.parametrize("options", [{}, {"rate": 2.0}])
def test_continuous_time(options):
    xs = [ag.stationary.matern(1.5, 1.0, mean=2.0), ag.stationary.ornstein_uhlenbeck(0.7, 1.0)]
    space = StationarySpace(60, **options)
    a, b = (space.to_point(x) for x in xs)
    assert space.metric.dist(a, b) == pytest.approx(ag.distance(*xs))
    assert ag.distance(space.to_process((a + b) / 2), ag.geodesic(*xs)(0.5)) < 1e-6
