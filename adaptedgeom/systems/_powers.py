"""Powers of stable matrices by repeated squaring, each rounded only once."""

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.linalg._rank import SMALL

#: A mode that has not decayed after 2^64 lags is a unit root in float64.
_MOST_SQUARINGS = 64
#: A power below this size counts as zero, even after transient growth has amplified it.
_VANISHED = 1e-30
#: Below this size, the rounding of a power no longer shows, and plain squaring will do.
_PLAIN_SQUARING_BELOW = 1e-4
#: A power beyond this size could overflow when it is squared.
_HUGE = 1e140
#: Lags below this fraction of a state's largest are set to zero, since subnormal numbers are slow.
_FLUSHED = 1e-40
_MANTISSA = np.finfo(float).nmant


def leading_bits(matrices: Array, n_terms: int) -> Array:
    """Round each matrix so coarsely that sums of ``n_terms`` products of two such are exact.

    This is the splitting of Ozaki's error-free matrix multiplication.
    """
    bits = (_MANTISSA - n_terms.bit_length()) // 2
    shift = 2.0 ** (_MANTISSA + 1 - bits) * np.abs(matrices).max(axis=(-2, -1), keepdims=True)
    return (matrices + shift) - shift


def squarings(matrices: Array, least: int = 1, most: int | None = None) -> list[Array]:
    """Return ``F, F^2, F^4, ...`` for matrices ``(..., n, n)``, until the powers vanish.

    There are at least ``least`` of them. Powers that do not vanish are an error, unless ``most``
    limits their number.

    Plain squaring doubles the error each time, which is fatal near repeated or unit roots. So each
    power is carried as the sum of two floats, and its leading bits are multiplied exactly.
    """
    high, low = matrices, np.zeros(matrices.shape)
    powers = [matrices]
    while (largest := np.abs(high).max()) > _VANISHED or len(powers) < least:
        if most is not None and (len(powers) >= most or largest > _HUGE):
            break
        if len(powers) == _MOST_SQUARINGS or largest > _HUGE:
            raise ValueError(
                "a model is too close to a unit root to be stationary in float64; use "
                "adaptedgeom.models, on a finite horizon."
            )
        if largest < _PLAIN_SQUARING_BELOW:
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
    """Return the transposed observability matrices of ``s`` systems, which need not be stable.

    The blocks ``(H F^j)'`` for ``j < n_lags`` stand side by side, as ``(s, n, lags * d)``, and end
    early where the powers have vanished. The result is ``None`` if it would have more than
    ``most_entries`` numbers, or come near overflow.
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
    """Return ``F^j @ states`` for each of the non-negative integers ``j``, by binary powering."""
    result = np.tile(states, (len(lags), 1, 1))
    # Variances and lag-one covariances are common, and need no squares.
    powers = squarings(transition) if (lags > 1).any() else [transition]
    result[lags >> len(powers) > 0] = 0
    for bit, power in enumerate(powers):
        chosen = (lags >> bit) % 2 == 1
        result[chosen] = power @ result[chosen]
    return result
