"""Growth with the number of inputs, the horizon and the cores; memory; the time to import."""

import multiprocessing
import resource
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import adaptedgeom as ag
from benchmarks.harness import processes, race, require
from benchmarks.report import MEMORY_SLACK, Report
from benchmarks.workloads import family, var_models

MIB = 2**20
_OPERATIONS = {
    "window": lambda x, path: x.window(x.n_times // 2, None),
    "select": lambda x, path: x.select(0),
    "transform": lambda x, path: x.transform([2.0, 3.0], 1.0),
    "cumsum": lambda x, path: x.cumsum(),
    "in_own_filtration": lambda x, path: x.select(0).in_own_filtration(),
    "quantile": lambda x, path: x.quantile([0.1, 0.9]),
    "logpdf": lambda x, path: x.logpdf(path),
    "condition": lambda x, path: x.condition(path[: x.n_times // 2]),
}


def many_inputs(report: Report, seed: int) -> None:
    """diverse inputs with T = 12 and d = 2, K = 10,000 beside K = 1,000"""
    growth(report, "many", "K", partial(_many, seed), 1_000)


def long_horizon(report: Report, seed: int) -> None:
    """ten AR(1) models, T = 100,000 beside T = 10,000"""
    growth(report, "long", "T", partial(_long, seed), 10_000)


def operations(report: Report, seed: int) -> None:
    """on a barycenter of three VAR(2) models with d = 2, T = 100,000 beside T = 10,000"""
    for name in _OPERATIONS:
        growth(
            report, "operations", f"T in {name}", partial(_operation, name, seed), 10_000, budget=1
        )


def large_matrix(report: Report, seed: int) -> None:
    """the distances of 10,000 diverse processes with T = 12 and d = 2"""
    seconds, output, extra = _in_new_process(partial(_matrix, seed))
    report.row("K = 10,000", f"output {output:.0f} MiB", ours=seconds)
    report.figure("matrix.memory", extra / output, most=1.1, slack=MEMORY_SLACK)


def two_cores(report: Report, seed: int) -> None:
    """n_jobs=2 beside n_jobs=1"""
    jobs = {
        "pairwise, K = 2,000": (ag.pairwise_distances, ("diverse", 2000, 30, 2), np.asarray),
        "barycenter, T = 300": (ag.barycenter, ("diverse", 20, 300, 3), lambda r: r.values),
    }
    for label, (function, shape, values) in jobs.items():
        xs = processes(family(*shape, seed), shape[-1])
        one, two = race(*(partial(function, xs, n_jobs=n) for n in (1, 2)), budget=8)
        require(np.array_equal(values(one.result), values(two.result)), "n_jobs changes the result")
        report.row(label, f"{one.seconds / two.seconds:.2f}x", one=one.seconds, two=two.seconds)


def import_time(report: Report, seed: int) -> None:
    """a new interpreter that imports adaptedgeom, beside one that imports numpy and scipy.linalg"""
    commands = (
        [sys.executable, "-c", f"import {x}"] for x in ("adaptedgeom", "numpy, scipy.linalg")
    )
    ours, base = race(*(partial(subprocess.run, c, check=True) for c in commands), budget=3)
    report.row("import", ours=ours.seconds, base=base.seconds)
    report.figure("import.time", ours.seconds / base.seconds, most=1.5)


def growth(
    report: Report,
    figure: str,
    name: str,
    job: Callable[[int], Callable[[], Any]],
    size: int,
    most: float = 13,
    budget: float = 8,
) -> None:
    """A job of ten times the size beside one of that size, in a process of its own."""
    small, large, peak = _in_new_process(partial(_measure, job, size, budget))
    report.row(f"{name} = {size:,}", ours=small)
    report.row(f"{name} = {10 * size:,}", ours=large)
    report.figure(f"{figure}.growth", large / small, most=most, label=f"for 10 times {name}")
    report.figure(f"{figure}.memory", peak, " MiB", most=1024, slack=MEMORY_SLACK)


def _many(seed: int, count: int) -> Callable[[], ag.BarycenterResult]:
    factors = family("diverse", count, 12, 2, seed)
    return lambda: ag.barycenter(processes(factors, 2))


def _long(seed: int, n_times: int) -> Callable[[], ag.BarycenterResult]:
    rng = np.random.default_rng(seed)
    pairs = list(zip(rng.uniform(-0.95, 0.95, 10), rng.uniform(0.5, 1.5, 10)))
    return lambda: ag.barycenter([ag.models.ar(a, sigma, n_times) for a, sigma in pairs])


def _operation(name: str, seed: int, n_times: int) -> Callable[[], Any]:
    models = var_models("diverse", 3, 2, seed)
    x = ag.barycenter([ag.models.var(a, chol @ chol.T, n_times) for a, chol in models]).process
    return partial(_OPERATIONS[name], x, x.sample(1, rng=seed)[0])


def _measure(
    job: Callable[[int], Callable[[], Any]], size: int, budget: float
) -> tuple[float, float, float]:
    with threadpool_limits(1):
        job(size)()  # which may compile a kernel
        small, large = race(job(size), job(10 * size), budget=budget)
    require(
        all(getattr(each.result, "certified", True) for each in (small, large)), "not certified"
    )
    return small.seconds, large.seconds, _peak()


def _matrix(seed: int) -> tuple[float, float, float]:
    xs = [
        x for i in range(100) for x in processes(family("diverse", 100, 12, 2, 100 * seed + i), 2)
    ]
    before = _peak()
    with threadpool_limits(1):
        [(seconds, result)] = race(partial(ag.pairwise_distances, xs), budget=0)
    require(np.isclose(result[1, -1], ag.distance(xs[1], xs[-1])), "a distance differs")
    return seconds, result.nbytes / MIB, _peak() - before


def peak_of(job: Callable[[], Any]) -> float:
    """The peak memory in MiB of a process that runs only this job."""
    return _in_new_process(partial(_peak_after, job))


def _peak_after(job: Callable[[], Any]) -> float:
    job()
    return _peak()


def _in_new_process(function: Callable[[], Any]) -> Any:
    """The fork server starts small, so the peak memory is the job's own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function).result()


def _peak() -> float:
    """This process's largest resident size so far, in MiB."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / MIB
