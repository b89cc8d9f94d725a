"""The test cases that geomstats ships, on our spaces.

Cases that need an expected value from their caller are not tests by themselves; the others use
them. Every other case runs, or is skipped for the reason beside it.
"""

import inspect

import geomstats.backend as gs
import numpy as np
import pytest
from geomstats.test import random, vectorization
from geomstats.test_cases.geometry import fiber_bundle, manifold, mixins, quotient_metric

from adaptedgeom.geometry import FilteredGaussianSpace, MartingaleSpace

SPACES = [
    FilteredGaussianSpace(4),
    FilteredGaussianSpace(3, 2),
    FilteredGaussianSpace(2, 3, centered=True),
    FilteredGaussianSpace(3, 1, noise_dim=3),
    MartingaleSpace(3, 2),
]
ARGUMENTS = {"n_reps": 2, "n_times": 3, "atol": 1e-8}

NO_CHART = "points are redundant coordinates, not a chart, so there are no Christoffel symbols"
SKIPPED = {
    "test_metric_matrix_is_spd": "in redundant coordinates the metric vanishes on vertical vectors",
    "test_geodesic_equation_vec": NO_CHART,
    # test_metric.py checks these four symmetries of the curvature on vectors.
    "test_covariant_riemann_tensor_is_skew_symmetric_1": NO_CHART,
    "test_covariant_riemann_tensor_is_skew_symmetric_2": NO_CHART,
    "test_covariant_riemann_tensor_bianchi_identity": NO_CHART,
    "test_covariant_riemann_tensor_is_interchange_symmetric": NO_CHART,
}
# These compare points. In a quotient, two points are equal if their distance is zero.
UP_TO_ROTATION = {
    "test_exp_after_log",
    "test_geodesic_boundary_points",
    "test_geodesic_bvp_reverse",
}


class ManifoldCase(mixins.ProjectionTestCaseMixins, manifold.ManifoldTestCase):
    pass


class Generator(random.RandomDataGenerator):
    def point_to_project(self, n_points=1):
        return gs.array(np.random.normal(size=(n_points, *self.space.shape)).squeeze())

    def random_tangent_vec(self, base_point):
        """Within the injectivity radius, where log inverts exp."""
        vector = self.space.random_tangent_vec(base_point)
        length = 0.9 * self.space.metric.injectivity_radius(base_point)
        return vector * (length / np.linalg.norm(vector, axis=-1))[..., None]


def parameters(function):
    return set(inspect.signature(function).parameters) - {"self"}


def cases(cls):
    for name, function in inspect.getmembers(cls, inspect.isfunction):
        if name.startswith("test_") and parameters(function) <= {"n_points", *ARGUMENTS}:
            marks = [pytest.mark.skip(SKIPPED[name])] if name in SKIPPED else []
            yield pytest.param(name, marks=marks)


def run(case, name):
    case.tangent_to_multiple = True
    case.setup_method()
    test = getattr(case, name)
    for n_points in (1, 3) if "n_points" in parameters(test) else (1,):
        values = {"n_points": n_points, **ARGUMENTS}
        test(**{key: values[key] for key in parameters(test)})


def case_on(cls, space):
    case = cls()
    case.space, case.data_generator = space, Generator(space)
    return case


@pytest.mark.parametrize("space", SPACES, ids=repr)
@pytest.mark.parametrize("name", list(cases(ManifoldCase)))
def test_manifold(space, name):
    run(case_on(ManifoldCase, space), name)


@pytest.mark.parametrize("space", SPACES, ids=repr)
@pytest.mark.parametrize("name", list(cases(quotient_metric.QuotientMetricTestCase)))
def test_quotient_metric(space, name):
    case = case_on(quotient_metric.QuotientMetricTestCase, space)
    if name in UP_TO_ROTATION:
        case.assertAllClose = lambda a, b, atol: np.testing.assert_array_less(
            space.metric.dist(a, b), atol
        )
    run(case, name)


@pytest.mark.parametrize("space", SPACES, ids=repr)
@pytest.mark.parametrize("name", list(cases(fiber_bundle.FiberBundleTestCase)))
def test_fiber_bundle(space, name):
    case = fiber_bundle.FiberBundleTestCase()
    case.total_space, case.base = space.total_space, space
    run(case, name)


@pytest.mark.parametrize("space", SPACES, ids=repr)
@pytest.mark.parametrize(
    "name",
    [
        *("inner_product", "norm", "squared_norm", "normalize", "exp", "log", "dist"),
        *("squared_dist", "curvature", "directional_curvature", "sectional_curvature"),
        *("curvature_derivative", "directional_curvature_derivative", "injectivity_radius"),
    ],
)
def test_batches_agree_with_single_points(space, name):
    case = case_on(quotient_metric.QuotientMetricTestCase, space)
    case.tangent_to_multiple = True
    vectorization.test_vectorization(case, getattr(case, f"test_{name}"), n_reps=2, atol=1e-8)
