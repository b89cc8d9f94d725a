"""The innovations form of a state-space model, by a square-root Kalman filter."""

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom._limits import check_overflow
from adaptedgeom.linalg._elimination import KNOWN
from adaptedgeom.linalg._filters import update
from adaptedgeom.linalg._kernels import run_filter
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.linalg._triangular import DEPENDENT, fewest_columns, row_bases

#: Rounding moves repeated zeros about this far off the unit circle.
_OFF_THE_CIRCLE = 1e-5
#: After this many doublings, the filter has run for as long as float64 can count.
_MOST_DOUBLINGS = 60
#: Doubling ends once a change is below this share of the covariance.
_NO_CHANGE = 1e-17
#: With zeros on the unit circle, each change is about half the last, until rounding takes over. A
#: rise ends it once they have been falling by the first of these, and are below the second.
_FALLING, _NEARLY_THERE = 0.7, 1e-4


def innovation_loadings(
    transition: Array, loading: Array, observation: Array, uncertainty: Array, n_times: int
) -> Array:
    """Loadings ``(T or 1, n, d)`` with which the observations' innovations drive the same system.

    The matrices have a time axis of length ``T`` or 1, and ``uncertainty`` is a root of the
    covariance of the state before the first step. A column is zero where nothing new is learnt.
    The filter skips the times at which the state stays known, or its uncertainty stays the same.
    """
    system = (transition, loading, observation)
    direct, hides = _from_a_known_state(loading, observation)
    if not (hides.any() or uncertainty.any()):
        return direct
    result = np.array(np.broadcast_to(direct, (n_times, *direct.shape[1:])), order="C")
    changed = np.zeros(n_times, dtype=bool)
    for matrices in (a for a in system if len(a) > 1):
        changed[1:] |= (matrices[1:] != matrices[:-1]).any(axis=(1, 2))
    skips = _next_of(changed), _next_of(np.broadcast_to(hides, n_times))
    run_filter("forward", int(changed.sum()), *system, uncertainty, *skips, result)
    return result


def _next_of(events: Array) -> Array:
    """For each time up to the horizon itself, the first from it on that has an event."""
    times = np.append(np.where(events, np.arange(len(events)), len(events)), len(events))
    return np.minimum.accumulate(times[::-1])[::-1]


def steady_loading(transition: Array, loading: Array, observation: Array, root: Array) -> Array:
    """The limit ``(n, d)`` of the loadings, for a stable system with a ``root`` of its covariance.

    The filter runs until its uncertainty keeps one range. There the Riccati recursion is regular,
    and doubling takes it to its limit, also with zeros on the unit circle.
    """
    [direct], [hides] = _from_a_known_state(loading[None], observation[None])
    if not hides:
        blocks = np.tril(observation @ direct)
        gain = direct @ np.linalg.inv(blocks + np.diag(np.diagonal(blocks) == 0))
        zeros = np.linalg.eigvals(transition - gain @ observation @ transition)
        if np.abs(zeros).max() < 1 + _OFF_THE_CIRCLE:
            return direct
    scales = np.linalg.norm(root, axis=1, keepdims=True)
    scales[scales == 0] = 1
    system = (transition / scales * scales.T, loading / scales, observation * scales.T)
    uncertainty, width = fewest_columns(root / scales, KNOWN), -1
    while width != uncertainty.shape[1]:
        width, uncertainty = uncertainty.shape[1], update(*system, uncertainty)[1]
    if width:
        uncertainty = _riccati_limit(*system, uncertainty)
    return scales * update(*system, uncertainty)[0]


def _riccati_limit(step: Array, noise: Array, output: Array, uncertainty: Array) -> Array:
    """The structured doubling algorithm, on the change of the covariance from where it stands."""
    gain, following, basis = update(step, noise, output, uncertainty)
    axes = np.linalg.qr(uncertainty)[0]
    new, identity = basis.any(axis=1), np.eye(axes.shape[1])
    seen = np.linalg.solve(np.tril(output @ gain)[np.ix_(new, new)], (output @ step @ axes)[new])
    closed, information = axes.T @ (step @ axes - gain[:, new] @ seen), seen.T @ seen
    now, after = axes.T @ uncertainty, axes.T @ following
    covariance, change, last = now @ now.T, after @ after.T - now @ now.T, np.inf
    size, falling = np.abs(covariance).max(), False
    for _ in range(_MOST_DOUBLINGS):
        solved = np.linalg.solve(identity + change @ information, np.hstack([closed, change]))
        forward, damped = np.hsplit(solved, 2)
        increment = closed @ damped @ closed.T
        length = np.abs(increment).max()
        stalled = falling and last < min(length, _NEARLY_THERE * size)
        if length <= _NO_CHANGE * size or stalled:
            break
        change = change + (increment + increment.T) / 2
        falling, last = length < _FALLING * last < np.inf, length
        closed, information = closed @ forward, information + closed.T @ information @ forward
    values, vectors = np.linalg.eigh(covariance + change)
    return axes @ (vectors * np.sqrt(np.where(values > ROUNDING * size, values, 0)))


def _from_a_known_state(loading: Array, observation: Array) -> tuple[Array, Array]:
    """Each time's loading if the state before it is known, and whether it then hides some noise."""
    scales = np.linalg.norm(check_overflow(loading), axis=-1, keepdims=True)
    bases = row_bases(observation @ loading, DEPENDENT * (np.abs(observation) @ scales)[..., 0])
    direct = loading @ transpose(bases)
    return direct, (np.abs(loading - direct @ bases) > KNOWN * scales).any(axis=(1, 2))
