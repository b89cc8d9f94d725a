import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions
from pymanopt.tools.diagnostics import check_directional_derivative

import adaptedgeom as ag
from adaptedgeom.geometry import FilteredGaussianSpace, MartingaleSpace
from tests.helpers import workload

spaces = pytest.mark.parametrize(
    ("space", "kind"),
    [(FilteredGaussianSpace(3, 2), "restricted"), (MartingaleSpace(3, 2), "martingale")],
)
XS = workload("similar", 5, 3, 2)


def frechet_problem(space):
    manifold, points = space.to_pymanopt(rng=0), np.asarray(space.to_point(XS))

    @pymanopt.function.autograd(manifold)
    def cost(point):
        return anp.mean(space.metric.squared_dist(point, points))

    return pymanopt.Problem(manifold, cost)


@spaces
@pytest.mark.parametrize("optimizer", [SteepestDescent, ConjugateGradient, TrustRegions])
def test_optimizers_recover_the_barycenter(space, kind, optimizer):
    expected = ag.barycenter(XS, kind=kind)
    state = np.random.get_state()[1].copy()
    result = optimizer(verbosity=0).run(frechet_problem(space))
    assert result.cost == pytest.approx(expected.value)
    assert ag.distance(space.to_process(result.point), expected.process) < 1e-4
    assert np.array_equal(state, np.random.get_state()[1])


@spaces
@pytest.mark.parametrize(("quadratic", "slope"), [(False, 2), (True, 3)])
def test_pymanopts_gradient_and_hessian_checks(space, kind, quadratic, slope):
    problem = frechet_problem(space)
    steps, errors, _, _ = check_directional_derivative(problem, use_quadratic_model=quadratic)
    window = (steps > 1e-3) & (steps < 3e-2)
    fitted = np.polyfit(np.log(steps[window]), np.log(errors[window]), 1)[0]
    assert fitted == pytest.approx(slope, abs=0.1)
    point = problem.manifold.random_point()
    u, v = (problem.manifold.random_tangent_vector(point) for _ in range(2))
    hessian = problem.riemannian_hessian
    assert space.is_tangent(hessian(point, u), point)
    assert hessian(point, u) @ v == pytest.approx(hessian(point, v) @ u)


def test_a_cost_of_the_covariance():
    space, target = FilteredGaussianSpace(3, 2), XS[0].covariance()
    manifold = space.to_pymanopt(rng=0)

    @pymanopt.function.autograd(manifold)
    def cost(point):
        mean, factor = space.unpack(point)
        return anp.sum((mean - 1) ** 2) + anp.sum((factor @ factor.T - target) ** 2)

    result = TrustRegions(verbosity=0).run(pymanopt.Problem(manifold, cost))
    process = space.to_process(result.point)
    assert_allclose(process.mean, 1, atol=1e-6)
    assert_allclose(process.covariance(), target, atol=1e-6)


def test_the_midpoint_is_halfway():
    manifold = FilteredGaussianSpace(3, 2).to_pymanopt(rng=0)
    a, b = manifold.random_point(), -manifold.random_point()
    middle = manifold.pair_mean(a, b)
    assert_allclose([manifold.dist(middle, a), manifold.dist(middle, b)], manifold.dist(a, b) / 2)


@pytest.mark.parametrize("shape", [(4, 1), (1, 1), (3, 2)])
def test_default_trust_regions_survive_an_exact_step(shape):
    space = FilteredGaussianSpace(*shape)
    manifold = space.to_pymanopt(rng=0)
    target = manifold.random_point()
    cost = pymanopt.function.autograd(manifold)(lambda p: space.metric.squared_dist(p, target))
    for start in None, None, target:
        optimizer = pymanopt.optimizers.TrustRegions(verbosity=0)
        assert optimizer.run(pymanopt.Problem(manifold, cost), initial_point=start).cost < 1e-12


def test_a_random_tangent_vector_has_norm_one():
    manifold = FilteredGaussianSpace(3, 2).to_pymanopt(rng=0)
    point = manifold.random_point()
    assert manifold.norm(point, manifold.random_tangent_vector(point)) == pytest.approx(1)
