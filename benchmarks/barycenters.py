"""Barycenters beside the paper's algorithms, a conic solver, POT and pyRiemann."""

import contextlib
import io
import itertools
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import adaptedgeom as ag
from benchmarks import baselines
from benchmarks.harness import geometric_mean, processes, race, require, require_close
from benchmarks.report import Report
from benchmarks.workloads import BARYCENTER, family


def unrestricted(report: Report, seed: int) -> None:
    """beside the faster of Algorithm 2 as plain loops and CVXPY with SCS"""
    ratios = []
    for shape in BARYCENTER:
        factors, d = family(*shape, seed), shape[-1]
        ours, loops, conic = race(
            partial(_barycenter, factors, d, "unrestricted"),
            partial(baselines.algorithm_2, factors, d),
            partial(baselines.compiled_sdp(len(factors), d), factors),
        )
        require(ours.result.certified, f"{shape} is not certified")
        require_close(loops.result, ours.result.value, 1e-6, "Algorithm 2")
        require_close(conic.result, ours.result.value, 1e-6, "SCS")
        ratios.append(min(loops.seconds, conic.seconds) / ours.seconds)
        note = f"{ratios[-1]:.1f}x"
        report.row(shape, note, ours=ours.seconds, loops=loops.seconds, SCS=conic.seconds)
    report.figure("unrestricted.mean", geometric_mean(ratios), least=100)
    report.figure("unrestricted.worst", min(ratios), least=20)


def restricted(report: Report, seed: int) -> None:
    """beside Algorithm 1 as plain loops"""
    ratios = []
    for shape in BARYCENTER:
        factors, d = family(*shape, seed), shape[-1]
        ours, loops = race(
            partial(_barycenter, factors, d, "restricted"),
            partial(baselines.algorithm_1, factors, d),
        )
        excess = loops.result / ours.result.value - 1
        require(excess > -1e-9, f"Algorithm 1 has a better value on {shape}")
        tight = _barycenter(factors, d, "unrestricted").process.noise_dim == d
        ratio = loops.seconds / ours.seconds
        ratios += [ratio] * tight
        note = f"{ratio:.1f}x, {'tight' if tight else 'not tight'}, loops' value {excess:+.1e}"
        report.row(shape, note, ours=ours.seconds, loops=loops.seconds)
    report.figure("restricted.mean", geometric_mean(ratios), least=10)


def classical(report: Report, seed: int) -> None:
    """20 covariances of size 50, beside POT and pyRiemann stopped at our accuracy"""
    roots = {kind: family(kind, 20, 25, 2, seed) for kind in ("similar", "diverse")}
    roots["Wishart"] = np.random.default_rng(seed).normal(size=(20, 50, 100)) / 10
    ratios = []
    for kind, root in roots.items():
        covariances = root @ root.transpose(0, 2, 1)
        result = _classical(covariances)
        require(result.certified, f"{kind} is not certified")
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # both complain when they reach their limit
            exact = baselines.pyriemann_barycenter(covariances, 200)
            require_close(result.process.covariance(), exact, 1e-6, "pyRiemann")
            error = np.linalg.norm(result.process.covariance() - exact)
            ours, pot, pyriemann = race(
                partial(_classical, covariances),
                _stopped_at(error, baselines.pot_barycenter, covariances, exact),
                _stopped_at(error, baselines.pyriemann_barycenter, covariances, exact),
            )
        ratios.append(ours.seconds / min(pot.seconds, pyriemann.seconds))
        note = f"error {error / np.linalg.norm(exact):.0e}"
        report.row(kind, note, ours=ours.seconds, POT=pot.seconds, pyRiemann=pyriemann.seconds)
    report.figure("classical.time", max(ratios), most=1.5)


def entropic(report: Report, seed: int) -> None:
    """beside the plain iteration, as loops at our tolerance; epsilon is a share of its limit"""
    for size, share in ("small", 1e-3), ("large", 0.5):
        ratios = []
        for shape in BARYCENTER:
            factors, d = family(*shape, seed), shape[-1]
            epsilon = share * _entropic(factors, d, 1e-3).collapse_epsilon
            solve = partial(_entropic, factors, d, epsilon)
            ours, loops = race(solve, partial(baselines.entropic_loop, factors, d, epsilon, 1e-9))
            require(ours.result.certified, f"{shape} is not certified")
            require_close(loops.result, ours.result.value, 1e-6, "the plain iteration")
            ratios.append(loops.seconds / ours.seconds)
            report.row(shape, f"{ratios[-1]:.1f}x", ours=ours.seconds, loops=loops.seconds)
        report.figure(f"entropic.{size}.mean", geometric_mean(ratios), least=10)
        report.figure(f"entropic.{size}.worst", min(ratios), least=10)


def _entropic(factors: np.ndarray, d: int, epsilon: float) -> ag.BarycenterResult:
    return ag.entropic.barycenter(processes(factors, d), epsilon=epsilon)


def _barycenter(factors: np.ndarray, d: int, kind: str) -> ag.BarycenterResult:
    return ag.barycenter(processes(factors, d), kind=kind)


def _classical(covariances: np.ndarray) -> ag.BarycenterResult:
    return ag.classical.wasserstein_barycenter(
        map(ag.FilteredGaussian.from_covariance, covariances)
    )


def _stopped_at(
    error: float, solve: Callable[..., np.ndarray], covariances: np.ndarray, exact: np.ndarray
) -> Callable[[], np.ndarray]:
    """The call with the fewest iterations that comes within the error, or stops improving."""
    previous = np.inf
    for n_iter in itertools.count(1):
        current = np.linalg.norm(solve(covariances, n_iter) - exact)
        if current <= error or current >= previous:
            break
        previous = current
    require_close(solve(covariances, n_iter), exact, 1e-6, solve.__name__)
    return partial(solve, covariances, n_iter)
