"""The distance up to a rotation of the variables, beside plain random starts."""

from functools import partial

import numpy as np

import adaptedgeom as ag
from benchmarks.baselines import shape_distance
from benchmarks.harness import race
from benchmarks.report import ACCURACY_SLACK, Report
from benchmarks.workloads import var_parameters


def align(report: Report, seed: int) -> None:
    """40 pairs of VAR(2) models with d = 5 and T = 20, beside 20 random starts as dense loops"""
    xs, rng = _models(80, 5, 20, seed), np.random.default_rng(seed)
    rows = []
    for x, y in zip(xs[::2], xs[1::2]):
        loops = partial(shape_distance, x.factor, y.factor, 5, 20, rng)
        ours, plain = race(partial(ag.shapes.align, x, y), loops, budget=0.1)
        rows.append(
            (ours.seconds, plain.seconds, ours.result.distance <= plain.result * (1 + 1e-8))
        )
    ours, plain, share = np.mean(rows, axis=0)
    report.row("a pair", ours=ours, loops=plain)
    report.figure("shapes.speed", plain / ours, least=30)
    report.figure("shapes.no-worse", 100 * share, "%", least=95, slack=ACCURACY_SLACK)
    [large] = race(partial(ag.shapes.align, *_models(2, 10, 50, seed)))
    report.row("d = 10, T = 50", ours=large.seconds)


def _models(count: int, d: int, n_times: int, seed: int) -> list[ag.FilteredGaussian]:
    return [ag.models.var(*each, n_times) for each in zip(*var_parameters(count, d, seed))]
