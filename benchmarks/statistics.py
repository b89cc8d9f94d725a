"""The speed of the statistics of models."""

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
#: The loop over resamples is timed on this many, and scaled up.
_LOOPED = 100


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


def bootstrap(report: Report, seed: int) -> None:
    """999 resamples, beside a barycenter, a distance and the deviations for each in turn"""
    rng = np.random.default_rng(seed)
    roots = rng.uniform([0.3, -0.5], [0.95, 0.5], (192, 2))
    stationary = [ag.stationary.ar([a + b, -a * b], rng.uniform(0.5, 1.5)) for a, b in roots]
    coefs = 0.5 * np.eye(3) + 0.1 * rng.normal(size=(100, 3, 3))
    chols = np.eye(3) + 0.3 * np.tril(rng.normal(size=(100, 3, 3)))
    on_horizon = [ag.models.var(a, chol @ chol.T, 30) for a, chol in zip(coefs, chols)]
    # The loop is faster on dense factors.
    dense = [ag.FilteredGaussian(x.factor, state_dim=3) for x in on_horizon]
    for name, xs, for_loop, goal in (
        ("ar", stationary, stationary, 15),
        ("var", on_horizon, dense, 2),
    ):
        ours, loop = race(
            partial(stats.bootstrap_barycenter, xs, rng=seed),
            partial(_bootstrap_loop, for_loop, seed),
        )
        require_close(ours.result.distances[:_LOOPED], loop.result, 1e-5, "the loop")
        report.row(name, ours=ours.seconds, loop=loop.seconds * 999 / _LOOPED)
        report.figure(f"bootstrap.{name}", loop.seconds * 999 / _LOOPED / ours.seconds, least=goal)


def trees(report: Report, seed: int) -> None:
    """scenario trees of an AR(1), from the first call, which also finds the quantisers"""
    for n_times, n_leaves in (24, 10_000), (8760, 256):
        start = time.perf_counter()
        tree = stats.scenario_tree(ag.models.ar(0.9, 1.0, n_times), n_leaves)
        seconds = time.perf_counter() - start
        require(tree.status is ag.Status.CERTIFIED, "the tree is not certified")
        report.row(f"T = {n_times}", f"{len(tree.paths)} leaves", ours=seconds)


def _bootstrap_loop(xs: list, seed: int) -> np.ndarray:
    center, distances = ag.barycenter(xs).process, []
    chances = np.full(len(xs), 1 / len(xs))
    for counts in np.random.default_rng(seed).multinomial(len(xs), chances, _LOOPED):
        x = ag.barycenter(xs, counts).process
        distances.append(ag.distance(x, center))
        x.autocovariance(0) if isinstance(x, ag.StationaryGaussian) else x.marginal_covariances()
    return np.array(distances)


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
