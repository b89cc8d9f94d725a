"""L-BFGS for a batch of problems, in the compact form of Byrd, Nocedal and Schnabel."""

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._rank import LEAST_CURVATURE, ROUNDING, SMALL_SQUARE

#: This many pairs of a move and a change of gradient are remembered. More save no sweeps.
MEMORY = 6
#: Centers have at most norm 1, and a longer step than this leaves the region that the pairs saw.
LONGEST_STEP = 0.3


def dot(a: Array, b: Array) -> Array:
    """Return the inner product of each pair of rows."""
    return np.einsum("ij,ij->i", a, b)


class QuasiNewton:
    """L-BFGS without a line search: after a proposal that raises the cost, it takes a plain step.

    The moves ``S`` and changes of gradient ``Y`` are kept in a ring, with the inverse of the
    triangle ``R`` of ``S'Y``. A pair whose row and column of that inverse are zero has no effect.
    """

    def __init__(self) -> None:
        self._last: list[Array] = []  # point, residual, cost
        self._memory: list[Array] = []  # S', Y', inverse of R, diagonal of R
        self._count = 0

    def keep(self, index: Array) -> None:
        """Keep the problems ``index``, and drop all others."""
        self._memory = [array[index] for array in self._memory]
        self._last = [array[index] for array in self._last]

    def propose(self, point: Array, residual: Array, cost: Array) -> Array:
        """Return the next points ``(n, N)``, given the cost ``(n,)`` at the present ones.

        ``residual`` is the plain step from each point, which is a multiple of minus the gradient.
        """
        if not self._last:
            self._last = [point, residual, cost]
            return point + residual
        last_point, last_residual, last_cost = self._last
        scale = self._remember(point - last_point, last_residual - residual)
        moves, changes, inverse, curvatures = self._memory
        rose = cost > last_cost + ROUNDING
        if rose.any():
            point = np.where(rose[:, None], last_point, point)
            residual = np.where(rose[:, None], last_residual, residual)
            cost = np.where(rose, last_cost, cost)
            scale[rose] = 1
            inverse[rose] = 0  # this forgets all pairs
        self._last = [point, residual, cost]

        # Apply the inverse Hessian to the residual, and limit the length of the step.
        weights = (inverse @ (moves @ residual[:, :, None])).swapaxes(1, 2)
        direction = scale[:, None, None] * (residual[:, None] - weights @ changes)
        weights = curvatures * weights - direction @ changes.swapaxes(1, 2)
        direction = (direction + (weights @ inverse) @ moves)[:, 0]
        length = np.sqrt(dot(direction, direction))
        direction *= (LONGEST_STEP / np.maximum(length, LONGEST_STEP))[:, None]
        return point + direction

    def _remember(self, move: Array, change: Array) -> Array:
        """Replace the oldest pair, and return the scale of the initial inverse Hessian."""
        if not self._memory:
            count, size = move.shape
            shapes = (MEMORY, size), (MEMORY, size), (MEMORY, MEMORY), (1, MEMORY)
            self._memory = [np.zeros((count, *shape)) for shape in shapes]
        moves, changes, inverse, curvatures = self._memory
        slot = self._count % MEMORY
        self._count += 1
        moves[:, slot], changes[:, slot] = move, change
        products = moves @ change[:, :, None]
        curvature = curvatures[:, 0, slot] = products[:, slot, 0]
        reciprocal = 1 / np.where(curvature > LEAST_CURVATURE, curvature, np.inf)
        # Remove the oldest pair from the inverse of R, and border it with the new one.
        inverse[:, slot] = inverse[:, :, slot] = 0
        inverse[:, :, slot] = (inverse @ products)[:, :, 0] * -reciprocal[:, None]
        inverse[:, slot, slot] = reciprocal
        return np.maximum(curvature / (dot(change, change) + SMALL_SQUARE), 1.0)
