"""The search for a good center of fixed rank, where the relaxation is not tight.

The problem is NP-hard, so this proves nothing. It runs local ascents from roundings of the
relaxation and from random starts, then flips single signs or reflections while that helps.
"""

import numpy as np

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom.linalg._polar import polar
from adaptedgeom.solvers._alternating import alternate
from adaptedgeom.solvers._problems import Ascent, LocalProblems, truncate

#: The starts for each problem: roundings of the relaxed center, and random blocks.
_ROUNDINGS, _RESTARTS = 64, 32
#: The best local optima whose flips are tried, and the inputs of each that are flipped.
_FINALISTS, _FLIPS = 4, 24
#: Signs are cheap and have more local optima, so they get this many times the starts.
_EFFORT_FOR_SIGNS = 4
#: The numbers in a batch of starts.
_BATCH_ENTRIES = 2**20
#: Candidates are only ranked, for which this step is small enough.
_ROUGH = 1e-5
#: The sweeps for a candidate, for the plain iteration, and for polishing the winner.
_CANDIDATE_SWEEPS, _PLAIN_SWEEPS, _FINAL_SWEEPS = 60, 500, 2000
#: Rough gains this close are one local optimum, and a flip must gain this much to count.
_SAME_OPTIMUM, _IMPROVEMENT = 1e-8, 1e-9


def search(
    problems: LocalProblems, relaxed: Array, rank: int, precision: float, seed: int
) -> Ascent:
    """The best centers of width ``rank`` found, given the relaxation's centers."""
    rng = np.random.default_rng(seed)
    effort = _EFFORT_FOR_SIGNS if rank == 1 else 1
    projections = polar(rng.normal(size=(effort * _ROUNDINGS, relaxed.shape[-1], rank)))
    restarts = polar(rng.normal(size=(effort * _RESTARTS, *problems.blocks.shape[1:3], rank)))
    batch = max(1, _BATCH_ENTRIES // (effort * (_ROUNDINGS + _RESTARTS) * problems.rows[0].size))
    best = []
    for start in range(0, len(relaxed), batch):
        some, centers = problems[start : start + batch], relaxed[start : start + batch]
        candidates = [
            _plain_ascent(some, rank, precision)[:, None],
            truncate(centers, rank)[:, None],
            centers[:, None] @ projections,
            transpose(some.rows)[:, None] @ restarts.reshape(len(restarts), -1, rank),
        ]
        best.append(_improve(some, np.concatenate(candidates, axis=1)))
    return alternate(problems, np.concatenate(best), precision, _FINAL_SWEEPS)


def _plain_ascent(problems: LocalProblems, rank: int, precision: float) -> Array:
    """Plain sweeps from the average of the factors as given, which the search must not lose to."""
    identity = np.eye(problems.block_size, rank)
    start = problems.average(
        np.broadcast_to(identity, (*problems.blocks.shape[:2], *identity.shape))
    )
    return alternate(
        problems, start, max(precision, _ROUGH), _PLAIN_SWEEPS, accelerate=False
    ).centers


def _improve(problems: LocalProblems, candidates: Array) -> Array:
    """From candidates ``(n, s, m, r)`` to the best center ``(n, m, r)`` that flips lead to."""
    finalists = _best(_ascend(problems, candidates), _FINALISTS)
    best = _best(finalists, 1)[:, 0]
    active = np.arange(len(best))
    while active.size:
        some = problems[active]
        flipped = np.concatenate([_flips(some, c) for c in finalists.swapaxes(0, 1)], axis=1)
        finalists = _best(_ascend(some, flipped), 1)
        better = squared_norm(finalists[:, 0]) > squared_norm(best[active]) + _IMPROVEMENT
        active, finalists = active[better], finalists[better]
        best[active] = finalists[:, 0]
    return best


def _ascend(problems: LocalProblems, candidates: Array) -> Array:
    # Late time steps of dense factors begin with zeros.
    first, result = problems.rows.any(axis=(0, 1)).argmax(), np.zeros(candidates.shape)
    trimmed = LocalProblems(problems.rows[..., first:].copy(), problems.n_inputs)
    starts = candidates[:, :, first:]
    ascent = alternate(trimmed, starts.reshape(-1, *starts.shape[2:]), _ROUGH, _CANDIDATE_SWEEPS)
    result[:, :, first:] = ascent.centers.reshape(starts.shape)
    return result


def _best(candidates: Array, count: int) -> Array:
    """The best candidates, taking each local optimum once where there are enough."""
    gains = squared_norm(candidates)
    rows = np.arange(len(gains))[:, None]
    order = np.argsort(-gains, axis=1)
    repeats = np.diff(gains[rows, order], axis=1, prepend=np.inf) > -_SAME_OPTIMUM
    return candidates[rows, order[rows, np.argsort(repeats, axis=1, kind="stable")[:, :count]]]


def _flips(problems: LocalProblems, centers: Array) -> Array:
    """Centers ``(n, s, m, r)`` with one input reflected along its least aligned direction."""
    left, values, right = np.linalg.svd(problems.cross(centers), full_matrices=False)
    rows = np.arange(len(centers))[:, None]
    cheapest = np.argsort(values[..., -1], axis=1)[:, :_FLIPS]
    reflected = left[rows, cheapest, :, -1:] @ right[rows, cheapest, -1:, :]
    return centers[:, None] - 2 * transpose(problems.blocks[rows, cheapest]) @ reflected
