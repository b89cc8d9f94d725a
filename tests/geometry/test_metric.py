from unittest import mock

import autograd
import geomstats.backend as gs
import numpy as np
import pytest
from geomstats.geometry.spd_matrices import SPDBuresWassersteinMetric, SPDMatrices
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.geometry import FilteredGaussianSpace, MartingaleSpace, _alignment, _bundle
from tests.helpers import random_process, rotated, textbook_distance

CURVED = [FilteredGaussianSpace(3, 2), FilteredGaussianSpace(3, 1, 3), MartingaleSpace(2, 3)]
curved = pytest.mark.parametrize("space", CURVED, ids=repr)


def orthonormal(space, point, count):
    return np.linalg.qr(space.random_tangent_vec(point, count).T)[0].T


@pytest.mark.parametrize("singular", [False, True])
def test_distances_and_geodesics_are_the_adapted_ones(rng, singular):
    space = FilteredGaussianSpace(3, 2)
    xs = [random_process(rng, singular=singular) for _ in range(8)]
    points, metric = space.to_point(xs), space.metric
    expected = np.array([[textbook_distance(x, y) for y in xs] for x in xs])
    assert_allclose(metric.squared_dist(points[:, None], points), expected, atol=1e-10)
    assert_allclose(metric.dist_pairwise(points) ** 2, expected, atol=1e-10)
    assert_allclose(metric.dist_pairwise(points, 2, backend="threading") ** 2, expected, atol=1e-10)
    logs = metric.log(points[:, None], points)
    assert_allclose(metric.squared_norm(logs, points), expected, atol=1e-10)
    assert_allclose(metric.dist(metric.exp(logs, points), points[:, None]), 0, atol=1e-7)
    times = np.linspace(0, 1, 5)
    path = metric.geodesic(points[0], points[1])(times)
    steps = np.abs(times[:, None] - times) * np.sqrt(expected[0, 1])
    assert_allclose(metric.dist_pairwise(path), steps, atol=1e-9)


def test_one_time_is_the_bures_wasserstein_geometry():
    space, spd = FilteredGaussianSpace(1, 3, centered=True), SPDMatrices(3, equip=False)
    bures = spd.equip_with_metric(SPDBuresWassersteinMetric).metric
    a, b = space.random_point(2)
    factor, vector = a.reshape(3, 3), space.random_tangent_vec(a)

    def covariance(point):
        return gs.array(space.to_process(point).covariance())

    def pushed(vector, point):
        product = vector.reshape(3, 3) @ point.reshape(3, 3).T
        return product + product.T

    assert space.dim == spd.dim
    assert_allclose(space.metric.dist(a, b), bures.dist(covariance(a), covariance(b)))
    assert_allclose(pushed(space.metric.log(b, a), a), bures.log(covariance(b), covariance(a)))
    assert_allclose(space.metric.norm(vector, a), bures.norm(pushed(vector, a), covariance(a)))
    assert_allclose(space.metric.injectivity_radius(a), bures.injectivity_radius(factor @ factor.T))
    theirs = bures.parallel_transport(
        pushed(vector, a), covariance(a), end_point=covariance(b), n_steps=100
    )
    assert_allclose(
        pushed(space.metric.parallel_transport(vector, a, end_point=b), b), theirs, atol=1e-6
    )


@curved
def test_curvature_contracts_small_triangles(space):
    point, step = space.random_point(), 0.01
    u, v = orthonormal(space, point, 2)
    side = space.metric.squared_dist(point + step * u, point + step * v)
    curvature = space.metric.sectional_curvature(u, v, point)
    assert curvature > 0
    assert 3 * (2 * step**2 - side) / step**4 == pytest.approx(float(curvature), rel=0.02)


@curved
def test_symmetries_of_the_curvature(space):
    point = space.random_point()
    a, b, c, d = orthonormal(space, point, 4)

    def tensor(a, b, c, d):
        return space.metric.curvature(a, b, c, point) @ d

    value = tensor(a, b, c, d)
    assert abs(value) > 1e-6
    assert_allclose([-tensor(b, a, c, d), -tensor(a, b, d, c), tensor(c, d, a, b)], value)
    assert tensor(b, c, a, d) + tensor(c, a, b, d) == pytest.approx(-value)


@curved
def test_the_curvatures_derivative_against_finite_differences(space):
    point, metric, step = space.random_point(), space.metric, 1e-4
    direction, *vectors = orthonormal(space, point, 5)

    def tensor(step):
        *moved, last = metric.parallel_transport(np.array(vectors), point, step * direction)
        return metric.curvature(*moved, point + step * direction) @ last

    derivative = metric.curvature_derivative(direction, *vectors[:3], point) @ vectors[3]
    assert_allclose(derivative, (tensor(step) - tensor(-step)) / (2 * step), rtol=1e-4)


@curved
def test_random_unit_vectors_are_tangent(space):
    point = space.random_point()
    vectors = space.metric.random_unit_tangent_vec(point, 3)
    assert space.is_tangent(vectors, point).all()
    assert_allclose(np.linalg.norm(vectors, axis=-1), 1)


def test_scalar_processes_are_flat():
    space = FilteredGaussianSpace(5)
    point = space.random_point()
    u, v = orthonormal(space, point, 2)
    assert space.metric.sectional_curvature(u, v, point) == 0
    assert space.metric.dist(point + 0.1 * u, point + 0.1 * v) == pytest.approx(0.1 * np.sqrt(2))
    assert_allclose(space.metric.parallel_transport(u, point, 0.1 * v), u)


@curved
@pytest.mark.parametrize("scale", [1, 1e-7, 1e7])
def test_transport_is_an_isometry_and_agrees_with_the_pole_ladder(space, scale):
    point, metric = scale * space.random_point(), space.metric
    vectors = scale * orthonormal(space, point, 3)
    direction = 0.9 * vectors[0] * metric.injectivity_radius(point) / scale
    moved = metric.parallel_transport(vectors, point, direction) / scale
    assert_allclose(moved @ moved.T, np.eye(3), atol=1e-9)
    ladder = metric.ladder_parallel_transport(vectors[1], point, direction, n_rungs=100)
    assert_allclose(moved[1], ladder["transported_tangent_vec"] / scale, atol=2e-5)


def test_transport_ends_at_the_given_representative(rng):
    space = FilteredGaussianSpace(3, 2)
    start, end = space.to_point([random_process(rng), random_process(rng)])
    velocity = space.metric.log(end, start)
    moved = space.metric.parallel_transport(velocity, start, end_point=end)
    assert_allclose(moved, -space.metric.log(start, end), atol=1e-8)


def test_the_injectivity_radius_is_sharp(rng):
    space, x = FilteredGaussianSpace(3, 2, centered=True), random_process(rng, centered=True)
    point = space.to_point(rotated(x, rng))
    radius = space.metric.injectivity_radius(point)
    for vector in radius * orthonormal(space, point, 10):
        assert space.metric.dist(point + vector, point) == pytest.approx(radius)
    factor, shrinking = space.unpack(point)[1], np.zeros((6, 6))
    t = np.argmin([np.linalg.norm(column, -2) for column in np.hsplit(factor, 3)])
    left, _, right = np.linalg.svd(factor[2 * t :, 2 * t : 2 * t + 2], full_matrices=False)
    shrinking[2 * t :, 2 * t : 2 * t + 2] = -1.1 * radius * np.outer(left[:, -1], right[-1])
    beyond = point + space.to_point(ag.FilteredGaussian(shrinking, state_dim=2))
    assert space.metric.dist(beyond, point) == pytest.approx(0.9 * radius)


def test_singular_points_and_the_cut_locus():
    space = FilteredGaussianSpace(2, centered=True)
    metric = space.metric
    singular, up, down = np.array([[0.0, 0, 1], [1, 1, 1], [1, -1, 1]])
    assert metric.injectivity_radius(singular) == 0
    for start, end, length in (singular, up, np.sqrt(2)), (up, down, 2):
        [middle] = metric.geodesic(start, end)(0.5)
        assert_allclose(metric.dist(middle, np.array([start, end])), length / 2)
    with pytest.raises(ValueError, match="curvature is undefined at a singular point.*time 0"):
        metric.sectional_curvature(up, down, singular)
    with pytest.raises(ValueError, match="transport is undefined.*base_point"):
        metric.parallel_transport(up, singular, down)
    with pytest.raises(ValueError, match="transport is undefined.*end_point"):
        metric.parallel_transport(up, up, end_point=singular)
    with pytest.raises(ValueError, match="transport is undefined.*direction"):
        metric.parallel_transport(up, up, singular - up)
    with pytest.raises(ValueError, match="cut locus"):
        metric.parallel_transport(up, up, end_point=down)


def test_comparisons_of_batches(rng):
    space = FilteredGaussianSpace(3, 2)
    xs, metric = [random_process(rng) for _ in range(5)], space.metric
    points, expected = space.to_point(xs), ag.pairwise_distances(xs)
    assert_allclose(metric.dist_broadcast(points[:2], points[2:]), expected[:2, 2:])
    assert_allclose(
        metric.closest_neighbor_index(points[:2], points[2:]), expected[:2, 2:].argmin(1)
    )
    assert metric.closest_neighbor_index(points[3], points) == 3
    assert_allclose(metric.diameter(points), expected.max())


@curved
def test_the_sectional_curvature_depends_only_on_the_plane(space):
    point, curvature = space.random_point(), space.metric.sectional_curvature
    u, v = orthonormal(space, point, 2)
    assert_allclose(curvature(3 * u, u + 2 * v, point), curvature(u, v, point))
    assert curvature(u, 2 * u, point) == 0


def test_the_integrability_tensor_comes_with_its_derivative(rng):
    space = CURVED[0]
    point, x, y, dy, e, de = rng.normal(size=(6, *space.shape))
    bundle, step = space.fiber_bundle, 1e-6
    derivative, tensor = bundle.integrability_tensor_derivative(x, y, dy, e, de, point)
    before, at, after = (
        bundle.integrability_tensor(y + t * dy, e + t * de, point + t * x) for t in (-step, 0, step)
    )
    assert_allclose(tensor, at, atol=1e-12)
    assert_allclose(derivative, (after - before) / (2 * step), atol=1e-6)


def test_a_logarithm_or_a_first_derivative_aligns_the_points_once(rng):
    space = CURVED[0]
    a, b = rng.normal(size=(2, *space.shape))
    layout = space.total_space.layout
    with mock.patch.object(layout, "cross", wraps=layout.cross) as cross:
        with mock.patch.object(layout, "multiply", wraps=layout.multiply) as multiply:
            space.metric.log(a, b)
        assert cross.call_count == multiply.call_count == 1
        autograd.grad(space.metric.squared_dist, 1)(a, b)
        assert cross.call_count == 2


def test_one_noise_needs_neither_a_sylvester_equation_nor_a_second_alignment(monkeypatch):
    monkeypatch.delattr(_bundle, "sylvester")
    monkeypatch.delattr(_alignment, "align")
    space = FilteredGaussianSpace(3)
    point, vector = space.random_point(2)
    assert_allclose(space.to_tangent(vector, point), vector)
    assert space.metric.dist(point, point) == 0
