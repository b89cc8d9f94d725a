"""Matrices of distances beside a loop."""

from functools import partial

import numpy as np

import adaptedgeom as ag
from benchmarks import baselines
from benchmarks.harness import processes, race, require_close
from benchmarks.report import Report
from benchmarks.workloads import PAIRWISE, family


def pairwise(report: Report, seed: int) -> None:
    """beside a loop over pairs and times, and beside the bare matrix products"""
    for shape in PAIRWISE:
        factors, d = family(*shape, seed), shape[-1]
        ours, loop, bare = race(
            partial(_distances, factors, d),
            partial(baselines.distance_loop, factors, d),
            partial(baselines.bare_products, factors, d),
        )
        require_close(loop.result, ours.result, 1e-9, "the loop")
        note = f"{ours.seconds / bare.seconds:.1f} times the products"
        report.row(shape, note, ours=ours.seconds, loop=loop.seconds, products=bare.seconds)
        report.figure(f"pairwise.{d}", loop.seconds / ours.seconds, least=200 if d < 3 else 30)


def _distances(factors: np.ndarray, d: int) -> np.ndarray:
    return ag.pairwise_distances(processes(factors, d))
