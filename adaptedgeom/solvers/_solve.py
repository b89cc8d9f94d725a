"""From the columns of some time steps to their barycenter's blocks, values and bounds."""

from typing import NamedTuple

import numpy as np

from adaptedgeom import _acceleration
from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom.linalg._rank import CLOSE
from adaptedgeom.solvers._incumbents import Incumbents
from adaptedgeom.solvers._optimal_set import OptimalSet
from adaptedgeom.solvers._problems import Ascent, LocalProblems
from adaptedgeom.solvers._sdp import conic_centers
from adaptedgeom.solvers._search import search
from adaptedgeom.solvers._signs import can_enumerate, enumerate_signs
from adaptedgeom.solvers._staircase import Settings, adopt_if_certified, climb, drop_columns

SOLVERS = ("auto", "alternating", "pymanopt", "sdp")
#: Two time steps are alike if the same blocks have the same value on both, within this fraction.
_ALIKE = 0.02
#: NumPy takes about this long in the restricted search, for each noise of each input and column.
_SEARCH_SECONDS = 3e-4
#: The default relative gap of ``barycenter``, well above the rounding of a bound.
TOL = 1e-9
#: Its default limit on the iterations of one time step.
MAX_ITER = 10_000


class Solution(NamedTuple):
    """The result of :func:`solve`, with one entry for each time step, in the inputs' units."""

    alignments: Array  # (n, K, p, r), padded with zero columns
    values: Array
    lower_bounds: Array
    certified: Array
    converged: Array  # the relaxation was solved, whether or not it is tight
    ranks: Array
    iterations: Array
    energies: Array
    history: Array  # the total value, after each iteration


def solve(columns: Array, weights: Array, settings: Settings) -> Solution:
    """Solve the local problems of transposed columns ``(n, K, p, m)`` with positive weights."""
    problems, energies = LocalProblems.from_columns(columns, weights)
    best = relax(problems, energies, settings)
    converged = best.certified
    if settings.max_rank is not None:
        restrict(problems, settings.max_rank, settings, best)
    alignments = best.alignments[..., : best.ranks.max()]
    values = energies * (1 - best.gains)
    # For close inputs that difference has lost its digits, so their value is summed directly.
    close = np.flatnonzero(best.gains > 1 - CLOSE)
    for rank in set(best.ranks[close].tolist()):
        same = close[best.ranks[close] == rank]
        values[same] = _spread(
            np.ascontiguousarray(columns[same]), weights, alignments[same, ..., :rank]
        )
    history = np.append(energies.sum() - np.array(best.history), values.sum())
    return Solution(
        alignments,
        values,
        np.minimum(energies * (1 - best.bounds), values),
        best.certified,
        converged | best.certified,
        best.ranks,
        best.iterations,
        energies,
        np.maximum(history, history[-1]),
    )


def relax(problems: LocalProblems, energies: Array, settings: Settings) -> Incumbents:
    """Solve the unrestricted problems, at the lowest rank that can be found."""
    best = Incumbents(problems, energies, settings.tol)
    rank = settings.min_rank
    if settings.solver == "sdp":
        start = conic_centers(problems, rank, settings.max_iter)
    else:
        start = _start(problems, energies, settings)
    climb(problems, start, settings, best)
    drop_columns(problems, settings, best)
    index = np.flatnonzero((best.ranks > rank) & best.certified)
    if index.size and problems.block_size <= rank and settings.max_rank != rank:
        # Among many optima, common noise may suffice although this one does not use it.
        index = index[~OptimalSet.at(problems[index], best.centers[index], settings.tol).is_point]
        if index.size:
            ascent = _best_of_rank(problems[index], best.centers[index], rank, settings)
            adopt_if_certified(problems, index, ascent, best)
    return best


def _start(problems: LocalProblems, energies: Array, settings: Settings) -> Array:
    """Start from the neighbour's blocks if they do about as well here, and otherwise afresh."""
    if settings.neighbour is not None:
        alignments, value = settings.neighbour
        centers = problems.average(np.broadcast_to(alignments, (len(problems), *alignments.shape)))
        if np.abs(energies * (1 - squared_norm(centers)) - value).max() <= _ALIKE * value:
            return centers
    return problems.start(settings.min_rank)


def restrict(problems: LocalProblems, rank: int, settings: Settings, best: Incumbents) -> None:
    """Replace the relaxation's points by the best found of at most the given rank."""
    exact = can_enumerate(problems, rank)
    index = np.flatnonzero((best.ranks > rank) | (exact & ~best.certified))
    if index.size:
        best.store(index, _best_of_rank(problems[index], best.centers[index], rank, settings))
        if exact:
            best.tighten(index, best.gains[index] + problems.rounding)


def _best_of_rank(problems: LocalProblems, relaxed: Array, rank: int, settings: Settings) -> Ascent:
    """Solve the problems at a fixed rank: by enumeration where possible, or else by a search."""
    if can_enumerate(problems, rank):
        return enumerate_signs(problems)
    with _acceleration.job(_SEARCH_SECONDS * rank * problems.blocks[..., 0].size):
        return search(problems, relaxed, rank, settings.precision(rank), settings.seed)


def _spread(columns: Array, weights: Array, alignments: Array) -> Array:
    """Return ``sum_k w_k dist^2(L^k, Y)`` as a sum of squared differences."""
    aligned = transpose(alignments) @ columns
    centers = np.einsum("k,nkrm->nrm", weights, aligned)[:, None]
    wide = alignments.shape[-1] >= alignments.shape[-2]
    return squared_norm(aligned - centers if wide else columns - alignments @ centers) @ weights
