"""Powers of stable matrices by repeated squaring, each rounded only once."""

import numpy as np

from adaptedgeom._arrays import Array

_MOST_SQUARINGS = 64


def squarings(matrices: Array, least: int = 1) -> list[Array]:
    """``F, F^2, F^4, ...`` for a batch, at least ``least`` of them, until they vanish.

    Plain squaring doubles the error each time, which is fatal near repeated or unit roots. So each
    power is carried as the sum of two floats, and its leading bits are multiplied exactly.
    """
    high, low, powers = matrices, np.zeros(matrices.shape), [matrices]
    headroom = 2.0 ** (53 - (52 - matrices.shape[-1].bit_length()) // 2)
    while (largest := np.abs(high).max()) > 1e-30 or len(powers) < least:
        if len(powers) == _MOST_SQUARINGS or largest > 1e140:
            raise ValueError(
                "a model is too close to a unit root to be stationary in float64; use "
                "adaptedgeom.models, on a finite horizon."
            )
        if largest < 1e-4:  # its errors no longer count
            high = high @ high
        else:
            shift = headroom * np.abs(high).max(axis=(-2, -1), keepdims=True)
            leading = (high + shift) - shift
            rest = (high - leading) + low
            exact, small = leading @ leading, leading @ rest + rest @ high
            high = exact + small
            low = small - (high - exact)
        high[np.abs(high) < 1e-100] = 0  # subnormal numbers are slow
        powers.append(high)
    return powers


def advance(transition: Array, states: Array, lags: Array) -> Array:
    """``F^j @ states`` for each of the non-negative integers ``j``."""
    result = np.tile(states, (len(lags), 1, 1))
    powers = squarings(transition)
    result[lags >> len(powers) > 0] = 0
    for bit, power in enumerate(powers):
        chosen = (lags >> bit) % 2 == 1
        result[chosen] = power @ result[chosen]
    return result
