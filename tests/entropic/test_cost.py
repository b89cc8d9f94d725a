import autograd
import numpy as np
import ot
import pymanopt
import pytest
from autograd.test_util import check_grads
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.optimize import minimize
from scipy.stats import norm

import adaptedgeom as ag
from adaptedgeom import entropic
from adaptedgeom.entropic import _on_points
from adaptedgeom.geometry import FilteredGaussianSpace, StationarySpace
from tests.helpers import (
    assert_has_law,
    columns,
    dense,
    families,
    random_process,
    random_stationary,
    random_system,
    rotated,
    size,
)


@pytest.mark.parametrize("singular", [False, True])
def test_it_is_the_least_over_all_correlations(rng, singular):
    x, y = random_process(rng, r=2, singular=singular), random_process(rng, r=3)
    total = np.sum((x.mean - y.mean) ** 2) + np.sum(x.factor**2) + np.sum(y.factor**2)
    for a, b in zip(columns(x), columns(y)):

        def objective(free, cross=a.T @ b):
            free = free.reshape(2, 3)
            gram = np.eye(2) + free @ free.T
            correlation = np.linalg.solve(np.linalg.cholesky(gram), free)
            return -2 * np.sum(cross * correlation) + 0.7 / 2 * np.linalg.slogdet(gram)[1]

        total += minimize(objective, np.zeros(6), tol=1e-10).fun
    assert entropic.cost(x, y, 0.7) == pytest.approx(total, rel=1e-8)


def test_the_formula_for_one_time(rng):
    """The closed form in terms of the covariances, with s = epsilon / 2."""
    x, y = (random_process(rng, 1, 3, centered=True) for _ in range(2))
    a, b, s = x.covariance(), y.covariance(), 0.4
    root = sqrtm(4 * sqrtm(a) @ b @ sqrtm(a) + s**2 * np.eye(3)).real
    expected = (
        np.trace(a + b - root)
        + 3 * s * (1 - np.log(2 * s))
        + s * np.linalg.slogdet(root + s * np.eye(3))[1]
    )
    assert entropic.cost(x, y, 2 * s) == pytest.approx(expected, rel=1e-9)


def test_sinkhorn_on_a_fine_grid():
    grid = np.linspace(-7, 7, 300)
    a, b = (p / p.sum() for p in (norm.pdf(grid, 0.5, 1), norm.pdf(grid, -0.3, 0.6)))
    squares = (grid[:, None] - grid) ** 2
    plan = ot.sinkhorn(a, b, squares, 0.8, stopThr=1e-13)
    coupling = entropic.couple(
        ag.FilteredGaussian([[1]], 0.5), ag.FilteredGaussian([[0.6]], -0.3), 0.8
    )
    assert coupling.transport_cost == pytest.approx(np.sum(plan * squares), rel=1e-6)
    assert coupling.information == pytest.approx(
        np.sum(plan * np.log(plan / np.outer(a, b))), rel=1e-6
    )


@given(families(min_size=2, ensembles=True))
def test_limits_and_the_divergence(xs):
    x, y = xs[:2]
    squared, independent = ag.distance(x, y) ** 2, size(x) + size(y) - 2 * np.sum(x.mean * y.mean)
    for epsilon in 1e-13, 1e-320:
        assert entropic.cost(x, y, epsilon) == pytest.approx(squared, abs=1e-9)
    assert entropic.cost(x, y, 1e300) == pytest.approx(independent)
    costs = [entropic.cost(*pair, 0.5) for pair in [(x, y), (x, x), (y, y)]]
    assert entropic.divergence(x, y, 0.5) == pytest.approx(
        np.dot(costs, [1, -0.5, -0.5]), abs=1e-10
    )
    assert entropic.divergence(x, x, 0.5) == 0
    assert entropic.divergence(x, rotated(x, np.random.default_rng(0)), 0.5) < 1e-12


def test_storages_agree(rng):
    x, y = random_system(rng, 90, radius=0.5), random_system(rng, 90, r=3, radius=0.5)
    assert entropic.cost(x, y, 2) == pytest.approx(entropic.cost(dense(x), dense(y), 2), rel=1e-12)
    s, t = random_stationary(rng), random_stationary(rng, r=3)
    finite = entropic.cost(s.on_horizon(10**5), t.on_horizon(10**5), 2) / 10**5
    assert entropic.cost(s, t, 2) == pytest.approx(finite, rel=1e-3)


@pytest.mark.parametrize("kind", ["finite", "discrete", "continuous"])
def test_sampled_pairs_have_the_laws_and_the_cost(rng, kind):
    if kind == "finite":
        xs, horizon = [random_process(rng, r=r) for r in (3, 1)], {}
    else:
        xs = [random_stationary(rng, r=r, continuous=kind == "continuous") for r in (3, 1)]
        horizon = {"n_times": 3}
    coupling = entropic.couple(*xs, 5.0)
    paths = coupling.sample(40_000, rng, **horizon)
    for x, own in zip(xs, paths):
        assert_has_law(own, x.on_horizon(3) if horizon else x)
    observed = np.sum((paths[0] - paths[1]) ** 2) / 40_000 / (3 if horizon else 1)
    assert observed == pytest.approx(coupling.transport_cost, rel=0.03)
    assert coupling.cost == pytest.approx(entropic.cost(*xs, 5.0))
    assert coupling.correlations.shape[1:] == (3, 1)


@pytest.mark.parametrize("function", [entropic.cost, entropic.divergence])
@pytest.mark.parametrize("space", [FilteredGaussianSpace(2, 2, 3), StationarySpace(3, 2)])
def test_derivatives_agree_with_finite_differences(rng, function, space, monkeypatch):
    monkeypatch.setattr(np.random, "randn", lambda *shape: rng.normal(size=shape))
    target = rng.normal(size=space.shape)
    sparse = target * (np.arange(len(target)) % 3 == 0)
    for point in rng.normal(size=space.shape), target, sparse, 0 * target:
        expected = function(space.to_process(point), space.to_process(target), 0.6)
        assert function(point, target, 0.6, space=space) == pytest.approx(expected, abs=1e-12)
        check_grads(lambda p, q: function(p, q, 0.6, space=space), (0, 1), modes=["rev"])(
            point, target
        )
    batch = autograd.grad(
        lambda p: function(p, np.array([target, sparse]), 1e-9, space=space).sum()
    )
    assert np.isfinite(batch(sparse)).all()


def test_the_divergence_is_a_loss_for_pymanopt():
    space, target = FilteredGaussianSpace(3), ag.models.ar(0.7, 1.5, 3, start=1.0)
    manifold = space.to_pymanopt(rng=0)
    loss = pymanopt.function.autograd(manifold)(
        lambda p: entropic.divergence(p, target, 0.3, space=space)
    )
    found = pymanopt.optimizers.TrustRegions(verbosity=0).run(pymanopt.Problem(manifold, loss))
    assert_allclose(space.to_process(found.point).covariance(), target.covariance(), atol=1e-5)


@pytest.mark.parametrize("epsilon", [0, -1, np.inf, np.nan, None, "1", True])
def test_a_bad_epsilon_is_refused(epsilon):
    x = ag.models.ar(0.5, 1.0, 2)
    for call in entropic.cost, entropic.divergence, entropic.couple:
        with pytest.raises((ValueError, TypeError), match="epsilon must be"):
            call(x, x, epsilon)
    with pytest.raises((ValueError, TypeError), match="epsilon must be"):
        entropic.barycenter([x], epsilon=epsilon)


def test_an_epsilon_of_zero_points_to_the_plain_distance(rng):
    x = random_process(rng)
    with pytest.raises(ValueError, match="without regularisation, use adaptedgeom.distance"):
        entropic.cost(x, x, 0)


def test_the_divergence_of_a_process_from_itself_is_exactly_zero(rng):
    for x in (random_process(rng, 8, d) for d in range(1, 8)):
        assert entropic.divergence(x, x, 0.3) == 0


def test_points_without_a_derivative_skip_the_smooth_formula(rng, monkeypatch):
    monkeypatch.delattr(_on_points, "_change_of_gain")
    space, (x, y) = FilteredGaussianSpace(3, 2), (random_process(rng) for _ in range(2))
    found = entropic.cost(*space.to_point([x, y]), 0.3, space=space)
    assert found == pytest.approx(entropic.cost(x, y, 0.3))
