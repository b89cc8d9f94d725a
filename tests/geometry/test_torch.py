"""Tensors in, tensors out, under any of geomstats' backends. `make test-torch` runs these."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.geometry import (
    AdaptedFrechetMean,
    FilteredGaussianSpace,
    MartingaleSpace,
    StationarySpace,
)

torch = pytest.importorskip("torch")

SPACE = FilteredGaussianSpace(2, 3)
spaces = pytest.mark.parametrize(
    "space",
    [FilteredGaussianSpace(3), SPACE, MartingaleSpace(3, 2), StationarySpace(3, 2, centered=True)],
    ids=repr,
)
precisions = pytest.mark.parametrize(
    ("dtype", "atol"), [(torch.float64, 1e-9), (torch.float32, 2e-3)]
)

# Of a space, two points, and two vectors at the first.
DIFFERENTIABLE = {
    "squared_dist": lambda s, p, q, u, v: s.metric.squared_dist(p, q),
    "dist": lambda s, p, q, u, v: s.metric.dist(p[0], q),
    "dist_pairwise": lambda s, p, q, u, v: s.metric.dist_pairwise(p),
    "log": lambda s, p, q, u, v: s.metric.log(q, p),
    "exp": lambda s, p, q, u, v: s.metric.exp(u, p),
    "norm": lambda s, p, q, u, v: s.metric.norm(u, p),
    "geodesic": lambda s, p, q, u, v: s.metric.geodesic(p, q)([0.2, 0.7]),
    "unpack": lambda s, p, q, u, v: s.pack(*s.unpack(p)),
    "cost": lambda s, p, q, u, v: ag.entropic.cost(p, q, 0.5, space=s),
    "divergence": lambda s, p, q, u, v: ag.entropic.divergence(p, q, 0.5, space=s),
}
OTHERS = {
    "normalize": lambda s, p, q, u, v: s.metric.normalize(u, p),
    "sectional": lambda s, p, q, u, v: s.metric.sectional_curvature(u, v, p),
    "derivative": lambda s, p, q, u, v: s.metric.curvature_derivative(u, v, u, v, p),
    "radius": lambda s, p, q, u, v: s.metric.injectivity_radius(p),
    "diameter": lambda s, p, q, u, v: s.metric.diameter(p),
    "transport": lambda s, p, q, u, v: s.metric.parallel_transport(u, p, end_point=q),
    "mean": lambda s, p, q, u, v: s.unpack(AdaptedFrechetMean(s).fit(p).estimate_)[0],
}


def arguments(space, count=2):
    p, q = (np.asarray(space.random_point(count)) for _ in range(2))
    u, v = (space.to_tangent(np.random.normal(size=p.shape), p) for _ in range(2))
    return p, q, u, v


def leaves(*arrays, dtype=torch.float64):
    return [torch.tensor(np.asarray(a), dtype=dtype, requires_grad=True) for a in arrays]


@pytest.fixture
def _without_numpy(monkeypatch):
    monkeypatch.setattr(torch.Tensor, "__array__", None)
    monkeypatch.setattr(torch.Tensor, "numpy", None)


@spaces
@precisions
@pytest.mark.parametrize("name", [*DIFFERENTIABLE, *OTHERS])
def test_tensors_give_numpys_values_in_their_own_dtype(space, name, dtype, atol):
    function, arrays = (DIFFERENTIABLE | OTHERS)[name], arguments(space)
    found = function(space, *(torch.tensor(a, dtype=dtype) for a in arrays))
    assert found.dtype == dtype
    assert_allclose(found, function(space, *arrays), atol=atol, rtol=atol)


@spaces
@pytest.mark.parametrize("name", DIFFERENTIABLE)
def test_two_derivatives(space, name):
    def function(*tensors):
        return DIFFERENTIABLE[name](space, *tensors)

    tensors = leaves(*arguments(space))
    assert torch.autograd.gradcheck(function, tensors, fast_mode=True)
    assert torch.autograd.gradgradcheck(function, tensors, fast_mode=True)


@precisions
@pytest.mark.parametrize("name", ["pack", "from_state_space", "from_covariance", "from_paths"])
def test_constructors(rng, name, dtype, atol):
    arrays = {
        "pack": [rng.normal(size=(2, 3)), np.tril(rng.normal(size=(4, 6, 6)))],
        "from_state_space": rng.normal(size=(3, 4, 3, 3)),
        "from_covariance": [np.cov(rng.normal(size=(6, 30))), rng.normal(size=3)],
        "from_paths": [rng.normal(size=(2, 30, 2, 3))],
    }[name]
    function = getattr(SPACE, name)
    found = function(*leaves(*arrays, dtype=dtype))
    assert found.dtype == dtype
    assert_allclose(found.detach(), function(*arrays), atol=atol)
    assert torch.autograd.gradcheck(function, leaves(*arrays), fast_mode=True)
    assert torch.autograd.gradgradcheck(function, leaves(*arrays), fast_mode=True)


@pytest.mark.parametrize("continuous", [False, True])
def test_stationary_state_spaces(continuous):
    function = StationarySpace(30, continuous=continuous).from_state_space
    tensors = leaves([[-0.5, 0.1], [0.2, -0.6]], [1, 2], [1, 0.5])
    assert torch.autograd.gradgradcheck(function, tensors, fast_mode=True)


@pytest.mark.usefixtures("_without_numpy")
@precisions
@pytest.mark.parametrize("scale", [0, 1, 3])
@pytest.mark.parametrize("name", DIFFERENTIABLE)
def test_finite_at_equal_points_and_repeated_singular_values(name, scale, dtype, atol):
    point = SPACE.from_covariance(torch.eye(6, dtype=dtype).expand(2, 6, 6)).requires_grad_()
    result = DIFFERENTIABLE[name](SPACE, point, scale * point.detach(), point, point)
    [first] = torch.autograd.grad((result**2 + result).sum(), point, create_graph=True)
    [second] = torch.autograd.grad(first.sum(), point)
    assert first.isfinite().all() and second.isfinite().all()
    if name == "squared_dist":
        [first] = torch.autograd.grad(
            SPACE.metric.squared_dist(point, scale * point.detach()).sum(), point
        )
        assert torch.allclose(first, 2 * (1 - scale) * point, atol=atol)


@precisions
@pytest.mark.parametrize("d", [2, 3, 4])
def test_large_batches_with_singular_and_equal_pairs(rng, d, dtype, atol):
    space = FilteredGaussianSpace(15, d)
    a, b = rng.normal(size=(2, 80, *space.shape))
    a[0], b[1], a[2, ::d] = b[0], 0, 0
    x, y = leaves(a, b, dtype=dtype)
    found = space.metric.squared_dist(x, y)
    found.sum().backward()
    assert found[0] == 0
    assert_allclose(found.detach(), space.metric.squared_dist(a, b), rtol=atol / 100)
    assert_allclose(y.grad[3:], -2 * space.metric.log(a, b)[3:], atol=5 * atol)


def test_functional_transforms():
    p, q, *_ = (torch.tensor(a[0]) for a in arguments(SPACE))

    def loss(point):
        return SPACE.metric.squared_dist(point, q)

    assert_allclose(torch.func.grad(loss)(p), -2 * SPACE.metric.log(q, p), atol=1e-12)
    hessian = torch.autograd.functional.hessian(loss, p)
    assert_allclose(torch.func.jacrev(torch.func.grad(loss))(p), hessian, atol=1e-10)


def test_float32_has_its_own_tolerances():
    space = MartingaleSpace(30, 2)
    p, q, *_ = (torch.tensor(a, dtype=torch.float32) for a in arguments(space))
    vector = space.metric.log(q, p)
    assert space.belongs(space.metric.exp(vector, p)).all() and space.is_tangent(vector, p).all()
    assert not space.belongs(p + 0.05 * torch.arange(p.shape[1]).sin()).any()
    factor = torch.tensor([[1.0], [2.0], [0.3]]) @ torch.tensor([[0.1, 0.7, 0.2]])
    assert (
        FilteredGaussianSpace(1, 3).metric.injectivity_radius(
            torch.cat([0 * factor[0], factor.ravel()])
        )
        == 0
    )


@precisions
def test_a_smooth_kernel_gets_advice_and_a_finite_gradient(dtype, atol):
    space, times = FilteredGaussianSpace(50), torch.linspace(0, 1, 50, dtype=dtype)
    [scale] = leaves(0.3, dtype=dtype)
    with pytest.warns(ag.SingularCovarianceWarning, match="nugget="):
        point = space.from_covariance(torch.exp(-(((times[:, None] - times) / scale) ** 2)))
    space.metric.dist(point, space.from_state_space(0.9, 1, 1)).backward()
    assert scale.grad.isfinite()


def test_pymanopt_with_a_pytorch_cost():
    points, manifold = torch.tensor(arguments(SPACE, 4)[0]), SPACE.to_pymanopt(rng=0)
    cost = pymanopt.function.pytorch(manifold)(
        lambda p: SPACE.metric.squared_dist(p, points).mean()
    )
    found = pymanopt.optimizers.TrustRegions(verbosity=0).run(pymanopt.Problem(manifold, cost))
    mean = AdaptedFrechetMean(SPACE).fit(points, weights=torch.ones(4))
    assert SPACE.metric.dist(found.point, mean.estimate_) < 1e-4


def test_bad_tensors():
    [point] = leaves(arguments(SPACE)[0])
    with pytest.raises(TypeError, match="point_a has dtype torch.float16"):
        SPACE.metric.dist(point.half(), point)
    with pytest.raises(ValueError, match="point_b has a NaN"):
        SPACE.metric.dist(point, point / 0)
    with pytest.raises(TypeError, match="not differentiable"):
        SPACE.metric.parallel_transport(point, point, point)
    with pytest.raises(TypeError, match="from_state_space"):
        ag.models.ar(point[0, 0], 1.0, 3)


def test_the_manuals_example():
    page = (Path(__file__).parents[2] / "docs" / "gradients.md").read_text()
    [code] = re.findall(r"```\{code-block\} python\n(.*?)```", page, re.DOTALL)
    names = {}
    exec(code, names)
    assert names["coefficient"].item() == pytest.approx(0.8, abs=0.01)


def test_nothing_imports_it_unasked():
    code = (
        "import os, sys; os.environ['GEOMSTATS_BACKEND'] = 'numpy'; import adaptedgeom as ag;"
        "s = ag.geometry.FilteredGaussianSpace(2, 2); p = s.random_point(3);"
        "s.metric.dist_pairwise(p); ag.entropic.cost(p, p, 1, space=s); ag.learning; ag.stats;"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
