from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

from adaptedgeom.systems._powers import advance, leading_bits, observability, squarings


def exact(matrix):
    return np.vectorize(Fraction, otypes=[object])(matrix)


@pytest.mark.parametrize("scale", [1e-50, 1.0, 1e50])
def test_products_of_leading_bits_are_exact(rng, scale):
    matrix = scale * rng.uniform(0.5, 1, size=(15, 15))
    leading = leading_bits(matrix, 15)
    assert_allclose(leading, matrix, rtol=1e-6)
    assert (exact(leading @ leading) == exact(leading) @ exact(leading)).all()


def test_squarings_keep_their_digits_near_a_repeated_root():
    matrix = np.array([[2 * 0.999, -(0.999**2)], [1, 0]])
    expected = exact(matrix)
    for power in squarings(matrix)[:11]:
        assert_allclose(power, expected.astype(float), rtol=1e-12)
        expected = expected @ expected


def test_the_number_of_squarings():
    assert len(squarings(np.array([[0.5]]))) == 8  # 2^-128 is the first below 1e-30
    assert len(squarings(np.zeros((1, 1)), least=3)) == 3
    assert len(squarings(np.eye(1), most=4)) == 4
    with pytest.raises(ValueError, match="too close to a unit root"):
        squarings(2 * np.eye(1))


@pytest.mark.parametrize("n_lags", [1, 2, 7, 16, 17])
@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_observability_lists_the_powers(rng, n_lags, unit):
    transitions, observations = rng.normal(size=(2, 3, 3)), unit * rng.normal(size=(2, 2, 3))
    blocks = [observations @ np.linalg.matrix_power(transitions, j) for j in range(n_lags)]
    found = observability(transitions, observations, n_lags, 12 * n_lags)
    assert_allclose(found, np.concatenate(blocks, axis=1).swapaxes(1, 2), rtol=1e-9)
    assert observability(transitions, observations, n_lags, 12 * n_lags - 1) is None


def test_observability_ends_where_powers_vanish_and_gives_up_before_overflow():
    one = np.ones((1, 1, 1))
    assert_allclose(observability(0.5 * one, one, 10**6, 1000).ravel(), 0.5 ** np.arange(128))
    assert observability(10 * one, one, 200, 1000) is None
    assert observability(10 * one, one, 2000, 10**6) is None


def test_advance_takes_any_lags():
    transition, lags = np.array([[0.5, 1], [0, -0.9]]), np.array([5, 0, 100, 2**40])
    expected = [np.linalg.matrix_power(transition, lag) for lag in lags]
    assert_allclose(advance(transition, np.eye(2), lags), expected, rtol=1e-12)
