"""Ordinary jobs with the compiled kernels, beside NumPy alone.

Each contender runs in an interpreter of its own, and they take turns.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import adaptedgeom as ag
from benchmarks.harness import Timed, processes, race, require, require_close
from benchmarks.report import Report
from benchmarks.workloads import family, var_models

ROOT = Path(__file__).parent.parent


def _pairwise(d: int, seed: int) -> Callable[[], Any]:
    factors = family("diverse", 100, 20, d, seed)
    return lambda: ag.pairwise_distances(processes(factors, d))


def _on_var_models(
    function: Callable[..., Any], count: int, n_times: int, d: int, seed: int
) -> Callable[[], Any]:
    models = var_models("diverse", count, d, seed)
    return lambda: function(
        [ag.models.var(coefs, chol @ chol.T, n_times) for coefs, chol in models]
    )


def _value(xs: list[ag.FilteredGaussian]) -> float:
    result = ag.barycenter(xs)
    require(result.certified, "not certified")
    return result.value


def _restricted(seed: int) -> Callable[[], Any]:
    factors = family("random", 20, 20, 3, seed)
    return lambda: ag.barycenter(processes(factors, 3), kind="restricted").value


JOBS: dict[str, Callable[[int], Callable[[], Any]]] = {
    **{f"distances, d = {d}": partial(_pairwise, d) for d in (4, 6, 8, 12)},
    "barycenter, 10 VAR(2)": partial(_on_var_models, _value, 10, 5000, 3),
    "restricted, random": _restricted,
}


def kernels(report: Report, seed: int) -> None:
    """the compiled kernels beside NumPy alone"""
    for name in JOBS:
        turns = [[_run(name, seed, mode) for mode in ("compiled", "numpy")] for _ in range(2)]
        fast, plain = (min(times, key=lambda timed: timed.seconds) for times in zip(*turns))
        if not name.startswith("restricted"):  # a local search, which rounding can divert
            require_close(fast.result, plain.result, 1e-8, name)
        note = f"{plain.seconds / fast.seconds:.1f}x"
        report.row(name, note, compiled=fast.seconds, NumPy=plain.seconds)
        figure = "kernels." + name.split(",")[0] + name.partition("d = ")[2]
        report.figure(figure, plain.seconds / fast.seconds, least=2)


def first_call(report: Report, seed: int) -> None:
    """in a new interpreter: a small call, and large ones before and after caching their kernels"""
    with tempfile.TemporaryDirectory() as cache:
        for name in "small", "distances, d = 4", "restricted, random":
            first, later = (_run(name, seed, "auto", NUMBA_CACHE_DIR=cache) for _ in range(2))
            report.row(name, uncached=first.seconds, cached=later.seconds)


def _run(name: str, seed: int, mode: str, **variables: str) -> Timed:
    variables |= {"OPENBLAS_NUM_THREADS": "1", "ADAPTEDGEOM_KERNELS": mode}
    command = [sys.executable, "-m", "benchmarks.kernels", name, str(seed)]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | variables, stdout=subprocess.PIPE, check=True
    )
    return pickle.loads(done.stdout)


def _time_here(name: str, seed: int) -> Timed:
    job = _on_var_models(_value, 10, 30, 3, seed) if name == "small" else JOBS[name](seed)
    start = time.perf_counter()
    result = job()
    first = Timed(time.perf_counter() - start, result)
    mode = os.environ["ADAPTEDGEOM_KERNELS"]
    return first if mode == "auto" or (mode == "numpy" and first.seconds > 2) else race(job)[0]


if __name__ == "__main__":
    sys.stdout.buffer.write(pickle.dumps(_time_here(sys.argv[1], int(sys.argv[2]))))
