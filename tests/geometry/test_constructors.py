"""The differentiable ways into a space, against the processes' own constructors."""

import tracemalloc

import autograd
import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from autograd.test_util import check_grads
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from adaptedgeom.geometry import (
    FilteredGaussianSpace,
    MartingaleSpace,
    StationarySpace,
    _covariances,
    _samples,
)
from tests.helpers import random_process

SPACE = FilteredGaussianSpace(3, 2)
spaces = pytest.mark.parametrize(
    "space",
    [
        SPACE,
        FilteredGaussianSpace(4, centered=True),
        FilteredGaussianSpace(3, 2, 3),
        MartingaleSpace(3, 2),
    ],
    ids=repr,
)


def system(rng, d, batch=(), r=None):
    shapes = (3, 3), (3, r or d), (d, 3)
    return [scale * rng.normal(size=batch + s) for scale, s in zip((0.15, 1, 1), shapes)]


def test_pack_inverts_unpack(rng):
    for space in SPACE, FilteredGaussianSpace(40, 3, centered=True), StationarySpace(5, 2, 3):
        for batch in (), (2, 3), (0,):
            points = rng.normal(size=(*batch, *space.shape))
            assert_array_equal(space.pack(*space.unpack(points)), points)


@spaces
def test_state_spaces(rng, space):
    F, G, H = system(rng, space.state_dim, (4,))
    mean = rng.normal(size=space.state_dim) * (not space.centered)
    xs = [
        ag.FilteredGaussian.from_state_space(
            f, g, H[0], space.n_times, mean=mean, own_filtration=False
        )
        for f, g in zip(F, G)
    ]
    assert_allclose(space.from_state_space(F, G, H[0], mean), space.to_point(xs), atol=1e-12)


@spaces
def test_covariances_and_paths(rng, space):
    paths = rng.normal(size=(2, 30, space.n_times, space.state_dim)).cumsum(axis=2)
    paths -= space.centered * paths.mean(axis=1, keepdims=True)
    for shrinkage in 0.0, 0.3:
        xs = [ag.FilteredGaussian.from_paths(each, shrinkage=shrinkage) for each in paths]
        found = space.from_paths(paths, shrinkage=shrinkage)
        assert_allclose(list(map(ag.distance, space.to_process(found), xs)), 0, atol=1e-12)
        moments = [x.covariance() for x in xs], [x.mean for x in xs]
        assert_allclose(space.from_covariance(*moments), found, atol=1e-12)


def test_stationary_state_spaces():
    space = StationarySpace(80)
    assert_allclose(
        space.from_state_space(0.6, 2.0, 1.0, 3.0), space.to_point(ag.stationary.ar(0.6, 2.0, 3.0))
    )
    space = StationarySpace(60, continuous=True)
    first, second = space.from_state_space([[[-0.5]], [[-2.0]]], 1.0, 1.0)
    # The responses are exp(-t / 2) and exp(-2 t).
    assert_allclose(space.metric.squared_dist(first, second), 1 + 1 / 4 - 2 / 2.5)
    assert_allclose(space.to_process(first).autocovariance([0.0, 3.0]).ravel(), np.exp([0, -1.5]))
    with pytest.warns(UserWarning, match="n_lags=5 loses"):
        StationarySpace(5).from_state_space(0.9, 1, 1)
    with pytest.raises(ValueError, match="F is not stable"):
        StationarySpace(5).from_state_space(1.0, 1, 1)


@pytest.mark.parametrize("name", ["pack", "state", "stationary", "continuous", "cov", "paths"])
def test_two_derivatives_of_a_loss(rng, name):
    space = SPACE
    if name in ("stationary", "continuous"):
        space = StationarySpace(40, 2, continuous=name == "continuous")
    target, root = rng.normal(size=space.shape), rng.normal(size=(2, 6, 9))
    shift = np.eye(3) * (name == "continuous")
    build, arguments = {
        "pack": (lambda m, a: space.pack(m, np.tri(6) * a), [root[0, :3, :2], root[..., :6]]),
        "cov": (lambda a, m: space.from_covariance(a @ anp.swapaxes(a, 1, 2), m), [root, 0.3]),
        "paths": (lambda a: space.from_paths(a, shrinkage=0.1), [rng.normal(size=(2, 9, 3, 2))]),
    }.get(name, (lambda F, G, H: space.from_state_space(F - shift, G, H), system(rng, 2, (2,))))

    def loss(*arguments):
        return space.metric.squared_dist(build(*arguments), target).sum()

    for position in range(len(arguments)):
        check_grads(loss, position, modes=["rev"], order=2)(*arguments)


def test_lists_of_traced_numbers():
    def loss(a):
        space = FilteredGaussianSpace(3)
        return space.from_state_space([[a, 0.1], [1, 0]], [1, 0], [1, 0]).sum()

    assert autograd.grad(loss)(0.5) == pytest.approx(2 + 2 * 0.5)


@pytest.mark.parametrize("kind", ["smooth", "constant", "zero", "few paths"])
def test_singular_covariances_get_advice_and_finite_gradients(rng, kind):
    space, times = FilteredGaussianSpace(40), np.linspace(0, 1, 40)
    paths, target = rng.normal(size=(5, 40)), np.asarray(space.from_state_space(0.5, 1, 1))
    build = {
        "smooth": lambda s: space.from_covariance(anp.exp(-s * (times[:, None] - times) ** 2)),
        "constant": lambda s: space.from_covariance(s * np.ones((40, 40))),
        "zero": lambda s: space.from_covariance((s - 2) * np.eye(40)),
        "few paths": lambda s: space.from_paths(s * paths),
    }[kind]

    def loss(s):
        return space.metric.squared_dist(build(s), target)

    with pytest.warns(ag.SingularCovarianceWarning, match="nugget="):
        slope = autograd.grad(loss)(2.0)
        assert np.isfinite([slope, autograd.grad(autograd.grad(loss))(2.0)]).all()
        if kind in ("constant", "few paths"):
            assert slope == pytest.approx((loss(2.001) - loss(1.999)) / 0.002, rel=1e-5)


def test_a_nugget_settles_it():
    cov, space = np.ones((4, 4)), FilteredGaussianSpace(4)
    expected = space.to_point(ag.FilteredGaussian.from_covariance(cov, nugget=0.01))
    assert_allclose(space.from_covariance(cov, nugget=0.01), expected)


@pytest.mark.parametrize("r", [1, 2])
def test_gradient_of_all_pairs(rng, r):
    space = FilteredGaussianSpace(3, 2, r)
    points, weights = rng.normal(size=(5, *space.shape)), rng.normal(size=(5, 5))
    check_grads(space.metric.dist_pairwise, modes=["rev"], order=2)(points)
    points[1], points[3] = points[0], points[2] + 1e-7
    value, gradient = autograd.value_and_grad(
        lambda p: (space.metric.dist_pairwise(p) * weights).sum()
    )(points)
    assert value == pytest.approx((space.metric.dist_pairwise(points) * weights).sum(), abs=1e-12)
    pairs = autograd.grad(lambda p: (space.metric.dist(p[:, None], p) * weights).sum())
    assert_allclose(gradient, pairs(points), atol=1e-7)


def test_large_batches_agree_with_single_points(rng):
    space = FilteredGaussianSpace(20, 3)
    a, b = rng.normal(size=(2, 40, *space.shape))
    b[0] = a[0]
    for function in space.metric.squared_dist, space.metric.log, space.metric.exp:
        gradient = autograd.grad(lambda a, b, f=function: (f(a, b) ** 2).sum(), (0, 1))
        assert_allclose(function(a, b), list(map(function, a, b)), atol=1e-9)
        assert_allclose(np.stack(gradient(a, b), 1), list(map(gradient, a, b)), 1e-7, 1e-7)


@pytest.mark.parametrize(
    "build",
    [
        lambda a: ag.FilteredGaussian(a * np.eye(2)),
        lambda a: ag.FilteredGaussian([[a, 0], [1, 1]]),
        lambda a: ag.FilteredGaussian(np.eye(2), a),
        lambda a: ag.FilteredGaussian.from_covariance(a * np.eye(2)),
        lambda a: ag.FilteredGaussian.from_paths(a * np.eye(5, 2)),
        lambda a: ag.FilteredGaussian.from_state_space(a, 1, 1, 3),
        lambda a: ag.models.ar(a, 1.0, 3),
        lambda a: ag.models.ar([a, 0.1], 1.0, 3),
        lambda a: ag.models.ar(0.5, a, 3),
        lambda a: ag.models.var([a * np.eye(2)], np.eye(2), 3),
        lambda a: ag.models.from_kernel(lambda s, t: anp.exp(-a * abs(s - t)), [0, 1]),
        lambda a: ag.stationary.arma(a, [], 1.0),
    ],
)
def test_other_constructors_point_to_these(build):
    with pytest.raises(TypeError, match="pack, from_state_space, from_covariance or from_paths"):
        autograd.grad(build)(0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SPACE.pack(0, np.ones((6, 6))), "not block lower triangular"),
        (lambda: SPACE.pack(0, np.tri(6, 9) * 0), "noise_dim=3"),
        (lambda: SPACE.pack(0, np.eye(5)), r"factor has shape \(5, 5\)"),
        (lambda: SPACE.pack(np.ones(3), np.eye(6)), r"mean has shape \(3,\)"),
        (lambda: SPACE.pack(np.ones((4, 3, 2)), [np.eye(6)] * 2), "do not broadcast"),
        (lambda: FilteredGaussianSpace(2, centered=True).pack(1, np.eye(2)), "centered"),
        (lambda: SPACE.from_covariance(np.tri(6)), "cov is not symmetric"),
        (lambda: SPACE.from_covariance(-np.eye(6)), "not positive semidefinite"),
        (lambda: SPACE.from_covariance(np.full((6, 6), np.nan)), "cov has a NaN"),
        (lambda: SPACE.from_covariance(pd.DataFrame(np.eye(6))), "labelled table"),
        (lambda: SPACE.from_paths(np.ones((9, 2, 3))), "paths has shape"),
        (lambda: SPACE.from_state_space(np.eye(3), np.eye(3, 2), np.eye(3)), "H has shape"),
        (lambda: FilteredGaussianSpace(400).from_state_space(10, 1, 1), "overflows"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize(("n_times", "count"), [(150, 1), (20, 100)])
@pytest.mark.parametrize("dense", [False, True])
def test_to_point_needs_little_more_than_its_result(rng, n_times, count, dense):
    x = ag.models.var([0.5 * np.eye(2), 0.2 * np.tri(2)], np.eye(2), n_times)
    xs, space = (
        [random_process(rng, n_times) if dense else x] * count,
        FilteredGaussianSpace(n_times, 2),
    )
    tracemalloc.start()
    points = np.asarray(space.to_point(xs))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * points.nbytes
    assert_allclose(space.unpack(points[-1])[1], xs[0].factor, atol=1e-12)


def test_regular_covariances_skip_the_treatment_of_singular_ones(rng, monkeypatch):
    for module in _covariances, _samples:
        monkeypatch.delattr(module, "keeping_zero_columns")
    paths = rng.normal(size=(50, 3, 2))
    flat = paths.reshape(50, 6)
    expected = SPACE.pack(0.0, np.linalg.cholesky(np.cov(flat.T)))
    assert_allclose(SPACE.from_covariance(np.cov(flat.T)), expected)
    assert_allclose(SPACE.from_paths(paths - paths.mean(axis=0)), expected, atol=1e-12)


def test_a_covariance_within_the_rounding_of_its_size_is_singular():
    cov = np.eye(400)
    cov[-2:, -2:] = [[1, 1], [1, 1 + 1e-14]]
    space = FilteredGaussianSpace(400)
    with pytest.warns(ag.SingularCovarianceWarning):
        found = space.from_covariance(cov)
    assert_allclose(found, space.to_point(ag.FilteredGaussian.from_covariance(cov)), atol=1e-12)
