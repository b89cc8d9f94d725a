"""Local problems in which some weights are negative, as in regression.

The cost of a center ``Y`` is ``|Y|^2 - 2 sum_k c_k |L^k' Y|_*``, up to a constant, with the nuclear
norm and the signed coefficients ``c_k``. An input of positive coefficient *attracts*, and is
aligned as in a sweep. One of negative coefficient *repels*: its term is convex, with a kink
wherever its cross product loses rank. Minimisers often lie on such kinks, where plain sweeps
oscillate.

So the cost is minimised by the method of multipliers. Each nuclear norm is a maximum over blocks of
norm at most one. A quadratic (proximal) penalty on each block's distance from an *anchor* makes
that maximum smooth. One round minimises the smoothed cost by L-BFGS, and then moves the anchors to
the maximising blocks, and a little beyond with Nesterov's momentum. At a fixed point the penalties
vanish, and the center is the signed sum of the inputs under their blocks. The *residual* is that
sum minus the center.
"""

import itertools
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
#: below this is then accepted, and so it is when the evaluations run out.
_STALLED_TOLERANCE = 1e-6
#: Slow progress is uneven, so a problem counts as stuck only after this many rounds without any.
_STUCK_ROUNDS = 30
#: It then goes on without momentum, which often frees it, and has stalled after this many in all.
_STALLED_ROUNDS = 60
#: One repelling input may add this much curvature, where the rest of the cost has 1. More would
#: save rounds, but make each of them take more steps.
_LARGEST_CURVATURE = 6.0
#: An attracting block's penalty is this many times the force that a repelling input can put on it.
#: Otherwise the block would flip whenever a direction that has collapsed overshoots zero. Like all
#: penalties, it is then divided by ``_LARGEST_CURVATURE``.
_ATTRACTING_PENALTY = 4.0
#: Realigning such a block must gain this fraction of the energy, so that rounding cannot cycle.
_WORTH_REALIGNING = 1e-8
#: Before convergence, it must gain this fraction of the residual. A smaller gain may be the error
#: of the center alone.
_WORTH_REALIGNING_EARLY = 0.1
#: That is checked after this many rounds, and then whenever they have doubled. The momentum can so
#: build up, and a block that flips back and forth cannot prevent convergence.
_FIRST_REALIGNMENT = 10
#: A round ends once the residual has fallen to this fraction, since its anchors are only
#: provisional.
_REDUCTION_PER_ROUND = 0.15
#: A descent ends after this many evaluations of the cost, which take small models a few seconds.
#: Some hundreds are usual, but far outside the data it can creep along a kink for much longer.
_MOST_EVALUATIONS = 6000
#: After this many steps of L-BFGS, a round ends with the progress that it has made.
_MOST_STEPS = 100
#: After this many halvings, a step is far shorter than the largest curvature asks for, so that only
#: rounding can have raised the cost.
_MOST_HALVINGS = 8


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
    progress, momentum = _Progress(len(columns)), _Momentum(cost)
    active, evaluations, next_check = np.arange(len(columns)), 0, _FIRST_REALIGNMENT
    for round_ in itertools.count(1):
        # Minimise over the centers, and then update the multipliers, which are the anchors.
        found = _minimize(cost.of(active), centers[active])
        centers[active], alignments[active] = found.centers, found.blocks
        finished = progress.record(active, found.residuals)
        momentum.move_anchors(active, found.blocks, progress.is_stuck(active))

        # A fixed point is no minimum if only a penalty keeps an attracting block misaligned.
        checked = finished | (round_ == next_check)
        next_check *= 2 if round_ == next_check else 1
        if checked.any():
            gains = np.maximum(
                _WORTH_REALIGNING_EARLY * found.residuals * ~finished, _WORTH_REALIGNING
            )
            realigned = cost.realign(active[checked], centers, gains[checked])
            momentum.restart(active[checked][realigned])
            progress.restart(active[checked][realigned])
            finished[checked] &= ~realigned
        active, evaluations = active[~finished], evaluations + found.evaluations
        if not active.size or evaluations >= _MOST_EVALUATIONS:
            break
    return Descent(alignments, progress.last <= _STALLED_TOLERANCE)


class _Momentum:
    """Nesterov's extrapolation of the anchors, with O'Donoghue and Candès' restart.

    Along a nearly flat kink, a plain update gains only a few hundredths in a round.
    """

    def __init__(self, cost: "_Smoothed") -> None:
        self._cost, self._last_blocks = cost, cost.anchors.copy()
        #: For each problem, the number of rounds since the last restart.
        self._rounds = np.zeros(len(cost.anchors))

    def move_anchors(self, index: Array, blocks: Array, is_stuck: Array) -> None:
        """Move the anchors of the problems ``index`` to their new blocks, and beyond.

        Momentum can keep up an oscillation, so a problem that ``is_stuck`` goes without it.
        """
        anchors, move = self._cost.anchors, blocks - self._last_blocks[index]
        pulls = self._cost.penalties[index] * inner(blocks - anchors[index], move)
        has_overshot = pulls.sum(axis=1) < 0
        rounds = np.where(has_overshot | is_stuck, 0, self._rounds[index])
        anchors[index] = blocks + (rounds / (rounds + 3))[:, None, None, None] * move
        self._last_blocks[index], self._rounds[index] = blocks, rounds + 1

    def restart(self, index: Array) -> None:
        """Forget the moves of the problems ``index``, whose anchors have jumped."""
        self._last_blocks[index], self._rounds[index] = self._cost.anchors[index], 0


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

    def is_stuck(self, index: Array) -> Array:
        """Mark the problems ``index`` whose residual has long been above its least."""
        return self._rounds_since_least[index] >= _STUCK_ROUNDS

    def restart(self, index: Array) -> None:
        """Forget the residuals of the problems ``index``, whose anchors have jumped."""
        self._least[index] = self.last[index] = np.inf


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

    def realign(self, index: Array, centers: Array, least_gains: Array) -> Array:
        """Move attracting anchors to their polar factors if that pays, and mark their problems."""
        cross = self.problems[index].cross(centers[index])
        anchors = self.anchors[index]
        aligned = polar(cross)
        misaligned = inner(cross, aligned - polar(anchors)) > least_gains[:, None]
        misaligned[:, self.repelling] = False
        self.anchors[index] = np.where(misaligned[..., None, None], aligned, anchors)
        return misaligned.sum(axis=1) > 0


class _Round(NamedTuple):
    """The result of :func:`_minimize`."""

    centers: Array
    blocks: Array
    residuals: Array  # their norms at the start of the round, (n,)
    evaluations: int


def _minimize(cost: _Smoothed, centers: Array) -> _Round:
    """Run one round of L-BFGS with backtracking."""
    values, residuals, blocks = cost.at(centers)
    initial = squared_norm(residuals)
    targets = np.maximum(_REDUCTION_PER_ROUND**2 * initial, (_TOLERANCE / 2) ** 2)
    active = np.flatnonzero(initial > _TOLERANCE**2)
    accelerator, evaluations = QuasiNewton(), 1
    cost = cost.of(active)
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        point, residual = (a[active].reshape(len(active), -1) for a in (centers, residuals))
        steps = accelerator.propose(point, residual, values[active]) - point
        steps = steps.reshape(centers[active].shape)
        moved, tries = _backtrack(cost, centers[active], steps, values[active])
        evaluations += tries
        centers[active], values[active], residuals[active], blocks[active] = moved
        keep = np.flatnonzero(squared_norm(residuals[active]) > targets[active])
        if len(keep) < len(active):
            active, cost = active[keep], cost.of(keep)
            accelerator.keep(keep)
    return _Round(centers, blocks, np.sqrt(initial), evaluations)


def _backtrack(
    cost: _Smoothed, centers: Array, steps: Array, values: Array
) -> tuple[list[Array], int]:
    """Halve each step until the cost does not rise.

    Returns the new centers followed by ``at`` of them, and the number of evaluations.
    """
    found, tries = [centers + steps, *cost.at(centers + steps)], 1
    for _ in range(_MOST_HALVINGS):
        rose = np.flatnonzero(found[1] > values + ROUNDING / 2)
        if not rose.size:
            break
        steps[rose] /= 2
        tries += 1
        closer = centers[rose] + steps[rose]
        for array, part in zip(found, [closer, *cost.of(rose).at(closer)]):
            array[rose] = part
    return found, tries
