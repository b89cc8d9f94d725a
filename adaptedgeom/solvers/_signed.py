"""Local problems in which some weights are negative, as in regression.

The cost of a center ``Y`` is ``|Y|^2 - 2 sum_k c_k |L^k' Y|_*``, up to a constant, with the nuclear
norm and the signed coefficients ``c_k``. An input of positive coefficient *attracts*, and is
aligned as in a sweep. One of negative coefficient *repels*: its term is convex, with a kink
wherever its cross product loses rank. Minimisers often lie on such kinks, where plain sweeps
oscillate.

So the cost is minimised by the method of multipliers. Each nuclear norm is a maximum over blocks of
norm at most one. A quadratic (proximal) penalty on each block's distance from an *anchor* makes
that maximum smooth. One round minimises the smoothed cost by L-BFGS, and then moves the anchors to
the maximising blocks. At a fixed point the penalties vanish, and the center is the signed sum of
the inputs under their blocks. The *residual* is that sum minus the center.
"""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, inner, squared_norm
from adaptedgeom.linalg._polar import nearest_contraction, polar
from adaptedgeom.linalg._rank import ROUNDING, TINY
from adaptedgeom.solvers._problems import LocalProblems
from adaptedgeom.solvers._quasi_newton import QuasiNewton

#: A center has converged once its residual is below this fraction of the inputs' size.
_TOLERANCE = 1e-9
#: Where directions have collapsed, the rounding of the cost can end all progress sooner. A residual
#: below this is then accepted.
_STALLED_TOLERANCE = 1e-6
#: Slow progress is uneven, so it counts as ended only after this many rounds without any.
_STALLED_ROUNDS = 10
#: One repelling input may add this much curvature, where the rest of the cost has 1.
_LARGEST_CURVATURE = 10.0
#: An attracting block's penalty is this many times the force that a repelling input can put on it.
#: Otherwise the block would flip whenever a direction that has collapsed overshoots zero. Like all
#: penalties, it is then divided by ``_LARGEST_CURVATURE``.
_ATTRACTING_PENALTY = 4.0
#: Realigning such a block must gain this fraction of the energy, so that rounding cannot cycle.
_WORTH_REALIGNING = 1e-8
#: A round ends once the residual has fallen to this fraction, since its anchors are only
#: provisional.
_REDUCTION_PER_ROUND = 0.01
#: Some tens of rounds are usual, but along a nearly flat kink each gains only a hundredth.
_MOST_ROUNDS = 2000
#: After this many steps of L-BFGS, a round ends with the progress that it has made.
_MOST_STEPS = 100
#: After this many halvings, a step is too short to matter.
_MOST_HALVINGS = 30


class Descent(NamedTuple):
    """The result of :func:`descend_signed`, with one entry for each time step."""

    alignments: Array  # (n, K, p, r)
    converged: Array  # (n,)


def descend_signed(columns: Array, coefficients: Array, alignments: Array) -> Descent:
    """Find a local minimum of the signed cost at each time, by the method of multipliers.

    ``columns`` are the transposed columns ``(n, K, p, m)``, and ``coefficients`` is ``(K,)``. The
    descent starts from their signed sum under the blocks ``alignments`` ``(n, K, p, r)``.
    """
    problems, _ = LocalProblems.from_columns(columns, np.abs(coefficients))
    repelling = np.flatnonzero(coefficients < 0)
    alignments = alignments.copy()
    centers = problems.average(np.sign(coefficients)[:, None, None] * alignments)
    anchors = polar(problems.cross(centers))
    cost = _Smoothed(problems, repelling, anchors, _penalties(problems, repelling))
    progress = _Progress(len(columns))
    active = np.arange(len(columns))
    for _ in range(_MOST_ROUNDS):
        # Minimise over the centers, and then update the multipliers, which are the anchors.
        centers[active], alignments[active], residuals = _minimize(cost.of(active), centers[active])
        cost.anchors[active] = alignments[active]

        # A fixed point is no minimum if only a penalty keeps an attracting block misaligned.
        finished = progress.record(active, residuals)
        if finished.any():
            finished[finished] = ~cost.realign(active[finished], centers)
        active = active[~finished]
        if not active.size:
            break
    return Descent(alignments, progress.last <= _STALLED_TOLERANCE)


class _Progress:
    """The norms of each problem's residuals over the rounds, which decide when it stops."""

    def __init__(self, count: int) -> None:
        self.last = np.full(count, np.inf)
        self._least = np.full(count, np.inf)
        self._rounds_since_least = np.zeros(count, dtype=int)

    def record(self, index: Array, residuals: Array) -> Array:
        """Add a round of the problems ``index``, and mark those that have converged or stalled."""
        improved = residuals < self._least[index]
        waited = np.where(improved, 0, self._rounds_since_least[index] + 1)
        self._rounds_since_least[index] = waited
        self._least[index] = np.minimum(self._least[index], residuals)
        self.last[index] = residuals
        stalled = (residuals <= _STALLED_TOLERANCE) & (waited >= _STALLED_ROUNDS)
        return (residuals <= _TOLERANCE) | stalled


def _penalties(problems: LocalProblems, repelling: Array) -> Array:
    """Return the weight of each block's proximal penalty, ``(n, K)``."""
    sizes = np.sqrt(squared_norm(problems.blocks))
    penalties = _ATTRACTING_PENALTY * sizes * sizes[:, repelling].max(axis=1, keepdims=True)
    penalties[:, repelling] = sizes[:, repelling] ** 2
    return penalties / _LARGEST_CURVATURE + TINY


class _Smoothed(NamedTuple):
    """The cost of one round, with a quadratic penalty on each block's distance from its anchor."""

    problems: LocalProblems
    repelling: Array  # the indices of the inputs with negative coefficients
    anchors: Array  # (n, K, p, r)
    penalties: Array  # (n, K)

    def of(self, index: Array) -> "_Smoothed":
        """Return the cost of the problems at these increasing indices."""
        if len(index) == len(self.anchors):
            return self
        anchors, penalties = self.anchors[index], self.penalties[index]
        return _Smoothed(self.problems[index], self.repelling, anchors, penalties)

    def at(self, centers: Array) -> tuple[Array, Array, Array]:
        """Return the cost, the residual (minus half its gradient), and the maximising blocks."""
        cross = self.problems.cross(centers)
        repelling, penalties = self.repelling, self.penalties
        # An attracting block stays orthogonal, and a repelling one may be any contraction.
        shifted = cross + penalties[..., None, None] * self.anchors
        blocks = polar(shifted)
        unconstrained = shifted[:, repelling] / penalties[:, repelling, None, None]
        blocks[:, repelling] = nearest_contraction(unconstrained)

        signs = np.ones(penalties.shape[1])
        signs[repelling] = -1
        gains = 2 * inner(cross, blocks) - penalties * squared_norm(blocks - self.anchors)
        residual = self.problems.average(signs[:, None, None] * blocks) - centers
        return squared_norm(centers) - gains @ signs, residual, blocks

    def realign(self, index: Array, centers: Array) -> Array:
        """Move misaligned attracting anchors to their polar factors, and mark their problems."""
        cross = self.problems[index].cross(centers[index])
        anchors = self.anchors[index]
        aligned = polar(cross)
        misaligned = inner(cross, aligned - anchors) > _WORTH_REALIGNING
        misaligned[:, self.repelling] = False
        self.anchors[index] = np.where(misaligned[..., None, None], aligned, anchors)
        return misaligned.sum(axis=1) > 0


def _minimize(cost: _Smoothed, centers: Array) -> tuple[Array, Array, Array]:
    """Run one round of L-BFGS with backtracking.

    Returns the new centers, their blocks, and the norms of the residuals at the round's start.
    """
    values, residuals, blocks = cost.at(centers)
    initial = squared_norm(residuals)
    targets = np.maximum(_REDUCTION_PER_ROUND**2 * initial, (_TOLERANCE / 2) ** 2)
    active = np.flatnonzero(initial > _TOLERANCE**2)
    accelerator = QuasiNewton()
    cost = cost.of(active)
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        point, residual = (a[active].reshape(len(active), -1) for a in (centers, residuals))
        steps = accelerator.propose(point, residual, values[active]) - point
        steps = steps.reshape(centers[active].shape)
        moved = _backtrack(cost, centers[active], steps, values[active])
        centers[active], values[active], residuals[active], blocks[active] = moved
        keep = np.flatnonzero(squared_norm(residuals[active]) > targets[active])
        if len(keep) < len(active):
            active, cost = active[keep], cost.of(keep)
            accelerator.keep(keep)
    return centers, blocks, np.sqrt(initial)


def _backtrack(cost: _Smoothed, centers: Array, steps: Array, values: Array) -> tuple[Array, ...]:
    """Halve each step until the cost does not rise. Return the new centers, and ``at`` of them."""
    found = [centers + steps, *cost.at(centers + steps)]
    for _ in range(_MOST_HALVINGS):
        rose = np.flatnonzero(found[1] > values + ROUNDING / 2)
        if not rose.size:
            break
        steps[rose] /= 2
        closer = centers[rose] + steps[rose]
        for array, part in zip(found, [closer, *cost.of(rose).at(closer)]):
            array[rose] = part
    return tuple(found)
