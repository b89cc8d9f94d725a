import numpy as np
import pytest
from numpy.testing import assert_allclose

from adaptedgeom.systems import _recursion
from adaptedgeom.systems._companion import companion
from adaptedgeom.systems._recursion import autoregression_response, order_of


def plain_response(coefs, loading, n_lags):
    """The lags ``(p, lags, d)``, in integers with 200 binary places."""
    whole = np.vectorize(lambda x: int(x * 2.0**200), otypes=[object])
    d, size = coefs.shape
    coefs, state = whole(coefs), whole(np.vstack([loading, np.zeros((size - d, loading.shape[1]))]))
    lags = []
    for _ in range(n_lags):
        lags.append(state[:d])
        state = np.vstack([coefs @ state >> 200, state[:-d]])
    return np.array(lags).astype(float).transpose(2, 0, 1) / 2.0**200


def clustered_roots(rng):
    """Two mixed variables whose recursion cancels as that of a band-passed recording does."""
    roots = 0.9 * np.exp(1j * np.linspace(0.1, 0.3, 5))
    mixing = np.linalg.qr(rng.normal(size=(2, 2)))[0]
    polynomials = np.array([np.poly([*r, *r.conj()]).real[1:] for r in (roots, 0.99 * roots)])
    return np.hstack([-mixing * lag @ mixing.T for lag in polynomials.T])


@pytest.mark.parametrize("unit", [1e-20, 1e20])
@pytest.mark.parametrize("output_unit", [1e-9, 1e9])
def test_refinement_restores_the_digits_that_the_recursion_loses(rng, unit, output_unit):
    coefs, loading = clustered_roots(rng), unit * rng.normal(size=(2, 2))
    expected = output_unit * plain_response(coefs, loading, 600)

    def error(rounding):
        found, _ = autoregression_response(coefs, loading, output_unit * np.eye(2), 1e-15, rounding)
        return np.linalg.norm(found - expected[:, : found.shape[1]]) / np.linalg.norm(expected)

    unrefined = error(np.inf)
    assert unrefined > 1e-10
    assert error(1e-13) < 1e-13
    # The estimate of the rounding error holds, and is not so loose as to refine needlessly.
    assert error(unrefined / 2) < unrefined / 2
    assert error(1000 * unrefined) == unrefined


@pytest.mark.parametrize("tail", [1e-2, 1e-6, 1e-12])
@pytest.mark.parametrize(("n_noises", "unit"), [(1, 1e-12), (2, 1e12), (3, 1.0)])
def test_the_bound_on_the_rest_holds_and_is_within_the_tail(rng, tail, n_noises, unit):
    coefs = np.array([[0.5, 0.1, 0.3, 0], [0, 0.3, 0.1, 0.5]])
    loading, observation = unit * rng.normal(size=(2, n_noises)), rng.normal(size=(3, 2))
    expected = plain_response(coefs, loading, 800) @ observation.T
    found, rest = autoregression_response(coefs, loading, observation, tail, 1e-12)
    n_lags, norm = found.shape[1], np.linalg.norm(expected)
    assert_allclose(found, expected[:, :n_lags], atol=1e-13 * norm)
    assert np.linalg.norm(expected[:, n_lags:]) <= rest
    assert tail * norm / 10 < rest < tail * norm * (10 if n_noises == 1 else 1.1)


def test_a_slow_response_is_given_up(monkeypatch):
    monkeypatch.setattr(_recursion, "_MOST_LAGS", 1000)
    identity = np.eye(2)
    assert autoregression_response(0.999 * identity, identity, identity, 1e-9, 1e-9) is None


@pytest.mark.parametrize(("d", "order", "expected"), [(4, 16, 16), (4, 15, 0), (2, 40, 0)])
def test_only_a_large_companion_form_has_an_order(rng, d, order, expected):
    [transition], loading, observation = companion(rng.normal(size=(1, order, d, d)))
    assert order_of(transition, loading, observation) == expected
    assert order_of(2 * transition, loading, observation) == 0
    assert order_of(transition, loading + 1, observation) == 0
    assert order_of(transition, loading, observation + 1) == 0


@pytest.mark.parametrize("unit", [1e-20, 1e20])
@pytest.mark.parametrize(("least", "width"), [(1e-6, 2), (1e-10, 4)])
def test_shocks_are_added_only_to_a_loading_of_low_rank(unit, least, width):
    shocks = _recursion._of_full_rank(unit * np.diag([1, least]))
    assert shocks.shape == (2, width) and shocks.max() == pytest.approx(unit, abs=0)


@pytest.mark.parametrize("tail", [1.9, 0.5, 0.01])
def test_the_bound_on_the_rest_holds_even_for_a_crude_tail(tail):
    root, identity = 0.999, np.eye(4)
    response, rest = autoregression_response(root * identity, identity, identity, tail, 1e-11)
    assert rest >= 2 * root ** response.shape[1] / np.sqrt(1 - root**2)
    assert _recursion._until_decayed(root * identity, identity, identity, tail)[1] <= tail / 2
