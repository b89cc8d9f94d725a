"""Powers of stable matrices by repeated squaring, each rounded only once."""

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.linalg._rank import SMALL

#: A root that has not faded after 2^64 lags is a unit root in float64.
_MOST_SQUARINGS = 64
#: Below these sizes a power has vanished, and its own rounding no longer counts.
_VANISHED, _FADED = 1e-30, 1e-4
#: A power beyond this size could overflow when it is squared.
_HUGE = 1e140
#: Lags below this share of a state's largest are set to zero, since subnormal numbers are slow.
_FLUSHED = 1e-40
_MANTISSA = np.finfo(float).nmant


def leading_bits(matrices: Array, n_terms: int) -> Array:
    """Each matrix rounded so coarsely that sums of ``n_terms`` products of two such are exact."""
    bits = (_MANTISSA - n_terms.bit_length()) // 2
    shift = 2.0 ** (_MANTISSA + 1 - bits) * np.abs(matrices).max(axis=(-2, -1), keepdims=True)
    return (matrices + shift) - shift


def squarings(matrices: Array, least: int = 1, most: int | None = None) -> list[Array]:
    """``F, F^2, F^4, ...`` for a batch, until they vanish, but from ``least`` to ``most`` of them.

    Plain squaring doubles the error each time, which is fatal near repeated or unit roots. So each
    power is carried as the sum of two floats, and its leading bits are multiplied exactly.
    """
    high, low, powers = matrices, np.zeros(matrices.shape), [matrices]
    while (largest := np.abs(high).max()) > _VANISHED or len(powers) < least:
        if most is not None and (len(powers) >= most or largest > _HUGE):
            break
        if len(powers) == _MOST_SQUARINGS or largest > _HUGE:
            raise ValueError(
                "a model is too close to a unit root to be stationary in float64; use "
                "adaptedgeom.models, on a finite horizon."
            )
        if largest < _FADED:
            high = high @ high
        else:
            leading = leading_bits(high, matrices.shape[-1])
            rest = (high - leading) + low
            exact, small = leading @ leading, leading @ rest + rest @ high
            high = exact + small
            low = small - (high - exact)
        high[np.abs(high) < SMALL] = 0  # subnormal numbers are slow
        powers.append(high)
    return powers


def observability(
    transitions: Array, observations: Array, n_lags: int, most_entries: int
) -> Array | None:
    """``(H F^j)'`` side by side for ``j < n_lags``, as ``(s, n, lags * d)``, stable or not.

    It ends early where the powers have vanished. It is ``None`` if it would have too many entries,
    or come near overflow.
    """
    powers = squarings(transpose(transitions).copy(), most=max((n_lags - 1).bit_length(), 1))
    vanished = np.abs(powers[-1]).max() <= _VANISHED
    needed = min(n_lags, 2 ** (len(powers) - 1)) if vanished else n_lags
    count, d, size = observations.shape
    if count * size * needed * d > most_entries or needed > 2 ** len(powers):
        return None
    result = np.empty((count, size, needed * d))
    result[..., :d] = transpose(observations)
    with np.errstate(over="ignore", invalid="ignore"):
        for level, power in enumerate(powers):
            later = result[..., d << level : 2 * d << level]
            np.matmul(power, result[..., : later.shape[-1]], out=later)
        sizes = np.abs(result)
        largest = sizes.max(axis=-1, keepdims=True)
        result[sizes < _FLUSHED * np.minimum(largest, np.abs(observations).max())] = 0
    return result if largest.max() < _HUGE else None


def advance(transition: Array, states: Array, lags: Array) -> Array:
    """``F^j @ states`` for each of the non-negative integers ``j``."""
    result = np.tile(states, (len(lags), 1, 1))
    powers = squarings(transition)
    result[lags >> len(powers) > 0] = 0
    for bit, power in enumerate(powers):
        chosen = (lags >> bit) % 2 == 1
        result[chosen] = power @ result[chosen]
    return result
