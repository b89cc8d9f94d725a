import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.nonparametric.kernel_regression import KernelReg

import adaptedgeom as ag
from adaptedgeom import stats
from tests.helpers import KINDS, random_process, rotated


def white(sigmas, means=0.0):
    return [ag.FilteredGaussian([[s]], m) for s, m in np.broadcast(sigmas, means)]


def shares(z, at):
    return (1 + (z - z.mean()) * (at - z.mean()) / z.var()) / len(z)


def test_the_reference_value():
    xs = [ag.models.ar(a, s, 4) for a, s in [(0.1, 1), (0.4, 1.3), (0.5, 1.5), (0.9, 1.6)]]
    fit = stats.regress(xs, [0, 1, 2, 3])
    assert np.sum(fit.residuals**2) == pytest.approx(0.718392535, abs=1e-8)
    assert fit.r_squared == pytest.approx(1 - 0.718392535 / 6.4960100475)
    assert fit.predict([1.5, 3]).status == [ag.Status.CERTIFIED, fit.status]
    assert "r_squared=0.889" in repr(fit) and fit.status is ag.Status.CONVERGED


def test_a_deviation_stops_at_zero():
    z, sigmas = np.arange(5.0), np.array([3.0, 2.4, 2.1, 1.4, 1.0])
    with pytest.warns(ag.SingularCovarianceWarning, match=r"\[2\] lie outside the data"):
        found = stats.regress(white(sigmas), z).predict([1, 5, 9])
    expected = [max(0, shares(z, at) @ sigmas) for at in (1, 5, 9)]
    assert_allclose([abs(x.factor.item()) for x in found], expected, atol=1e-7)
    assert found.to_frame()[["outside", "singular"]].sum().tolist() == [2, 1]


@pytest.mark.filterwarnings("ignore::adaptedgeom.SingularCovarianceWarning")
@pytest.mark.parametrize("at", [0.0, 7.0, 12.0])
def test_no_optimiser_improves_a_prediction(rng, at):
    z, base = np.arange(7.0), random_process(rng, 2).factor
    xs = [ag.FilteredGaussian(base + 0.5 * random_process(rng, 2).factor, t, 2) for t in z]
    [found] = stats.regress(xs, z).predict([at])
    space = ag.geometry.FilteredGaussianSpace(2, 2, found.noise_dim)
    points = space.to_point(xs)

    def cost(point):
        return shares(z, at) @ space.metric.squared_dist(point, points)

    best = min(minimize(cost, start).fun for start in (space.to_point(found), points[3]))
    assert cost(space.to_point(found)) <= best + 1e-7
    [turned] = stats.regress([rotated(x, rng) for x in xs], z).predict([at])
    assert ag.distance(turned, found) < 1e-6


@pytest.mark.filterwarnings("ignore::adaptedgeom.SingularCovarianceWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_process(rng, kind):
    xs, z = [KINDS[kind](rng) for _ in range(6)], rng.normal(size=6)
    fit = stats.regress(xs, z)
    assert_allclose(fit.residuals, list(map(ag.distance, fit.predict(z), xs)), rtol=1e-6)
    assert ag.distance(fit.predict(z.mean())[0], ag.barycenter(xs).process) < 1e-4
    assert fit.status is ag.Status.CONVERGED and len(fit.plot().lines) == 7
    plt.close("all")


def test_flat_models_follow_least_squares(rng):
    table = pd.DataFrame(
        {
            "age": rng.uniform(20, 60, 40),
            "arm": rng.choice(["a", "b", "c"], 40),
            "day": rng.integers(0, 900, 40),
        },
        [f"p{k}" for k in range(40)],
    )
    y, weights = (
        0.05 * table.age + rng.normal(size=40),
        pd.Series(rng.uniform(1, 2, 40), table.index),
    )
    expected = smf.wls("y ~ age + arm + day", table.assign(y=y), weights=weights).fit()
    dated = table.assign(day=pd.Timestamp("2020") + pd.to_timedelta(table.day, "D"))
    fit = stats.regress(dict(zip(table.index, white(1.0, y))), dated[::-1], weights[::-1])
    assert_allclose(fit.to_frame().residual, expected.resid.abs())
    assert fit.r_squared == pytest.approx(expected.rsquared)
    [new] = fit.predict({"day": "2020-01-11", "arm": "c", "age": 30})
    assert new.mean.item() == pytest.approx(
        expected.predict({"day": [10], "arm": ["c"], "age": [30]}).item()
    )
    assert fit.test(rng=0, method="permutation").statistic == pytest.approx(expected.fvalue)
    for name, column in ("age", "age"), (2, "day"):
        found = fit.test(name, 4999, 0, method="permutation")
        assert found.statistic == pytest.approx(expected.tvalues[column] ** 2)
        assert found.pvalue == pytest.approx(expected.pvalues[column], abs=0.03)
    assert len(fit.plot("arm", "mean").lines) == 3 < len(fit.plot("day").lines)
    plt.close("all")


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_local_fit_is_local_linear_regression(rng):
    z = rng.uniform(0, 6, 60)
    y = np.sin(2 * z) + 0.1 * rng.normal(size=60)
    found = stats.regress(white(1.0, y), z, bandwidth=0.4).predict([1.0, 3.3])
    assert_allclose(
        [x.mean.item() for x in found], KernelReg(y, z, "c", bw=[0.4]).fit([1.0, 3.3])[0]
    )
    auto = stats.regress(white(1.0, y), z, bandwidth="auto")
    assert auto.bandwidth == pytest.approx(abs(KernelReg(y, z, "c").bw), rel=0.2)
    assert auto.r_squared > 0.95


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda xs: stats.regress(xs, [1, 1, 1, 1]), "constant"),
        (
            lambda xs: stats.regress(xs, {"a": [1, 2, 3, 5], "b": [2, 4, 6, 10]}),
            r"'b' is collinear with \['a'\]",
        ),
        (lambda xs: stats.regress(xs, [1, 2, np.nan, 4]), "no value for 2"),
        (lambda xs: stats.regress(xs, [1, 2, 3]), "3 rows for 4"),
        (lambda xs: stats.regress(xs, list("aabb")).predict(["c"]), "did not see"),
        (lambda xs: stats.regress(xs, list("aabb"), bandwidth=1), "numbers and dates"),
        (lambda xs: stats.regress(xs, range(4), bandwidth=-1), "positive number"),
        (lambda xs: stats.regress(xs, range(4), bandwidth=0.01).predict(0.1), "too small"),
        (lambda xs: stats.regress(xs, range(4)).test("age"), "unknown covariate"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(white([1.0, 2.0, 4.0, 3.0]))


def test_a_covariate_is_tested_by_what_the_others_leave_of_it():
    # One model has an extreme value of both covariates, and the largest error. Permuting the tested
    # covariate itself would move that extreme value to the others, and give another null.
    rng = np.random.default_rng(0)
    other = np.append(rng.normal(size=5), 9.0)
    tested, y = other + rng.normal(size=6), rng.normal(size=6)
    left = smf.ols("t ~ o", {"t": tested, "o": other}).fit().resid.to_numpy()
    exact = [
        sm.OLS(y, np.c_[np.ones(6), other, order]).fit().tvalues[2] ** 2
        for order in itertools.permutations(left)
    ]
    fit = stats.regress(white(1.0, y), np.c_[other, tested])
    null = fit.test(1, 200, 0, method="permutation").null_distribution
    assert np.abs(null[:, None] / exact - 1).min(axis=1).max() < 1e-8


@pytest.mark.parametrize("method", ["wild", "permutation"])
def test_nothing_is_left_to_explain(method):
    same = stats.regress(white(1.0, [2.0] * 7), range(7))
    assert same.r_squared == 1 and same.test(rng=0, method=method).pvalue == 1
    z = np.arange(8.0)
    exact = stats.regress(white(1.0, 0.3 * z), np.c_[z, z**2])
    found = exact.test(1, rng=0, method=method)
    assert (found.statistic, found.pvalue, exact.summary(rng=0).share[1]) == (0, 1, 0)


def test_bandwidths_by_name_and_as_durations(rng):
    z, days = rng.uniform(0, 5, 30), rng.integers(0, 100, 30)
    table = pd.DataFrame({"z": z, "day": pd.Timestamp("2020") + pd.to_timedelta(days, "D")})
    xs = white(1.0, np.sin(z))
    for duration in "720h", pd.Timedelta(days=30), 30:
        fit = stats.regress(xs, table, bandwidth={"day": duration, "z": 2.0})
        assert_allclose(fit.bandwidth, [2, 30])
    assert "bandwidth=[2.0, 30.0]" in repr(fit)


def test_the_automatic_bandwidth_leaves_out_whole_groups(rng):
    # A subject's other session predicts a model too well, which favours a narrow kernel.
    subjects = np.repeat(range(30), 2)
    z = rng.uniform(size=30)[subjects] + 0.004 * rng.normal(size=60)
    xs = white(1.0, z + rng.normal(size=30)[subjects])
    alone, grouped = (stats.regress(xs, z, None, "auto", groups=g) for g in (None, subjects))
    assert alone.bandwidth < 0.05 < 0.2 < grouped.bandwidth
    with pytest.raises(ValueError, match="groups has only one"):
        stats.regress(xs, z, None, "auto", groups=[0] * 60)


def test_the_automatic_bandwidth_reaches_an_isolated_model(rng):
    z = np.append(np.linspace(0, 1, 40), 6.0)
    fit = stats.regress(white(1.0, np.sin(20 * z)), z, np.r_[np.ones(40), 1e-12], "auto")
    assert (
        fit.bandwidth
        > stats.regress(white(1.0, np.sin(20 * z[:40])), z[:40], None, "auto").bandwidth
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda xs: stats.regress(xs, list("abcc"), [1, 0, 1, 1]), "only models of weight zero"),
        (lambda xs: stats.regress(xs[:2], [1, 2]).test(), "fit exactly"),
        (lambda xs: stats.regress(xs, range(4), bandwidth="wide"), "positive number"),
        (lambda xs: stats.regress(xs, range(4), [1, 0, 0, 0]), "too few for a regression"),
        (lambda xs: stats.regress(xs, range(4)).predict(1e12), "so far outside"),
    ],
)
def test_what_cannot_be_fitted_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(white([1.0, 2.0, 4.0, 3.0]))
