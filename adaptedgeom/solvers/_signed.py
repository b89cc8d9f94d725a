"""Local problems in which some weights are negative, as in regression.

The cost of a center ``Y`` is ``|Y|^2 - 2 sum_k s_k |L^k' Y|_*``, up to a constant. An input of
positive weight attracts, and is aligned as in a sweep. One of negative weight repels: its term is
convex, with a kink wherever its cross product loses rank, and minimisers often lie on such kinks.
Plain sweeps then jump to and fro. So each block is held near its last value by a penalty, a
repelling one may be any contraction, and every step is checked to descend: the method of
multipliers. At rest, the center is the signed sum of the inputs under their blocks.
"""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, inner, squared_norm
from adaptedgeom.linalg._polar import nearest_contraction, polar
from adaptedgeom.linalg._rank import ROUNDING, TINY
from adaptedgeom.solvers._problems import LocalProblems
from adaptedgeom.solvers._quasi_newton import QuasiNewton

#: A center is at rest once it misses its signed sum by less than this share of the inputs' size.
_AT_REST = 1e-9
#: Where directions have collapsed, the rounding of the cost can end all progress sooner, and a miss
#: below the first is then rest. Slow progress is uneven, so the second is the rounds to wait for
#: it.
_NEARLY_AT_REST, _PATIENCE = 1e-6, 10
#: The curvature that one repelling input may add, where the rest of the cost has 1.
_STIFFNESS = 10.0
#: An attracting block is held this many times as hard as the repelling ones can shake it, or it
#: would flip whenever a direction that has collapsed overshoots zero.
_STEADINESS = 4.0
#: Releasing those blocks must gain this share of the energy to count.
_WORTH_RELEASING = 1e-8
#: The penalties' anchors are updated once the residual has fallen to this share.
_PROGRESS = 0.01
#: The updates allowed, the steps between two of them, and the halvings of one step. Some tens of
#: updates are usual, but along a nearly flat kink each gains only a hundredth.
_MOST_ROUNDS, _MOST_STEPS, _MOST_HALVINGS = 2000, 100, 30


class Descent(NamedTuple):
    """One entry for each time step."""

    alignments: Array  # (n, K, p, r)
    converged: Array


def descend_signed(columns: Array, coefficients: Array, alignments: Array) -> Descent:
    """From the signed sum of transposed columns ``(n, K, p, m)`` under ``alignments``."""
    problems, _ = LocalProblems.from_columns(columns, np.abs(coefficients))
    repelling, alignments = np.flatnonzero(coefficients < 0), alignments.copy()
    centers = problems.average(np.sign(coefficients)[:, None, None] * alignments)
    cost = _Smoothed(
        problems, repelling, polar(problems.cross(centers)), _penalties(problems, repelling)
    )
    active, last = np.arange(len(columns)), np.full(len(columns), np.inf)
    least, waited = last.copy(), np.zeros(len(columns), dtype=int)
    for _ in range(_MOST_ROUNDS):
        some = cost.of(active)
        centers[active], alignments[active], misses = _minimize(some, centers[active])
        waited[active] = np.where(misses < least[active], 0, waited[active] + 1)
        least[active] = np.minimum(least[active], misses)
        stalled = (misses <= _NEARLY_AT_REST) & (waited[active] >= _PATIENCE)
        cost.anchors[active], last[active] = alignments[active], misses
        at_rest = (misses <= _AT_REST) | stalled
        if at_rest.any():
            at_rest[at_rest] = ~cost.release(active[at_rest], centers)
        if not (active := active[~at_rest]).size:
            break
    return Descent(alignments, last <= _NEARLY_AT_REST)


def _penalties(problems: LocalProblems, repelling: Array) -> Array:
    """For each block, ``(n, K)``."""
    sizes = np.sqrt(squared_norm(problems.blocks))
    penalties = _STEADINESS * sizes * sizes[:, repelling].max(axis=1, keepdims=True)
    penalties[:, repelling] = sizes[:, repelling] ** 2
    return penalties / _STIFFNESS + TINY


class _Smoothed(NamedTuple):
    """The cost, with each block held near its anchor by a quadratic penalty."""

    problems: LocalProblems
    repelling: Array
    anchors: Array
    penalties: Array

    def of(self, index: Array) -> "_Smoothed":
        if len(index) == len(self.anchors):
            return self
        anchors, penalties = self.anchors[index], self.penalties[index]
        return _Smoothed(self.problems[index], self.repelling, anchors, penalties)

    def at(self, centers: Array) -> tuple[Array, Array, Array]:
        """The cost, minus half its gradient, and the blocks."""
        cross, penalties, away = self.problems.cross(centers), self.penalties, self.repelling
        pulled = cross + penalties[..., None, None] * self.anchors
        blocks, signs = polar(pulled), np.ones(penalties.shape[1])
        blocks[:, away] = nearest_contraction(pulled[:, away] / penalties[:, away, None, None])
        signs[away] = -1
        gains = 2 * inner(cross, blocks) - penalties * squared_norm(blocks - self.anchors)
        residual = self.problems.average(signs[:, None, None] * blocks) - centers
        return squared_norm(centers) - gains @ signs, residual, blocks

    def release(self, index: Array, centers: Array) -> Array:
        """Align the attracting blocks that only their penalty holds, and say where any were."""
        cross, anchors = self.problems[index].cross(centers[index]), self.anchors[index]
        free = polar(cross)
        stuck = inner(cross, free - anchors) > _WORTH_RELEASING
        stuck[:, self.repelling] = False
        self.anchors[index] = np.where(stuck[..., None, None], free, anchors)
        return stuck.sum(axis=1) > 0


def _minimize(cost: _Smoothed, centers: Array) -> tuple[Array, Array, Array]:
    """The centers after one round, their blocks, and how far from rest they were at its start."""
    values, residuals, blocks = cost.at(centers)
    first = squared_norm(residuals)
    targets = np.maximum(_PROGRESS**2 * first, (_AT_REST / 2) ** 2)
    active, accelerator = np.flatnonzero(first > _AT_REST**2), QuasiNewton()
    cost = cost.of(active)
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        point, residual = (a[active].reshape(len(active), -1) for a in (centers, residuals))
        steps = accelerator.propose(point, residual, values[active]) - point
        moved = _backtrack(
            cost, centers[active], steps.reshape(centers[active].shape), values[active]
        )
        centers[active], values[active], residuals[active], blocks[active] = moved
        keep = np.flatnonzero(squared_norm(residuals[active]) > targets[active])
        if len(keep) < len(active):
            active, cost = active[keep], cost.of(keep)
            accelerator.keep(keep)
    return centers, blocks, np.sqrt(first)


def _backtrack(cost: _Smoothed, centers: Array, steps: Array, values: Array) -> tuple[Array, ...]:
    """Halve each step until it does no harm. Returns the new centers, and the cost at them."""
    found = [centers + steps, *cost.at(centers + steps)]
    for _ in range(_MOST_HALVINGS):
        harmed = np.flatnonzero(found[1] > values + ROUNDING / 2)
        if not harmed.size:
            break
        steps[harmed] /= 2
        closer = centers[harmed] + steps[harmed]
        for array, part in zip(found, [closer, *cost.of(harmed).at(closer)]):
            array[harmed] = part
    return tuple(found)
