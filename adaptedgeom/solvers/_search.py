"""The search for a good center of fixed rank, where the relaxation is not tight.

The problem is NP-hard, so this proves nothing. It runs local ascents from roundings of the
relaxation and from random starts, then flips single signs or reflections while that helps.
"""

import numpy as np

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom.linalg._polar import polar
from adaptedgeom.solvers._alternating import alternate
from adaptedgeom.solvers._problems import Ascent, LocalProblems, truncate

#: Each problem gets this many starts that are random projections of the relaxed center.
_ROUNDINGS = 64
#: It gets this many more from random blocks, which reach optima far from the relaxation.
_RESTARTS = 32
#: The flips of this many of the best local optima are tried.
_FINALISTS = 4
#: Only this many inputs of each are flipped, those for which it costs least.
_FLIPS = 24
#: Signs are cheap and have more local optima, so they get this many times the starts.
_EFFORT_FOR_SIGNS = 4
#: A batch of starts has about this many numbers, which bounds the memory.
_BATCH_ENTRIES = 2**20
#: Candidates are only ranked, so their sweeps may stop at a step of this size.
_ROUGH_STEP = 1e-5
#: For the same reason, they get only this many sweeps.
_CANDIDATE_SWEEPS = 60
#: The plain iteration has no acceleration, and gets this many.
_PLAIN_SWEEPS = 500
#: The winner is polished to full precision, within this many.
_FINAL_SWEEPS = 2000
#: Candidates whose gains are this close count as one local optimum.
_SAME_OPTIMUM = 1e-8
#: A flip must gain this much to count, so that rounding cannot prolong the search.
_IMPROVEMENT = 1e-9


def search(
    problems: LocalProblems, relaxed: Array, rank: int, precision: float, seed: int
) -> Ascent:
    """Return the best centers of width ``rank`` that are found, given the relaxation's centers."""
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
    """Run plain sweeps from the average of the factors as given, so the search is never worse."""
    identity = np.eye(problems.block_size, rank)
    start = problems.average(
        np.broadcast_to(identity, (*problems.blocks.shape[:2], *identity.shape))
    )
    return alternate(
        problems, start, max(precision, _ROUGH_STEP), _PLAIN_SWEEPS, accelerate=False
    ).centers


def _improve(problems: LocalProblems, candidates: Array) -> Array:
    """Ascend from candidates ``(n, s, m, r)``, flip while that helps, and return ``(n, m, r)``."""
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
    """Sweep each of the candidates ``(n, s, m, r)`` to a rough local optimum."""
    # Late time steps of dense factors begin with zeros, which are left out.
    first = problems.rows.any(axis=(0, 1)).argmax()
    result = np.zeros(candidates.shape)
    trimmed = LocalProblems(problems.rows[..., first:].copy(), problems.n_inputs)
    starts = candidates[:, :, first:]
    ascent = alternate(
        trimmed, starts.reshape(-1, *starts.shape[2:]), _ROUGH_STEP, _CANDIDATE_SWEEPS
    )
    result[:, :, first:] = ascent.centers.reshape(starts.shape)
    return result


def _best(candidates: Array, count: int) -> Array:
    """Return the ``count`` best candidates, with each local optimum once where there are enough."""
    gains = squared_norm(candidates)
    rows = np.arange(len(gains))[:, None]
    order = np.argsort(-gains, axis=1)
    repeats = np.diff(gains[rows, order], axis=1, prepend=np.inf) > -_SAME_OPTIMUM
    return candidates[rows, order[rows, np.argsort(repeats, axis=1, kind="stable")[:, :count]]]


def _flips(problems: LocalProblems, centers: Array) -> Array:
    """Return centers ``(n, s, m, r)``, each with one input reflected where it is least aligned."""
    left, values, right = np.linalg.svd(problems.cross(centers), full_matrices=False)
    rows = np.arange(len(centers))[:, None]
    cheapest = np.argsort(values[..., -1], axis=1)[:, :_FLIPS]
    reflected = left[rows, cheapest, :, -1:] @ right[rows, cheapest, -1:, :]
    return centers[:, None] - 2 * transpose(problems.blocks[rows, cheapest]) @ reflected
