"""Models without a horizon, beside SciPy's solvers."""

from functools import partial

import numpy as np

import adaptedgeom as ag
from benchmarks import baselines
from benchmarks.harness import race, require_close
from benchmarks.report import Report
from benchmarks.scaling import growth
from benchmarks.workloads import var_models


def pairwise(report: Report, seed: int) -> None:
    """500 stationary VAR(2) models with d = 3, beside SciPy's Sylvester solver on each pair"""
    models = var_models("diverse", 500, 3, seed)
    ours, loop = race(
        lambda: ag.pairwise_distances(_processes(models)),
        partial(baselines.sylvester_loop, models),
        budget=3,
    )
    require_close(loop.result, ours.result, 1e-9, "the loop")
    report.row("K = 500", ours=ours.seconds, loop=loop.seconds)
    report.figure("stationary.pairwise", loop.seconds / ours.seconds, least=100)


def barycenter(report: Report, seed: int) -> None:
    """stationary VAR(2) models with d = 3, K = 1,000 beside K = 100"""
    growth(report, "stationary", "K", partial(_barycenter, seed), 100, most=15)


def _barycenter(seed: int, count: int) -> partial:
    return partial(
        lambda models: ag.barycenter(_processes(models)), var_models("diverse", count, 3, seed)
    )


def _processes(models: list[tuple[np.ndarray, np.ndarray]]) -> list[ag.StationaryGaussian]:
    return [ag.stationary.var(coefs, chol @ chol.T) for coefs, chol in models]
