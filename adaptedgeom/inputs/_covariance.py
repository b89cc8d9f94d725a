"""Checked square roots of the covariances that users pass in."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import EPS, Array, transpose
from adaptedgeom._checks import real_array
from adaptedgeom._exceptions import SingularCovarianceWarning, warn
from adaptedgeom.linalg._cholesky import semidefinite_cholesky

NUGGET_REMEDY = "pass a larger nugget=, the variance of the observation noise"


def cholesky_factor(
    value: Any, name: str, nugget: float = 0.0, remedy: str = "add a small diagonal term"
) -> Array:
    """The factor of one covariance in its own filtration; warns where rounding decides it."""
    matrix, precision = _symmetric(value, name)
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be one square matrix, got shape {matrix.shape}.")
    matrix[np.diag_indices_from(matrix)] += nugget
    result = semidefinite_cholesky(matrix, precision)
    if result is None:
        raise _indefinite(name, np.linalg.eigvalsh(matrix)[0], remedy)
    if result.ambiguous:
        warn(
            f"{name} is numerically singular, so rounding decides its factor, and adapted "
            f"distances depend strongly on that choice. To decide it yourself, {remedy}.",
            SingularCovarianceWarning,
        )
    return result.factor


def square_roots(value: Any, name: str) -> Array:
    """Any roots ``A A' = value`` of covariances ``(..., n, n)``, for use where only laws matter."""
    matrices, precision = _symmetric(value, name)
    variances = np.abs(np.einsum("...ii->...i", matrices))
    scales = np.sqrt(np.where(variances > 0, variances, 1.0))
    values, vectors = np.linalg.eigh(matrices / scales[..., None] / scales[..., None, :])
    noise = 4 * matrices.shape[-1] * precision
    if values.min() < -max(noise, 1e-10):
        raise _indefinite(name, np.linalg.eigvalsh(matrices).min(), "add a small diagonal term")
    roots = vectors * np.sqrt(np.where(values > noise, values, 0))[..., None, :]
    return np.sqrt(variances)[..., None] * roots


def _symmetric(value: Any, name: str) -> tuple[Array, float]:
    """A symmetric float64 copy, and the precision of the numbers that were given."""
    matrices = real_array(value, name, copy=False)
    if matrices.ndim == 0:
        matrices = matrices.reshape(1, 1)
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2] or not matrices.size:
        raise ValueError(f"{name} must be a square matrix, got shape {matrices.shape}.")
    dtype = np.asarray(value).dtype
    precision = max(EPS, float(np.finfo(dtype).eps)) if dtype.kind == "f" else EPS
    deviations = np.sqrt(np.abs(np.einsum("...ii->...i", matrices)))
    allowed = max(1e-8, 100 * precision) * deviations[..., None] * deviations[..., None, :]
    excess = np.abs(matrices - transpose(matrices)) - allowed
    if excess.max() > 100 * EPS * np.abs(matrices).max():
        place = tuple(int(i) for i in np.unravel_index(excess.argmax(), excess.shape))
        raise ValueError(
            f"{name} is not symmetric: entry {place} differs from its mirror image. Pass a "
            "covariance; a lower triangular factor goes to FilteredGaussian(factor)."
        )
    return (matrices + transpose(matrices)) / 2, precision


def _indefinite(name: str, eigenvalue: float, remedy: str) -> ValueError:
    return ValueError(
        f"{name} is not positive semidefinite: it has the eigenvalue {eigenvalue:.3g}. Check how "
        f"it was computed; if that is only estimation error, {remedy}."
    )
