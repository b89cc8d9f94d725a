from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space, orthogonal_procrustes

import adaptedgeom as ag
from tests.helpers import families, random_process, rotated

XS = [ag.models.ar(a, s, 5, start=1.0) for a, s in [(0.2, 1), (0.8, 2), (0.5, 1), (0.6, 3)]]
KNOTS = [0, 1, 3, 7]


@given(families(min_size=2, ensembles=True))
def test_it_passes_through_each_and_is_the_geodesic_for_two(xs):
    curve = ag.spline(xs, np.arange(len(xs)) ** 2)
    for k, x in enumerate(xs):
        assert ag.distance(curve(k**2), x) < 1e-12
    assert ag.distance(ag.spline(xs[:2], [2, 4])(2.6), ag.geodesic(*xs[:2])(0.3)) < 1e-12


@pytest.mark.parametrize("noises", [(2, 2, 2, 2), (3, 1, 3, 2), (1, 2, 1, 2)])
def test_representatives_do_not_matter(rng, noises):
    xs = [random_process(rng, 3, 3, r) for r in noises]
    one, other = ag.spline(xs, KNOTS), ag.spline([rotated(x, rng) for x in xs], KNOTS)
    assert ag.distance(one(2.2), other(2.2)) < 1e-10


@pytest.mark.parametrize("boundary", ["natural", "not-a-knot"])
def test_aligned_models_follow_scipys_spline(boundary):
    x = ag.spline(XS, KNOTS, boundary=boundary)(2)
    assert x.state_space is not None
    for name in "factor", "mean":
        expected = CubicSpline(KNOTS, [getattr(each, name) for each in XS], bc_type=boundary)(2)
        assert_allclose(getattr(x, name), expected, atol=1e-13)


def test_knots_may_be_keys_or_dates():
    expected, dates = (
        ag.spline(XS, KNOTS)(2),
        pd.Timestamp("2020-01-01") + pd.to_timedelta(KNOTS, "D"),
    )
    for x in (
        ag.spline(dict(zip(KNOTS, XS)))(2),
        ag.spline(dict(zip("abcd", XS)), pd.Series(KNOTS, list("abcd"))[::-1])(2),
        ag.spline(XS, dates)("2020-01-03"),
        ag.spline(XS, dates.to_period("D"))(pd.Period("2020-01-03")),
        ag.spline(XS, pd.to_timedelta(np.add(KNOTS, 1), "D"))(pd.Timedelta(days=3)),
    ):
        assert ag.distance(x, expected) < 1e-12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ag.spline(XS, [0, 1, 1, 2]), r"knots\[2\] = 1 repeats"),
        (lambda: ag.spline(XS, [0, 1]), "2 entries for 4"),
        (lambda: ag.spline(XS[:1], [0]), "at least two"),
        (lambda: ag.spline(XS), "knots is missing"),
        (lambda: ag.spline(XS, KNOTS)(8), r"u must be.*\[0, 7\]"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_noise_that_the_predecessor_lacks_follows_the_process_before_that(rng):
    first, thin, last = rng.normal(size=(3, 4, 3)) * [[[1, 1, 1]], [[1, 0, 0]], [[1, 1, 1]]]
    thin = thin @ orthogonal_procrustes(thin, first)[0]
    left, _, right = np.linalg.svd(last.T @ thin)
    own, others = null_space(left[:, :1].T), null_space(right[:1])
    rest = orthogonal_procrustes(last @ own, first @ others)[0]
    aligned = last @ (left[:, :1] @ right[:1] + own @ rest @ others.T)
    expected = CubicSpline(range(3), [first, thin, aligned])(1.5)
    xs = [ag.FilteredGaussian(factor, state_dim=4) for factor in (first, thin, last)]
    assert_allclose(ag.spline(xs, range(3))(1.5).covariance(), expected @ expected.T)


def test_regular_processes_are_aligned_to_their_predecessors_alone(rng):
    xs = [random_process(rng) for _ in range(20)]
    with mock.patch("numpy.linalg.svd", wraps=np.linalg.svd) as svd:
        ag.spline(xs, range(20))
    assert svd.call_count <= 3 * len(xs)


@pytest.mark.parametrize("build", [ag.stationary.ar, lambda a, sigma: ag.models.ar(a, sigma, 6)])
def test_an_extrapolation_that_leaves_the_data_warns(build):
    xs = [build(a, sigma) for a, sigma in [(0.5, 1.0), (0.2, 1.3), (0.6, 0.9), (0.3, 1.2)]]
    curve = ag.spline(xs, range(4), extrapolate=True)
    curve([-0.1, 1.5, 3.1])
    with pytest.warns(UserWarning, match="at u=5.0 the spline has left the data behind: its var"):
        curve([1.5, 5.0, 6.0])


@pytest.mark.parametrize("part", ["mean", "noise"])
def test_a_steady_trend_may_go_on_for_twice_its_length(part):
    xs = [
        ag.stationary.ar(0.5, 1.0, 1e9 + k) if part == "mean" else ag.stationary.ar(0.5, 20.0 + k)
        for k in range(3)
    ]
    curve = ag.spline(xs, range(3), extrapolate=True)
    curve([-3.9, 5.9])
    for u in -6, 8:
        with pytest.warns(UserWarning, match="it has moved 3 times as far"):
            curve(u)


def test_equal_processes_are_never_left_behind():
    x = ag.models.ar(0.7, 1.3, 5)
    assert ag.distance(ag.spline([x] * 5, range(5), extrapolate=True)(30.0), x) < 1e-9
