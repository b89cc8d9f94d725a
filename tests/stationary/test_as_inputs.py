"""Stationary processes as inputs of the functions that also take processes on a horizon."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom import plotting
from tests.helpers import random_stationary


@pytest.fixture(params=[False, True])
def xs(request, rng):
    yield [random_stationary(rng, r=r, continuous=request.param, radius=0.6) for r in (2, 3, 2)]
    plt.close("all")


def test_couplings_attain_their_cost(xs):
    x, y = ag.couple(*xs[:2]).sample(40_000, 0, n_times=2)
    assert np.mean(np.sum((x - y) ** 2, -1)) == pytest.approx(ag.distance(*xs[:2]) ** 2, rel=0.03)
    for coupling in ag.barycenter(xs).coupling, ag.barycenter(xs, kind="restricted").coupling:
        paths = coupling.sample(40_000, 0, n_times=2)
        assert paths.var(axis=0).sum(-1).mean() == pytest.approx(coupling.cost, rel=0.03)
    with pytest.raises(ValueError, match="n_times is missing"):
        ag.couple(*xs[:2]).sample(3)


def test_diagnostics(xs):
    result = ag.barycenter(xs)
    assert ag.fixed_point_residual(result.process, xs) < 1e-6 < ag.fixed_point_residual(xs[0], xs)
    assert ag.diagnose(xs).common_noise is False  # one input has three noises
    assert ag.diagnose([ag.stationary.ar(a, 1.0) for a in (0.2, 0.7)]).strictly_regular


def test_the_bootstrap_of_white_noises_is_that_of_one_time():
    sigmas, options = np.linspace(1, 2, 8), {"n_resamples": 40, "rng": 0}
    found = ag.stats.bootstrap_barycenter([ag.stationary.ar([], s, s) for s in sigmas], **options)
    expected = ag.stats.bootstrap_barycenter(
        [ag.FilteredGaussian([[s]], s) for s in sigmas], **options
    )
    assert_allclose(found.distances, expected.distances, atol=1e-12)
    assert_allclose(found.std_band.low, expected.std_band.low[0])


@pytest.mark.parametrize("show", ["std", "mean", "covariance", "spectrum"])
def test_curves_are_drawn(xs, show):
    for path in ag.geodesic(*xs[:2]), ag.spline(xs, pd.period_range("2020", periods=3, freq="Y")):
        assert len(plotting.plot_geodesic(path, show, n_points=4).lines) == 4


@pytest.mark.parametrize(
    "name", ["fan", "variance", "covariance_with_start", "covariance", "factor"]
)
def test_plots_take_a_result(name):
    result = ag.barycenter([ag.models.ar(a, 1.0, 4) for a in (0.1, 0.8)])
    axes = [getattr(plotting, f"plot_{name}")(x) for x in (result, result.process)]
    assert_allclose(
        *(ax.images[0].get_array() if ax.images else ax.lines[0].get_ydata() for ax in axes)
    )
    plt.close("all")


def test_labelled_distances():
    models = {"slow": ag.stationary.ar(0.9, 1.0), "fast": ag.stationary.ar(0.1, 1.0)}
    frame = ag.pairwise_distances(models, as_frame=True)
    assert frame.loc["slow", "fast"] == pytest.approx(ag.distance(*models.values()))
