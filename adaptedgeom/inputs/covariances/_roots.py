"""Checked square roots of the covariances that users pass in."""

import math
from typing import Any

import numpy as np

from adaptedgeom._arrays import EPS, Array, transpose
from adaptedgeom._checks import real_array
from adaptedgeom._exceptions import SingularCovarianceWarning, warn
from adaptedgeom.inputs.covariances._rounding import cancellation_error, precision_of
from adaptedgeom.linalg._cholesky import Cholesky, semidefinite_cholesky, without_negative_part


def cholesky_factor(
    value: Any,
    name: str,
    nugget: float | None = None,
    clip: bool | None = None,
    *,
    trusted: bool = False,
) -> Array:
    """The factor of one covariance in its own filtration; warns where rounding decides it.

    ``nugget`` and ``clip`` are ``None`` if the user has no such argument. A ``trusted`` matrix
    is semidefinite by construction, so all its negative eigenvalues are rounding.
    """
    if not nugget and (factor := _if_plainly_regular(value)) is not None:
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
    """As :func:`cholesky_factor`, for a caller that gives its own warning."""
    matrix, precision, asymmetry = _symmetric(value, name, bool(clip))
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be one square matrix, got shape {matrix.shape}.")
    if clip and semidefinite_cholesky(matrix, precision) is None:
        matrix, precision = without_negative_part(matrix), EPS
    result = _cholesky(matrix, precision, nugget or 0.0, np.inf if trusted else float(asymmetry))
    if result is None:
        clipping = "pass clip=True to zero the negative eigenvalues, or " * (clip is not None)
        raise _indefinite(name, matrix, clipping + singular_remedy(nugget))
    return result


def singular_remedy(nugget: float | None) -> str:
    """What a user can do about a singular covariance, with or without an argument for it."""
    if nugget is None:
        return "add a small diagonal term"
    return "pass a larger nugget=, the variance of the observation noise"


def square_roots(value: Any, name: str) -> Array:
    """Any roots ``A A' = value`` of covariances ``(..., n, n)``, for use where only laws matter."""
    matrices, precision, asymmetry = _symmetric(value, name, False)
    variances = np.abs(np.einsum("...ii->...i", matrices))
    scales = np.sqrt(np.where(variances > 0, variances, 1.0))
    values, vectors = np.linalg.eigh(matrices / scales[..., None] / scales[..., None, :])
    noise = 4 * matrices.shape[-1] * precision
    roots = vectors * np.sqrt(np.where(values > noise, values, 0))[..., None, :]
    roots *= np.sqrt(variances)[..., None]
    for place in map(tuple, np.argwhere(values[..., 0] < -max(noise, 1e-10))):
        result = _cholesky(matrices[place], precision, 0.0, float(asymmetry[place]))
        if result is None:
            raise _indefinite(name, matrices[place], "add a small diagonal term")
        roots[place] = result.factor
    return roots


def _if_plainly_regular(matrix: Any) -> Array | None:
    """The factor of a small symmetric array that is far from singular, which is the common case."""
    plain = type(matrix) is np.ndarray and matrix.dtype == float and matrix.ndim == 2
    if not plain or not 0 < len(matrix) <= 16 or matrix.tolist() != matrix.T.tolist():
        return None
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    # The least eigenvalue of the correlations exceeds their determinant over e.
    pivots, variances = factor.diagonal().tolist(), matrix.diagonal().tolist()
    return factor if math.prod(p * p / v for p, v in zip(pivots, variances)) > 1e-3 else None


def _cholesky(matrix: Array, precision: float, nugget: float, asymmetry: float) -> Cholesky | None:
    result = semidefinite_cholesky(matrix, precision, nugget)
    if result is None and nugget:  # the nugget may outweigh an error that is not rounding
        result = semidefinite_cholesky(matrix + nugget * np.eye(len(matrix)), precision)
        result = result if result is not None and np.diagonal(result.factor).all() else None
    if result is None:
        # Errors that break the symmetry show the size of those that do not.
        error = max(cancellation_error(matrix), 4 * len(matrix) * asymmetry)
        result = semidefinite_cholesky(matrix, precision, nugget, error) if error else None
    return result


def _symmetric(value: Any, name: str, lenient: bool) -> tuple[Array, float, Array]:
    """A symmetric float64 copy, the precision of the numbers given, and their asymmetry."""
    matrices = real_array(value, name, copy=False)
    if matrices.ndim == 0:
        matrices = matrices.reshape(1, 1)
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2] or not matrices.size:
        raise ValueError(f"{name} must be a square matrix, got shape {matrices.shape}.")
    precision = precision_of(matrices, np.asarray(value).dtype)
    skew = np.abs(matrices - transpose(matrices))
    if skew.any():
        deviations = np.sqrt(np.abs(np.einsum("...ii->...i", matrices)))
        # Arithmetic disturbs most entries of a large matrix, and a mistake only some.
        widespread = matrices.shape[-1] >= 8 and 2 * np.count_nonzero(skew) > skew.size
        share = max(1e-2 if lenient else 1e-3 if widespread else 1e-6, 100 * precision)
        excess = skew - share * deviations[..., None] * deviations[..., None, :]
        place = tuple(int(i) for i in np.unravel_index(excess.argmax(), excess.shape))
        matrix = matrices[place[:-2]]
        largest = np.abs(matrix).max()
        if excess[place] > 100 * EPS * largest and not (
            skew[place] <= 1e-2 * largest and cancellation_error(matrix)
        ):
            raise ValueError(
                f"{name} is not symmetric: entry {place} differs from its mirror image. Pass a "
                "covariance; a lower triangular factor goes to FilteredGaussian(factor)."
            )
    return (matrices + transpose(matrices)) / 2, precision, skew.max(axis=(-2, -1))


def _indefinite(name: str, matrix: Array, remedy: str) -> ValueError:
    return ValueError(
        f"{name} is not positive semidefinite: it has the eigenvalue "
        f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Check how it was computed; if that is only "
        f"rounding or estimation error, {remedy}."
    )
