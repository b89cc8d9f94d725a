"""The entropic local problems: the usual sweeps with softened alignment, and their bound.

In the notation of ``solvers/_problems.py``, let ``e_k`` be a quarter of epsilon times the weight.
The gain of blocks ``M`` is ``|B M|^2 + sum_k 2 e_k log det(I - M^k M^k')``. For positive definite
``Z^k`` with ``H = Z^(-1/2) B'`` of norm at most one, no gain exceeds the sum over the eigenvalues
``z`` of each ``Z^k`` of ``z - 2 e_k - 2 e_k log(z / 2 e_k)``. docs/entropic.md has the argument.
"""

import itertools
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, pad_to, squared_norm, transpose
from adaptedgeom.linalg._procrustes import principal_axes
from adaptedgeom.solvers._alternating import alternate
from adaptedgeom.solvers._certificate import Dual
from adaptedgeom.solvers._incumbents import Incumbents
from adaptedgeom.solvers._problems import Ascent, LocalProblems, truncate
from adaptedgeom.solvers._staircase import Settings


class Solution(NamedTuple):
    """As ``solvers._solve.Solution``, with the epsilon from which each step collapses."""

    mixers: Array
    values: Array
    lower_bounds: Array
    certified: Array
    converged: Array
    ranks: Array
    iterations: Array
    thresholds: Array
    history: Array


class _Checked(NamedTuple):
    ascent: Ascent
    gains: Array
    bounds: Array
    excess: Array  # of the norm of H H' over one
    dual: Dual


def solve(epsilon: float, columns: Array, weights: Array, settings: Settings) -> Solution:
    """Solve the local problems of transposed columns ``(n, K, p, m)`` with positive weights."""
    hard, energies = LocalProblems.from_columns(columns, weights)
    rows = (hard.blocks / np.sqrt(weights)[:, None, None]).reshape(hard.rows.shape)
    rows = rows if rows.shape[1] <= rows.shape[2] else transpose(rows)
    thresholds = 2 * np.maximum(np.linalg.eigvalsh(rows @ transpose(rows))[:, -1], 0)
    # An epsilon beyond these limits changes nothing that float64 can show.
    relative = np.maximum(epsilon / np.maximum(energies, epsilon / 4), 1e-100)
    softness = np.maximum(relative[:, None] * weights / 4, 1e-250)
    problems, best = (
        LocalProblems(hard.rows, hard.n_inputs, softness),
        Incumbents(hard, energies, settings.tol),
    )

    room = 1 - relative / np.maximum(thresholds, 1e-300)
    collapsed, index = np.flatnonzero(room <= 1e-12), np.flatnonzero(room > 1e-12)
    best.gains[collapsed], best.bounds[collapsed] = 0, hard.rounding
    if index.size:
        some, rank = hard[index], min(hard.block_size, hard.max_rank)
        start = some.average(some.align(some.start(rank))) * np.sqrt(room[index])[:, None, None]
        _climb(problems, index, start, room, settings, best)
        _descend(problems, settings, best)
    values = energies * (1 - best.gains)
    lower_bounds = np.clip(energies * (1 - best.bounds), 0, values)
    mixers = pad_to(best.mixers[..., : best.ranks.max()], max(best.ranks.max(), 1))
    certified, history = best.certified, np.array([energies.sum(), values.sum()])
    return Solution(
        mixers,
        values,
        lower_bounds,
        certified,
        certified,
        best.ranks,
        best.iterations,
        energies * thresholds,
        history,
    )


def _climb(
    problems: LocalProblems,
    index: Array,
    centers: Array,
    room: Array,
    settings: Settings,
    best: Incumbents,
) -> None:
    """Sweep and check. Where the check keeps failing, add the directions in which it does."""
    tol = max(settings.tol, 4 * problems.rounding)
    for round_ in itertools.count():
        some, rank = problems[index], centers.shape[-1]
        precision = max(0.3 * tol * 0.3**round_, 1e-15)
        budget = min(
            100 * 2 ** min(round_, 4), settings.max_iter - int(best.iterations[index].max())
        )
        ascent = alternate(some, centers, precision, budget)
        best.iterations[index] += ascent.iterations
        checked = _check(some, ascent, tol)
        certified = checked.bounds - checked.gains <= tol
        _record(best, index, checked, certified | (checked.gains > best.gains[index]))

        alive = ~certified & (best.iterations[index] < settings.max_iter)
        if not alive.any():
            return
        sizes = squared_norm(ascent.centers)
        # A violation far beyond the step, or one at a point of rest, needs more noises.
        stuck = checked.excess * np.sqrt(sizes) > 300 * ascent.steps
        stuck = alive & (checked.excess > 0) & (stuck | (ascent.steps <= precision))
        centers = ascent.centers
        if stuck.any():
            values = principal_axes(centers[stuck])[0]
            full = (values[:, -1] > 1e-8 * values[:, 0]).any()
            width = min(2 * rank + 2, problems.max_rank) if full else rank
            directions = checked.dual.spectrum()[1][..., :width]
            directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1.0)
            scale = (
                stuck * np.clip(checked.excess, 0, 1) * np.maximum(sizes, 0.1 * room[index]) / width
            )
            centers = truncate(
                np.concatenate([centers, np.sqrt(scale)[:, None, None] * directions], axis=-1),
                width,
            )
        index, centers = index[alive], centers[alive]


def _descend(problems: LocalProblems, settings: Settings, best: Incumbents) -> None:
    """Drop the weak columns without which the certificate still holds."""
    for negligible in 1e-4, 1e-8, 1e-13:
        index = np.flatnonzero((best.ranks > 1) & best.certified)
        if not index.size:
            return
        values, axes = principal_axes(best.centers[index])
        centers, ranks = (
            best.centers[index] @ axes,
            (values > negligible * values[:, :1]).sum(axis=1),
        )
        lower = ranks < best.ranks[index]
        for rank in np.unique(ranks[lower & (ranks > 0)]):
            chosen = lower & (ranks == rank)
            some = problems[index[chosen]]
            ascent = alternate(some, centers[chosen, :, :rank], 0.1 * settings.tol, 100)
            checked = _check(some, ascent, settings.tol)
            _record(best, index[chosen], checked, checked.bounds - checked.gains <= settings.tol)


def _check(problems: LocalProblems, ascent: Ascent, tol: float) -> _Checked:
    """One more sweep, whose singular values give both its gain and the best ``Z``."""
    assert problems.softness is not None
    size, soft = problems.block_size, problems.softness[..., None]
    cross = problems.cross(ascent.centers)
    if size == 1:
        values = np.sqrt(squared_norm(cross))[..., None]
        left, aligned = np.ones((*values.shape, 1)), cross
    else:
        left, values, _ = np.linalg.svd(cross, full_matrices=cross.shape[-1] < size)
        values, aligned = pad_to(values, size), transpose(left) @ cross
        aligned[..., cross.shape[-1] :, :] = 0
    divisors = soft + np.hypot(soft, values)
    mixers, shared = left @ (aligned / divisors[..., None]), values * (values / divisors)
    centers = problems.average(mixers)
    gains = squared_norm(centers) - np.sum(2 * soft * np.log1p(shared / (2 * soft)), axis=(1, 2))

    shift = tol / (4 * problems.n_inputs * size)
    whitened = transpose(left) @ problems.blocks / np.sqrt(divisors + shift)[..., None]
    multipliers = (left * (divisors + shift)[..., None, :]) @ transpose(left)
    dual = Dual(
        multipliers,
        whitened.reshape(len(centers), *problems.rows.shape[1:]),
        centers,
        problems.rounding,
    )
    largest = np.maximum(dual.bound()[1], 1)[:, None, None]
    above = largest * (shared + shift) + (largest - 1) * 2 * soft  # z - 2 e, for the scaled Z
    bounds = (
        np.sum(above - 2 * soft * np.log1p(above / (2 * soft)), axis=(1, 2)) + problems.rounding
    )
    return _Checked(
        ascent._replace(mixers=mixers, centers=centers), gains, bounds, largest.ravel() - 1, dual
    )


def _record(best: Incumbents, index: Array, checked: _Checked, chosen: Array) -> None:
    best.tighten(index, checked.bounds)
    best.store(index, checked.ascent, chosen)
    best.gains[index[chosen]] = checked.gains[chosen]
