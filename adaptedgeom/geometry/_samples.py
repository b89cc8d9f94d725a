"""From sample paths to their means and Cholesky factors, differentiably and in batch."""

import math
from typing import Any

import numpy as np
from scipy.special import poch

from adaptedgeom._arrays import EPS32, Array, Tolerance, is_tensor, namespace, transpose
from adaptedgeom.autodiff._derivatives import cholesky_of_gram, matmul
from adaptedgeom.autodiff._interface import broadcast, functions, like, to_numpy, value
from adaptedgeom.geometry._covariances import keeping_zero_columns, try_cholesky, warn_if_singular
from adaptedgeom.linalg._triangular import DEPENDENCE_TOLERANCE, row_basis

#: Forming the covariance is several times as fast as a QR factorisation of the paths, but it
#: squares the condition number. It is used if the other values leave this fraction of each one's
#: variance unexplained, which keeps about 11 digits in float64 and 5 in float32.
_LEAST_UNEXPLAINED = Tolerance(1e-5, 1e-2)
#: The earlier values determine a value if they leave less than this fraction of its deviation.
_DETERMINED = Tolerance(DEPENDENCE_TOLERANCE, 32 * EPS32)


def checked_paths(paths: Array, name: str, n_times: int, state_dim: int) -> Array:
    """Return paths as ``(..., n, T, d)``. Those of one variable may come without the last axis."""
    given = tuple(paths.shape)
    if state_dim == 1 and (given[-2:] != (n_times, 1) or paths.ndim == 2):
        paths = paths[..., None]
    if paths.ndim < 3 or paths.shape[-2:] != (n_times, state_dim) or paths.shape[-3] < 2:
        raise ValueError(
            f"{name} has shape {given}; give two or more paths, (..., n, {n_times}, {state_dim})."
        )
    return paths


def mean_and_deviations(paths: Array) -> tuple[Array, Array]:
    """Return the sample means ``(..., T, d)`` of paths, and their deviations ``(..., n, T d)``.

    The deviations ``D`` are scaled so that ``D'D`` is the sample covariance.
    """
    n_paths, size = paths.shape[-3], math.prod(paths.shape[-2:])
    # The mean of a constant may round. Measured from the first path, a constant is exactly zero.
    origin = value(paths)[..., :1, :, :]
    shifted = (paths - origin).reshape((*paths.shape[:-2], size))
    offset = matmul(like(np.full((1, n_paths), 1 / n_paths), paths), shifted)
    mean = origin + offset.reshape(origin.shape)
    return mean[..., 0, :, :], (shifted - offset) * (n_paths - 1) ** -0.5


def factor_of_deviations(deviations: Array, added: Array, name: str, remedy: str) -> Array:
    """Return the Cholesky factors of ``D'D + diag(added)``, for variances ``added`` in (..., T d).

    A value that the earlier values determine gets a zero column, and causes a warning.
    """
    n_paths, size = deviations.shape[-2:]
    batch = np.broadcast_shapes(deviations.shape[:-2], added.shape[:-1])
    rows = broadcast(value(deviations), (*batch, n_paths, size)).reshape((-1, n_paths, size))
    variances = broadcast(value(added), (*batch, size)).reshape((-1, 1, size))
    diagonal = variances * like(np.eye(size), rows)
    factor, accurate = try_cholesky(transpose(rows) @ rows + diagonal, _LEAST_UNEXPLAINED.of(rows))
    if accurate.all():
        return cholesky_of_gram(deviations, added, factor.reshape((*batch, size, size)))
    factor[~accurate] = _factor_by_qr(rows[~accurate], diagonal[~accurate] ** 0.5)
    n_singular = int((factor.diagonal(0, -2, -1) == 0).any(-1).sum())
    warn_if_singular(f"the covariance of {name}", n_singular, len(factor), remedy)
    return keeping_zero_columns(
        lambda known: cholesky_of_gram(deviations, added, known),
        factor.reshape((*batch, size, size)),
    )


def _factor_by_qr(deviations: Array, noise: Array) -> Array:
    """Return the Cholesky factors of ``D'D + N'N`` as ``R'``, where ``[D; N] = Q R``."""
    n_paths, size = deviations.shape[-2:]
    stacked: Any = functions(deviations).concatenate([deviations, noise], axis=-2)
    # Double precision costs little on a processor, but other devices may not have it.
    precise = stacked.double() if is_tensor(stacked) and stacked.is_cpu else stacked
    triangular = like(namespace(stacked).linalg.qr(precise)[1], stacked)
    pivots = triangular.diagonal(0, -2, -1)
    factor = transpose(triangular) * namespace(pivots).sign(pivots)[..., None, :]
    floors = _DETERMINED.of(stacked) * (triangular**2).sum(axis=-2) ** 0.5
    # With too few paths, rounding may hide the loss of rank from the pivots.
    for k in np.flatnonzero(to_numpy((abs(pivots) <= floors).any(-1) | (n_paths <= size))):
        # QR spends a direction on a determined value, and Gram-Schmidt can skip it. Centring again
        # in float64 removes the one direction that rounding to float32 has added.
        root = to_numpy(stacked[k]).T.copy()
        root[:, :n_paths] -= root[:, :n_paths].mean(axis=1, keepdims=True)
        factor[k] = like(np.tril(root @ row_basis(root, to_numpy(floors[k]))[0].T), factor)
    return factor


def unbiased_factor(factor: Array, n_paths: int) -> Array:
    """Rescale the Cholesky factor of a sample covariance, so that its mean is the true factor.

    By Bartlett's decomposition, the mean of column ``i`` for ``n`` Gaussian paths is the true
    column times ``E sqrt(chi2(n - i) / (n - 1))``. A zero column uses no degree of freedom, so
    ``i`` counts only the others.
    """
    degrees_of_freedom = n_paths - np.arange(factor.shape[-1] + 1)
    mean_of_chi = math.sqrt(2) * poch(degrees_of_freedom / 2, 0.5)
    bartlett_factors = like(mean_of_chi / math.sqrt(n_paths - 1), factor)
    ranks = (value(factor).diagonal(0, -2, -1) != 0).cumsum(-1)
    return factor / bartlett_factors[ranks][..., None, :]
