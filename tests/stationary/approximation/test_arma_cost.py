"""The distance to the nearest model with given dynamics, against sums over the lags."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from adaptedgeom.stationary.approximation._arma_cost import Target
from tests.helpers import random_stationary


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_cost_is_a_least_squares_residual_with_these_gradients(rng, unit):
    s = random_stationary(rng, 2, 3, radius=0.7).transform(unit * np.eye(2))
    target, f, b = Target(s), 0.2 * rng.normal(size=(4, 4)), rng.normal(size=(4, 2))
    cost, by_transition, by_input, shocks = target.cost(f, b)
    wanted = np.vstack(s.impulse_response(range(150)))
    design = np.vstack([(np.linalg.matrix_power(f, j) @ b)[:2] for j in range(150)])
    solution, residuals, *_ = np.linalg.lstsq(design, wanted, rcond=None)
    assert_allclose(shocks, solution)
    assert cost == pytest.approx(residuals.sum() / np.sum(wanted**2))
    df, db = 1e-6 * rng.normal(size=f.shape), 1e-6 * rng.normal(size=b.shape)
    change = (target.cost(f + df, b + db)[0] - target.cost(f - df, b - db)[0]) / 2
    assert change == pytest.approx(np.vdot(by_transition, df) + np.vdot(by_input, db), rel=1e-5)
    assert target.cost(np.eye(4), b) is None
