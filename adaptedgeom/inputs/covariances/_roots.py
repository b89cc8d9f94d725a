"""Checked square roots of the covariances that users pass in."""

import math
from typing import Any

import numpy as np

from adaptedgeom._arrays import EPS, Array, transpose
from adaptedgeom._checks import real_array
from adaptedgeom._exceptions import SingularCovarianceWarning, warn
from adaptedgeom.inputs.covariances._rounding import cancellation_error, precision_of
from adaptedgeom.linalg._cholesky import Cholesky, semidefinite_cholesky, without_negative_part

#: Up to this size, the careful factorisation is far slower than LAPACK's, so that is tried first.
_SMALL_SIZE = 16
#: The least eigenvalue of a correlation matrix exceeds its determinant divided by e. So a
#: determinant above this proves that the matrix is far from singular.
_LEAST_DETERMINANT = 1e-3
#: A negative eigenvalue of a correlation matrix counts as zero up to this size, without a check.
_NEGLIGIBLE_EIGENVALUE = 1e-10
#: A correlation may differ from its mirror image by this much, as after printing seven digits.
_ASYMMETRY = 1e-6
#: Arithmetic disturbs most entries of a matrix, and a mistake only some. So this much is allowed
#: if most entries differ.
_WIDESPREAD_ASYMMETRY = 1e-3
#: A smaller matrix has too few entries to tell arithmetic from a mistake in that way.
_LEAST_SIZE_FOR_WIDESPREAD = 8
#: This much is allowed with ``clip=True``, and in a matrix whose digits show cancellation.
_LARGEST_ASYMMETRY = 1e-2


def cholesky_factor(
    value: Any,
    name: str,
    nugget: float | None = None,
    clip: bool | None = None,
    *,
    trusted: bool = False,
) -> Array:
    """Return the Cholesky factor of one covariance, and warn where rounding decides it.

    ``nugget`` and ``clip`` are ``None`` if the user has no such argument. A ``trusted`` matrix
    is semidefinite by construction, so all its negative eigenvalues are rounding.
    """
    if not nugget and (factor := _factor_if_well_conditioned(value)) is not None:
        return factor
    result = checked_cholesky(value, name, nugget, clip, trusted=trusted)
    if result.ambiguous:
        cause = f"has rounding errors larger than nugget={nugget:g}" if nugget else ""
        warn(
            f"{name} {cause or 'is numerically singular'}, so rounding decides its factor, and "
            "adapted distances depend strongly on that choice. To decide it yourself, "
            f"{singular_remedy(nugget)}.",
            SingularCovarianceWarning,
        )
    return result.factor


def checked_cholesky(
    value: Any, name: str, nugget: float | None, clip: bool | None = None, *, trusted: bool = False
) -> Cholesky:
    """Factor like :func:`cholesky_factor`, but leave the warning to the caller."""
    matrix, precision, asymmetry = _symmetrized(value, name, bool(clip))
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be one square matrix, got shape {matrix.shape}.")
    if clip and semidefinite_cholesky(matrix, precision) is None:
        matrix, precision = without_negative_part(matrix), EPS
    result = _tolerant_cholesky(
        matrix, precision, nugget or 0.0, np.inf if trusted else float(asymmetry)
    )
    if result is None:
        clipping = "pass clip=True to zero the negative eigenvalues, or " * (clip is not None)
        raise _indefinite(name, matrix, clipping + singular_remedy(nugget))
    return result


def singular_remedy(nugget: float | None) -> str:
    """Say what a user can do about a singular covariance. ``None`` means there is no nugget."""
    if nugget is None:
        return "add a small diagonal term"
    return "pass a larger nugget=, the variance of the observation noise"


def square_roots(value: Any, name: str) -> Array:
    """Return some ``A`` with ``A A' = value``, for covariances ``(..., n, n)``.

    The roots come from the eigenvectors of the correlations. They are not triangular, so use them
    only where the filtration does not matter.
    """
    matrices, precision, asymmetry = _symmetrized(value, name, False)
    variances = np.abs(np.einsum("...ii->...i", matrices))
    scales = np.sqrt(np.where(variances > 0, variances, 1.0))
    values, vectors = np.linalg.eigh(matrices / scales[..., None] / scales[..., None, :])
    rounding = 4 * matrices.shape[-1] * precision
    roots = vectors * np.sqrt(np.where(values > rounding, values, 0))[..., None, :]
    roots *= np.sqrt(variances)[..., None]
    for index in map(tuple, np.argwhere(values[..., 0] < -max(rounding, _NEGLIGIBLE_EIGENVALUE))):
        result = _tolerant_cholesky(matrices[index], precision, 0.0, float(asymmetry[index]))
        if result is None:
            raise _indefinite(name, matrices[index], "add a small diagonal term")
        roots[index] = result.factor
    return roots


def _factor_if_well_conditioned(matrix: Any) -> Array | None:
    """Return the factor of a small symmetric array that is far from singular, or else ``None``."""
    plain = type(matrix) is np.ndarray and matrix.dtype == float and matrix.ndim == 2
    if not plain or not 0 < len(matrix) <= _SMALL_SIZE or matrix.tolist() != matrix.T.tolist():
        return None
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    pivots, variances = factor.diagonal().tolist(), matrix.diagonal().tolist()
    determinant = math.prod(p * p / v for p, v in zip(pivots, variances))
    return factor if determinant > _LEAST_DETERMINANT else None


def _tolerant_cholesky(
    matrix: Array, precision: float, nugget: float, asymmetry: float
) -> Cholesky | None:
    """Factor a matrix, allowing for ever larger errors; return ``None`` if it stays indefinite."""
    result = semidefinite_cholesky(matrix, precision, nugget)
    if result is None and nugget:  # The nugget may outweigh an error that is not rounding.
        result = semidefinite_cholesky(matrix + nugget * np.eye(len(matrix)), precision)
        result = result if result is not None and np.diagonal(result.factor).all() else None
    if result is None:
        # Errors that break the symmetry show the size of those that do not.
        error = max(cancellation_error(matrix), 4 * len(matrix) * asymmetry)
        result = semidefinite_cholesky(matrix, precision, nugget, error) if error else None
    return result


def _symmetrized(value: Any, name: str, lenient: bool) -> tuple[Array, float, Array]:
    """Return a symmetric float64 copy, the precision of the numbers given, and their asymmetry."""
    matrices = real_array(value, name, copy=False)
    if matrices.ndim == 0:
        matrices = matrices.reshape(1, 1)
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2] or not matrices.size:
        raise ValueError(f"{name} must be a square matrix, got shape {matrices.shape}.")
    precision = precision_of(matrices, np.asarray(value).dtype)
    skew = np.abs(matrices - transpose(matrices))
    if skew.any():
        _check_asymmetry(matrices, skew, precision, name, lenient)
    return (matrices + transpose(matrices)) / 2, precision, skew.max(axis=(-2, -1))


def _check_asymmetry(
    matrices: Array, skew: Array, precision: float, name: str, lenient: bool
) -> None:
    """Refuse matrices whose asymmetry ``skew = |A - A'|`` is too large to come from rounding."""
    if lenient:
        tolerance = _LARGEST_ASYMMETRY
    elif skew.shape[-1] >= _LEAST_SIZE_FOR_WIDESPREAD and 2 * np.count_nonzero(skew) > skew.size:
        tolerance = _WIDESPREAD_ASYMMETRY
    else:
        tolerance = _ASYMMETRY
    tolerance = max(tolerance, 100 * precision)
    deviations = np.sqrt(np.abs(np.einsum("...ii->...i", matrices)))
    excess = skew - tolerance * deviations[..., None] * deviations[..., None, :]
    worst = tuple(int(i) for i in np.unravel_index(excess.argmax(), excess.shape))
    matrix = matrices[worst[:-2]]
    largest = np.abs(matrix).max()
    if excess[worst] <= 100 * EPS * largest:
        return
    if skew[worst] <= _LARGEST_ASYMMETRY * largest and cancellation_error(matrix):
        return
    raise ValueError(
        f"{name} is not symmetric: entry {worst} differs from its mirror image. Pass a "
        "covariance; a lower triangular factor goes to FilteredGaussian(factor)."
    )


def _indefinite(name: str, matrix: Array, remedy: str) -> ValueError:
    return ValueError(
        f"{name} is not positive semidefinite: it has the eigenvalue "
        f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Check how it was computed; if that is only "
        f"rounding or estimation error, {remedy}."
    )
