"""Statistics of models: their speed beside geomstats, and the level and power of the tests."""

import logging
import os
import subprocess
import sys
import time
from functools import partial

import numpy as np

import adaptedgeom as ag
from adaptedgeom import stats
from benchmarks.harness import race, require, require_close
from benchmarks.report import Report
from benchmarks.workloads import var_parameters

#: GeodesicRegression is stopped after this many seconds, and its ratio is then a lower bound.
_PATIENCE = 60
#: With this many samples, a level has a standard error of 0.011.
_SIMULATIONS = 400
#: The tests reject at this level.
_LEVEL = 0.05


def speed(report: Report, seed: int) -> None:
    """200 VAR(2) models with d = 3 and T = 30, beside geomstats' estimators on dense points"""
    from geomstats.learning.geometric_median import GeometricMedian
    from geomstats.learning.pca import TangentPCA

    logging.disable(logging.WARNING)  # geomstats' notes on its iterations
    xs, space = _models(200, seed), ag.geometry.FilteredGaussianSpace(30, 3)
    ours, theirs = race(
        partial(stats.principal_components, xs, 3),
        lambda: TangentPCA(space, n_components=3).fit(space.to_point(xs)),
    )
    require_close(
        ours.result.variance_ratio, theirs.result.explained_variance_ratio_, 0.02, "TangentPCA"
    )
    _compare(report, "components", ours.seconds, theirs.seconds)
    ours, theirs = race(
        partial(stats.median, xs), lambda: GeometricMedian(space).fit(space.to_point(xs))
    )
    value = space.metric.dist(theirs.result.estimate_, space.to_point(xs)).mean()
    require(ours.result.value <= value * (1 + 1e-9), "the median is worse")
    _compare(report, "median", ours.seconds, theirs.seconds)
    [ours] = race(lambda: stats.regress(xs, np.linspace(0, 1, 200)).predict(np.linspace(0, 1, 10)))
    _compare(report, "regression", ours.seconds, _geodesic_seconds(seed))
    few, many = race(
        *(partial(stats.principal_components, _models(k, seed), 3) for k in (200, 2000))
    )
    report.row("components of 2,000", ours=many.seconds)
    report.figure("components.growth", many.seconds / few.seconds, most=100)


def level_and_power(report: Report, seed: int) -> None:
    """how often each test rejects at 5%, on 40 AR(1) models whose coefficients scatter by 0.1"""
    rng, z = np.random.default_rng(seed), np.linspace(-0.5, 0.5, 40)
    other = z + 0.2 * rng.normal(size=40)

    def sample(trend: np.ndarray, window: int = 1) -> list[ag.StationaryGaussian]:
        noise = np.convolve(rng.normal(size=39 + window), np.ones(window), "valid") / window**0.5
        return [ag.stationary.ar(a, 1.0) for a in np.clip(0.3 + trend + 0.1 * noise, -0.9, 0.9)]

    def regression(trend: np.ndarray, covariates: np.ndarray, which: int | None) -> bool:
        fit = stats.regress(sample(trend), covariates)
        return fit.test(which, 199, rng).pvalue <= _LEVEL

    def change(trend: np.ndarray, window: int, block: int) -> bool:
        found = stats.change_points(sample(trend, window), block=block, n_resamples=199, rng=rng)
        return len(found.positions) > 0

    both, step = np.c_[z, other], 0.15 * (z > 0)
    cases = {
        "regression": (regression, (0 * z, z, None), (0.2 * z, z, None)),
        "one given another": (regression, (0.2 * other, both, 0), (0.2 * other + 0.3 * z, both, 0)),
        "change points": (change, (0 * z, 1, 1), (step, 1, 1)),
        "overlapping, block=1": (change, (0 * z, 3, 1), (step, 3, 1)),
        "overlapping, block=5": (change, (0 * z, 3, 5), (step, 3, 5)),
    }
    for name, (test, *settings) in cases.items():
        level, power = (np.mean([test(*each) for _ in range(_SIMULATIONS)]) for each in settings)
        report.row(name, f"level {level:.3f}, power {power:.3f}")


def _models(count: int, seed: int) -> list[ag.FilteredGaussian]:
    return [ag.models.var(*each, 30) for each in zip(*var_parameters(count, 3, seed))]


def _compare(report: Report, name: str, ours: float, theirs: float) -> None:
    report.row(name, ours=ours, geomstats=theirs)
    report.figure(f"{name}.speed", theirs / ours, least=10)


def _geodesic_seconds(seed: int) -> float:
    """In an interpreter of its own, since it needs another backend."""
    command = [sys.executable, "-m", "benchmarks.statistics", str(seed)]
    variables = os.environ | {"GEOMSTATS_BACKEND": "autograd", "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            command, env=variables, capture_output=True, check=True, timeout=_PATIENCE
        )
    except subprocess.TimeoutExpired:
        return _PATIENCE
    return float(done.stdout)


if __name__ == "__main__":
    from geomstats.learning.geodesic_regression import GeodesicRegression

    start, space = time.perf_counter(), ag.geometry.FilteredGaussianSpace(30, 3)
    regression = GeodesicRegression(space, method="riemannian", initialization="frechet")
    regression.fit(np.linspace(0, 1, 200), space.to_point(_models(200, int(sys.argv[1]))))
    regression.predict(np.linspace(0, 1, 10))
    print(time.perf_counter() - start)
