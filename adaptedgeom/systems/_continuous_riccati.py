"""The steady state of the Kalman-Bucy filter when the values are seen without error.

The system is ``ds = F s dt + G dB`` and ``X = H s``. Its Riccati equation is singular: the values,
and each derivative that a smooth process has, show some states exactly. Silverman's structure
algorithm removes those states, as in Bryson and Johansen's filter of reduced order. The regular
equation that is left has the same solution as its Cayley transform, which is in discrete time.
"""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom.linalg._polar import polar
from adaptedgeom.linalg._triangular import DEPENDENCE_TOLERANCE, row_bases
from adaptedgeom.systems._elimination import CANCELLATION_TOLERANCE, less_product, row_norms
from adaptedgeom.systems._laguerre import laguerre
from adaptedgeom.systems._riccati import SteadyState, SystemMatrices, steady_state

#: The rate of the Cayley transform is this multiple of the fastest root, so that it is near none.
_RATE_OVER_FASTEST_ROOT = 2


class Reduced(NamedTuple):
    """The states that stay hidden, and the observations ``C s dt + D dB`` that tell about them."""

    #: Which of the ``n`` states these are.
    hidden: Array
    #: The errors of all states in terms of those of the ``m`` hidden ones, ``(n, m)``.
    lift: Array
    #: ``C``, of shape ``(d, m)``.
    observation: Array
    #: ``D``, of shape ``(d, r)``. Its rows are orthonormal, or zero for a variable without
    #: innovations.
    feedthrough: Array
    #: The combinations of the states that are known exactly, ``(k, n)``.
    known: Array


def continuous_steady_state(system: SystemMatrices, root: Array, errors: Array) -> SteadyState:
    """Return the limit of the filter that starts with a ``root`` of the state's covariance.

    ``errors`` ``(n,)`` is a guess at the size of each state's estimation error.
    """
    transition, loading, _ = system
    reduced = reduced_order(system, errors)
    hidden, lift, observation, feedthrough, known = reduced
    direct = loading @ feedthrough.T
    if not (hidden.any() and feedthrough.any()):
        return SteadyState(direct, root[:, :0])
    # Condition the initial uncertainty on the combinations that are known exactly.
    shown = row_bases(known @ root, DEPENDENCE_TOLERANCE * np.abs(known) @ row_norms(root))
    start = (root - (root @ shown.T) @ shown)[hidden]

    dynamics = transition[hidden] @ lift
    has_innovation = feedthrough.any(axis=1)
    fastest = max(np.abs(np.linalg.eigvals(matrix)).max() for matrix in (dynamics, transition))
    gain, uncertainty = _regular_steady_state(
        SystemMatrices(dynamics, loading[hidden], observation[has_innovation]),
        feedthrough[has_innovation],
        start,
        _RATE_OVER_FASTEST_ROOT * fastest,
    )
    correction = np.zeros(direct[hidden].shape)
    correction[:, has_innovation] = gain - direct[hidden][:, has_innovation]
    return SteadyState(direct + lift @ correction, lift @ uncertainty)


def reduced_order(system: SystemMatrices, errors: Array) -> Reduced:
    """Differentiate each variable until it has noise of its own, or is known to add nothing.

    Each derivative without noise is solved for the state with the largest of the ``errors``. The
    smaller errors then stay coordinates, instead of being differences of large ones.
    """
    transition, loading, observation = system
    hidden = np.ones(len(transition), dtype=bool)
    noise_sizes = row_norms(loading)
    lift = np.eye(len(transition))
    known = []
    drifts = np.zeros(observation.shape)
    noises = np.zeros((len(observation), loading.shape[1]))
    for i, row in enumerate(observation):
        size = np.abs(row)  # what the row would be without cancellation
        for _ in range(len(transition) + 1):  # Each pass but the last eliminates a state.
            # Express the row in the states that are still hidden, and eliminate one of them.
            row, size = row @ lift, size @ np.abs(lift)
            row[np.abs(row) <= CANCELLATION_TOLERANCE * size] = 0
            if not row.any():
                break
            known.append(row)
            pivot = np.argmax(np.abs(row) * errors)
            lift = less_product(lift, lift[:, [pivot]], row[None] / row[pivot])
            hidden[pivot] = False

            # Differentiate the row, and subtract what the noise of earlier variables explains.
            drift, noise = row @ transition, row @ loading
            floor = CANCELLATION_TOLERANCE * size @ noise_sizes
            size = np.abs(row) @ np.abs(transition)
            for _ in range(2):  # Gram-Schmidt needs a second pass
                weights = noises @ noise
                drift, noise = drift - weights @ drifts, noise - weights @ noises
                size = size + np.abs(weights) @ np.abs(drifts)
            if (length := np.linalg.norm(noise)) > floor:
                drifts[i], noises[i] = drift / length, noise / length
                break
            # A row's scale is free. Left alone, that of a fast process would overflow.
            scale = 2.0 ** (np.frexp(size.max())[1] - 1)  # A power of two divides exactly.
            row, size = drift / scale, size / scale
    lift = lift[:, hidden]
    return Reduced(hidden, lift, drifts @ lift, noises, np.reshape(known, (-1, len(hidden))))


def _regular_steady_state(
    system: SystemMatrices, feedthrough: Array, root: Array, rate: float
) -> SteadyState:
    """Solve the Riccati equation for observations ``H s dt + D dB``, by a Cayley transform.

    The ``feedthrough`` ``D`` has orthonormal rows, so the equation is regular.
    """
    transition, loading, observation = system
    size = len(transition)
    weight = np.sqrt(2 * rate)
    steps, input_map = laguerre(transition, np.eye(size), rate)
    noises = input_map @ loading
    # The observation of a step is a further state, which has no memory.
    total = size + len(observation)
    discrete = SystemMatrices(
        pad_to(np.vstack([steps, observation @ input_map]), total),
        np.vstack([noises, feedthrough + observation @ noises / weight]),
        np.eye(len(observation), total, size),
    )
    found = steady_state(discrete, pad_to(root, total, axis=0), graded=True)
    # Transform back. The discrete innovations are the continuous ones up to a rotation.
    gain, output_gain = found.loading[:size], found.loading[size:]
    rotation = polar(output_gain - observation @ gain / weight)
    gain = (rate * gain - transition @ gain) @ rotation.T / weight
    return SteadyState(gain, found.uncertainty[:size])
