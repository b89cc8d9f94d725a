"""The entropic local problems: the usual staircase, with softened alignment."""

import numpy as np

from adaptedgeom._arrays import Array, pad_to, squared_norm, transpose
from adaptedgeom.solvers._incumbents import Incumbents
from adaptedgeom.solvers._problems import LocalProblems
from adaptedgeom.solvers._solve import Solution
from adaptedgeom.solvers._staircase import Settings, climb, descend


def solve(epsilon: float, columns: Array, weights: Array, settings: Settings) -> Solution:
    """Solve the local problems of transposed columns ``(n, K, p, m)`` with positive weights."""
    hard, energies = LocalProblems.from_columns(columns, weights)
    # Relative to a step's energy, an epsilon beyond these limits changes nothing in float64.
    relative = np.maximum(epsilon / np.maximum(energies, epsilon / 4), 1e-100)
    softness = np.maximum(relative[:, None] * weights / 4, 1e-250)
    problems = LocalProblems(hard.rows, hard.n_inputs, softness)
    best = Incumbents(problems, energies, settings.tol)

    start = hard.average(hard.align(hard.start(min(hard.block_size, hard.max_rank))))
    room = _room(hard, weights, start, relative)
    collapsed, index = np.flatnonzero(room <= 1e-12), np.flatnonzero(room > 1e-12)
    best.gains[collapsed], best.bounds[collapsed] = 0, hard.rounding
    if index.size:
        start = start[index] * np.sqrt(room[index])[:, None, None]
        # No rank is special here, as the inputs' own is without regularisation.
        climb(problems, start, settings._replace(min_rank=0), best, index)
        descend(problems, settings._replace(min_rank=1), best)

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
    """The epsilon from which each step collapses, ``2 lambda_max(sum_k w_k L^k L^k')``."""
    rows = (columns * np.sqrt(weights)[:, None, None]).reshape(len(columns), -1, columns.shape[-1])
    rows = rows if rows.shape[1] <= rows.shape[2] else transpose(rows)
    return 2 * np.maximum(np.linalg.eigvalsh(rows @ transpose(rows))[:, -1], 0)


def _room(problems: LocalProblems, weights: Array, start: Array, epsilons: Array) -> Array:
    """One less the share that epsilon is of its threshold; exact unless it is far from zero."""
    limits = 2 * (squared_norm(problems.cross(start)) / weights).sum(axis=1)
    limits /= np.maximum(squared_norm(start), 1e-300)  # Rayleigh's quotient is a lower bound
    near = np.flatnonzero(2 * epsilons > limits)
    if near.size:
        limits[near] = thresholds(problems.blocks[near] / weights[:, None, None], weights)
    return 1 - epsilons / np.maximum(limits, 1e-300)
