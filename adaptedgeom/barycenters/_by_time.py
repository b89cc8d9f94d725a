"""The local problems of a family, solved chunk by chunk and put in the order of time."""

import functools

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._parallel import run_tasks
from adaptedgeom.processes._family import Family
from adaptedgeom.solvers._solve import Solution, solve
from adaptedgeom.solvers._staircase import Settings

#: The share of the tolerance that may go to cutting far lags off the columns.
_FOR_TRUNCATION = 1e-3


def solve_by_time(
    family: Family, settings: Settings, n_jobs: int | None, progress: bool
) -> Solution:
    """Solve with the far lags cut off or, if the inputs are so close that those count, exactly."""
    for share in min(settings.tol, 1e-9) * _FOR_TRUNCATION, 0.0:
        with run_tasks(
            functools.partial(_solve_chunk, family.weights, settings),
            family.truncated_columns(share),
            n_jobs=n_jobs,
            progress=progress,
            total=family.n_times,
            unit="step",
            size=lambda result: len(result[1].values),
        ) as results:
            _, parts, accurate = zip(*sorted(results, key=lambda result: result[0]))
        if all(accurate):
            break
    if len(parts) == 1:
        return parts[0]
    mixers, *by_time, histories = zip(*parts)
    width, length = max(m.shape[-1] for m in mixers), max(map(len, histories))
    return Solution._make(
        [
            np.concatenate([pad_to(m, width) for m in mixers]),
            *map(np.concatenate, by_time),
            np.sum([np.pad(h, (0, length - len(h)), "edge") for h in histories], axis=0),
        ]
    )


def _solve_chunk(
    weights: Array, settings: Settings, chunk: tuple[slice, Array, float]
) -> tuple[int, Solution, bool]:
    """The rows that were cut leave the lower bound true, and add at most their energy."""
    times, columns, lost = chunk
    if not lost:
        return times.start, solve(columns, weights, settings), True
    solution = solve(columns, weights, settings._replace(tol=0.99 * settings.tol))
    energy = np.einsum("k,kpm,kpm", weights, columns[0], columns[0])
    accurate = lost <= min(1e-7 * solution.values[0], 0.01 * settings.tol * energy)
    solution = solution._replace(values=solution.values + lost, history=solution.history + lost)
    return times.start, solution, bool(accurate)
