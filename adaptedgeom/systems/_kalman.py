"""The innovations form of a state-space model, by a square-root Kalman filter."""

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom._limits import check_overflow
from adaptedgeom.linalg._triangular import DEPENDENCE_TOLERANCE, row_bases
from adaptedgeom.systems._elimination import CANCELLATION_TOLERANCE
from adaptedgeom.systems._kernels import run_filter


def innovation_loadings(
    transition: Array, loading: Array, observation: Array, uncertainty: Array, n_times: int
) -> Array:
    """Return loadings ``(T or 1, n, d)`` with which the values' innovations drive the system.

    The matrices have a time axis of length ``T`` or 1, and ``uncertainty`` is a root of the
    covariance of the state before the first step. A column is zero where nothing new is learnt.
    The filter skips the times at which the state stays known, or its uncertainty stays the same.
    """
    system = (transition, loading, observation)
    direct, hides = from_a_known_state(loading, observation)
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
    """Return, for each time from 0 to ``T``, the first time from it on with an event, or ``T``."""
    times = np.append(np.where(events, np.arange(len(events)), len(events)), len(events))
    return np.minimum.accumulate(times[::-1])[::-1]


def from_a_known_state(loading: Array, observation: Array) -> tuple[Array, Array]:
    """Return the innovations' loadings ``(T, n, d)`` if each previous state is known.

    The second result ``(T,)`` says at which times the values then fail to show some of the noise.
    """
    scales = np.linalg.norm(check_overflow(loading), axis=-1, keepdims=True)
    bases = row_bases(
        observation @ loading, DEPENDENCE_TOLERANCE * (np.abs(observation) @ scales)[..., 0]
    )
    direct = loading @ transpose(bases)
    return direct, (np.abs(loading - direct @ bases) > CANCELLATION_TOLERANCE * scales).any(
        axis=(1, 2)
    )
