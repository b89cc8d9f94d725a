"""Ordinary jobs beside the release at commit c79a093, with and without the compiled kernels.

Each contender runs in an interpreter of its own, and they take turns.
"""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import adaptedgeom as ag
from benchmarks.harness import Report, Timed, processes, race, require, require_close
from benchmarks.workloads import family, var_models

RELEASE = "c79a093"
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


def _marginals(seed: int) -> Callable[[], Any]:
    roots = np.random.default_rng(seed).uniform(-0.95, 0.95, 400)
    return ag.barycenter([ag.models.ar(a, 1.0, 2000) for a in roots]).process.marginal_covariances


def _restricted(seed: int) -> Callable[[], Any]:
    factors = family("random", 20, 20, 3, seed)
    return lambda: ag.barycenter(processes(factors, 3), kind="restricted").value


def _online(xs: list[ag.FilteredGaussian]) -> np.ndarray:
    average = xs[0]
    for count, x in enumerate(xs[1:], 2):
        average = ag.geodesic(average, x)(1 / count)
    return average.marginal_covariances()


#: Each job, and how many times as fast it is to be.
JOBS: dict[str, tuple[Callable[[int], Callable[[], Any]], float | None]] = {
    **{
        f"distances, d = {d}": (partial(_pairwise, d), t)
        for d, t in [(4, 6), (6, 4), (8, 2.5), (12, 1.5)]
    },
    "barycenter, 10 VAR(2)": (partial(_on_var_models, _value, 10, 5000, 3), 10),
    "barycenter, 200 AR(2)": (partial(_on_var_models, _value, 200, 1000, 1), 5),
    "distances, 200 AR(2)": (partial(_on_var_models, ag.pairwise_distances, 200, 1000, 1), 5),
    "marginals, 400 AR(1)": (_marginals, 5),
    "restricted, random": (_restricted, 3),
    "online, 100 steps": (partial(_on_var_models, _online, 101, 1000, 1), None),
}


def cliffs(report: Report, seed: int) -> None:
    """beside commit c79a093, with the compiled kernels and with NumPy alone"""
    with tempfile.TemporaryDirectory() as folder:
        command = ["git", "archive", RELEASE, "adaptedgeom"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        for name, (_, target) in JOBS.items():
            contenders = (folder, "numpy"), (ROOT, "compiled"), (ROOT, "numpy")
            turns = [[_run(name, seed, *contender) for contender in contenders] for _ in range(2)]
            old, *new = (min(times, key=lambda timed: timed.seconds) for times in zip(*turns))
            for timed in new:
                if name.startswith("restricted"):
                    require(
                        timed.result <= old.result * (1 + 1e-9), "the restricted value is worse"
                    )
                else:
                    require_close(timed.result, old.result, 1e-8, name)
            fast, plain = (old.seconds / timed.seconds for timed in new)
            note = f"{fast:.1f}x, and {plain:.2f}x without numba"
            report.row(name, note, release=old.seconds, ours=new[0].seconds, NumPy=new[1].seconds)
            if target:
                report.target(name, fast, least=target)


def first_call(report: Report, seed: int) -> None:
    """in a new interpreter: a small call, and large ones before and after caching their kernels"""
    with tempfile.TemporaryDirectory() as cache:
        for name in "small", "distances, d = 4", "restricted, random":
            first, later = (_run(name, seed, ROOT, "auto", NUMBA_CACHE_DIR=cache) for _ in range(2))
            report.row(name, uncached=first.seconds, cached=later.seconds)


def _run(name: str, seed: int, folder: Any, kernels: str, **variables: str) -> Timed:
    """The package is imported from ``folder``, and the benchmarks from here."""
    variables |= {
        "PYTHONPATH": str(ROOT),
        "OPENBLAS_NUM_THREADS": "1",
        "ADAPTEDGEOM_KERNELS": kernels,
    }
    command = [sys.executable, "-m", "benchmarks.cliffs", name, str(seed)]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | variables, stdout=subprocess.PIPE, check=True
    )
    source, timed = pickle.loads(done.stdout)
    require(Path(source).is_relative_to(Path(folder).resolve()), f"{source} was timed instead")
    return timed


def _time_here(name: str, seed: int) -> Timed:
    job = _on_var_models(_value, 10, 30, 3, seed) if name == "small" else JOBS[name][0](seed)
    start = time.perf_counter()
    result = job()
    first = Timed(time.perf_counter() - start, result)
    mode = os.environ["ADAPTEDGEOM_KERNELS"]
    return first if mode == "auto" or (mode == "numpy" and first.seconds > 2) else race(job)[0]


if __name__ == "__main__":
    outcome = os.path.realpath(ag.__file__), _time_here(sys.argv[1], int(sys.argv[2]))
    sys.stdout.buffer.write(pickle.dumps(outcome))
