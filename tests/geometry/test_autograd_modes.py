"""Every differentiable operation under autograd, against finite differences."""

import inspect

import autograd
import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from tests.geometry.operations import OPERATIONS

operations = pytest.mark.parametrize("name", OPERATIONS)

NOT_DIFFERENTIABLE = {
    *("to_point", "to_process", "to_pymanopt", "default_metric", "closest_neighbor_index"),
    *("belongs", "is_tangent", "is_horizontal", "is_vertical"),
    *("random_point", "random_tangent_vec", "random_unit_tangent_vec"),
    *("injectivity_radius", "parallel_transport", "fit", "set_fit_request"),
}
#: These only call an operation of the table.
ALIASES = {"riemannian_submersion", "directional_curvature_derivative"}


def loss_of(name):
    def loss(x, y):
        result = OPERATIONS[name].function(x, y)
        weights = np.sin(1 + np.arange(np.prod(result.shape))).reshape(result.shape)
        return (weights * (result + result * result / 8)).sum()

    return loss


def test_the_table_has_every_public_operation():
    public = set()
    for name in ag.geometry.__all__:
        member = getattr(ag.geometry, name)
        if not inspect.isclass(member):
            public.add(name)
            continue
        for base in member.__mro__:
            if base.__module__.startswith("adaptedgeom"):
                public |= {key for key in vars(base) if not key.startswith("_")}
    covered = {name.split(",")[0] for name in OPERATIONS}
    assert public - covered == NOT_DIFFERENTIABLE | ALIASES


@operations
def test_both_modes_match_finite_differences(name, rng):
    x, y = OPERATIONS[name].inputs(rng, 3, False)
    dx, dy, step = rng.normal(size=x.shape), rng.normal(size=y.shape), 1e-6

    def along(t):
        return loss_of(name)(x + t * dx, y + t * dy)

    slope = autograd.grad(along)
    assert slope(0.0) == pytest.approx((along(step) - along(-step)) / (2 * step), rel=1e-5)
    assert autograd.deriv(along)(0.0) == pytest.approx(slope(0.0), rel=1e-9)
    second = (slope(step) - slope(-step)) / (2 * step)
    assert autograd.grad(slope)(0.0) == pytest.approx(second, rel=1e-5)
    assert autograd.deriv(slope)(0.0) == pytest.approx(second, rel=1e-5)


@pytest.mark.parametrize(
    "name", ["squared_dist", "log", "cost", "from_state_space", "squared_dist_from_paths"]
)
@pytest.mark.parametrize("form", [np.ndarray.tolist, list, tuple], ids=["nested", "list", "tuple"])
def test_a_list_may_be_the_differentiated_argument(name, form, rng):
    x, y = OPERATIONS[name].inputs(rng, 2, False)
    gradient = autograd.grad(loss_of(name))
    assert_allclose(gradient(form(x), y), gradient(x, y), rtol=1e-12)


@pytest.mark.parametrize("dtype", [int, np.float32])
def test_other_dtypes_are_differentiated_in_float64(dtype):
    space = ag.geometry.FilteredGaussianSpace(2)
    gradient = autograd.grad(lambda p: (space.unpack(p)[0] ** 2).sum() / 3)
    assert_allclose(gradient(np.arange(1, 6, dtype=dtype)), [2 / 3, 4 / 3, 0, 0, 0], rtol=1e-7)
