"""Mistaken arguments to the processes and the stationary models are named, with a remedy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom import stationary

X = ag.models.ar(0.5, 1.0, 3)
S = stationary.ar(0.5, 1.0)
OU = stationary.ornstein_uhlenbeck(1.0, 1.0)
EYE = np.eye(2)
system = ag.FilteredGaussian.from_state_space


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: S.at([0.0, 1.0]), "at needs a process in continuous time"),
        (lambda: S.on_horizon(3, 0.5), "leave dt out"),
        (lambda: S.impulse_response([-1]), "negative entry -1"),
        (lambda: S.autocovariance([0.5]), "lags has a fraction"),
        (
            lambda: ag.StationaryGaussian(np.zeros((2, 1, 1)), 1, 1),
            "transition has an axis of time",
        ),
        (lambda: ag.StationaryGaussian(1.5, 1, 1), "transition"),
        (lambda: ag.StationaryGaussian(0.5, 1, 1, 1e300), "float64|overflow|large"),
        (lambda: stationary.closest_arma(OU, 1), "continuous time, but an ARMA model needs"),
        (lambda: stationary.var(np.zeros(2), EYE), r"coefs has shape \(2,\)"),
        (lambda: stationary.var(0 * EYE, np.eye(3)), "coefs describes 2 variables"),
        (lambda: stationary.arma(0.5, EYE, 1.0), "ma_coefs has shape .* use stationary.var"),
        (lambda: stationary.ornstein_uhlenbeck(-1.0, 1.0), "give a positive rate"),
        (lambda: stationary.matern(1.0, 1.0), "no half-integer"),
        (lambda: stationary.fit_var(np.ones((3, 51))), "looks transposed"),
        (lambda: ag.FilteredGaussian(np.ones(3)), "must be a non-empty matrix"),
        (lambda: ag.FilteredGaussian(np.eye(3), state_dim=2), "check state_dim"),
        (lambda: ag.FilteredGaussian.from_covariance(np.eye(3), state_dim=2), "not a multiple"),
        (lambda: X.quantile([0.5, 1.0]), "q "),
        (lambda: X.window(2, 1), "leave none of the 3 times"),
        (lambda: X.sample(1, df=2), "more than 2 degrees"),
        (lambda: system(np.ones((2, 3)), EYE, EYE, 3), "transition .*square"),
        (lambda: system(EYE, np.eye(3), EYE, 3), "have a row for each state"),
        (lambda: system(EYE, EYE, np.eye(3), 3), "have a column for each state"),
        (lambda: system(EYE, EYE, EYE, 3, observation_cov=np.eye(3)), "match the observations"),
        (lambda: system(EYE, EYE, EYE, 3, initial_mean=np.ones(3)), "each of the 2 states"),
        (lambda: system(EYE, EYE, EYE, 3, initial_cov=np.eye(3)), r"must be \(2, 2\)"),
        (lambda: system(1, 1, 1, 3, initial_cov=1, own_filtration=False), "allows neither"),
        (lambda: system(1, np.ones(2), 1, 3), "loading has shape .* give a matrix"),
        (lambda: system(1, np.ones((2, 1, 1)), 1, 3), "loading has 2 times"),
        (lambda: system(1, 1, 1), "n_times is needed"),
    ],
)
def test_a_bad_value(call, message):
    with pytest.raises((ValueError, ag.ProcessOverflowError), match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ag.distance(X, ag.barycenter([X])), r"Pass its \.process"),
        (lambda: ag.distance(X, EYE), "Wrap a factor .* For recordings"),
        (lambda: stationary.reduce(X, 1), "Build one with adaptedgeom.stationary"),
        (lambda: stationary.closest_arma(X, 1), "s must be a StationaryGaussian"),
        (lambda: stationary.to_sklearn(X), "s must be a StationaryGaussian"),
    ],
)
def test_a_wrong_kind(call, message):
    with pytest.raises(TypeError, match=message):
        call()


def test_frames_in_another_order_are_matched_by_their_labels():
    coefs = pd.DataFrame([[0.1, 0.2], [0.3, 0.4]], ["b", "a"], ["b", "a"])
    s = stationary.var(coefs, EYE, names=["a", "b"])
    assert_allclose(s.impulse_response(1), [[0.4, 0.3], [0.2, 0.1]])
    factor = pd.DataFrame([[1.0, 2.0], [3.0, 4.0]], ["b", "a"])
    x = ag.FilteredGaussian(factor, state_dim=2, names=["a", "b"])
    assert_allclose(x.factor, [[3, 4], [1, 2]])
    start = pd.Series({"a": 0.0, "b": 1.0})
    assert_allclose(system(coefs, EYE, EYE, 1, initial_mean=start).mean, [[0.1, 0.3]])
