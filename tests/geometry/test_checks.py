"""The geometry's refusals, and its thresholds under a change of units."""

from types import SimpleNamespace
from unittest import mock

import autograd
import numpy as np
import pytest
from geomstats.geometry.product_manifold import ProductManifold
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.autodiff import _derivatives, _nested
from adaptedgeom.autodiff._derivatives import sylvester
from adaptedgeom.autodiff._guard import guarded_methods
from adaptedgeom.autodiff._interface import like
from adaptedgeom.autodiff._nested import map_leaves, special_leaves
from adaptedgeom.geometry import (
    FilteredGaussianSpace,
    MartingaleSpace,
    StationarySpace,
    _metric,
    _products,
    _transport,
)
from tests.geometry.backends import ON_PYTORCH

SPACE, LAGS = FilteredGaussianSpace(2, 2), StationarySpace(3, 2)
METRIC, TOTAL = SPACE.metric, SPACE.total_space
POINT, OTHER, VECTOR = TOTAL.from_uniform(np.random.default_rng(0).random((3, *SPACE.shape)))
ZERO = 0 * POINT
units = pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])


def differentiate(function):
    return autograd.grad(lambda x: function(x).sum())(1.0)


ERRORS = {
    "group_elem has shape": lambda: TOTAL.group_action(np.eye(2), POINT),
    "give direction or end_point": lambda: METRIC.parallel_transport(VECTOR, POINT),
    "not differentiable": lambda: differentiate(
        lambda x: METRIC.parallel_transport(x * VECTOR, POINT, OTHER)
    ),
    "transport is undefined.*: base_point": lambda: METRIC.parallel_transport(VECTOR, ZERO, OTHER),
    "transport is undefined.*: end_point": lambda: METRIC.parallel_transport(
        VECTOR, POINT, end_point=ZERO
    ),
    "the end of direction has": lambda: METRIC.parallel_transport(
        VECTOR, SPACE.pack(0.0, np.eye(4)), SPACE.pack(0.0, -np.eye(4))
    ),
    "curvature is undefined": lambda: METRIC.curvature_derivative(*[VECTOR] * 4, ZERO),
    "x_or_xs has state_dim=1": lambda: SPACE.to_point(ag.models.ar(0.5, 1.0, 2)),
    r"cov has shape \(3, 3\)": lambda: SPACE.from_covariance(np.eye(3)),
    "cov is not symmetric": lambda: SPACE.from_covariance(np.tri(4)),
    "rate is for continuous time": lambda: StationarySpace(3, continuous=False, rate=1.0),
    "give the response at each lag": lambda: LAGS.pack(0.0, np.ones((2, 2, 2))),
    r"mean has shape \(3,\)": lambda: LAGS.pack(np.ones(3), np.ones((3, 2, 2))),
    "do not broadcast: mean": lambda: SPACE.pack(np.ones((3, 2, 2)), [np.eye(4)] * 2),
    "G is ragged": lambda: differentiate(lambda x: SPACE.from_state_space(0, [[x], [1, 2]], 1)),
    "a point's factor": lambda: FilteredGaussianSpace(10**6),
    r"factor would have shape \(2000000, 3000000\)": lambda: FilteredGaussianSpace(10**6, 2, 3),
    r"n_lags=1000000000000 would have shape \(1000000000000, 6\)": lambda: StationarySpace(
        10**12, 2, 3
    ),
    r"factor has shape \(5, 5\); give \(\.\.\., 4, 4\)": lambda: SPACE.pack(0, np.eye(5)),
    "at least 5 paths, and preferably 8": lambda: SPACE.squared_dist_from_paths(
        np.ones((3, 2, 2)), POINT
    ),
    "where the vectors are tangent": lambda: METRIC.inner_product(VECTOR, VECTOR),
    "point_a must be a flat array; convert": lambda: METRIC.dist(SPACE.to_process(POINT), POINT),
    "the pairs' products": lambda: differentiate(
        lambda x: METRIC.dist_pairwise(x * np.ones((10**5, *SPACE.shape)))
    ),
}


@pytest.mark.parametrize("message", ERRORS)
def test_an_error_names_its_cause(message):
    with pytest.raises((TypeError, ValueError, MemoryError), match=message):
        ERRORS[message]()


@pytest.mark.skipif(ON_PYTORCH, reason="a product splits tensors on this backend")
def test_a_product_cannot_split_tensors(monkeypatch):
    """Arrays stand in for tensors, so that this runs without PyTorch."""
    monkeypatch.setattr(_products, "is_tensor", lambda array: True)
    product, pair = ProductManifold([SPACE, SPACE]), np.stack([POINT, OTHER])
    assert METRIC.dist(POINT, POINT) < 1e-14
    for call in lambda: product.metric.squared_dist(pair, pair), lambda: product.belongs(pair):
        with pytest.raises(ValueError, match="Set GEOMSTATS_BACKEND=pytorch"):
            call()


def test_the_total_space_is_flat():
    assert TOTAL.metric.inner_product(POINT, OTHER) == pytest.approx(POINT @ OTHER)
    assert_allclose(TOTAL.metric.metric_matrix_, np.eye(len(POINT)))
    assert FilteredGaussianSpace(2, 2).total_space.metric.signature == (TOTAL.dim, 0)


def test_tangent_vectors_of_the_martingales_need_no_base_point():
    total = MartingaleSpace(2, 2).total_space
    tangent = total.to_tangent(VECTOR)
    assert_allclose(tangent, total.projection(VECTOR))
    assert total.is_tangent(tangent) and total.is_tangent(tangent, POINT)
    assert not total.is_tangent(VECTOR)
    assert total.is_tangent(tangent, np.stack([ZERO, POINT])).tolist() == [True, True]


def test_batches_of_one_size_are_compared_in_pairs():
    a, b = np.stack([POINT, OTHER]), np.stack([OTHER, VECTOR])
    assert_allclose(METRIC.dist_broadcast(a, b), METRIC.dist(a, b))


def test_a_mean_may_be_none_or_flat():
    assert_allclose(SPACE.pack(None, np.eye(4))[:4], 0)
    assert_allclose(SPACE.pack(np.arange(4), np.eye(4))[:4], range(4))


def test_the_vectorized_sylvester_solve_satisfies_its_equation(rng):
    root, right = rng.normal(size=(2, 4, 3, 3))
    gram = root @ root.swapaxes(1, 2)
    solution = sylvester.vectorized(gram, right)
    assert_allclose(gram @ solution + solution @ gram, right, atol=1e-10)


def test_a_failed_integration_is_reported(monkeypatch):
    monkeypatch.setattr(_transport, "solve_ivp", lambda *_, **__: SimpleNamespace(success=False))
    with pytest.raises(ValueError, match="runs into a singular point"):
        METRIC.parallel_transport(VECTOR, POINT, end_point=OTHER)


def test_nested_lists_are_searched_and_mapped_at_any_depth():
    assert list(special_leaves([[[1.0, 2]], [[np.ones(2), "leaf"]], (None,)])) == ["leaf", None]
    assert map_leaves(abs, [(-1, [-2]), -3]) == [(1, [2]), 3]


@units
def test_what_counts_as_rounding_scales_with_the_units(unit):
    future, centered = np.eye(4, k=3), FilteredGaussianSpace(2, 2, centered=True)
    identity = unit * np.eye(4)
    assert_allclose(SPACE.pack(0.0, identity + 1e-5 * unit * future), SPACE.pack(0.0, identity))
    assert_allclose(centered.pack(1e-5 * unit, identity), centered.pack(0.0, identity))
    with pytest.raises(ValueError, match="not block lower triangular"):
        SPACE.pack(0.0, identity + 1e-3 * unit * future)
    with pytest.raises(ValueError, match="mean is not zero"):
        centered.pack(1e-3 * unit, identity)
    with pytest.raises(ValueError, match="not symmetric"):
        SPACE.from_covariance(identity + 1e-3 * unit * future)
    nearly_symmetric = SPACE.from_covariance(identity + 1e-5 * unit * future)
    assert_allclose(nearly_symmetric / unit**0.5, SPACE.pack(0.0, np.eye(4)), atol=1e-5)


@units
def test_what_counts_as_singular_scales_with_the_units(unit):
    points = SPACE.pack(0.0, [unit * np.diag([1, least, 1, 1]) for least in (1e-4, 1e-16)])
    assert_allclose(METRIC.injectivity_radius(points) / unit, [1e-4, 0])
    with pytest.warns(ag.SingularCovarianceWarning):
        SPACE.from_covariance(unit * (np.ones((4, 4)) + 1e-15 * np.eye(4)))


@units
def test_horizontal_vectors_and_their_transport_scale_with_the_units(unit):
    point, other = unit * POINT, unit * OTHER
    short = METRIC.log(point + 1e-6 * other, point)
    assert SPACE.is_tangent(short, point, atol=0)
    assert not SPACE.is_tangent(1e-6 * other, point, atol=0)
    expected = METRIC.parallel_transport(VECTOR, POINT, end_point=OTHER)
    found = METRIC.parallel_transport(unit * VECTOR, point, end_point=other)
    assert_allclose(found / unit, expected, atol=1e-9)


@units
def test_close_pairs_keep_their_digits_when_traced(unit):
    points = unit * np.stack([POINT, POINT + 1e-7 * VECTOR, OTHER])
    found, _ = autograd.make_jvp(METRIC.dist_pairwise)(points)(points)
    assert_allclose(found, METRIC.dist(points[:, None], points), rtol=1e-6, atol=1e-14 * unit)


@units
def test_the_variance_lost_to_truncation_is_relative(unit):
    assert StationarySpace(6).from_state_space(0.5, unit, 1.0)[1] == unit  # It loses 0.02%.
    with pytest.warns(UserWarning, match="n_lags=4 loses"):
        StationarySpace(4).from_state_space(0.5, unit, 1.0)


def test_points_beyond_the_dense_limit_are_refused():
    previous = ag.set_dense_limit(10 * POINT.nbytes)
    try:
        with pytest.raises(MemoryError, match="Convert fewer processes"):
            SPACE.to_point([SPACE.to_process(POINT)] * 11)
    finally:
        ag.set_dense_limit(previous)


@pytest.mark.parametrize(("limit", "is_in_blocks"), [(800, True), (1000, False)])
def test_tensors_with_many_products_are_compared_in_blocks(monkeypatch, limit, is_in_blocks):
    """Arrays stand in for tensors. Their 25 pairs have 4 products of 9 numbers each."""
    space = FilteredGaussianSpace(4, 3)
    points = np.asarray(space.random_point(5))
    monkeypatch.setattr(_metric, "is_tensor", lambda array: True)
    monkeypatch.setattr(_metric, "_MOST_PRODUCTS_IN_ONE_BATCH", limit)
    with mock.patch.object(_metric, "pairwise_distances", wraps=ag.pairwise_distances) as in_blocks:
        found = space.metric.dist_pairwise(points)
    assert in_blocks.called == is_in_blocks
    assert_allclose(found, space.metric.dist(points[:, None], points), atol=1e-12)


@units
def test_a_hundredth_of_the_base_point_is_tangent_up_to_rounding(unit):
    assert SPACE.is_tangent(0.01 * (unit * POINT), unit * POINT, atol=0)


def test_a_quotient_is_refined_beyond_the_accuracy_of_the_inverse(rng):
    rows, matrix = rng.normal(size=(2, 3)), np.tri(3)
    rough = np.linalg.inv(matrix) + 1e-7 * rng.normal(size=(3, 3))
    assert_allclose(_derivatives._divided(rows, matrix, rough) @ matrix, rows, rtol=0, atol=1e-11)


def test_only_the_constructor_and_public_methods_are_guarded():
    methods = {name: lambda self: None for name in ("__init__", "public", "_private")}
    cls = guarded_methods(type("Example", (), methods))
    assert [hasattr(vars(cls)[name], "__wrapped__") for name in methods] == [True, True, False]


def test_plain_nested_lists_are_not_searched_row_by_row():
    with mock.patch.object(_nested, "special_leaves", wraps=special_leaves) as visit:
        assert not list(_nested.special_leaves(np.ones((50, 3, 2)).tolist()))
    assert visit.call_count == 1


def test_arrays_of_float64_are_taken_as_they_are():
    def total(x):
        assert like(x, POINT) is x
        return x.sum()

    total(POINT)
    assert_allclose(autograd.grad(total)(POINT), 1)
    assert like(np.eye(2, dtype=int).tolist(), POINT).dtype == float
