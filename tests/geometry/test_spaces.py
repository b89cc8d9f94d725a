import copy
import pickle
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from adaptedgeom.geometry import FilteredGaussianSpace, MartingaleSpace
from tests.helpers import random_process, random_system


def test_points_hold_the_mean_and_the_blocks_unscaled():
    x = ag.FilteredGaussian([[1, 0], [2, 3]], mean=[8, 9])
    assert_array_equal(FilteredGaussianSpace(2).to_point(x), [8, 9, 1, 2, 3])


def test_round_trip(rng):
    space = FilteredGaussianSpace(3, 2, noise_dim=4, names=["a", "b"])
    xs = [random_process(rng, 3, 2, r) for r in (2, 4)] + [random_system(rng, 3)]
    points = space.to_point(xs)
    back = space.to_process(points)
    points_before = 1 * points
    assert_allclose(np.diag(ag.pairwise_distances(xs, back)), 0, atol=1e-12)
    mean, factor = space.unpack(points)
    assert_array_equal(mean[1], xs[1].mean)
    assert_array_equal(factor[1], xs[1].factor)
    points[:] = 0
    assert_array_equal(space.to_point(back), points_before)
    assert space.to_process(points_before[0]).names == ("a", "b")
    assert len(space.to_process(np.stack([points, points]))[1]) == 3


@pytest.mark.parametrize("cls", [FilteredGaussianSpace, MartingaleSpace])
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 2), (3, 1, 3), (2, 3, 2), (2, 2, 5)])
@pytest.mark.parametrize("centered", [False, True])
def test_the_dimension_is_the_rank_of_the_tangent_projection(cls, shape, centered):
    space = cls(*shape, centered)
    projector = space.to_tangent(np.eye(space.shape[0]), space.random_point())
    assert_allclose(projector @ projector.T, projector, atol=1e-9)
    assert np.trace(projector) == pytest.approx(space.dim)


def test_martingale_projection_and_membership(rng):
    space, x = MartingaleSpace(4, 2), random_process(rng, 4, 2)
    point = space.to_point(x)
    assert_allclose(space.projection(point), space.to_point(ag.martingale_projection(x)))
    assert list(space.belongs([point, space.projection(point), point * np.nan])) == [0, 1, 0]
    assert space.belongs(1e7 * space.projection(point))


def test_martingales_are_totally_geodesic():
    space, ambient = MartingaleSpace(4, 2), FilteredGaussianSpace(4, 2)
    a, b = space.random_point(2)
    assert space.belongs(ambient.metric.geodesic(a, b)(np.linspace(0, 1, 5))).all()
    u, v = space.random_tangent_vec(a, 2)
    assert space.is_tangent(ambient.metric.parallel_transport(u, a, end_point=b), b, 1e-9)
    assert space.metric.sectional_curvature(u, v, a) == pytest.approx(
        ambient.metric.sectional_curvature(u, v, a)
    )


def test_spaces_can_be_copied_and_pickled():
    space = MartingaleSpace(3, 2)
    a, b = space.random_point(2)
    for other in copy.deepcopy(space), pickle.loads(pickle.dumps(space)):
        assert other.metric.dist(a, b) == space.metric.dist(a, b)


SPACE = FilteredGaussianSpace(2, centered=True, names=["a"])
X, POINT = ag.models.ar(0.5, 1, 2), np.ones(3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SPACE.metric.dist(POINT, np.eye(2)), r"point_b has shape \(2, 2\).*\(\.\.\., 3\)"),
        (lambda: SPACE.metric.exp(np.ones(4), POINT), "tangent_vec has shape"),
        (lambda: SPACE.metric.log(X, POINT), "point must be a flat array.*to_point"),
        (lambda: SPACE.metric.dist(np.ones((2, 3)), np.ones((4, 3))), "do not broadcast"),
        (lambda: SPACE.metric.dist(POINT * np.nan, POINT), "point_a has a NaN"),
        (lambda: SPACE.metric.dist_pairwise(POINT), "points as rows"),
        (lambda: SPACE.metric.geodesic(POINT), "exactly one"),
        (lambda: SPACE.metric.inner_product(POINT, POINT), "base_point is missing"),
        (lambda: SPACE.to_process(np.ones(5)), "point_or_points has shape"),
        (lambda: SPACE.to_point(ag.models.ar(0.5, 1, 3)), "n_times=3"),
        (lambda: SPACE.to_point(ag.FilteredGaussian(np.eye(2), 1)), "centered=False"),
        (lambda: SPACE.to_point(ag.FilteredGaussian(np.eye(2, 4))), "noise_dim=2"),
        (
            lambda: FilteredGaussianSpace(1, 2, names=["a", "b"]).to_point(
                ag.FilteredGaussian(np.eye(2), state_dim=2, names=["b", "a"])
            ),
            "variables",
        ),
        (lambda: FilteredGaussianSpace(2, 2).random_tangent_vec(), "base_point is missing"),
        (lambda: SPACE.metric.exp(POINT, None), "base_point is missing"),
        (lambda: FilteredGaussianSpace(0), "n_times must be at least 1"),
        (lambda: FilteredGaussianSpace(100_000), "linear in T"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_with_one_noise_a_random_vector_needs_no_base_point():
    assert SPACE.is_tangent(SPACE.random_tangent_vec(n_samples=4), POINT).all()


@pytest.mark.parametrize(
    "options", [{"batch_size": 2}, {"pre_dispatch": 1, "backend": "threading"}]
)
def test_dist_pairwise_takes_the_arguments_of_joblib(options):
    points = SPACE.random_point(3)
    expected = SPACE.metric.dist(points[:, None], points)
    assert np.allclose(SPACE.metric.dist_pairwise(points, **options), expected)


def test_the_group_action_rotates_the_noise_of_each_time():
    space = FilteredGaussianSpace(3)
    factor, signs = np.tril(np.arange(1.0, 10).reshape(3, 3)), np.array([1.0, -1.0, -1.0])
    point, flipped = (space.to_point(ag.FilteredGaussian(f)) for f in (factor, factor * signs))
    rotations = signs.reshape(3, 1, 1)
    assert_allclose(space.total_space.group_action(rotations, point), flipped)


@pytest.mark.parametrize("bound", [0.1, 5.0])
def test_random_points_lie_within_the_bound_of_a_random_walk(bound):
    space = FilteredGaussianSpace(3, 2)
    walk = np.asarray(space.pack(0.0, 2 * bound * np.kron(np.tri(3), np.eye(2))))
    deviations = (np.asarray(space.random_point(300, bound)) - walk) / bound
    assert_allclose(deviations.min(axis=0), -0.95, atol=0.05)
    assert_allclose(deviations.max(axis=0), 0.95, atol=0.05)


@pytest.mark.parametrize(("count", "is_by_time"), [(2, False), (2000, True)])
def test_only_large_batches_are_handled_time_by_time(rng, count, is_by_time):
    layout = FilteredGaussianSpace(3, 2).total_space.layout
    points = rng.normal(size=(count, layout.size))
    columns = layout.columns(points)
    for operation in (
        lambda: layout.columns(points),
        lambda: layout.from_columns(columns),
        lambda: layout.squared_norms(points),
        lambda: layout.cross(points, points),
        lambda: layout.multiply(points, np.ones((3, 2, 2))),
    ):
        with mock.patch.object(layout, "split", wraps=layout.split) as split:
            operation()
        assert split.called == is_by_time


def test_a_large_batch_is_rotated_in_the_memory_of_its_result(rng):
    space = FilteredGaussianSpace(30, 2)
    points = rng.normal(size=(100, *space.shape))
    tracemalloc.start()
    space.total_space.layout.multiply(points, np.ones((30, 2, 2)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * points.nbytes
