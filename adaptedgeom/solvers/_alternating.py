"""Align and average, batched over time.

One sweep maps a center ``Y`` to the average of the inputs aligned to it: the restricted and the
unrestricted iteration of Gunasingam, Mattesini, Wiesel and Wong, according to the width of
``Y``. A sweep is also a unit gradient step on the Frechet function of ``Y``, so it can be
accelerated by L-BFGS at no extra evaluation.
"""

from collections.abc import Callable

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.solvers._problems import Ascent, LocalProblems

_MEMORY = 5
_LONGEST_STEP = 0.3


def alternate(
    problems: LocalProblems,
    centers: Array,
    precision: float,
    budget: int,
    observe: Callable[[Array], None] | None = None,
    *,
    accelerate: bool = True,
) -> Ascent:
    """Sweep each problem until its center moves less than ``precision``, at most ``budget`` times.

    ``observe`` is given ``|Y|^2`` of every problem after each sweep.
    """
    count, shape = len(centers), centers.shape[1:]
    result = Ascent(
        np.empty((count, problems.n_inputs, problems.block_size, shape[1])),
        np.empty(centers.shape),
        np.empty(count),
        np.empty(count, dtype=int),
    )
    active, gains, accelerator = np.arange(count), np.zeros(count), _QuasiNewton()
    point = centers.reshape(count, -1)
    for sweep in range(1, budget + 1):
        mixers = problems.align(point.reshape(-1, *shape))
        image = problems.average(mixers).reshape(point.shape)
        residual = image - point
        moves, gain = _dot(residual, residual), _dot(image, image)
        if observe is not None:
            gains[active] = gain
            observe(gains)
        finished = moves <= (precision**2 if sweep < budget else np.inf)
        # Dropping problems costs a copy, so wait until it pays.
        n_finished = np.count_nonzero(finished)
        if 4 * n_finished >= len(active):
            index = active[finished]
            result.mixers[index] = mixers[finished]
            result.centers[index] = image[finished].reshape(-1, *shape)
            result.steps[index], result.iterations[index] = np.sqrt(moves[finished]), sweep
            if n_finished == len(active):
                break
            keep = np.flatnonzero(~finished)
            active, problems = active[keep], problems[keep]
            point, image, residual = point[keep], image[keep], residual[keep]
            moves, gain = moves[keep], gain[keep]
            accelerator.keep(keep)
        # The first sweep sets the scale, and between signs there is nothing to extrapolate.
        if accelerate and sweep > 1 and shape[1] > 1:
            point = accelerator.propose(point, residual, moves - gain)
        else:
            point = image
    return result


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)


class _QuasiNewton:
    """L-BFGS without a line search: a proposal that does harm is replaced by a plain sweep."""

    def __init__(self) -> None:
        self._pairs: list[list[Array]] = []  # move, change of gradient, 1 / their product
        self._last: list[Array] = []  # point, residual, cost

    def keep(self, index: Array) -> None:
        self._pairs = [[array[index] for array in pair] for pair in self._pairs]
        self._last = [array[index] for array in self._last]

    def propose(self, point: Array, residual: Array, cost: Array) -> Array:
        """The next point, given the plain sweep ``residual`` and the Frechet function here."""
        if not self._last:
            self._last = [point, residual, cost]
            return point + residual
        last_point, last_residual, last_cost = self._last
        move, change = point - last_point, last_residual - residual
        curvature = _dot(move, change)
        scale = np.maximum(curvature / (_dot(change, change) + 1e-200), 1.0)
        inverse = 1 / np.where(curvature > 1e-60, curvature, np.inf)
        self._pairs = [*self._pairs[1 - _MEMORY :], [move, change, inverse]]
        harmed = cost > last_cost + 1e-14
        if harmed.any():
            point = np.where(harmed[:, None], last_point, point)
            residual = np.where(harmed[:, None], last_residual, residual)
            cost = np.where(harmed, last_cost, cost)
            scale[harmed] = 1
            for pair in self._pairs:
                pair[2][harmed] = 0
        self._last = [point, residual, cost]

        direction, weights = residual.copy(), []
        for move, change, inverse in reversed(self._pairs):
            weights.append(inverse * _dot(move, direction))
            direction -= weights[-1][:, None] * change
        direction *= scale[:, None]
        for move, change, inverse in self._pairs:
            direction += (weights.pop() - inverse * _dot(change, direction))[:, None] * move
        length = np.sqrt(_dot(direction, direction))
        direction *= (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP))[:, None]
        return point + direction
