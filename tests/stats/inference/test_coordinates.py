import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import adaptedgeom as ag
from tests.helpers import random_process, rotated, scaled, three_directions, workload


@pytest.mark.parametrize("kind", ["similar", "diverse", "random"])
@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("weights", [[0.1, 0.2, 0.3, 0.4], [0.7, 0, 0.3, 0], [0, 1, 0, 0]])
def test_known_weights_are_recovered(rng, kind, d, weights):
    xs = [scaled(x, 1e5) for x in workload(kind, 4, 6, d)]
    found = ag.stats.barycentric_coordinates(rotated(ag.barycenter(xs, weights).process, rng), xs)
    assert_allclose(found.weights, weights, atol=1e-6)
    assert found.residual < 1e-6 * 1e5


def test_a_target_that_needs_more_noise():
    xs, weights = three_directions(), [0.4, 0.25, 0.35]
    found = ag.stats.barycentric_coordinates(ag.barycenter(xs, weights).process, xs)
    assert_allclose(found.weights, weights, atol=1e-6)


def test_long_horizons():
    xs = [ag.models.ar(a, 1, 3000) for a in (0.9, 0.5, -0.4)]
    found = ag.stats.barycentric_coordinates(ag.barycenter(xs, [5, 3, 2]).process, xs)
    assert_allclose(found.weights, [0.5, 0.3, 0.2], atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_target_outside_is_matched_as_well_as_by_a_general_optimiser(seed):
    target, *xs = workload("diverse", 4, 4, 2, seed)
    found = ag.stats.barycentric_coordinates(target, xs)
    assert found.residual == pytest.approx(ag.distance(found.barycenter.process, target))
    reference = minimize(
        lambda roots: ag.distance(ag.barycenter(xs, roots**2).process, target),
        np.ones(3),
        method="Nelder-Mead",
    )
    assert found.residual <= reference.fun * (1 + 1e-7)


def test_bad_input(rng):
    with pytest.raises(ValueError, match="target has horizon"):
        ag.stats.barycentric_coordinates(random_process(rng, 2), [random_process(rng, 3)])


def test_the_descent_says_whether_it_converged(rng):
    target, *xs = (random_process(rng) for _ in range(4))
    assert ag.stats.barycentric_coordinates(target, xs).status is ag.Status.CONVERGED
    with pytest.warns(ag.ConvergenceWarning, match="max_iter=1"):
        found = ag.stats.barycentric_coordinates(target, xs, max_iter=1)
    assert found.status is ag.Status.MAX_ITER


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_first_fit_is_exact_in_any_units(unit):
    xs = [scaled(x, unit) for x in workload("similar", 3, 3, 1)]
    found = ag.stats.barycentric_coordinates(ag.barycenter(xs, [5, 3, 2]).process, xs, max_iter=1)
    assert_allclose(found.weights, [0.5, 0.3, 0.2], atol=1e-6)
