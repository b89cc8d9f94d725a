"""Seasonal kernels beside scikit-learn, and the search for a seasonal ARMA."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ive
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ExpSineSquared, Matern

import adaptedgeom as ag
from adaptedgeom import stationary
from benchmarks.harness import race, require, require_close
from benchmarks.report import Report
from benchmarks.scaling import growth

#: The tutorial's fit to the CO₂ at Mauna Loa, in ppm and years.
KERNEL = (
    2700 * Matern(87.0, nu=2.5)
    + 15 * Matern(280.0, nu=1.5) * ExpSineSquared(1.77, 1.0)
    + 0.28 * Matern(1.5, nu=0.5)
)
NOISE = 0.03


def regression(report: Report, seed: int) -> None:
    """a trend and a season of 30 states: read the kernel, and predict 60 months with deviations"""
    _ours(seed, 500)()  # which may compile a kernel
    for count in 500, 1000, 2000, 4000:
        ours, theirs = race(_ours(seed, count), partial(_sklearn, *_weekly(seed, count)))
        for a, b in zip(ours.result, theirs.result):
            require_close(a, b, 1e-4, "scikit-learn")
        ratio = theirs.seconds / ours.seconds
        report.row(f"{count} values", f"{ratio:.1f}x", ours=ours.seconds, sklearn=theirs.seconds)
    report.figure("season.speed", ratio, least=0)
    growth(report, "season", "T", partial(_ours, seed), 10_000)


def cut(report: Report, seed: int) -> None:
    """how far the omitted harmonics move a season that lasts 100 periods, and a distance"""
    for nu, rough in (0.5, 0), (1.5, 0), (2.5, 0), (2.5, 0.01):
        extra = rough * Matern(1.0, nu=0.5)
        read = [
            stationary.from_sklearn(Matern(100.0, nu=nu) * ExpSineSquared(scale) + extra).process
            for scale in (1.0, 0.7)
        ]
        finer = [_with_more_harmonics(nu, scale, rough) for scale in (1.0, 0.7)]
        change = ag.distance(*read) / ag.distance(*finer) - 1
        moved = ag.distance(read[0], finer[0])
        report.row(f"nu {nu}, rough {rough}", f"moved {moved:.1e}, distance off by {change:.1e}")


def closest(report: Report, seed: int) -> None:
    """closest_arma of a seasonal model, and of the midpoint of two"""
    exact = stationary.arma([0] * 11 + [0.8], [0.4], 1.0)
    ends = _sarma(0.5, -0.3, 0.4, -0.8), _sarma(0.7, 0.2, 0.1, -0.6)
    halfway = ag.geodesic(*ends)(0.5)
    jobs = {
        "exact (12, 1)": partial(stationary.closest_arma, exact, 12, 1),
        "(1, 1)(1, 1, 12)": partial(stationary.closest_arma, halfway, 1, 1, seasonal=(1, 1, 12)),
        "(14, 12)": partial(stationary.closest_arma, halfway, 14, 12),
    }
    for name, job in jobs.items():
        [timed] = race(job)
        require(timed.result.distance < 0.1 * ag.distance(*ends), f"{name} is far off")
        report.row(name, f"distance {timed.result.distance:.2g}", ours=timed.seconds)


def _weekly(seed: int, count: int) -> tuple[pd.Series, np.ndarray]:
    """Return values at irregular times, a week apart on average, and the months after them."""
    rng = np.random.default_rng(seed)
    times = rng.exponential(1 / 52, count).cumsum()
    signal = 20 * np.sin(times / 30) + 3 * np.cos(2 * np.pi * times)
    values = signal + math.sqrt(NOISE) * rng.normal(size=count)
    return pd.Series(values, times), times[-1] + np.arange(1, 61) / 12


def _ours(seed: int, count: int) -> Any:
    values, times = _weekly(seed, count)

    def job() -> tuple[np.ndarray, np.ndarray]:
        posterior = stationary.from_sklearn(KERNEL).process.predict(values, times, NOISE)
        return posterior.mean.ravel(), np.sqrt(posterior.marginal_covariances().ravel())

    return job


def _sklearn(values: pd.Series, times: np.ndarray) -> Any:
    fit = GaussianProcessRegressor(KERNEL, alpha=NOISE, optimizer=None)
    return fit.fit(values.index.to_numpy()[:, None], values).predict(times[:, None], True)


def _with_more_harmonics(nu: float, scale: float, rough: float) -> ag.StationaryGaussian:
    """Return the season of :func:`cut` with every harmonic that has 1e-14 of its variance."""
    variances = 2 * ive(np.arange(40), scale**-2)
    parts = [stationary.matern(nu, 100.0, variances[0] / 2), stationary.matern(0.5, 1.0, rough)]
    for j in np.flatnonzero(variances > 1e-14)[1:]:
        parts.append(stationary.cycle(1 / j, nu, 100.0, variances[j]))
    return stationary.independent_sum(*parts).in_own_filtration()


def _sarma(ar: float, ma: float, seasonal_ar: float, seasonal_ma: float) -> ag.StationaryGaussian:
    """Return a model of the orders (1, 1)(1, 1, 12)."""
    coefs = [ar, *[0] * 10, seasonal_ar, -ar * seasonal_ar]
    return stationary.arma(coefs, [ma, *[0] * 10, seasonal_ma, ma * seasonal_ma], 1.0)
