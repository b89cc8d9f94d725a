import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import adaptedgeom as ag
from tests.helpers import dense, families, random_system


@given(families(2, 2, ensembles=True))
def test_pythagorean_identity(xs):
    x, projection, other = xs[0], *map(ag.martingale_projection, xs)
    assert projection.is_martingale()
    assert ag.distance(x, other) ** 2 == pytest.approx(
        ag.distance(x, projection) ** 2 + ag.distance(projection, other) ** 2, abs=1e-10
    )
    assert ag.distance(ag.martingale_projection(projection), projection) < 1e-12


def test_the_projection_averages_columns_and_the_mean():
    x = ag.martingale_projection(ag.FilteredGaussian([[1, 0], [3, 5]], mean=[0, 4]))
    assert_allclose(x.factor, [[2, 0], [2, 5]])
    assert_allclose(x.mean, np.full((2, 1), 2))


def test_a_state_space_model_stays_one(rng):
    x = random_system(rng, varying=True)
    projection = ag.martingale_projection(x)
    assert projection.state_space is not None
    assert_allclose(projection.factor, ag.martingale_projection(dense(x)).factor, atol=1e-12)
