"""The entropic local problems, by the Riemannian staircase with softened alignments."""

import numpy as np

from adaptedgeom._arrays import Array, pad_to, squared_norm, transpose
from adaptedgeom.linalg._rank import SMALL, TINY
from adaptedgeom.solvers._incumbents import Incumbents
from adaptedgeom.solvers._problems import LocalProblems
from adaptedgeom.solvers._solve import Solution
from adaptedgeom.solvers._staircase import Settings, climb, drop_columns

#: A step has collapsed if epsilon is within this fraction of its threshold, which is rounding.
_COLLAPSE_TOLERANCE = 1e-12
#: An input's softness is kept above this, so that a tiny weight cannot make it underflow.
_LEAST_SOFTNESS = 1e-250


def solve(epsilon: float, columns: Array, weights: Array, settings: Settings) -> Solution:
    """Solve the local problems of transposed columns ``(n, K, p, m)`` with positive weights."""
    hard, energies = LocalProblems.from_columns(columns, weights)
    # Relative to a step's energy, an epsilon beyond these limits changes nothing in float64.
    relative = np.maximum(epsilon / np.maximum(energies, epsilon / 4), SMALL)
    softness = np.maximum(relative[:, None] * weights / 4, _LEAST_SOFTNESS)
    problems = LocalProblems(hard.rows, hard.n_inputs, softness)
    best = Incumbents(problems, energies, settings.tol)

    start = hard.average(hard.align(hard.start(min(hard.block_size, hard.max_rank))))
    margins = _margins(hard, weights, start, relative)
    collapsed = np.flatnonzero(margins <= _COLLAPSE_TOLERANCE)
    index = np.flatnonzero(margins > _COLLAPSE_TOLERANCE)
    best.gains[collapsed], best.bounds[collapsed] = 0, hard.rounding
    if index.size:
        # For a single input, regularisation shrinks the variance by just this factor.
        start = start[index] * np.sqrt(margins[index])[:, None, None]
        # No rank is special here, as the inputs' own is without regularisation.
        climb(problems, start, settings._replace(min_rank=0), best, index)
        drop_columns(problems, settings._replace(min_rank=1), best)

    values, rank = energies * (1 - best.gains), best.ranks.max()
    history = np.append(energies.sum() - np.array(best.history), values.sum())
    return Solution(
        pad_to(best.alignments[..., :rank], max(rank, 1)),
        values,
        np.clip(energies * (1 - best.bounds), 0, values),
        best.certified,
        best.certified,
        best.ranks,
        best.iterations,
        energies,
        np.maximum(history, history[-1]),
    )


def thresholds(columns: Array, weights: Array) -> Array:
    """Return the epsilon from which each step collapses, ``2 lambda_max(sum_k w_k L^k L^k')``."""
    rows = (columns * np.sqrt(weights)[:, None, None]).reshape(len(columns), -1, columns.shape[-1])
    rows = rows if rows.shape[1] <= rows.shape[2] else transpose(rows)
    return 2 * np.maximum(np.linalg.eigvalsh(rows @ transpose(rows))[:, -1], 0)


def _margins(problems: LocalProblems, weights: Array, start: Array, epsilons: Array) -> Array:
    """Return ``1 - epsilon / threshold`` for each step. It is exact where it is below one half.

    The threshold is an eigenvalue, and elsewhere its lower bound by Rayleigh's quotient will do.
    """
    limits = 2 * (squared_norm(problems.cross(start)) / weights).sum(axis=1)
    limits /= np.maximum(squared_norm(start), TINY)
    near = np.flatnonzero(2 * epsilons > limits)
    if near.size:
        limits[near] = thresholds(problems.blocks[near] / weights[:, None, None], weights)
    return 1 - epsilons / np.maximum(limits, TINY)
