"""The innovations form of a state-space model, by a square-root Kalman filter."""

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom._limits import check_overflow
from adaptedgeom.linalg._triangular import DEPENDENT, fewest_columns, row_bases, row_basis

#: What is known up to this share is made exact. Left in, rounding would pass for news, and would
#: grow in a non-invertible moving average.
_KNOWN = 1e-13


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
    result = np.array(np.broadcast_to(direct, (n_times, *direct.shape[1:])))
    hiding = np.append(np.flatnonzero(np.broadcast_to(hides, n_times)), n_times)
    changed = np.zeros(n_times - 1, dtype=bool)
    for matrices in (a for a in system if len(a) > 1):
        changed |= (matrices[1:] != matrices[:-1]).any(axis=(1, 2))
    changes = np.append(np.flatnonzero(changed) + 1, n_times)

    t, covariance = 0, uncertainty @ uncertainty.T
    with np.errstate(over="ignore", invalid="ignore"):
        while t < n_times:
            step, noise, output = (a[t % len(a)] for a in system)
            root = check_overflow(np.hstack([step @ uncertainty, noise]))
            scales = np.sqrt(np.einsum("ij,ij->i", root, root))
            basis, _ = row_basis(output @ root, DEPENDENT * (np.abs(output) @ scales))
            result[t] = root @ basis.T
            uncertainty = fewest_columns(root - result[t] @ basis, _KNOWN, scales)
            previous, covariance = covariance, uncertainty @ uncertainty.T
            deviations, t = np.sqrt(np.diagonal(covariance)), t + 1
            if np.all(np.abs(covariance - previous) <= 1e-14 * np.outer(deviations, deviations)):
                stop = changes[np.searchsorted(changes, t)]
                result[t:stop], t = result[t - 1], stop
            if not uncertainty.size:
                t = hiding[np.searchsorted(hiding, t)]
    return result


def _from_a_known_state(loading: Array, observation: Array) -> tuple[Array, Array]:
    """Each time's loading if the state before it is known, and whether it then hides some noise."""
    scales = np.linalg.norm(check_overflow(loading), axis=-1, keepdims=True)
    bases = row_bases(observation @ loading, DEPENDENT * (np.abs(observation) @ scales)[..., 0])
    direct = loading @ transpose(bases)
    return direct, (np.abs(loading - direct @ bases) > _KNOWN * scales).any(axis=(1, 2))
