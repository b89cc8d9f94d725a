"""L-BFGS from several starts in turn, which drops those that fall behind.

That is successive halving. Each run is compared with the earlier ones after 25, 50, 100, ... steps,
and goes on only while it is among the best of those that came so far.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.stationary.approximation._arma_cost import Target
from adaptedgeom.stationary.approximation._arma_search import Coordinates

#: L-BFGS runs until rounding stops it, and remembers 30 steps.
_OPTIONS = {"ftol": 1e-15, "gtol": 1e-11, "maxcor": 30}
#: A cost or a gain below this fraction of the variance is nothing but rounding.
NO_GAIN = 1e-12
#: Runs are first compared after this many steps, by which most small models have come to rest.
_FIRST_COMPARISON = 25
#: This fraction of the runs goes on at each comparison. Below a half, each stage costs less than
#: the one before, although it is twice as long.
_KEPT_FRACTION = 1 / 3


class End(NamedTuple):
    """Where a run ended: its cost, its point, and whether it had come to rest."""

    cost: float
    point: Array
    converged: bool


class Race:
    """Runs towards one target, each of at most ``max_iter`` steps."""

    def __init__(self, target: Target, coordinates: Coordinates, max_iter: int) -> None:
        self._target = target
        self._coordinates = coordinates
        self._max_iter = max_iter
        #: For each number of steps at which runs are compared, the costs that they had then.
        self._costs_after: dict[int, list[float]] = defaultdict(list)

    def run(self, start: Array) -> End:
        """Descend from a start. A run that is dropped has a higher cost than some earlier one."""
        from scipy.optimize import minimize

        value, point = self._cost(start)[0], start
        if not start.size:
            return End(value, point, True)
        n_steps = 0
        is_dropped = False

        def after_each_step(intermediate_result: Any) -> None:
            nonlocal n_steps, is_dropped
            n_steps += 1
            if is_dropped := self._is_behind(n_steps, intermediate_result.fun):
                raise StopIteration

        # L-BFGS also stops when a line search fails, as it does beside unstable models. So a point
        # is at rest only if a descent that starts there with an empty memory gains nothing.
        while n_steps < self._max_iter and not is_dropped:
            steps_before = n_steps
            end = minimize(
                self._cost,
                point,
                jac=True,
                method="L-BFGS-B",
                bounds=self._coordinates.bounds,
                callback=after_each_step,
                options=_OPTIONS | {"maxiter": self._max_iter - n_steps},
            )
            n_steps = max(n_steps, steps_before + 1)  # A descent without a step counts as one.
            # After a failed line search, ``end.fun`` can be the value of a rejected trial.
            end_value = self._cost(end.x)[0]
            gain = value - end_value
            if gain > 0:
                value, point = end_value, end.x
            if gain <= NO_GAIN or value <= NO_GAIN:
                return End(value, point, True)
        return End(value, point, False)

    def _cost(self, point: Array) -> tuple[float, Array]:
        """Return the relative squared distance of a point's model, and its gradient."""
        if (found := self._target.cost(*self._coordinates.system(point))) is None:
            # An unstable model gets the cost of the zero process, so the line search turns back.
            return 1.0, np.zeros(len(point))
        return found.value, self._coordinates.gradient(point, found.by_transition, found.by_input)

    def _is_behind(self, n_steps: int, cost: float) -> bool:
        """Record the cost of a run if it is due for a comparison, and say whether it has lost."""
        multiple, rest = divmod(n_steps, _FIRST_COMPARISON)
        if rest or multiple.bit_count() > 1:  # The multiple must be a power of two.
            return False
        costs = self._costs_after[n_steps]
        n_ahead = sum(other < cost - NO_GAIN for other in costs)
        costs.append(cost)
        return n_ahead > _KEPT_FRACTION * len(costs)
