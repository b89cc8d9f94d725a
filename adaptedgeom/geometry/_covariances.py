"""From covariances and sample paths to factors, differentiably and in batch."""

import math

import numpy as np

from adaptedgeom._arrays import EPS, EPS32, Array, Tolerance, namespace, transpose
from adaptedgeom._exceptions import SingularCovarianceWarning, warn
from adaptedgeom.autodiff._derivatives import cholesky, inverse_of_lower
from adaptedgeom.autodiff._interface import like, to_numpy, value, zeros
from adaptedgeom.geometry._parameters import SLACK
from adaptedgeom.inputs.covariances._roots import checked_cholesky

#: A covariance is plainly regular if the other variables leave this share of each one's variance
#: unexplained, times the root of their number.
_PLAINLY_REGULAR = Tolerance(100 * EPS, 10 * EPS32)


def factor_of(cov: Array, name: str, nugget: float, remedy: str) -> Array:
    """The Cholesky factors of ``cov + nugget``, with a zero column where the past fixes a value.

    Adding 1 to the variance of such a value changes no other column, to first order. So the
    derivative is taken there, with the zero columns held at zero.
    """
    size = cov.shape[-1]
    plain, identity = value(cov).reshape((-1, size, size)), like(np.eye(size), cov)
    factor, regular = _attempt((plain + transpose(plain)) / 2 + nugget * identity)
    asymmetry = namespace(plain).max(abs(plain - transpose(plain)), axis=(-2, -1))
    regular &= asymmetry <= SLACK * namespace(plain).max(abs(plain), axis=(-2, -1))
    if regular.all():
        return cholesky(cov, factor.reshape(cov.shape))
    singular = 0
    for k in np.flatnonzero(to_numpy(~regular)):
        matrix = to_numpy(plain[k]).astype(f"f{plain.dtype.itemsize}")
        found = checked_cholesky(matrix, name, nugget)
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
    factor = factor.reshape(cov.shape)
    fixed = like((factor * identity).sum(axis=-2, keepdims=True) == 0, factor)
    return cholesky(cov, factor + fixed * identity) * (1 - fixed)


def _attempt(matrices: Array) -> tuple[Array, Array]:
    """The plain Cholesky factors, and which of them can be trusted."""
    xp, size = namespace(matrices), matrices.shape[-1]
    try:
        factor = xp.linalg.cholesky(matrices)
    except (np.linalg.LinAlgError, RuntimeError):  # NumPy's and PyTorch's
        return zeros(matrices.shape, matrices), zeros((len(matrices),), matrices) > 0
    with np.errstate(over="ignore"):
        inflation = (inverse_of_lower(factor) ** 2).sum(axis=-2) * (factor**2).sum(axis=-1)
    return factor, xp.max(inflation, axis=-1) * _PLAINLY_REGULAR.of(factor) * math.sqrt(size) < 1


def moments(paths: Array, n_times: int, state_dim: int, shrinkage: float) -> tuple[Array, Array]:
    """The sample means ``(..., T, d)`` and covariances of paths ``(..., n, T, d)``."""
    given, size = tuple(paths.shape), n_times * state_dim
    if state_dim == 1 and (given[-2:] != (n_times, 1) or paths.ndim == 2):
        paths = paths[..., None]
    if paths.ndim < 3 or paths.shape[-2:] != (n_times, state_dim) or paths.shape[-3] < 2:
        raise ValueError(
            f"paths has shape {given}; give two or more paths, (..., n, {n_times}, {state_dim})."
        )
    n_paths = paths.shape[-3]
    mean = paths.sum(axis=-3) / n_paths
    deviations = (paths - mean[..., None, :, :]).reshape((*paths.shape[:-2], size))
    kept = like(1 - shrinkage * (1 - np.eye(size)), paths)
    return mean, (transpose(deviations) @ deviations) * kept / (n_paths - 1)
