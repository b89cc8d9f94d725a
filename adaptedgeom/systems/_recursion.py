"""The impulse response of a large vector autoregression, by its own recursion.

A lag costs ``d`` rows of the companion matrix, where squaring that matrix costs all of them for
each state. The recursion runs in working precision. Only if its rounding errors could show, as for
band-passed recordings, is it refined once from residuals of twice that precision.
"""

import numpy as np

from adaptedgeom._arrays import EPS, Array, pad_to, squared_norm, transpose
from adaptedgeom.systems._powers import leading_bits

#: Below these sizes of the state and of one lag, squaring in batch is the faster.
FEWEST_STATES, _FEWEST_VARIABLES = 64, 4
#: The recursion looks at what is left after this many lags at a time.
_STRETCH = 128
#: It gives up on a response of more numbers than this, which is 64 MiB, or of more lags.
_MOST_ENTRIES, _MOST_LAGS = 2**23, 2**15
#: The refinement goes on until what it leaves out is this far below the error allowed, since errors
#: grow against a response that fades.
_MARGIN = 10
#: Shocks with a worse condition than this do not count as moving every variable.
_WORST_CONDITION = 1e8


def order_of(transition: Array, loading: Array, observation: Array) -> int:
    """The number of lags if this is a large autoregression in companion form, and otherwise 0."""
    size = len(transition)
    if size < FEWEST_STATES or np.count_nonzero(transition[-1]) != 1:
        return 0
    d = size - 1 - int(transition[-1].nonzero()[0][0])
    shifts = np.array_equal(transition[d:], np.eye(size - d, size))
    plain = shifts and not loading[d:].any() and not observation[:, d:].any()
    return size // d if plain and d >= _FEWEST_VARIABLES and size % d == 0 else 0


def autoregression_response(
    coefs: Array, loading: Array, observation: Array, tail: float, rounding: float
) -> tuple[Array, float] | None:
    """The transposed response ``(p, lags, e)``, and a bound on the norm of what follows it.

    ``coefs`` is ``(d, order * d)``, and the other two act on the newest ``d`` states. ``tail`` and
    ``rounding`` are the errors allowed, as shares of the norm. ``None`` if it fades too slowly.
    """
    d, n_noises = loading.shape
    shocks = _of_full_rank(loading)
    inverse = np.linalg.pinv(shocks)
    # Times run down the rows, so a window of states meets the oldest lag's matrix first.
    step = coefs.reshape(d, -1, d)[:, ::-1].reshape(d, -1)
    if (found := _until_faded(step, shocks, inverse, tail)) is None:
        return None
    (states, left), n_zeros = found, step.shape[1] - d
    outputs = _observed(states[n_zeros:], observation)
    tails = np.sqrt(np.cumsum(np.einsum("ple,ple->l", outputs, outputs)[::-1])[::-1])
    error = _rounding_error(step, states, outputs, inverse)
    if error > rounding * tails[0]:
        n_lags = int(np.count_nonzero(_MARGIN * error * tails > rounding * tails[0] ** 2))
        correction = _correction(step, states[: n_zeros + n_lags * d])
        outputs[:, :n_lags] += _observed(correction[n_zeros:], observation)
    n_lags = max(int(np.count_nonzero(tails > tail * tails[0] / 2)), 1)
    rest = left / (1 - left) * tails[0] + tails[n_lags : n_lags + 1].sum()
    return outputs[:n_noises, :n_lags].copy(), float(rest)


def _of_full_rank(loading: Array) -> Array:
    """With further shocks if need be, so that any state is a combination of the responses."""
    values = pad_to(np.linalg.svd(loading, compute_uv=False), len(loading))
    if values[-1] * _WORST_CONDITION > values[0]:
        return loading
    return np.hstack([loading, (values[0] or 1.0) * np.eye(len(loading))])


def _until_faded(
    step: Array, shocks: Array, inverse: Array, tail: float
) -> tuple[Array, float] | None:
    """The states of all lags, after the zeros that fill the first window, and the share left."""
    d, size = step.shape
    most = min(_MOST_ENTRIES // shocks.size, _MOST_LAGS)
    states = np.empty((size + most * d, shocks.shape[1]))  # only what is written takes memory
    states[: size - d], states[size - d : size] = 0, shocks
    for start in range(size, len(states) - _STRETCH * d, _STRETCH * d):
        stop = start + _STRETCH * d
        for now in range(start, stop, d):
            np.dot(step, states[now - size : now], out=states[now : now + d])
        if (left := _share_left(step, states[stop - size : stop], inverse)) <= tail / 2:
            return states[:stop], left
    return None


def _share_left(step: Array, window: Array, inverse: Array) -> float:
    """A window acts on the future as one shock at each of its lags does on a system at rest.

    So what follows is a sum of delayed copies of the whole response, each mixed by those shocks.
    """
    d, size = step.shape
    pushes = np.array([step[:, : size - lag] @ window[lag:] for lag in range(0, size, d)])
    return float(np.sqrt(squared_norm(inverse @ pushes)).sum())


def _observed(states: Array, observation: Array) -> Array:
    """The outputs ``(p, lags, e)``."""
    by_lag = states.reshape(-1, observation.shape[1], states.shape[1])
    outputs = np.empty((states.shape[1], len(by_lag), len(observation)))
    np.matmul(transpose(by_lag), observation.T.copy(), out=outputs.swapaxes(0, 1))
    return outputs


def _rounding_error(step: Array, states: Array, outputs: Array, inverse: Array) -> float:
    """Each step's error is a shock of its own, and unrelated to those of the other steps."""
    d, size = step.shape
    by_lag, flat = states.reshape(-1, d, states.shape[1]), outputs.reshape(len(outputs), -1)
    sizes = np.sqrt(np.einsum("ldp,ldp->d", by_lag, by_lag))
    errors = EPS * np.abs(step) @ np.tile(sizes, size // d)
    reach = np.sqrt(np.abs(np.einsum("pi,pi->i", inverse, flat @ flat.T @ inverse)))
    return float(errors @ reach)


def _correction(step: Array, states: Array) -> Array:
    """The response to the residuals of the recursion, whose leading bits are formed exactly."""
    d, size = step.shape
    result, step_high = np.zeros(states.shape), leading_bits(step, size)
    for start in range(size, len(states), _STRETCH * d):
        part = states[start - size : start + _STRETCH * d]
        high = leading_bits(part, size)
        exact = _predicted(step_high, high) - part[size:]
        rest = _predicted(step, part - high) + _predicted(step - step_high, high)
        result[start : start + _STRETCH * d] = exact + rest
    for now in range(size, len(states), d):
        result[now : now + d] += step.dot(result[now - size : now])
    return result


def _predicted(step: Array, states: Array) -> Array:
    """What the window before it predicts for each state after the first window."""
    d, size = step.shape
    windows = np.lib.stride_tricks.sliding_window_view(states[:-d], size, axis=0)[::d]
    return (step @ transpose(windows)).reshape(-1, states.shape[1])
