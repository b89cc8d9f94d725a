"""Operations agree with dense Gaussian algebra, and keep what is known when."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import norm

import adaptedgeom as ag
from adaptedgeom.processes._factor import n_states, with_fewer_states
from tests.helpers import any_process, dense, random_system, seeds, size

DATES = pd.period_range("2020Q1", periods=6, freq="Q")
X = ag.models.var([[0.5, 0.1], [0.2, 0.3]], np.eye(2), 6, start=[1, 2], names=["gdp", "cpi"])
X = X.with_labels(times=DATES)


def assert_is(y, x, factor, mean):
    assert (y.state_space is None) == (x.state_space is None)
    assert ag.distance(y, ag.FilteredGaussian(factor, mean, y.state_dim)) < 1e-11 * (1 + size(x))


@given(seeds)
def test_maps_of_the_variables(seed):
    rng = np.random.default_rng(seed)
    x = any_process(rng)
    n, d = x.mean.shape
    for shape in (), (d,), (3, d), (n, 2, d):
        a = rng.normal(size=shape)
        blocks = a * np.eye(d) if len(shape) < 2 else a
        matrix = block_diag(*np.broadcast_to(blocks, (n, *blocks.shape[-2:])))
        assert_is(x.transform(a, 0.5), x, matrix @ x.factor, matrix @ x.mean.ravel() + 0.5)
    assert_is(x.select(-1), x, x.factor[d - 1 :: d], x.mean[:, -1])
    assert_is(x.cumsum(), x, np.kron(np.tri(n), np.eye(d)) @ x.factor, x.mean.cumsum(axis=0))


@given(seeds)
def test_a_window_reveals_the_earlier_noise_at_its_first_time(seed):
    rng = np.random.default_rng(seed)
    x = any_process(rng)
    start = rng.integers(x.n_times)
    stop, d, r = rng.integers(start, x.n_times) + 1, x.state_dim, x.noise_dim
    rows, width = x.factor[start * d : stop * d], (start + 1) * r
    later = [
        np.pad(rows[:, t * r :][:, :r], [(0, 0), (0, width - r)]) for t in range(start + 1, stop)
    ]
    assert_is(x.window(start, stop), x, np.hstack([rows[:, :width], *later]), x.mean[start:stop])


@given(seeds)
def test_the_own_filtration_is_the_cholesky_factor(seed):
    x = any_process(np.random.default_rng(seed))
    own = x.in_own_filtration()
    assert (own.noise_dim, own.state_space is None) == (x.state_dim, x.state_space is None)
    assert_allclose(own.covariance(), x.covariance(), atol=1e-10)
    assert_allclose(own.factor, np.tril(own.factor), atol=1e-10)
    assert not own.factor[:, np.diag(own.factor) <= 0].any()
    assert_allclose(own.factor, dense(x).in_own_filtration().factor, atol=1e-6)


def test_a_long_window_starts_from_the_stationary_law():
    x, settled = (
        ag.models.ar([0.5, 0.3], 1.0, n, start=s) for n, s in [(5000, 0), (9, "stationary")]
    )
    assert ag.distance(x.window(3001, 3010).in_own_filtration(), settled) < 1e-12
    assert ag.models.ar(0.5, 1.0, 9).window(4).noise_dim == 1


def test_labels_follow():
    assert X.window(-2, None).times.equals(DATES[-2:])
    assert X.select(["cpi", 0]).names == ("cpi", "gdp")
    assert X.cumsum().in_own_filtration().transform(np.diag([1, 2])).names == X.names
    assert X.transform([[0, 1], [1, 0]]).names is None
    gap = X.transform(pd.DataFrame({"cpi": [-1], "gdp": [1]}, ["gap"]), {"gap": 1})
    assert (gap.names, list(gap.times)) == (("gap",), list(DATES))
    assert_allclose(gap.mean[:, 0], X.mean @ [1, -1] + 1)
    assert_allclose(X.transform(pd.Series({"cpi": 3, "gdp": 2})).mean, X.mean * [2, 3])


def test_quantiles():
    expected = norm.ppf(np.array([0.1, 0.7])[:, None, None], X.mean, X.to_frame()["std"])
    assert_allclose(X.quantile([0.1, 0.7]), expected)
    assert_allclose(X.quantile(0.5), X.mean)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: X.window(3, 3), "leave none"),
        (lambda: X.window("2020Q1", 3), "start must be an integer"),
        (lambda: X.select("m1"), "unknown variable 'm1'"),
        (lambda: X.select([0, "gdp"]), "repeat"),
        (lambda: X.select([True, False]), "unknown variable"),
        (lambda: X.transform(np.ones(3)), "matrix has shape"),
        (lambda: X.transform({"gdp": 1, "m1": 2}), "labels of matrix"),
        (lambda: X.transform(1, np.ones(3)), "offset has shape"),
        (lambda: X.transform(1e200), "overflows"),
        (lambda: X.quantile([0.5, 1]), r"q must be.*\(0, 1\)"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_long_horizons_stay_in_state_space(rng):
    x = random_system(rng, 40_000, r=3)
    tracemalloc.start()
    path = x.sample(1, rng)
    y = x.condition(path[0, :30_000]).window(20_000, None).transform([1, 2]).select(1).cumsum()
    assert np.isfinite(x.logpdf(path)).all()
    assert np.isfinite(y.quantile([0.1])).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert y.state_space is not None
    assert peak < 100 * 2**20


@pytest.mark.parametrize(("noise_dim", "is_dense"), [(2, True), (8, False)])
def test_only_a_small_factor_replaces_a_state(rng, noise_dim, is_dense):
    x = random_system(rng, 200, r=noise_dim)
    assert (n_states(with_fewer_states(x, 3)) == 0) is is_dense
