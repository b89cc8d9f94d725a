"""One time step's local problem under many weights, as in a bootstrap."""

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom.solvers._incumbents import Incumbents
from adaptedgeom.solvers._problems import LocalProblems
from adaptedgeom.solvers._solve import relax, restrict
from adaptedgeom.solvers._staircase import Settings, climb

#: The problems that are solved together have about this many numbers, which is 2 MiB. More would
#: leave the processor's cache.
_BATCH_ENTRIES = 2**18


def solve_reweighted(
    columns: Array, weights: Array, start: Array, settings: Settings
) -> tuple[Array, Array]:
    """Solve the problem of the columns ``(K, p, m)`` under each row of ``weights`` ``(b, K)``.

    All rows have equally many positive weights. An unrestricted problem starts from the blocks
    ``start`` ``(K, p, r)``. Returns the blocks times their weights, ``(b, K, p, q)``, and whether
    each problem is certified.
    """
    members = np.nonzero(weights)[1].reshape(len(weights), -1)
    positive = np.take_along_axis(weights, members, axis=1)
    size = max(1, _BATCH_ENTRIES // (members.shape[1] * columns[0].size))
    batches = (slice(first, first + size) for first in range(0, len(weights), size))
    found = [_solve(columns[members[b]], positive[b], start[members[b]], settings) for b in batches]

    rank = max(best.ranks.max() for best in found)
    blocks = np.concatenate([pad_to(best.alignments[..., :rank], rank) for best in found])
    weighted = np.zeros((*weights.shape, *blocks.shape[2:]))
    weighted[np.arange(len(weights))[:, None], members] = positive[..., None, None] * blocks
    return weighted, np.concatenate([best.certified for best in found])


def _solve(columns: Array, weights: Array, start: Array, settings: Settings) -> Incumbents:
    """Solve a batch of problems that each have their own inputs, weights and start."""
    problems, energies = LocalProblems.from_columns(columns, weights)
    if settings.max_rank is not None:
        best = relax(problems, energies, settings)
        restrict(problems, settings.max_rank, settings, best)
        return best
    # Any certified point will do, so no time is spent on lowering its rank.
    best = Incumbents(problems, energies, settings.tol)
    climb(problems, problems.average(start), settings, best)
    return best
