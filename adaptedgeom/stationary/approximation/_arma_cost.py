"""The distance from a process to the nearest model with given dynamics, and its gradient.

The model's response is ``H F^j B W``, where ``B`` is the input matrix of its shocks. The covariance
of the shocks and the rotation of the noise together make up the matrix ``W``. That is free, so it
is eliminated by least squares, as in variable projection. All sums over the lags are Gramians.
"""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.systems._lyapunov import decaying_squarings, doubling_sum
from adaptedgeom.systems._powers import squarings

#: A power below this size adds less than rounding to a Gramian.
_DECAYED = 1e-9
#: A power beyond this size shows an unstable model.
_DIVERGED = 1e9
#: A model that has not decayed after 2^30 lags counts as unstable.
_MOST_SQUARINGS = 30


class Cost(NamedTuple):
    """How near the best model with a transition ``F`` and an input matrix ``B`` comes."""

    #: Its squared distance, as a fraction of the variance of the process.
    value: float
    #: The gradients of that value in ``F`` and in ``B``.
    by_transition: Array
    by_input: Array
    #: The best ``W``, in the units of the process. It is a root of the shocks' covariance.
    shocks: Array


class Target:
    """The process to approximate, divided by its root mean square ``size``."""

    def __init__(self, s: StationaryGaussian) -> None:
        self._transition, loading, self._observation = s.state_space
        self.size = float(np.sqrt(np.trace(s.autocovariance(0)))) or 1.0
        self._loading = loading / self.size
        self._powers = squarings(self._transition.copy())

    def cost(self, transition: Array, input_matrix: Array) -> Cost | None:
        """Return the cost of ``F`` and ``B``, or ``None`` if ``F`` is unstable.

        ``F`` is ``(n, n)``, ``B`` is ``(n, d)``, and the model's output is its first ``d`` states.
        """
        powers = decaying_squarings(transition, _DECAYED, _MOST_SQUARINGS, _DIVERGED)
        if powers is None:
            return None
        transposed = [power.T for power in powers]
        output = np.eye(len(self._observation), len(transition))

        # The observability Gramians, of the model and across the two, give the normal equations.
        observability = doubling_sum(transposed, output.T @ output, powers)
        cross_observability = doubling_sum(transposed, output.T @ self._observation, self._powers)
        overlap = input_matrix.T @ cross_observability @ self._loading
        shocks = np.linalg.solve(input_matrix.T @ observability @ input_matrix, overlap)
        loading = input_matrix @ shocks

        # With the controllability Gramians they give Wilson's gradients of the H2 error.
        controllability = doubling_sum(powers, loading @ loading.T, transposed)
        cross_controllability = doubling_sum(self._powers, self._loading @ loading.T, transposed)
        by_transition = (
            observability @ transition @ controllability
            - cross_observability @ self._transition @ cross_controllability
        )
        by_input = (observability @ loading - cross_observability @ self._loading) @ shocks.T
        squared_distance = 1 - float(np.vdot(overlap, shocks))
        return Cost(squared_distance, 2 * by_transition, 2 * by_input, self.size * shocks)
