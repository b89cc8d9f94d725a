"""Seasonal factors, and the race between the starts."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, minimize

import adaptedgeom as ag
from adaptedgeom import stationary
from adaptedgeom.stationary.approximation import _race
from adaptedgeom.stationary.approximation._arma_cost import Target
from adaptedgeom.stationary.approximation._arma_search import Arma, Season


def sarma(coefs, ma_coefs, seasonal_coefs, seasonal_ma_coefs, period, variance=1.0):
    """The process of a SARIMAX, which multiplies the factors out by itself."""
    model = sm.tsa.SARIMAX(
        np.zeros(40),
        order=(len(coefs), 0, len(ma_coefs)),
        seasonal_order=(len(seasonal_coefs), 0, len(seasonal_ma_coefs), period),
    )
    params = [*coefs, *ma_coefs, *seasonal_coefs, *seasonal_ma_coefs, variance]
    return stationary.from_statsmodels(model.filter(params, cov_type="none"))


@pytest.fixture
def evaluations(monkeypatch):
    """A list that grows with each evaluation of the cost."""
    calls, cost = [], Target.cost
    monkeypatch.setattr(Target, "cost", lambda *given: calls.append(1) or cost(*given))
    return calls


@pytest.mark.parametrize(
    "model",
    [
        ([], [-0.4], [], [-0.95], 12),
        ([0.5, 0.2], [0.3], [0.4], [-0.8], 12),
        ([-0.6], [], [0.5, -0.3], [0.2, 0.4], 4),
        ([], [], [0.9], [], 7),
    ],
)
def test_a_seasonal_model_gets_its_own_coefficients_at_once(model, evaluations):
    p, q, big_p, big_q = map(len, model[:4])
    found = stationary.closest_arma(sarma(*model, 2.0), p, q, seasonal=(big_p, big_q, model[4]))
    fields = found.coefs, found.ma_coefs, found.seasonal_coefs, found.seasonal_ma_coefs
    for ours, expected in zip(fields, model):
        assert_allclose(ours, expected, atol=1e-8)
    assert found.cov.item() == pytest.approx(2.0) and found.distance < 1e-9
    assert len(evaluations) == 1


def test_factors_that_overlap_are_found_by_a_search_that_stops_there(evaluations):
    s = stationary.ar(-np.convolve([1, -0.5, -0.2, -0.1], [1, 0, -0.5])[1:], 1.0)
    found = stationary.closest_arma(s, 3, seasonal=(1, 0, 2), n_init=500)
    assert_allclose([*found.coefs, *found.seasonal_coefs], [0.5, 0.2, 0.1, 0.5], atol=1e-5)
    assert len(evaluations) < 1000


def test_a_midpoint_gets_the_nearest_seasonal_model():
    halfway = ag.geodesic(sarma([], [-0.2], [0.7], [], 4), sarma([], [0.5], [0.1], [], 4, 2.0))(0.5)
    found = stationary.closest_arma(halfway, 0, 1, seasonal=(1, 0, 4))

    def distance(point):
        return ag.distance(halfway, stationary.arma([0, 0, 0, point[1]], point[0], point[2]))

    best = minimize(distance, [0.0, 0.0, 1.0], bounds=[(-0.9, 0.9)] * 2 + [(0.1, 3)])
    assert found.distance == pytest.approx(best.fun, rel=1e-6)
    assert_allclose([*found.ma_coefs, *found.seasonal_coefs], best.x[:2], atol=1e-3)


def test_the_gradient_of_a_product(rng):
    s = stationary.arma([0.5, -0.2], [0.4], 1.0)
    coordinates = Arma(s.impulse_response(np.arange(40)), 3, 2, Season(2, 1, 2))
    race, point = _race.Race(Target(s), coordinates, 1), rng.uniform(-0.6, 0.6, 8)
    numeric = approx_fprime(point, lambda each: race._cost(each)[0], 1e-7)
    assert_allclose(race._cost(point)[1], numeric, atol=1e-5)


def test_dropping_starts_saves_steps_and_loses_nothing(evaluations, monkeypatch):
    s = ag.geodesic(sarma([0.5], [-0.3], [0.4], [-0.8], 4), sarma([0.7], [0.2], [0.1], [], 4))(0.5)
    raced = stationary.closest_arma(s, 4, 4, n_init=12)
    count = len(evaluations)
    monkeypatch.setattr(_race, "_KEPT_FRACTION", 1.0)
    assert raced.distance == pytest.approx(stationary.closest_arma(s, 4, 4, n_init=12).distance)
    assert count < 0.8 * (len(evaluations) - count)


def test_progress_is_shown_on_request(capsys):
    s = stationary.arma([0.5, 0.2], [], 1.0)
    assert stationary.closest_arma(s, 1).seasonal_coefs.shape == (0,)
    assert capsys.readouterr().err == ""
    stationary.closest_arma(s, 1, n_init=3, progress=True)
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("seasonal", "message"),
    [
        ((0, 1, 1, 12), "no order of differencing"),
        (12, r"give \(P, Q, period\)"),
        ((1, 0, 1), "period in seasonal"),
        ((-1, 0, 4), "P in seasonal"),
        ((1, 0, 10**6), "Use lower orders"),
    ],
)
def test_refusals(seasonal, message):
    with pytest.raises((ValueError, ag.DenseSizeError), match=message):
        stationary.closest_arma(stationary.ar(0.5, 1.0), 1, seasonal=seasonal)


def test_a_var_has_no_seasonal_factors():
    with pytest.raises(ValueError, match=r"seasonal is \(1, 0, 4\), but s has 2 variables"):
        stationary.closest_arma(stationary.var(0.5 * np.eye(2), np.eye(2)), 1, seasonal=(1, 0, 4))


def test_a_single_start_that_is_unstable():
    s = stationary.var([1.998 * np.eye(2), -(0.999**2) * np.eye(2)], np.eye(2))
    with pytest.raises(ValueError, match="none of the n_init=1 starts led to a stable model"):
        stationary.closest_arma(s, 1, n_init=1)
