"""Cholesky factors of covariances that may be singular."""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import EPS, EPS32, Array
from adaptedgeom.linalg._triangular import row_basis, shorten

#: An eigenvalue this many times its rounding is surely positive.
_CLEAR = 100
#: Arithmetic explains negative eigenvalues up to this many times the rounding, or this share of the
#: largest eigenvalue.
_USUAL_MULTIPLE, _USUAL_SHARE = 10, 1e-11
#: Rounding moves eigenvalues both ways, so positive ones up to this times the most negative go too.
_BOTH_WAYS = 1.5
#: A pivot between these multiples of its floor could have fallen on either side of it.
_DOUBTFUL_FROM, _DOUBTFUL_TO = 1e-2, 20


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
    size = len(matrix)

    def rounding(norm: float) -> float:
        return float(np.sqrt(size) * max(4 * EPS * norm, precision))

    try:
        np.linalg.cholesky(matrix + np.diag(nuggets - _CLEAR * rounding(size)))
        return Cholesky(np.linalg.cholesky(matrix + np.diag(nuggets)), False)
    except np.linalg.LinAlgError:
        pass
    # Eliminating with tiny pivots is unstable, so go through an eigenvalue square root.
    values, vectors = np.linalg.eigh(matrix)
    noise, negative = rounding(values[-1]), max(-values[0], 0)
    usual = max(_USUAL_MULTIPLE * noise, _USUAL_SHARE * values[-1])
    if negative > max(usual, slack):
        return None
    vectors *= matrix.any(axis=1, keepdims=True)
    if nuggets.any():
        kept = values > max(_BOTH_WAYS * negative, 4 * EPS * values[-1])
        root = shorten(np.hstack([vectors[:, kept] * np.sqrt(values[kept]), np.diag(nuggets**0.5)]))
        buried = nuggets.min() < max(negative, precision, 4 * EPS * values[-1])
        return Cholesky(
            root * np.sign(np.diagonal(root)), bool(buried and values[0] < _CLEAR * noise)
        )
    noise = 2 * negative if negative > usual else noise
    kept = values > noise
    root = vectors[:, kept] * np.sqrt(values[kept])
    floor = np.sqrt(noise) / 2
    basis, novelty = row_basis(root, np.full(size, floor))
    doubtful_rank = np.any((np.abs(values) > noise) & (values < _CLEAR * noise)) or negative > usual
    doubtful_pivot = np.any((novelty > _DOUBTFUL_FROM * floor) & (novelty < _DOUBTFUL_TO * floor))
    return Cholesky(np.tril(root @ basis.T), bool(doubtful_rank or doubtful_pivot))


def without_negative_part(covariance: Array) -> Array:
    """A computed covariance, less the negative eigenvalues that rounding has left in it."""
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T
