"""Large models, long responses and many times, beside SciPy, scikit-learn and bare products."""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, signal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

import adaptedgeom as ag
from adaptedgeom import learning, stationary
from benchmarks import baselines
from benchmarks.harness import race, require, require_close
from benchmarks.report import Report
from benchmarks.scaling import growth
from benchmarks.workloads import band_passed, var_parameters


def recordings(report: Report, seed: int) -> None:
    """VAR(10) models of 22 band-passed channels, beside SciPy's Sylvester solver on each pair"""
    epochs = band_passed(40, 22, seed)[0]
    fit = learning.VARModels(10).fit(epochs)
    distances, loop = race(
        lambda: ag.pairwise_distances(fit.transform(epochs)),
        lambda: baselines.overlap_loop(fit.transform(epochs[:4])),
        budget=3,
    )
    require_close(distances.result[:4, :4], loop.result, 1e-6, "SciPy")
    scaled = loop.seconds * (40 * 41) / (4 * 5)
    note = f"{scaled / distances.seconds:.0f}x, with SciPy's time scaled from 4 models"
    report.row("distances of 40", note, ours=distances.seconds, SciPy=scaled)
    report.figure("recordings.speed", scaled / distances.seconds, least=0)
    system = fit.transform(epochs[:1])[0].state_space
    built, roots = race(
        lambda: ag.StationaryGaussian(*system), lambda: np.linalg.eigvals(system[0])
    )
    report.row("check and build one", ours=built.seconds, eigenvalues=roots.seconds)
    report.figure("recordings.build", roots.seconds / built.seconds, least=2)
    [mean] = race(lambda: ag.barycenter(fit.transform(epochs[:20])))
    require(mean.result.certified, "not certified")
    report.row("barycenter of 20", ours=mean.seconds)
    center = ag.barycenter(fit.transform(epochs[:8])).process
    [small] = race(partial(stationary.reduce, center, 64))
    report.row("reduce 1,760 states to 64", ours=small.seconds)
    [sharp] = race(lambda: ag.pairwise_distances([stationary.fit_var(x, 10) for x in epochs[:6]]))
    report.row("distances of 6 unshrunk", ours=sharp.seconds)


def horizon(report: Report, seed: int) -> None:
    """300 VAR(2) models with d = 3 and T = 200, beside the bare products of their dense columns"""
    parameters = list(zip(*var_parameters(300, 3, seed)))

    def models() -> list[ag.FilteredGaussian]:
        return [ag.models.var(*each, 200) for each in parameters]

    factors = np.array([x.factor for x in models()])
    distances, mean, bare = race(
        lambda: ag.pairwise_distances(models()),
        lambda: ag.barycenter(models()),
        partial(baselines.bare_products, factors, 3),
        budget=3,
    )
    require(mean.result.certified, "not certified")
    report.row(
        "K = 300", distances=distances.seconds, barycenter=mean.seconds, products=bare.seconds
    )
    report.figure("horizon.distances", distances.seconds / bare.seconds, most=np.inf)
    report.figure("horizon.barycenter", mean.seconds / bare.seconds, most=np.inf)


def spectra(report: Report, seed: int) -> None:
    """an MA(400) beside SciPy's freqz, and a Matérn kernel beside an expm for each lag"""
    rng = np.random.default_rng(seed)
    taps, frequencies = rng.normal(size=400) / 20, np.linspace(0, 0.5, 512)
    moving = stationary.arma([], taps, 1.0)
    ours, theirs = race(
        partial(moving.spectral_density, frequencies),
        lambda: abs(signal.freqz([1, *taps], worN=frequencies, fs=1)[1]) ** 2,
    )
    require_close(ours.result.real.ravel(), theirs.result, 1e-9, "freqz")
    report.row("spectral density", ours=ours.seconds, freqz=theirs.seconds)
    report.figure("spectrum.time", ours.seconds / theirs.seconds, most=np.inf)
    smooth, times = stationary.matern(2.5, 2.0), rng.uniform(0, 10, 200)
    lags, (transition, loading, observation) = abs(times[:, None] - times), smooth.state_space
    right = linalg.solve_continuous_lyapunov(transition, -loading @ loading.T) @ observation.T
    ours, theirs = race(
        partial(smooth.autocovariance, lags),
        lambda: observation @ linalg.expm(lags[..., None, None] * transition) @ right,
    )
    require_close(ours.result, theirs.result, 1e-9, "expm")
    report.row(
        "autocovariance",
        f"{theirs.seconds / ours.seconds:.0f}x",
        ours=ours.seconds,
        expm=theirs.seconds,
    )
    report.figure("autocovariance.speed", theirs.seconds / ours.seconds, least=0)


def gaps(report: Report, seed: int) -> None:
    """condition a VAR(2) with d = 3 on a path with 30% of its entries missing"""
    growth(report, "gaps", "T", partial(_conditioning, seed), 10_000)


def regression(report: Report, seed: int) -> None:
    """Gaussian process regression with a Matérn kernel: mean, deviation and marginal likelihood"""
    times, values = _irregular(seed, 4000)

    def sklearn() -> tuple[Any, ...]:
        fit = GaussianProcessRegressor(Matern(3.0, nu=1.5), alpha=0.1, optimizer=None)
        fit.fit(times[:, None], values)
        return *fit.predict(times[:, None], return_std=True), fit.log_marginal_likelihood_value_

    _regression(seed, 4000)()  # which may compile a kernel
    ours, theirs = race(_regression(seed, 4000), sklearn, budget=3)
    for a, b in zip(ours.result, theirs.result):
        require_close(a, b, 1e-7, "scikit-learn")
    report.row("4,000 times", ours=ours.seconds, sklearn=theirs.seconds)
    report.figure("gp.speed", theirs.seconds / ours.seconds, least=10)
    growth(report, "gp", "T", partial(_regression, seed), 10_000)


def _conditioning(seed: int, n_times: int) -> partial:
    [(coefs, cov)], rng = zip(*var_parameters(1, 3, seed)), np.random.default_rng(seed)
    x = ag.models.var(coefs, cov, n_times)
    [path] = x.sample(1, rng)
    return partial(x.condition, np.where(rng.random(path.shape) < 0.3, np.nan, path))


def _irregular(seed: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    times = rng.exponential(size=count).cumsum()
    return times, np.sin(times / 3) + 0.3 * rng.normal(size=count)


def _regression(seed: int, count: int) -> Any:
    times, values = _irregular(seed, count)

    def job() -> tuple[Any, ...]:
        prior = stationary.matern(1.5, 3.0).at(times)
        posterior = prior.condition(values, noise=0.1)
        deviations = np.sqrt(posterior.marginal_covariances().ravel())
        return posterior.mean.ravel(), deviations, prior.logpdf(values, noise=0.1)

    return job
