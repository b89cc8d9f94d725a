"""The local problems of a family, solved chunk by chunk and put in the order of time."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from adaptedgeom import _acceleration
from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._parallel import run_tasks
from adaptedgeom.processes._family import Chunk, Family
from adaptedgeom.solvers._solve import TOL, Solution
from adaptedgeom.solvers._staircase import Settings

#: A solver takes the columns of some steps, the weights and the settings.
Solver: TypeAlias = Callable[[Array, Array, Settings], Solution]

#: Truncating the far lags of the columns may use up this fraction of the solver's tolerance.
_TRUNCATION_FRACTION = 1e-3
#: A truncation is undone if it may have lost more than this fraction of the tolerance, which is
#: kept in reserve for it.
_RESERVED_FRACTION = 0.01
#: It is also undone if it may have lost this fraction of the value, as for nearly equal inputs.
_VALUE_TOLERANCE = 1e-7
#: A chunk of at most this many steps gains little from batching, and more from a warm start.
_FEW_STEPS = 8
#: A run of such chunks is one task, and holds about this many numbers, which is 64 MiB.
_RUN_ENTRIES = 2**23
#: NumPy takes about this many seconds for any barycenter.
_FIXED_SECONDS = 1e-3
#: It takes about this many more for each entry of the alignments.
_SECONDS_AN_ENTRY = 4e-6


def solve_by_time(
    family: Family,
    solve: Solver,
    settings: Settings,
    n_jobs: int | None,
    progress: bool,
    *,
    exact: bool = False,
) -> Solution:
    """Solve the local problems of all time steps.

    Far lags are cut off, unless the columns are to be ``exact`` or the inputs are so close that
    those lags count. A solution that is not certified is sensitive to rounding, so it is computed
    with a choice of kernels that depends on no earlier call.
    """

    def attempt(energy_tolerance: float) -> Solution:
        with run_tasks(
            functools.partial(_solve_run, solve, family.weights, settings),
            _runs(
                family.distinct_columns(energy_tolerance),
                settings.max_rank is None and family.is_time_invariant,
            ),
            n_jobs=n_jobs,
            progress=progress,
            total=family.n_times,
            unit="step",
            size=lambda run: sum(len(result[1].values) for result in run),
            seconds=rough_seconds(family),
        ) as runs:
            results = itertools.chain.from_iterable(runs)
            _, parts, accurate = zip(*sorted(results, key=lambda result: result[0]))
        return _joined(parts) if all(accurate) else attempt(0.0)

    energy_tolerance = 0.0 if exact else min(settings.tol, TOL) * _TRUNCATION_FRACTION
    if settings.max_rank is None:  # nearly always certified
        warm, solution = _acceleration.is_warm(), attempt(energy_tolerance)
        if not warm or solution.certified.all():
            return solution
    with _acceleration.regardless_of_history():
        return attempt(energy_tolerance)


def _joined(parts: Sequence[Solution]) -> Solution:
    """Join the solutions of successive times."""
    if len(parts) == 1:
        return parts[0]
    alignments, *by_time, histories = zip(*parts)
    width, length = max(m.shape[-1] for m in alignments), max(map(len, histories))
    return Solution._make(
        [
            np.concatenate([pad_to(m, width) for m in alignments]),
            *map(np.concatenate, by_time),
            np.sum([np.pad(h, (0, length - len(h)), "edge") for h in histories], axis=0),
        ]
    )


def rough_seconds(family: Family) -> float:
    """Estimate the time that NumPy takes for the family's barycenter."""
    return _FIXED_SECONDS + _SECONDS_AN_ENTRY * family.n_times * len(family) * family.noise_dim**2


def _runs(chunks: Iterable[Chunk], warm: bool) -> Iterator[list[Chunk]]:
    """Group the chunks into tasks. If ``warm``, those of a few large steps go together."""
    run: list[Chunk] = []
    for chunk in chunks:
        run.append(chunk)
        full = sum(each.columns.size for each in run) >= _RUN_ENTRIES
        if full or not warm or len(chunk.columns) > _FEW_STEPS:
            yield run
            run = []
    if run:
        yield run


def _solve_run(
    solve: Solver, weights: Array, settings: Settings, run: list[Chunk]
) -> list[tuple[int, Solution, bool]]:
    """Solve some chunks in turn, each starting from the adjacent step of the one before."""
    results = [_solve_chunk(solve, weights, settings, run[0])]
    for previous, chunk in itertools.pairwise(run):
        solution = results[-1][1]
        end = 0 if chunk.times.start < previous.times.start else -1
        neighbour = solution.alignments[end, ..., : solution.ranks[end]], solution.values[end]
        results.append(_solve_chunk(solve, weights, settings._replace(neighbour=neighbour), chunk))
    return results


def _solve_chunk(
    solve: Solver, weights: Array, settings: Settings, chunk: Chunk
) -> tuple[int, Solution, bool]:
    """Return the chunk's first time, its solution, and whether its truncation was harmless.

    Rows that were cut leave the lower bound true, and add at most their energy to the value.
    """
    accurate = True
    if chunk.lost is None:
        solution = solve(chunk.columns, weights, settings)
    else:
        tol = (1 - _RESERVED_FRACTION) * settings.tol
        solution = solve(chunk.columns, weights, settings._replace(tol=tol))
        lost = chunk.lost @ weights
        accurate = bool(
            lost.sum() <= _VALUE_TOLERANCE * solution.values.sum()
            and (lost <= _RESERVED_FRACTION * settings.tol * solution.energies).all()
        )
        solution = solution._replace(
            values=solution.values + lost, history=solution.history + lost.sum()
        )
    if chunk.repeats > 1:
        *by_time, history = solution
        solution = Solution._make(
            [*(a.repeat(chunk.repeats, axis=0) for a in by_time), chunk.repeats * history]
        )
    return chunk.times.start, solution, accurate
