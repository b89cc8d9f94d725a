"""The impulse response of a large vector autoregression, by its own recursion.

A lag costs ``d`` rows of the companion matrix, where squaring that matrix costs all of them for
each state. The recursion runs in working precision. Only if its rounding errors could show, as for
band-passed recordings, is it refined once from residuals of twice that precision.
"""

import numpy as np

from adaptedgeom._arrays import EPS, Array, pad_to, squared_norm, transpose
from adaptedgeom.systems._powers import leading_bits

#: With fewer states than this, squaring the companion matrices in batch is the faster.
LEAST_STATES_FOR_RECURSION = 64
#: With fewer variables than this, a lag is too little work for one call of BLAS.
_FEWEST_VARIABLES = 4
#: The recursion bounds the remainder after this many lags at a time, so that the bound costs
#: little.
_LAGS_PER_CHECK = 128
#: It gives up on a response of more numbers than this, which is 64 MiB.
_MOST_ENTRIES = 2**23
#: It also gives up beyond this many lags, where squaring is the faster.
_MOST_LAGS = 2**15
#: The refinement goes on until what it leaves out is this many times below the error allowed, since
#: errors grow against a response that decays.
_REFINEMENT_MARGIN = 10
#: A loading with a worse condition number than this does not count as having full rank.
_WORST_CONDITION = 1e8


def order_of(transition: Array, loading: Array, observation: Array) -> int:
    """Return the order of a large autoregression in companion form, or 0 for any other system."""
    size = len(transition)
    if size < LEAST_STATES_FOR_RECURSION or np.count_nonzero(transition[-1]) != 1:
        return 0
    d = size - 1 - int(transition[-1].nonzero()[0][0])
    shifts = np.array_equal(transition[d:], np.eye(size - d, size))
    plain = shifts and not loading[d:].any() and not observation[:, d:].any()
    return size // d if plain and d >= _FEWEST_VARIABLES and size % d == 0 else 0


def autoregression_response(
    coefs: Array, loading: Array, observation: Array, tail: float, rounding: float
) -> tuple[Array, float] | None:
    """Return the transposed response ``(p, lags, e)``, and a bound on the norm of what follows it.

    ``coefs`` is ``(d, order * d)``. The ``loading`` ``(d, p)`` and the ``observation`` ``(e, d)``
    act on the newest ``d`` states. ``tail`` and ``rounding`` are the errors allowed for truncation
    and for rounding, relative to the response's norm. The result is ``None`` if the response decays
    too slowly.
    """
    d, n_noises = loading.shape
    shocks = _of_full_rank(loading)
    inverse = np.linalg.pinv(shocks)
    # Times run down the rows, so a window of states meets the oldest lag's matrix first.
    step = coefs.reshape(d, -1, d)[:, ::-1].reshape(d, -1)
    if (found := _until_decayed(step, shocks, inverse, tail)) is None:
        return None
    states, remainder = found
    n_zeros = step.shape[1] - d
    outputs = _observed(states[n_zeros:], observation)
    tails = np.sqrt(np.cumsum(np.einsum("ple,ple->l", outputs, outputs)[::-1])[::-1])

    # One step of iterative refinement corrects the lags whose rounding errors could show.
    error = _rounding_error(step, states, outputs, inverse)
    if error > rounding * tails[0]:
        n_lags = int(
            np.count_nonzero(_REFINEMENT_MARGIN * error * tails > rounding * tails[0] ** 2)
        )
        correction = _correction(step, states[: n_zeros + n_lags * d])
        outputs[:, :n_lags] += _observed(correction[n_zeros:], observation)

    # Half of the truncation error went to the remainder, and the last lags may use the other half.
    n_lags = max(int(np.count_nonzero(tails > tail * tails[0] / 2)), 1)
    rest = remainder / (1 - remainder) * tails[0] + tails[n_lags : n_lags + 1].sum()
    return outputs[:n_noises, :n_lags].copy(), float(rest)


def _of_full_rank(loading: Array) -> Array:
    """Add shocks to the loading if need be, so that any state is a combination of the responses."""
    values = pad_to(np.linalg.svd(loading, compute_uv=False), len(loading))
    if values[-1] * _WORST_CONDITION > values[0]:
        return loading
    return np.hstack([loading, (values[0] or 1.0) * np.eye(len(loading))])


def _until_decayed(
    step: Array, shocks: Array, inverse: Array, tail: float
) -> tuple[Array, float] | None:
    """Run the recursion until what remains is within half of ``tail``, or return ``None``.

    Returns the states ``(rows, p)`` of all lags, after the zeros that fill the first window, and
    the bound of :func:`_relative_remainder`. ``inverse`` is the pseudo-inverse of ``shocks``.
    """
    d, size = step.shape
    most = min(_MOST_ENTRIES // shocks.size, _MOST_LAGS)
    states = np.empty((size + most * d, shocks.shape[1]))  # only what is written takes memory
    states[: size - d], states[size - d : size] = 0, shocks
    for start in range(size, len(states) - _LAGS_PER_CHECK * d, _LAGS_PER_CHECK * d):
        stop = start + _LAGS_PER_CHECK * d
        for now in range(start, stop, d):
            np.dot(step, states[now - size : now], out=states[now : now + d])
        if (
            remainder := _relative_remainder(step, states[stop - size : stop], inverse)
        ) <= tail / 2:
            return states[:stop], remainder
    return None


def _relative_remainder(step: Array, window: Array, inverse: Array) -> float:
    """Bound the norm of all that follows a window of states, relative to the whole response.

    The window acts on the future as one shock at each of its lags does on a system at rest. So what
    follows is a sum of delayed copies of the whole response, each multiplied by one such shock.
    """
    d, size = step.shape
    equivalent_shocks = np.array(
        [step[:, : size - lag] @ window[lag:] for lag in range(0, size, d)]
    )
    return float(np.sqrt(squared_norm(inverse @ equivalent_shocks)).sum())


def _observed(states: Array, observation: Array) -> Array:
    """Return the outputs ``(p, lags, e)`` of the states ``(lags * d, p)``."""
    by_lag = states.reshape(-1, observation.shape[1], states.shape[1])
    outputs = np.empty((states.shape[1], len(by_lag), len(observation)))
    np.matmul(transpose(by_lag), observation.T.copy(), out=outputs.swapaxes(0, 1))
    return outputs


def _rounding_error(step: Array, states: Array, outputs: Array, inverse: Array) -> float:
    """Estimate the norm of the outputs' rounding error.

    Each step's error acts as a shock of its own, and is taken as uncorrelated with the other
    steps'.
    """
    d, size = step.shape
    by_lag = states.reshape(-1, d, states.shape[1])
    flat = outputs.reshape(len(outputs), -1)
    sizes = np.sqrt(np.einsum("ldp,ldp->d", by_lag, by_lag))
    errors = EPS * np.abs(step) @ np.tile(sizes, size // d)
    amplification = np.sqrt(np.abs(np.einsum("pi,pi->i", inverse, flat @ flat.T @ inverse)))
    return float(errors @ amplification)


def _correction(step: Array, states: Array) -> Array:
    """Return the response to the recursion's residuals, whose leading bits are formed exactly."""
    d, size = step.shape
    result = np.zeros(states.shape)
    step_high = leading_bits(step, size)
    for start in range(size, len(states), _LAGS_PER_CHECK * d):
        part = states[start - size : start + _LAGS_PER_CHECK * d]
        high = leading_bits(part, size)
        exact = _predicted(step_high, high) - part[size:]
        rest = _predicted(step, part - high) + _predicted(step - step_high, high)
        result[start : start + _LAGS_PER_CHECK * d] = exact + rest
    for now in range(size, len(states), d):
        result[now : now + d] += step.dot(result[now - size : now])
    return result


def _predicted(step: Array, states: Array) -> Array:
    """Return what the recursion predicts for each state after the first window."""
    d, size = step.shape
    windows = np.lib.stride_tricks.sliding_window_view(states[:-d], size, axis=0)[::d]
    return (step @ transpose(windows)).reshape(-1, states.shape[1])
