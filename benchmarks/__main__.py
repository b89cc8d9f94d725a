"""Time each job beside its alternatives, check that their values agree, and print the ratios."""

import argparse
import os
import platform
import sys

import numpy as np
from threadpoolctl import threadpool_limits

import adaptedgeom as ag
from benchmarks import (
    barycenters,
    comparing,
    distances,
    kernels,
    large,
    learning,
    levels,
    minibatches,
    scaling,
    seasons,
    sessions,
    shapes,
    stationary,
    statistics,
)
from benchmarks.harness import processes
from benchmarks.report import Report
from benchmarks.workloads import family

JOBS = {
    "unrestricted": barycenters.unrestricted,
    "restricted": barycenters.restricted,
    "pairwise": distances.pairwise,
    "classical": barycenters.classical,
    "entropic": barycenters.entropic,
    "kernels": kernels.kernels,
    "first-call": kernels.first_call,
    "many": scaling.many_inputs,
    "long": scaling.long_horizon,
    "operations": scaling.operations,
    "stationary-pairwise": stationary.pairwise,
    "stationary-barycenter": stationary.barycenter,
    "recordings": large.recordings,
    "horizon": large.horizon,
    "spectra": large.spectra,
    "gaps": large.gaps,
    "gp-regression": large.regression,
    "season-regression": seasons.regression,
    "season-cut": seasons.cut,
    "season-arma": seasons.closest,
    "statistics": statistics.speed,
    "trees": statistics.trees,
    "bootstrap": statistics.bootstrap,
    "level": levels.regression,
    "lengths": levels.unequal_lengths,
    "changes": levels.change_points,
    "coverage": levels.coverage,
    "compare-speed": comparing.speed,
    "compare-level": comparing.reliability,
    "classification": learning.classification,
    "channels": sessions.channels,
    "emg": sessions.emg,
    "subjects": sessions.subjects,
    "minibatches": minibatches.best_variance,
    "shapes": shapes.align,
    "matrix": scaling.large_matrix,
    "cores": scaling.two_cores,
    "import": scaling.import_time,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="job", help=f"any of {', '.join(JOBS)}")
    parser.add_argument("--seed", type=int, default=0, help="of the inputs")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"unknown job {unknown.pop()!r}; choose from {', '.join(JOBS)}")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, one BLAS thread, Python "
        f"{platform.python_version()}, NumPy {np.__version__}, seed {arguments.seed}"
    )
    os.environ.setdefault("ADAPTEDGEOM_KERNELS", "compiled")
    _warm_up()
    report = Report()
    with threadpool_limits(1):
        for name in arguments.jobs or JOBS:
            print(f"\n{name}: {JOBS[name].__doc__}")
            JOBS[name](report, arguments.seed)
    return report.close()


def _warm_up() -> None:
    """Compile the kernels, so that only the job first-call pays for that."""
    xs = processes(family("random", 6, 6, 3, 0), 3)
    ag.barycenter(xs), ag.pairwise_distances(xs)


if __name__ == "__main__":
    sys.exit(main())
