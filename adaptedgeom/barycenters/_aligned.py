"""A family aligned to its own barycenter, which is where the statistics start."""

import numpy as np

from adaptedgeom._arrays import Array, pad_to, squared_norm
from adaptedgeom._status import Status
from adaptedgeom.barycenters._barycenter import status_of
from adaptedgeom.barycenters._by_time import solve_by_time
from adaptedgeom.processes._aligned import Aligned, Point, aligned_sum
from adaptedgeom.processes._base import P
from adaptedgeom.processes._family import Family
from adaptedgeom.solvers._certificate import Dual
from adaptedgeom.solvers._problems import LocalProblems
from adaptedgeom.solvers._solve import MAX_ITER, TOL, solve
from adaptedgeom.solvers._staircase import Settings


def aligned_to_barycenter(
    family: Family[P], weights: Array | None = None, near: Aligned[P] | None = None
) -> tuple[Aligned[P], Status]:
    """Align all members of a cached family to its unrestricted barycenter under these weights.

    ``near`` is a guess. If its reference can be certified as that barycenter, it is the result.
    """
    weights = family.weights if weights is None else weights / weights.sum()
    support = family.with_weights(weights).support()
    settings = Settings("auto", TOL, MAX_ITER, support.noise_dim)
    if near is not None and _is_barycenter(near, weights):
        return near, Status.CERTIFIED
    solution = solve_by_time(support, solve, settings, None, False, exact=True)
    used, columns, alignments = np.flatnonzero(weights), [], []
    for chunk in family.distinct_columns():
        steps = slice(chunk.times.start, chunk.times.start + len(chunk.columns))
        alignments.append(pad_to(solution.alignments[steps], family.noise_dim, axis=2))
        members = chunk.columns if weights.all() else chunk.columns[:, used]
        columns.append(aligned_sum(members, alignments[-1] * weights[used, None, None]))
    aligned = Aligned(family, Point(support.mean(), columns), alignments if weights.all() else None)
    return aligned, status_of(solution, settings)


def _is_barycenter(aligned: Aligned[P], weights: Array) -> bool:
    """Whether the dual bound certifies these alignments at every time."""
    used = np.flatnonzero(weights)
    for chunk, alignments in zip(aligned.family.distinct_columns(), aligned.alignments):
        columns = chunk.columns if weights.all() else chunk.columns[:, used]
        problems, _ = LocalProblems.from_columns(columns, weights[used])
        centers = problems.average(alignments[:, used])
        bounds, _ = Dual.at(problems, centers, TOL, alignments[:, used]).bound()
        if (bounds - squared_norm(centers) > TOL).any():
            return False
    return True
