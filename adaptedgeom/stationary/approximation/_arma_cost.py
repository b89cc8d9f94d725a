"""The distance from a process to the nearest model with given dynamics, and its gradient.

The model's response is ``H F^j B W``. Its shocks' covariance and the rotation of its noise together
make up the matrix ``W``, which is free, so it follows by least squares. All sums over the lags are
Gramians, found by doubling.
"""

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.systems._powers import squarings

#: A power below this size has faded, and one beyond its reciprocal shows an unstable model.
_FADED = 1e-9
#: A model that has not faded after 2^30 lags counts as unstable.
_MOST_SQUARINGS = 30


class Target:
    """The process to approximate, scaled to variance one."""

    def __init__(self, s: StationaryGaussian) -> None:
        self._transition, loading, self._observation = s.state_space
        self.size = float(np.sqrt(np.trace(s.autocovariance(0)))) or 1.0
        self._loading, self._powers = loading / self.size, squarings(self._transition.copy())

    def cost(self, transition: Array, place: Array) -> tuple[float, Array, Array, Array] | None:
        """The squared distance, its gradients in ``F`` and ``B``, and ``W``; ``None`` if unstable.

        The model's output is its first states.
        """
        if (powers := _fading_powers(transition)) is None:
            return None
        output, turned = np.eye(len(self._observation), len(transition)), [p.T for p in powers]
        seen = _sum_over_lags(turned, output.T @ output, powers)
        seen_with = _sum_over_lags(turned, output.T @ self._observation, self._powers)
        overlap = place.T @ seen_with @ self._loading
        shocks = np.linalg.solve(place.T @ seen @ place, overlap)
        loading = place @ shocks
        reached = _sum_over_lags(powers, loading @ loading.T, turned)
        reached_with = _sum_over_lags(self._powers, self._loading @ loading.T, turned)
        by_transition = seen @ transition @ reached - seen_with @ self._transition @ reached_with
        by_place = (seen @ loading - seen_with @ self._loading) @ shocks.T
        return (
            1 - float(np.vdot(overlap, shocks)),
            2 * by_transition,
            2 * by_place,
            self.size * shocks,
        )


def _fading_powers(transition: Array) -> list[Array] | None:
    powers = [transition]
    while (
        _FADED < (size := np.abs(powers[-1]).max()) < 1 / _FADED and len(powers) < _MOST_SQUARINGS
    ):
        powers.append(powers[-1] @ powers[-1])
    return powers if size <= _FADED else None


def _sum_over_lags(left: list[Array], middle: Array, right: list[Array]) -> Array:
    """``sum_j A^j M B^j``, from the squarings of ``A`` and of ``B``."""
    for a, b in zip(left, right):
        middle = middle + a @ middle @ b
    return middle
