"""The work that a prediction far outside the data takes."""

import numpy as np
import pytest

import adaptedgeom as ag
from adaptedgeom.solvers import _signed

pytestmark = pytest.mark.filterwarnings("ignore::adaptedgeom.SingularCovarianceWarning")


def unrelated_vars(seed):
    """A regression of 11 small VARs on a covariate that has nothing to do with them."""
    rng = np.random.default_rng(seed)
    d, z, xs = rng.integers(2, 4), rng.normal(size=11), []
    for _ in z:
        coefs = rng.normal(size=(d, d))
        coefs *= rng.uniform(0.3, 0.9) / np.abs(np.linalg.eigvals(coefs)).max()
        root = np.eye(d) + 0.4 * rng.normal(size=(d, d))
        xs.append(ag.stationary.var(coefs, root @ root.T))
    return ag.stats.regress(xs, z)


@pytest.fixture
def evaluations(monkeypatch):
    calls, evaluate = [], _signed._Smoothed.at
    monkeypatch.setattr(_signed._Smoothed, "at", lambda *a: calls.append(1) or evaluate(*a))
    return calls


@pytest.mark.parametrize(("seed", "where", "most"), [(4, 8, 2500), (8, 30, 1500)])
def test_a_flat_kink_takes_few_evaluations(evaluations, seed, where, most):
    # Without momentum and early realignment, these take over ten thousand.
    assert unrelated_vars(seed).predict([where]).status == [ag.Status.CONVERGED]
    assert len(evaluations) < most


def test_the_evaluations_are_limited(evaluations, monkeypatch):
    monkeypatch.setattr(_signed, "_MOST_EVALUATIONS", 300)
    with pytest.warns(ag.ConvergenceWarning, match="still moving"):
        assert unrelated_vars(12).predict([300]).status == [ag.Status.MAX_ITER]
    assert 300 <= len(evaluations) < 450
