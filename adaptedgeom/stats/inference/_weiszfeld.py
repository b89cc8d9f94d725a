"""The search for a geometric median, by Weiszfeld's iteration.

Each step aligns the inputs to the current point, which makes them vectors, and moves to their
average under each weight divided by its distance. L-BFGS accelerates those steps. Three things are
added, because the plain iteration fails in three ways:

- At an input it divides by zero. Vardi and Zhang's step takes over there.
- It approaches a median that lies at an input only slowly. So a dominant input is tried directly.
- It never leaves the noise dimension that it starts in. So where it stops, the unrestricted
  barycenter under the same weights is tried, which may have more noises.
"""

from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.processes._aligned import Aligned
from adaptedgeom.processes._family import Family
from adaptedgeom.solvers._quasi_newton import QuasiNewton

#: The search has converged once a step is below this fraction of the typical distance. The value
#: is flat at its minimum, so it is then right to rounding.
_STEP_TOLERANCE = 1e-8
#: A distance below this fraction of a typical input's size is rounding.
_ROUNDING = 1e-13
#: An input with this much of the weight in Weiszfeld's average is tried as the median itself. At
#: most three can have that much, so few are tried in vain.
_DOMINANT_WEIGHT = 0.3
#: A relative gain below this is within the tolerance of the barycenters, and does not count.
_LEAST_GAIN = 1e-9


class Outcome(NamedTuple):
    """The median is ``aligned.process(coefficients)``."""

    aligned: Aligned[Any]
    coefficients: Array
    converged: bool


class Weiszfeld:
    """One search. Its current point is always the reference of an :class:`Aligned` family."""

    def __init__(self, family: Family[Any]) -> None:
        self._family = family
        self._tried_inputs: set[int] = set()
        sizes = np.sqrt(family.energies + np.sum(family.means**2, axis=(1, 2)))
        # A broken fit is mostly far too large or too small, so start from one of median size.
        order = np.argsort(sizes, kind="stable")
        self._start = int(order[np.searchsorted(family.weights[order].cumsum(), 0.5)])
        self._zero_distance = _ROUNDING * sizes[self._start]

    def run(self, max_iter: int) -> Outcome:
        """Iterate until no step or restart helps, or ``max_iter`` times."""
        aligned = Aligned.to_member(self._family, self._start)
        accelerator = None
        for _ in range(max_iter):
            coefficients = self._next_coefficients(aligned)
            distances = np.sqrt(aligned.squared_distances)
            if _is_one_input(coefficients) and coefficients @ distances <= self._zero_distance:
                return Outcome(aligned, coefficients, True)

            point = aligned.flat(aligned.reference)
            step = aligned.flat(aligned.combination(coefficients)) - point
            typical_distance = coefficients @ distances
            tolerance = max(_STEP_TOLERANCE * typical_distance, self._zero_distance)
            has_stopped = np.linalg.norm(step) <= tolerance

            restart = self._dominant_input(aligned, coefficients)
            if restart is None and has_stopped:
                restart = self._with_more_noises(aligned, coefficients)
            if restart is not None:
                aligned, accelerator = restart, None
            elif has_stopped:
                return Outcome(aligned, coefficients, True)
            else:
                value = self._value(aligned)
                accelerator = accelerator or _Accelerator(typical_distance, value)
                moved = accelerator.propose(point, step, value)
                aligned = Aligned(self._family, aligned.unflat(moved))
        return Outcome(aligned, self._next_coefficients(aligned), False)

    def _value(self, aligned: Aligned[Any]) -> float:
        """Return the weighted mean distance from the inputs to the current point."""
        return float(self._family.weights @ np.sqrt(aligned.squared_distances))

    def _next_coefficients(self, aligned: Aligned[Any]) -> Array:
        """Return the next point as a convex combination of the aligned inputs, ``(K,)``."""
        weights = self._family.weights
        distances = np.sqrt(aligned.squared_distances)
        is_here = distances <= self._zero_distance
        reweighted = weights / np.where(is_here, np.inf, distances)
        weight_here = weights[is_here].sum()
        if not weight_here:
            return reweighted / reweighted.sum()

        # Vardi and Zhang: an input is the median if its weight is at least the norm of the gradient
        # of the other inputs' distances. Otherwise the step is shortened by the ratio of the two.
        stay = np.zeros(len(weights))
        stay[np.argmax(is_here & (weights > 0))] = 1
        descent = aligned.combination(reweighted - reweighted.sum() * stay)
        gradient_norm = np.linalg.norm(aligned.flat(descent))
        if gradient_norm <= weight_here * (1 + _LEAST_GAIN):
            return stay
        ratio = weight_here / gradient_norm
        return ratio * stay + (1 - ratio) * reweighted / reweighted.sum()

    def _dominant_input(self, aligned: Aligned[Any], coefficients: Array) -> Aligned[Any] | None:
        """Return the nearest input as the new point, if it proves to be a minimum and no worse."""
        distances = np.sqrt(aligned.squared_distances)
        nearest = int(np.where(coefficients > 0, distances, np.inf).argmin())
        is_as_near = distances <= distances[nearest] + self._zero_distance
        if nearest in self._tried_inputs or coefficients[is_as_near].sum() < _DOMINANT_WEIGHT:
            return None
        self._tried_inputs.add(nearest)
        there = Aligned.to_member(self._family, nearest)
        is_minimum = _is_one_input(self._next_coefficients(there))
        is_no_worse = self._value(there) <= self._value(aligned) + self._zero_distance
        return there if is_minimum and is_no_worse else None

    def _with_more_noises(self, aligned: Aligned[Any], coefficients: Array) -> Aligned[Any] | None:
        """Return the unrestricted barycenter under these coefficients, if it is better."""
        barycenter, _ = aligned_to_barycenter(self._family, coefficients, near=aligned)
        least_gain = _LEAST_GAIN * (coefficients @ np.sqrt(aligned.squared_distances))
        return barycenter if self._value(barycenter) < self._value(aligned) - least_gain else None


class _Accelerator:
    """L-BFGS for one problem, in units of length and value that make its steps about one."""

    def __init__(self, length: float, value: float) -> None:
        self._length = length
        self._value = value
        self._quasi_newton = QuasiNewton()

    def propose(self, point: Array, step: Array, value: float) -> Array:
        """Return the next point, given Weiszfeld's step from this one and the value here."""
        [moved] = self._quasi_newton.propose(
            point[None] / self._length, step[None] / self._length, np.array([value / self._value])
        )
        return self._length * moved


def _is_one_input(coefficients: Array) -> bool:
    return np.count_nonzero(coefficients) == 1
