"""From covariances and sample paths to factors, differentiably and in batch."""

import math

import numpy as np
from scipy.special import poch

from adaptedgeom._arrays import EPS, EPS32, Array, Tolerance, namespace, transpose
from adaptedgeom._exceptions import SingularCovarianceWarning, warn
from adaptedgeom.autodiff._derivatives import cholesky, inverse_of_lower, matmul
from adaptedgeom.autodiff._interface import broadcast, like, to_numpy, value, zeros
from adaptedgeom.geometry._layout import batch_shape
from adaptedgeom.geometry._parameters import SLACK
from adaptedgeom.inputs.covariances._roots import checked_cholesky

#: A covariance is well conditioned if the other variables leave this fraction of each one's
#: variance unexplained, times the root of their number.
_WELL_CONDITIONED = Tolerance(100 * EPS, 10 * EPS32)


def factor_of(cov: Array, name: str, nugget: Array, remedy: str) -> Array:
    """The Cholesky factors of ``cov + nugget I``, with a zero column where the past fixes a value.

    Adding 1 to the variance of such a value changes no other column, to first order. So the
    derivative is taken there, and the zero columns stay zero.
    """
    if (value(nugget) < 0).any():
        raise ValueError(
            f"nugget must be a finite number of at least 0, got {float(value(nugget).min()):g}. "
            "It is a variance; to train it, pass the exponential of a free parameter."
        )
    size, batch = cov.shape[-1], batch_shape(**{name: (cov, 2), "nugget": (nugget, 0)})
    identity = like(np.eye(size), cov)
    noisy = cov + nugget[..., None, None] * identity
    plain = broadcast(value(cov), noisy.shape).reshape((-1, size, size))
    nuggets = broadcast(value(nugget), batch).reshape((-1, 1, 1))
    factor, regular = _plain_cholesky((plain + transpose(plain)) / 2 + nuggets * identity)
    asymmetry = namespace(plain).max(abs(plain - transpose(plain)), axis=(-2, -1))
    regular &= asymmetry <= SLACK * namespace(plain).max(abs(plain), axis=(-2, -1))
    if regular.all():
        return cholesky(noisy, factor.reshape(noisy.shape))
    singular = 0
    for k in np.flatnonzero(to_numpy(~regular)):
        matrix = to_numpy(plain[k]).astype(f"f{plain.dtype.itemsize}")
        found = checked_cholesky(matrix, name, float(nuggets[k, 0, 0]))
        factor[k] = like(found.factor, factor)
        singular += found.ambiguous or not found.factor.diagonal().all()
    if singular:
        some = f" in {singular} of {len(plain)} cases" * (len(plain) > 1)
        warn(
            f"{name} is numerically singular{some}, so rounding decides its factor, and adapted "
            f"distances and their gradients depend strongly on that choice. To decide it yourself, "
            f"{remedy}.",
            SingularCovarianceWarning,
        )
    factor = factor.reshape(noisy.shape)
    fixed = like((factor * identity).sum(axis=-2, keepdims=True) == 0, factor)
    return cholesky(noisy, factor + fixed * identity) * (1 - fixed)


def _plain_cholesky(matrices: Array) -> tuple[Array, Array]:
    """The plain Cholesky factors, and which of them can be trusted."""
    xp, size = namespace(matrices), matrices.shape[-1]
    try:
        factor = xp.linalg.cholesky(matrices)
    except (np.linalg.LinAlgError, RuntimeError):  # PyTorch raises the second.
        return zeros(matrices.shape, matrices), zeros((len(matrices),), matrices) > 0
    with np.errstate(over="ignore"):
        inflation = (inverse_of_lower(factor) ** 2).sum(axis=-2) * (factor**2).sum(axis=-1)
    return factor, xp.max(inflation, axis=-1) * _WELL_CONDITIONED.of(factor) * math.sqrt(size) < 1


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


def moments(paths: Array, shrinkage: float = 0.0) -> tuple[Array, Array]:
    """The sample means ``(..., T, d)`` and covariances of paths ``(..., n, T, d)``."""
    n_paths, size = paths.shape[-3], math.prod(paths.shape[-2:])
    mean = paths.sum(axis=-3) / n_paths
    deviations = (paths - mean[..., None, :, :]).reshape((*paths.shape[:-2], size))
    kept = like(1 - shrinkage * (1 - np.eye(size)), paths)
    return mean, matmul(transpose(deviations), deviations) * kept / (n_paths - 1)


def unbiased_factor(factor: Array, n_paths: int) -> Array:
    """Rescale the Cholesky factor of a sample covariance, so that its mean is the true factor.

    By Bartlett's decomposition, the mean of column ``i`` for ``n`` Gaussian paths is the true
    column times ``E sqrt(chi2(n - i) / (n - 1))``. A zero column uses no degree of freedom, so
    ``i`` counts only the others.
    """
    size = factor.shape[-1]
    degrees_of_freedom = n_paths - np.arange(size + 1)
    mean_of_chi = math.sqrt(2) * poch(degrees_of_freedom / 2, 0.5)
    shrinkage = like(mean_of_chi / math.sqrt(n_paths - 1), factor)
    ranks = (value(factor)[..., np.arange(size), np.arange(size)] != 0).cumsum(-1)
    return factor / shrinkage[ranks][..., None, :]
