"""Every differentiable operation under every mode of PyTorch, at regular and singular points.

Each cell equals plain float64 reverse mode, or raises a clear error. docs/gradients.md states the
outcome. ``test_autograd_modes.py`` checks the same operations against finite differences.
"""

import functools
import logging
import math
from typing import NamedTuple

import numpy as np
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.product_manifold import ProductManifold
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.geometry import FilteredGaussianSpace
from tests.geometry.backends import ON_PYTORCH
from tests.geometry.operations import LAGS, OPERATIONS, SPACE

torch = pytest.importorskip("torch")
forward_ad = torch.autograd.forward_ad

pytestmark = pytest.mark.filterwarnings("ignore::adaptedgeom.SingularCovarianceWarning")
operations = pytest.mark.parametrize("name", OPERATIONS)
kinds_of_point = pytest.mark.parametrize("singular", [False, True], ids=["regular", "singular"])

#: Errors are relative to the largest entry. bfloat16 would leave some 4e-3.
TOLERANCES = {torch.float64: 1e-10, torch.float32: 1e-4}
#: So many points take the code for large batches, in the layout and in the polar factors.
LARGE_BATCH = 1600


class Results(NamedTuple):
    """A loss and its derivatives. A mode leaves out those that it does not compute."""

    value: object = None
    by_x: object = None
    by_y: object = None
    #: The gradient by ``y`` of a weighted sum of ``by_x``.
    mixed: object = None
    #: The weighted sums of ``by_y`` and of ``mixed``, which are derivatives along the weights.
    along_y: object = None
    along_both: object = None


def weights_like(tensor):
    return torch.arange(1, math.prod(tensor.shape) + 1).to(tensor.dtype).sin().reshape(tensor.shape)


def weighted_sum(tensor):
    return (weights_like(tensor) * tensor).sum()


def loss_of(name):
    def loss(x, y):
        result = OPERATIONS[name].function(x, y)
        return weighted_sum(result + result * result / 8)

    return loss


def inputs_of(name, singular, count=3):
    arrays = OPERATIONS[name].inputs(np.random.default_rng(0), count, singular)
    return [torch.tensor(array, dtype=torch.float32).double() for array in arrays]


def leaves(*tensors):
    return [tensor.clone().requires_grad_() for tensor in tensors]


def reverse(loss, x, y):
    x, y = leaves(x, y)
    value = loss(x, y)
    by_x, by_y = torch.autograd.grad(value, (x, y), create_graph=True)
    [mixed] = torch.autograd.grad(weighted_sum(by_x), y, materialize_grads=True)
    return Results(value, by_x, by_y, mixed, weighted_sum(by_y), weighted_sum(mixed))


def backward(loss, x, y):
    x, y = leaves(x, y)
    value = loss(x, y)
    value.backward()
    return Results(value, x.grad, y.grad)


def autocast_forward(loss, x, y):
    return backward(torch.autocast("cpu")(loss), x.float(), y.float())


def autocast_both_passes(loss, x, y):
    with torch.autocast("cpu"):
        return reverse(loss, x.float(), y.float())


def no_grad(loss, x, y):
    with torch.no_grad():
        return Results(loss(*leaves(x, y)))


def inference_mode(loss, x, y):
    with torch.inference_mode():
        return Results(loss(x.clone(), y.clone()))


def checkpoint(loss, x, y):
    from torch.utils.checkpoint import checkpoint

    return backward(functools.partial(checkpoint, loss, use_reentrant=False), x, y)


def nested_grad(loss, x, y):
    """The inner transform does not trace ``y``, and the outer one does."""
    grad = torch.func.grad
    mixed = grad(lambda y: weighted_sum(grad(lambda x: loss(x, y))(x)))(y)
    return Results(by_x=grad(loss)(x, y), mixed=mixed)


def grad_inside_backward(loss, x, y):
    [y] = leaves(y)
    by_x = torch.func.grad(lambda x: loss(x, y))(x)
    [mixed] = torch.autograd.grad(weighted_sum(by_x), y, materialize_grads=True)
    return Results(by_x=by_x, mixed=mixed)


def jacrev(loss, x, y):
    by_x, by_y = torch.func.jacrev(lambda x, y: loss(x, y) * torch.arange(2), (0, 1))(x, y)
    return Results(by_x=by_x[1], by_y=by_y[1])


def nested_jacrev(loss, x, y):
    def outer(y):
        return weighted_sum(jacrev(loss, x, y).by_x) * torch.arange(2)

    return Results(mixed=torch.func.jacrev(outer)(y)[1])


def vectorized_jacobian(loss, x, y):
    by_x, by_y = torch.autograd.functional.jacobian(
        lambda x, y: loss(x, y) * torch.arange(2), (x, y), vectorize=True
    )
    return Results(by_x=by_x[1], by_y=by_y[1])


def compiled(loss, x, y):
    """This backend traces like the default one, and needs no C++ compiler."""
    torch.compiler.reset()
    return backward(torch.compile(loss, backend="aot_eager"), x, y)


def recorded_vectorized_jacobian(loss, x, y):
    x, y = leaves(x, y)
    by_x, by_y = torch.autograd.functional.jacobian(
        lambda x, y: loss(x, y) * torch.arange(2), (x, y), vectorize=True, create_graph=True
    )
    [mixed] = torch.autograd.grad(weighted_sum(by_x[1]), y, materialize_grads=True)
    return Results(by_x=by_x[1], by_y=by_y[1], mixed=mixed)


def along_x(loss, x):
    """The derivative of the loss along the weights of ``weighted_sum``, as a function of ``y``."""
    return lambda y: torch.func.jvp(lambda x: loss(x, y), (x,), (weights_like(x),))[1]


def dual_numbers(loss, x, y):
    with forward_ad.dual_level(), torch.no_grad():
        value, slope = forward_ad.unpack_dual(loss(x, forward_ad.make_dual(y, weights_like(y))))
    return Results(value, along_y=slope)


def jacfwd(loss, x, y):
    by_x, by_y = torch.func.jacfwd(loss, (0, 1))(x, y)
    return Results(by_x=by_x, by_y=by_y)


def vectorized_forward_jacobian(loss, x, y):
    by_x, by_y = torch.autograd.functional.jacobian(
        loss, (x, y), vectorize=True, strategy="forward-mode"
    )
    return Results(by_x=by_x, by_y=by_y)


def on_plane(loss, x, y):
    return lambda steps: loss(x + steps[0] * weights_like(x), y + steps[1] * weights_like(y))


def hessian(loss, x, y):
    return Results(along_both=torch.func.hessian(on_plane(loss, x, y))(x.new_zeros(2))[0, 1])


def vectorized_forward_hessian(loss, x, y):
    second = torch.autograd.functional.hessian(
        on_plane(loss, x, y), x.new_zeros(2), vectorize=True, outer_jacobian_strategy="forward-mode"
    )
    return Results(along_both=second[0, 1])


def nested_jacfwd(loss, x, y):
    second = torch.func.jacfwd(torch.func.jacfwd(on_plane(loss, x, y)))
    return Results(along_both=second(x.new_zeros(2))[0, 1])


def jvp_of_grad(loss, x, y):
    by_x, change = torch.func.jvp(lambda y: torch.func.grad(loss)(x, y), (y,), (weights_like(y),))
    return Results(by_x=by_x, along_both=weighted_sum(change))


def grad_of_jvp(loss, x, y):
    return Results(mixed=torch.func.grad(along_x(loss, x))(y))


def nested_jvp(loss, x, y):
    return Results(along_both=torch.func.jvp(along_x(loss, x), (y,), (weights_like(y),))[1])


SUPPORTED = [
    backward,
    autocast_forward,
    autocast_both_passes,
    no_grad,
    inference_mode,
    checkpoint,
    nested_grad,
    grad_inside_backward,
    jacrev,
    nested_jacrev,
    vectorized_jacobian,
    recorded_vectorized_jacobian,
    compiled,
    dual_numbers,
    jacfwd,
    vectorized_forward_jacobian,
    hessian,
    vectorized_forward_hessian,
    jvp_of_grad,
    grad_of_jvp,
    nested_jvp,
    nested_jacfwd,
]
REFUSED = {
    "linearize": (lambda f, x, y: torch.func.linearize(f, x, y), "linearize.*Use torch.func.jvp"),
    "vmap": (lambda f, x, y: torch.vmap(f, (None, 0))(x, y[None]), "vmap.*leading axes"),
    "vmap_of_grad": (
        lambda f, x, y: torch.vmap(torch.func.grad(f), (0, None))(x[None], y),
        "vmap.*leading axes",
    ),
}


@functools.cache
def reference(name, singular, count=3):
    results = reverse(loss_of(name), *inputs_of(name, singular, count))
    return Results(*(each.detach() for each in results))


def assert_same(found, expected):
    for field, result, truth in zip(Results._fields, found, expected):
        if result is not None:
            truth = truth.detach()
            assert truth.isfinite().all()
            atol = TOLERANCES[result.dtype] * max(1.0, truth.abs().max().item())
            assert_allclose(result.detach(), truth, rtol=0, atol=atol, err_msg=field)


@pytest.mark.parametrize("mode", SUPPORTED, ids=lambda mode: mode.__name__)
@kinds_of_point
@operations
@pytest.mark.filterwarnings("ignore:`torch.cpu.amp.autocast")  # PyTorch 2.4's checkpoint calls it.
def test_a_mode_equals_plain_reverse_mode(name, singular, mode):
    arguments = loss_of(name), *inputs_of(name, singular)
    if singular and OPERATIONS[name].needs_regular:
        with pytest.raises(ValueError, match="undefined at a singular point"):
            mode(*arguments)
    else:
        assert_same(mode(*arguments), reference(name, singular))


@pytest.mark.parametrize("mode", REFUSED)
@kinds_of_point
@operations
def test_a_mode_is_refused(name, singular, mode):
    run, message = REFUSED[mode]
    if mode == "linearize" and singular and OPERATIONS[name].needs_regular:
        message = "undefined at a singular point"  # It evaluates the function before it traces it.
    with pytest.raises((NotImplementedError, ValueError), match=message):
        run(loss_of(name), *inputs_of(name, singular))


@operations
def test_jacrev_on_a_large_batch(name):
    singular = not OPERATIONS[name].needs_regular
    found = jacrev(loss_of(name), *inputs_of(name, singular, LARGE_BATCH))
    assert_same(found, backward(loss_of(name), *inputs_of(name, singular, LARGE_BATCH)))


@pytest.mark.parametrize("mode", [hessian, grad_of_jvp, recorded_vectorized_jacobian])
@pytest.mark.parametrize("name", ["squared_dist", "log", "exp", "pack"])
def test_second_derivatives_on_a_large_batch(name, mode):
    found = mode(loss_of(name), *inputs_of(name, True, LARGE_BATCH))
    assert_same(found, reference(name, True, LARGE_BATCH))


@operations
def test_a_result_may_be_changed_in_place(name):
    def loss(x, y):
        result = OPERATIONS[name].function(x, y)
        result *= 2
        result += 1
        return weighted_sum(result)

    def plain(x, y):
        return weighted_sum(2 * OPERATIONS[name].function(x, y) + 1)

    inputs = inputs_of(name, False)
    assert_same(backward(loss, *inputs), backward(plain, *inputs))


@pytest.mark.parametrize(
    "name", ["squared_dist", "log", "cost", "exp", "from_state_space", "squared_dist_from_paths"]
)
def test_a_constant_may_come_from_inference_mode(name):
    x, y = inputs_of(name, False)
    with torch.inference_mode():
        constant = y.clone()
    [x] = leaves(x)
    [by_x] = torch.autograd.grad(loss_of(name)(x, constant), x)
    assert_same(Results(by_x=by_x), reference(name, False))


@pytest.mark.parametrize("space", [SPACE, LAGS], ids=repr)
def test_an_unpacked_mean_is_a_copy(space):
    point = torch.zeros(space.shape)
    space.unpack(point)[0].add_(1)
    assert not point.any()


def test_integer_tensors_are_points():
    assert SPACE.belongs(torch.ones(SPACE.shape, dtype=int))


def autoregressive_loss(coefficient):
    """It builds everything itself, so that the compiler meets NumPy code too."""
    space = FilteredGaussianSpace(50)
    target = space.from_state_space(0.95, 1.0, 1.0)
    return space.metric.squared_dist(space.from_state_space(coefficient, 1.0, 1.0), target)


def autoregressive_slope(a):
    lags = np.arange(1, 50)
    return np.sum(2 * (50 - lags) * (a**lags - 0.95**lags) * lags * a ** (lags - 1))


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_autocast_against_a_closed_form(dtype):
    with torch.autocast("cpu", dtype):
        slope = torch.func.grad(autoregressive_loss)(torch.tensor(0.951))
        assert torch.is_autocast_enabled("cpu")
    assert slope.item() == pytest.approx(autoregressive_slope(0.951), rel=1e-3)


def test_autocast_widens_the_output_of_a_network(rng):
    noise, weights = leaves(*(torch.tensor(rng.normal(size=s)).float() for s in [(30, 6), (6, 6)]))
    target = SPACE.from_covariance(np.eye(6))
    with torch.autocast("cpu"):
        paths = (noise @ weights).reshape(30, 3, 2)
        loss = SPACE.squared_dist_from_paths(paths=paths, target=target)
        point = SPACE.from_paths(list(paths))
    assert (paths.dtype, loss.dtype, point.dtype) == (torch.bfloat16, torch.float32, torch.float32)
    assert loss == SPACE.squared_dist_from_paths(paths.float(), target)


@pytest.fixture
def compiler_warnings(caplog):
    """The compiler's logger does not propagate to pytest's."""
    torch.compiler.reset()
    logger = logging.getLogger("torch._dynamo")
    logger.addHandler(caplog.handler)
    yield lambda: [record for record in caplog.records if record.levelno >= logging.WARNING]
    logger.removeHandler(caplog.handler)


def test_a_whole_training_step_compiles():
    def step(coefficient):
        [slope] = torch.autograd.grad(autoregressive_loss(coefficient), coefficient)
        return slope

    torch.compiler.reset()
    for function in step, torch.func.grad(autoregressive_loss):
        function = torch.compile(function, backend="aot_eager")
        for a in 0.5, 0.951:
            slope = function(torch.tensor(a, dtype=torch.float64, requires_grad=True))
            assert slope.item() == pytest.approx(autoregressive_slope(a))


def test_many_operations_cause_no_recompilations(compiler_warnings):
    for name in [name for name in OPERATIONS if name.startswith(("squared_dist", "dist", "log"))]:
        function, inputs = OPERATIONS[name].function, inputs_of(name, False)
        assert_allclose(torch.compile(function, backend="eager")(*inputs), function(*inputs))
    assert not compiler_warnings()


def test_a_warning_points_at_the_caller_once_the_compiler_is_loaded():
    torch.compiler.reset()
    with pytest.warns(ag.SingularCovarianceWarning) as caught:
        SPACE.from_covariance(torch.ones(6, 6))
    assert caught[0].filename == __file__


def test_a_mixed_derivative_of_two_kernels():
    space, lags = FilteredGaussianSpace(3, centered=True), torch.arange(3.0).double()
    lags = (lags[:, None] - lags).abs()

    def loss(p, q):
        return space.metric.squared_dist(
            *(space.from_covariance((-lags / s).exp()) for s in (p, q))
        )

    mixed = torch.func.grad(torch.func.grad(loss), 1)(*torch.tensor([1.0, 2.0]).double())
    assert mixed.item() == pytest.approx(-0.307565, abs=1e-6)


def test_bad_input_is_named_inside_a_transform():
    with pytest.raises(ValueError, match=r"cov has a NaN or infinite entry at index \(0, 0\)"):
        torch.func.grad(lambda a: SPACE.from_covariance(a / 0).sum())(torch.ones(6, 6))


def test_an_outer_transform_is_refused_by_parallel_transport():
    point, vector = (tensor[0] for tensor in inputs_of("exp", False))

    def inner(scale, vector):
        return (scale * SPACE.metric.parallel_transport(vector, point, point / 10)).sum()

    expected = inner(1.0, vector)
    assert torch.func.grad(lambda s: inner(s, vector))(torch.tensor(1.0)) == pytest.approx(expected)
    with pytest.raises(TypeError, match="not differentiable"):
        torch.func.grad(lambda v: torch.func.grad(lambda s: inner(s, v))(torch.tensor(1.0)))(vector)


@pytest.mark.parametrize("first", [0, False, 0.0])
@pytest.mark.parametrize("is_traced", [True, False])
def test_a_nested_list_takes_the_widest_precision(first, is_traced):
    space, p = FilteredGaussianSpace(4), torch.tensor(0.3, dtype=torch.float64)
    F = [[torch.tensor(first), p.requires_grad_(is_traced)], [0.7, 0.0]]
    found = space.from_state_space(F, [torch.tensor(1), 0.1], [1, 0])
    expected = space.from_state_space([[0, 0.3], [0.7, 0]], [1, 0.1], [1, 0])
    assert found.requires_grad == is_traced
    assert_allclose(found.detach(), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("entry", "message"),
    [("1", r"G\[1\] must hold real"), (np.nan, r"G\[1\] has a NaN"), ([1, 2], "G is ragged")],
)
def test_a_bad_entry_beside_a_tensor(entry, message):
    with pytest.raises((TypeError, ValueError), match=message):
        FilteredGaussianSpace(4).from_state_space(np.eye(2), [torch.ones(()), entry], [1, 0])


@pytest.mark.parametrize("other", [SPACE, Hypersphere(2)], ids=["same shape", "other shape"])
def test_tensors_in_a_product(other):
    product = ProductManifold([SPACE, other])
    a, b = (torch.as_tensor(product.random_point()) for _ in range(2))
    if ON_PYTORCH:
        assert product.metric.squared_dist(a, b) > 0 and product.belongs(a)
        return
    for call in lambda: product.metric.squared_dist(a, b), lambda: product.belongs(a):
        with pytest.raises(ValueError, match="(numpy|autograd) backend. Set GEOMSTATS_BACKEND="):
            call()


def test_smooth_paths_have_the_gradient_of_a_triangular_solve_in_float32(rng):
    times, space = np.arange(12), ag.geometry.FilteredGaussianSpace(12)
    kernel = np.exp(-(np.subtract.outer(times, times) ** 2) / 18) + 1e-14 * np.eye(12)
    paths = torch.tensor(rng.normal(size=(32, 12)) @ np.linalg.cholesky(kernel).T).float()
    target = space.to_point(ag.models.ar(0.5, 1.0, 12))
    gradient = torch.func.grad(lambda x: space.metric.squared_dist(space.from_paths(x), target))
    single, double = gradient(paths), gradient(paths.double())
    assert (single - double).norm() < 0.005 * double.norm()
