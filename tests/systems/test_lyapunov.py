import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

from adaptedgeom.geometry._parameters import stationary_variance
from adaptedgeom.systems._lyapunov import decaying_squarings, doubling_sum


def test_doubling_solves_the_stein_equation(rng):
    left, right = 0.2 * rng.normal(size=(3, 3)), np.array([[0.99, 1], [0, -0.9]])
    middle = rng.normal(size=(3, 2))
    left_powers, right_powers = (decaying_squarings(a, 1e-15, 30) for a in (left, right))
    solution = doubling_sum(left_powers, middle, right_powers)
    assert_allclose(solution, left @ solution @ right + middle, atol=1e-13)


@pytest.mark.parametrize("root", [1.0, -1.0, 2.0, 1 - 1e-12, np.nan])
def test_powers_that_do_not_decay_in_time_are_reported(root):
    assert decaying_squarings(np.diag([0.5, root]), 1e-9, 30) is None


def test_transient_growth_counts_only_beyond_the_given_size():
    matrix = np.array([[0.5, 1e6], [0, 0.5]])
    assert decaying_squarings(matrix, 1e-9, 30, largest=1e5) is None
    assert_allclose(decaying_squarings(matrix, 1e-9, 30)[3], np.linalg.matrix_power(matrix, 8))


def test_the_geometry_sums_the_variance_of_a_batch_or_says_that_it_cannot(rng):
    f = np.array([[[0.999, 1], [0, 0.5]], [[0.1, 0], [2, -0.3]]])
    g, h = rng.normal(size=(2, 2, 2, 2))
    expected = [np.trace(c @ solve_discrete_lyapunov(a, b @ b.T) @ c.T) for a, b, c in zip(f, g, h)]
    assert_allclose(stationary_variance(f, g, h), expected, rtol=1e-8)
    assert stationary_variance(f[:0], g[:0], h[:0]).shape == (0,)
    assert stationary_variance(np.eye(2), g, h) == np.inf
