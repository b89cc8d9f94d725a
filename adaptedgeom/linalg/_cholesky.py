"""Cholesky factors of covariances that may be singular."""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import EPS, EPS32, Array
from adaptedgeom.linalg._rank import FEW_ROUNDINGS
from adaptedgeom.linalg._triangular import row_basis, shorten

#: An eigenvalue this many times its rounding is surely positive.
_CLEARLY_POSITIVE = 100
#: The arithmetic behind a covariance explains negative eigenvalues up to this many roundings.
_ORDINARY_ROUNDINGS = 10
#: It also explains those up to this fraction of the largest eigenvalue.
_ORDINARY_RELATIVE_ERROR = 1e-11
#: Rounding moves eigenvalues both ways, so positive ones up to this times the most negative go too.
_BOTH_WAYS = 1.5
#: A pivot between these multiples of its threshold could have fallen on either side of it.
_AMBIGUOUS_PIVOTS = (1e-2, 20)


class Cholesky(NamedTuple):
    """A factor, and whether rounding chose which of its columns are zero."""

    factor: Array
    ambiguous: bool


def semidefinite_cholesky(
    covariance: Array, precision: float = EPS, nugget: float = 0.0, error: float = 0.0
) -> Cholesky | None:
    """Factor a symmetric matrix whose entries have the given relative precision, plus a nugget.

    A variable that the earlier ones determine gets a zero column. Returns ``None`` if the matrix
    is indefinite by more than its rounding and the absolute ``error`` explain. Rank is judged on
    correlations, so the variables' units do not matter.
    """
    variances = np.diagonal(covariance)
    random = variances > 0
    if not covariance[~random].any():
        scales = np.sqrt(np.where(random, variances, nugget or 1.0))
        slack = np.sqrt(len(scales)) * EPS32
        result = _factor(
            covariance / scales / scales[:, None], precision, nugget / scales**2, slack
        )
        if result is not None:
            return Cholesky(result.factor * scales[:, None], result.ambiguous)
    # Variances that are themselves rounding errors, as after conditioning on exact data, make
    # nonsense of the correlations. Such a matrix is semidefinite only on one common scale.
    scale = np.abs(covariance).max()
    result = _factor(
        covariance / scale, precision, np.full(len(variances), nugget / scale), error / scale
    )
    if result is None:
        return None
    return Cholesky(result.factor * np.sqrt(scale), result.ambiguous or not nugget)


def _factor(matrix: Array, precision: float, nuggets: Array, slack: float) -> Cholesky | None:
    """Factor a scaled matrix, unless it has an eigenvalue below ``-slack`` that is not rounding."""
    size = len(matrix)

    def rounding(norm: float) -> float:
        return float(np.sqrt(size) * max(FEW_ROUNDINGS * norm, precision))

    try:  # the plain factorisation serves if the matrix is definite with a margin
        np.linalg.cholesky(matrix + np.diag(nuggets - _CLEARLY_POSITIVE * rounding(size)))
        return Cholesky(np.linalg.cholesky(matrix + np.diag(nuggets)), False)
    except np.linalg.LinAlgError:
        pass
    # Eliminating with tiny pivots is unstable, so go through an eigenvalue square root.
    values, vectors = np.linalg.eigh(matrix)
    noise = rounding(values[-1])
    negative = max(-values[0], 0)
    ordinary = max(_ORDINARY_ROUNDINGS * noise, _ORDINARY_RELATIVE_ERROR * values[-1])
    if negative > max(ordinary, slack):
        return None
    vectors *= matrix.any(axis=1, keepdims=True)  # a constant variable keeps an exactly zero row
    if nuggets.any():
        kept = values > max(_BOTH_WAYS * negative, FEW_ROUNDINGS * values[-1])
        root = shorten(np.hstack([vectors[:, kept] * np.sqrt(values[kept]), np.diag(nuggets**0.5)]))
        nugget_is_rounding = nuggets.min() < max(negative, precision, FEW_ROUNDINGS * values[-1])
        ambiguous = nugget_is_rounding and values[0] < _CLEARLY_POSITIVE * noise
        return Cholesky(root * np.sign(np.diagonal(root)), bool(ambiguous))
    if negative > ordinary:  # the entries are less precise than was said
        return _truncated_factor(values, vectors, 2 * negative)._replace(ambiguous=True)
    return _truncated_factor(values, vectors, noise)


def _truncated_factor(values: Array, vectors: Array, noise: float) -> Cholesky:
    """Triangularise the square root that leaves out the eigenvalues up to ``noise``."""
    kept = values > noise
    root = vectors[:, kept] * np.sqrt(values[kept])
    threshold = np.sqrt(noise) / 2
    basis, pivots = row_basis(root, np.full(len(values), threshold))
    low, high = _AMBIGUOUS_PIVOTS
    ambiguous_rank = np.any((np.abs(values) > noise) & (values < _CLEARLY_POSITIVE * noise))
    ambiguous_pivot = np.any((pivots > low * threshold) & (pivots < high * threshold))
    return Cholesky(np.tril(root @ basis.T), bool(ambiguous_rank or ambiguous_pivot))


def without_negative_part(covariance: Array) -> Array:
    """Return a computed covariance without the negative eigenvalues that rounding left in it."""
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T
