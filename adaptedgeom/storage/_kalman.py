"""The innovations form of a state-space model, by a square-root Kalman filter."""

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._limits import check_overflow
from adaptedgeom.linalg._triangular import DEPENDENT, row_basis

_KNOWN = 1e-13


def innovation_loadings(
    transition: Array, loading: Array, observation: Array, uncertainty: Array, n_times: int
) -> Array:
    """Loadings ``(T, n, d)`` with which the observations' own innovations drive the same system.

    The matrices have a time axis of length ``T`` or 1, and ``uncertainty`` is a root of the
    covariance of the state before the first step. A column is zero where nothing new is learnt.
    """
    result = np.zeros((n_times, transition.shape[-1], observation.shape[1]))
    constant = len(transition) == len(loading) == len(observation) == 1
    covariance = uncertainty @ uncertainty.T
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(n_times):
            step, noise, output = (a[t % len(a)] for a in (transition, loading, observation))
            root = check_overflow(np.hstack([step @ uncertainty, noise]))
            scales = np.sqrt(np.einsum("ij,ij->i", root, root))
            basis, _ = row_basis(output @ root, DEPENDENT * (np.abs(output) @ scales))
            result[t] = root @ basis.T
            uncertainty = _compress(root - result[t] @ basis, scales)
            if constant:
                previous, covariance = covariance, uncertainty @ uncertainty.T
                deviations = np.sqrt(np.diagonal(covariance))
                if np.all(
                    np.abs(covariance - previous) <= 1e-14 * np.outer(deviations, deviations)
                ):
                    result[t:] = result[t]
                    break
    return result


def _compress(root: Array, scales: Array) -> Array:
    """Fewer columns for the same covariance, with what is known up to rounding made exact.

    Left in, rounding would pass for news, and would grow in a non-invertible moving average.
    """
    relative = root / np.where(scales > 0, scales, 1.0)[:, None]
    relative[np.abs(relative).max(axis=1) <= _KNOWN] = 0
    _, values, right = np.linalg.svd(relative, full_matrices=False)
    return scales[:, None] * (relative @ right[values > _KNOWN].T)
