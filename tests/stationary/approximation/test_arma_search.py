"""The coordinates and the starts of the search for the nearest model."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from statsmodels.tsa.arima_process import arma_pacf

from adaptedgeom import stationary
from adaptedgeom._status import Status
from adaptedgeom.stationary.approximation import _arma_search, _closest
from adaptedgeom.stationary.approximation._arma_cost import Target
from adaptedgeom.stationary.approximation._arma_search import Arma, Var

LAGS = np.arange(200)
COEFS, MA_COEFS = [0.5, -0.3, 0.2], [0.4, 0.1]
VAR_COEFS = [[[0.7, 0.3], [-0.2, 0.6]], [[0.1, 0], [0.1, -0.2]]]


def arma(scale=1.0):
    return Arma(stationary.arma(COEFS, MA_COEFS, scale).impulse_response(LAGS), 3, 2)


def var(scale=1.0):
    return Var(stationary.var(VAR_COEFS, scale**2 * np.eye(2)).impulse_response(LAGS), 2)


def starts(coordinates, count):
    return list(itertools.islice(coordinates.starts(np.random.default_rng(0)), count))


def test_partial_autocorrelations_against_statsmodels():
    polynomial = np.append(1, -np.array(COEFS))
    partial = _arma_search._to_partial(polynomial)
    assert_allclose(partial, arma_pacf(polynomial, [1], 4)[1:])
    assert_allclose(_arma_search._from_partial(partial)[0], COEFS)
    assert_allclose(_arma_search._to_partial(np.array([1, -2.0])), [0.5])
    for sign in 1, -1:
        assert_allclose(1 + sign * _arma_search._to_partial(np.array([1.0, sign])), [1e-7])


def test_the_bounds_keep_the_roots_off_the_unit_circle():
    bounds = np.array(arma().bounds)
    bounds[:3] = np.tanh(bounds[:3])
    assert_allclose(1 - bounds * [-1, 1], 1e-7, rtol=1e-6)


@pytest.mark.parametrize("make", [arma, var])
def test_gradients_against_finite_differences(rng, make):
    coordinates = make()
    point = starts(coordinates, 3)[-1]
    weights = [rng.normal(size=each.shape) for each in coordinates.system(point)]
    expected = approx_fprime(
        point, lambda x: sum(np.sum(w * m) for w, m in zip(weights, coordinates.system(x)))
    )
    assert_allclose(coordinates.gradient(point, *weights), expected, atol=1e-5)


@pytest.mark.parametrize(("make", "coefs"), [(arma, COEFS), (var, VAR_COEFS)])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_starts_are_exact_then_white_then_stable_in_any_units(make, coefs, scale):
    coordinates = make(scale)
    exact, white, *others = starts(coordinates, 12)
    assert_allclose(coordinates.coefs(exact)[0], coefs, atol=1e-9)
    assert_allclose(coordinates.coefs(exact)[1].ravel(), MA_COEFS if make is arma else [])
    assert all(x.shape == exact.shape for x in [white, *others])
    assert_allclose(coordinates.coefs(white)[0], 0, atol=1e-9)
    assert all(np.abs(np.linalg.eigvals(coordinates.system(x)[0])).max() < 1 for x in others)
    assert_allclose(np.abs(white), np.abs(starts(make(), 2)[1]), atol=1e-9)


def test_a_step_of_a_var_changes_the_prediction_errors_by_its_length(rng):
    response = stationary.var(VAR_COEFS, np.eye(2)).impulse_response(LAGS)
    step = rng.normal(size=8)
    errors = (
        response[1:] - np.hstack(list(var().coefs(step)[0])) @ _arma_search._lagged(response, 2)[1:]
    )
    assert_allclose(np.sum(errors**2) / np.sum(response**2), step @ step)


def test_the_default_number_of_starts():
    orders = [(1, 0, 0), (1, 1, 1), (1, 2, 1), (2, 1, 0), (4, 2, 0), (20, 1, 0)]
    assert [_closest._default_starts(*each) for each in orders] == [1, 14, 19, 12, 8, 2]


def test_an_unstable_point_is_no_result():
    s, coordinates = stationary.var(VAR_COEFS, np.eye(2)), var()
    assert _closest._result(s, Target(s), coordinates, np.full(8, 9.0), Status.CONVERGED) is None


def test_the_random_starts_of_a_var_scatter_around_the_way_to_white_noise(monkeypatch):
    monkeypatch.setattr(_arma_search, "is_stable", lambda *_, **__: True)
    _, white, *others = starts(var(), 500)
    assert_allclose(np.mean(others, axis=0), white / 2, atol=0.07)
    across = np.array(others) - np.outer(others @ white, white) / (white @ white)
    assert 0.5 < np.linalg.norm(across, axis=1).mean() < 1.5


def test_a_start_that_stays_unstable_is_not_halved_for_ever(monkeypatch):
    verdicts = iter([False] * 1000)
    monkeypatch.setattr(_arma_search, "is_stable", lambda *_, **__: next(verdicts))
    assert len(starts(var(), 3)) == 3
