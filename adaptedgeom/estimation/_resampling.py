"""The residual bootstrap of a vector autoregression."""

from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.estimation._yule_walker import Recording, Sample, complete_series

#: One product advances a simulation by about this many values, so that long series need few calls.
_VALUES_PER_BLOCK = 64
#: A direction in which standardised values vary less than this, relatively, is rounding.
_ROUNDING = 1e-10


class ResidualBootstrap:
    """The Yule-Walker fit of one recording, or of several together, driven by its residuals.

    A recording with gaps gives the residuals of one of its completions.
    """

    def __init__(self, recordings: Sequence[Recording], order: int) -> None:
        sample = Sample(recordings, order, pool=True)
        transition, loading, observation = (each[0] for each in sample.systems(order, 0.0))
        [self.mean], [deviations] = sample.means, sample.deviations
        d = len(deviations)
        units = np.where(deviations > 0, deviations, np.inf)
        to_state = np.linalg.pinv(observation[:, :d] / units[:, None], _ROUNDING) / units
        paths = [complete_series([each])[0][0] for each in recordings]
        states = [_states((x - x.mean(axis=0)) @ to_state.T, max(order, 1)) for x in paths]
        shocks = np.vstack([x[1:, :d] - x[:-1] @ transition[:d].T for x in states])
        #: The largest modulus of the eigenvalues of the fit's transition.
        self.spectral_radius = float(np.abs(np.linalg.eigvals(transition)).max())
        #: The residuals ``(n, d)`` in the order of time, as uncorrelated noises of variance one.
        self.residuals = standardised(shocks @ np.linalg.pinv(loading[:d], _ROUNDING).T)
        self._starts = np.vstack(states)
        self._block = -(-_VALUES_PER_BLOCK // d)
        self._step = _block_step(transition, loading, observation, self._block)

    def paths(self, count: int, n_times: int, rng: "np.random.Generator") -> Array:
        """Simulate ``(count, n_times, d)``.

        Each path follows a random stretch of the data, so it is stationary from its start.
        """
        state = self._starts[rng.integers(len(self._starts), size=count)]
        size, blocks = state.shape[1], []
        for _ in range(0, n_times, self._block):
            drawn = rng.integers(len(self.residuals), size=(count, self._block))
            noise = self.residuals.take(drawn, axis=0).reshape(count, -1)
            advanced = np.hstack([state, noise]) @ self._step
            state = advanced[:, :size]
            blocks.append(advanced[:, size:])
        return np.hstack(blocks).reshape(count, -1, len(self.mean))[:, :n_times] + self.mean


def _states(values: Array, n_lags: int) -> Array:
    """Return each run of ``n_lags`` rows of ``values`` as one row, the latest first."""
    return np.hstack([values[n_lags - 1 - lag : len(values) - lag] for lag in range(n_lags)])


def standardised(noise: Array) -> Array:
    """Centre and whiten the noise, so that a simulation has just the moments of the fit."""
    left, values, right = np.linalg.svd(noise - noise.mean(axis=0), full_matrices=False)
    return np.sqrt(len(noise)) * (left * (values > _ROUNDING)) @ right


def _block_step(transition: Array, loading: Array, observation: Array, n_times: int) -> Array:
    """Return the map from a row of a state and ``n_times`` noises to the last state and outputs."""
    size, d = loading.shape
    basis = np.eye(size + n_times * d)
    state, outputs = basis[:, :size], []
    for noise in np.split(basis[:, size:], n_times, axis=1):
        state = state @ transition.T + noise @ loading.T
        outputs.append(state @ observation.T)
    return np.hstack([state, *outputs])
