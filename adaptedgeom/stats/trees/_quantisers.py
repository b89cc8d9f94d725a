"""Quantisers of normal variables: the best for one, a budget among several, and a lower bound."""

import functools
import math
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, frozen

#: This many nodes make Gauss-Legendre quadrature exact to rounding over any bounded cell.
_NODES = 12
#: Newton's method needs under ten steps from its start, whatever the number of points.
_MOST_STEPS = 30
#: It has converged when each point is this near to the mean of its cell.
_CENTROID_TOLERANCE = 1e-12
#: Beyond this many points, the allocation uses an asymptotic formula for the error, which is within
#: 0.1% of the exact one and costs nothing.
_MOST_POINTS_SOLVED = 128
#: For many points, the error is this over their number squared, by Panter and Dite's formula.
_PANTER_DITE = math.pi * math.sqrt(3) / 2


class Quantiser(NamedTuple):
    """A standard normal variable, rounded to the nearest of some increasing points."""

    points: Array
    probabilities: Array
    #: The mean squared error.
    error: float

    def cells(self, values: Array) -> Array:
        """Return the position of the point that is nearest to each value."""
        return np.searchsorted((self.points[:-1] + self.points[1:]) / 2, values)


@functools.lru_cache(maxsize=2 * _MOST_POINTS_SOLVED)
def lloyd_max(count: int) -> Quantiser:
    """Return the best quantiser with ``count`` points, each of which is the mean of its cell.

    The normal density is log-concave, so no other quantiser meets that condition. Newton's method
    solves it, starting from the quantiles of N(0, 3), which are best in the limit of many points.
    """
    from scipy.linalg import solve_banded
    from scipy.special import ndtri

    if count == 1:
        return Quantiser(frozen(np.zeros(1)), frozen(np.ones(1)), 1.0)
    points = math.sqrt(3) * ndtri((np.arange(count) + 1) / (count + 1))
    for _ in range(_MOST_STEPS):
        points = (points - points[::-1]) / 2  # This keeps them exactly symmetric.
        masses, offsets, squares = _moments_of_cells(points)
        if (np.abs(offsets) <= _CENTROID_TOLERANCE * masses).all():
            return Quantiser(frozen(points), frozen(masses / masses.sum()), float(squares.sum()))
        # The Hessian of half the error is tridiagonal, as only neighbours share an edge.
        coupling = -np.diff(points) * _density((points[:-1] + points[1:]) / 2) / 4
        above, below = np.append(0.0, coupling), np.append(coupling, 0.0)
        points = points + solve_banded(
            (1, 1), np.array([above, masses + above + below, below]), offsets
        )
    raise ArithmeticError(f"no quantiser with {count} points was found; ask for fewer branches.")


def allocate_points(variances: Array, budget: int) -> list[int]:
    """Return how many points each of some independent normal variables gets, as in bit allocation.

    The ``variances`` are positive and descending. The counts have the least total error among those
    whose product is within the budget, and the list ends before the first count of 1. A dynamic
    programme finds them, since the remainder ``budget // count`` takes only about
    ``2 sqrt(budget)`` values.
    """

    @functools.cache
    def best(first: int, left: int) -> tuple[float, tuple[int, ...]]:
        """Return the least error of the variables from ``first`` on, and their counts."""
        if left == 1 or first == len(variances):
            return float(variances[first:].sum()), ()
        # Of the counts that leave the same budget, only the largest is worth trying.
        small = range(1, math.isqrt(left) + 1)
        options = []
        for count in sorted({*small, *(left // each for each in small)} - {1}):
            error, counts = best(first + 1, left // count)
            options.append((error + variances[first] * _error(count), (count, *counts)))
        return min(options, key=lambda option: option[0])

    variances = variances[: budget.bit_length()]  # Each count at least halves the budget.
    return list(best(0, budget)[1])


def least_error(variances: Array, count: int) -> float:
    """Bound from below the error of any ``count`` points for independent normal variables.

    The ``variances`` are descending. The result is the better of two bounds. The first is attained
    for one variable and for two points, and the second is Shannon's.
    """
    # The best points span at most count - 1 directions, and take count values along each.
    by_direction = (
        lloyd_max(count).error * variances[: count - 1].sum() + variances[count - 1 :].sum()
    )
    # Reverse water-filling spends the rate log(count) on bringing the largest down to one level.
    logs = np.log(variances[variances > 0])
    levels = np.exp((np.cumsum(logs) - 2 * math.log(count)) / np.arange(1, len(logs) + 1))
    return float(max(by_direction, np.minimum(variances, levels.max(initial=0)).sum()))


def _error(count: int) -> float:
    """Return the error of the best quantiser, accurately enough to choose among counts."""
    solved = min(count, _MOST_POINTS_SOLVED)
    # This is Panter and Dite's formula, with the count shifted so that it is exact at ``solved``.
    return _PANTER_DITE / (math.sqrt(_PANTER_DITE / lloyd_max(solved).error) + count - solved) ** 2


def _moments_of_cells(points: Array) -> Array:
    """Integrate 1, ``z - point`` and its square over the cell of each of some symmetric points."""
    from scipy.special import ndtr

    edges = (points[:-1] + points[1:]) / 2
    nodes, weights = _gauss_legendre()
    widths = np.diff(edges)[:, None]
    offsets = (edges[:-1] - points[1:-1])[:, None] + widths * (nodes + 1) / 2
    masses = _density(points[1:-1, None] + offsets) * widths * weights / 2
    bounded = [np.sum(masses * offsets**power, axis=1) for power in range(3)]
    # The last cell has a closed form, and the first is its mirror image.
    point, tail, density = points[-1], ndtr(-edges[-1]), _density(edges[-1])
    last = np.array(
        [tail, density - point * tail, (1 + point**2) * tail + (edges[-1] - 2 * point) * density]
    )
    return np.column_stack([last * [1, -1, 1], np.array(bounded), last])


@functools.cache
def _gauss_legendre() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(_NODES)


def _density(values: Array) -> Array:
    return np.exp(-(values**2) / 2) / math.sqrt(2 * math.pi)
