"""From covariances to Cholesky factors, differentiably and in batch."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from adaptedgeom._arrays import EPS, EPS32, Array, Tolerance, is_tensor, namespace, transpose
from adaptedgeom._checks import number
from adaptedgeom._exceptions import SingularCovarianceWarning, warn
from adaptedgeom.autodiff._derivatives import cholesky, inverse_of_lower
from adaptedgeom.autodiff._interface import broadcast, like, to_numpy, value, zeros
from adaptedgeom.geometry._layout import batch_shape
from adaptedgeom.geometry._parameters import SLACK
from adaptedgeom.inputs.covariances._roots import checked_cholesky, singular_remedy

#: A covariance is far from singular if the other variables leave this fraction of each one's
#: variance unexplained, times the square root of their number.
_LEAST_UNEXPLAINED = Tolerance(100 * EPS, 10 * EPS32)


def check_scalar_nugget(nugget: Any) -> None:
    """Refuse a single nugget that is no finite number. A conversion would turn ``True`` into 1."""
    if is_tensor(nugget):
        return
    if nugget is None or np.isscalar(value(nugget)) or getattr(nugget, "shape", None) == ():
        number(np.asarray(value(nugget)), "nugget")


def check_nugget_sign(nugget: Array) -> None:
    """Refuse an array of nuggets that has a negative entry."""
    if (value(nugget) < 0).any():
        raise ValueError(
            f"nugget must be a finite number of at least 0, got {float(value(nugget).min()):g}. "
            "It is a variance; to train it, pass the exponential of a free parameter."
        )


def factor_of_covariance(cov: Array, nugget: Array) -> Array:
    """Return the Cholesky factors of ``cov + nugget I``.

    A factor has a zero column for each value that the earlier values determine.
    """
    check_nugget_sign(nugget)
    size, batch = cov.shape[-1], batch_shape(cov=(cov, 2), nugget=(nugget, 0))
    identity = like(np.eye(size), cov)
    noisy = cov + nugget[..., None, None] * identity
    matrices = broadcast(value(cov), noisy.shape).reshape((-1, size, size))
    nuggets = broadcast(value(nugget), batch).reshape((-1, 1, 1))
    factor, regular = try_cholesky(
        (matrices + transpose(matrices)) / 2 + nuggets * identity,
        _LEAST_UNEXPLAINED.of(cov) * math.sqrt(size),
    )
    regular &= _are_symmetric(matrices)
    if regular.all():
        return cholesky(noisy, factor.reshape(noisy.shape))
    n_singular = 0
    for k in np.flatnonzero(to_numpy(~regular)):
        # The original precision tells the factorisation how large the rounding errors are.
        matrix = to_numpy(matrices[k]).astype(f"f{matrices.dtype.itemsize}")
        found = checked_cholesky(matrix, "cov", float(nuggets[k, 0, 0]))
        factor[k] = like(found.factor, factor)
        n_singular += found.ambiguous or not found.factor.diagonal().all()
    warn_if_singular("cov", n_singular, len(matrices), singular_remedy(0))
    return keeping_zero_columns(lambda known: cholesky(noisy, known), factor.reshape(noisy.shape))


def try_cholesky(matrices: Array, least_unexplained: float) -> tuple[Array, Array]:
    """Return LAPACK's Cholesky factors of matrices ``(k, n, n)``, and which of them are accurate.

    A factor counts as accurate if the other variables leave more than ``least_unexplained`` of each
    one's variance unexplained. The reciprocal of that fraction is the variance inflation factor.
    """
    xp = namespace(matrices)
    try:
        factor = xp.linalg.cholesky(matrices)
    except (np.linalg.LinAlgError, RuntimeError):  # PyTorch raises the second.
        return zeros(matrices.shape, matrices), zeros((len(matrices),), matrices) > 0
    with np.errstate(over="ignore"):
        inflation = (inverse_of_lower(factor) ** 2).sum(axis=-2) * (factor**2).sum(axis=-1)
    return factor, xp.max(inflation, axis=-1) * least_unexplained < 1


def keeping_zero_columns(differentiable: Callable[[Array], Array], factor: Array) -> Array:
    """Attach the derivatives of a Cholesky factorisation to factors that may have zero columns.

    Adding 1 to the variance of a value that the earlier ones determine changes no other column, to
    first order. So the derivative is taken at that regular factor, and the zero columns stay zero.
    """
    is_zero = like(factor.diagonal(0, -2, -1)[..., None, :] == 0, factor)
    identity = like(np.eye(factor.shape[-1]), factor)
    return differentiable(factor + is_zero * identity) * (1 - is_zero)


def warn_if_singular(name: str, n_singular: int, n_matrices: int, remedy: str) -> None:
    """Warn if any of a batch of covariances was singular."""
    if n_singular:
        cases = f" in {n_singular} of {n_matrices} cases" if n_matrices > 1 else ""
        warn(
            f"{name} is numerically singular{cases}, so rounding decides its factor, and adapted "
            f"distances and their gradients depend strongly on that choice. To decide it yourself, "
            f"{remedy}.",
            SingularCovarianceWarning,
        )


def _are_symmetric(matrices: Array) -> Array:
    xp = namespace(matrices)
    asymmetry = xp.max(abs(matrices - transpose(matrices)), axis=(-2, -1))
    return asymmetry <= SLACK * xp.max(abs(matrices), axis=(-2, -1))
