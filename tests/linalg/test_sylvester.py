import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from adaptedgeom.linalg._sylvester import solve_sylvester


def test_sylvester_agrees_with_scipy_and_survives_a_singular_matrix(rng):
    root, right = rng.normal(size=(2, 4, 4))
    gram = root @ root.T
    assert_allclose(solve_sylvester(gram, right), scipy.linalg.solve_sylvester(gram, gram, right))
    assert_allclose(solve_sylvester(np.diag([1.0, 0]), np.ones((2, 2))), [[0.5, 1], [1, 0]])


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_sylvester_judges_its_null_space_in_any_units(unit):
    solution = solve_sylvester(unit * np.diag([1e-17, 1e-10, 1]), unit * np.eye(3))
    assert_allclose(np.diagonal(solution), [0, 5e9, 0.5])
