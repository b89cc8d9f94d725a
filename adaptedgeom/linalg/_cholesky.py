"""Cholesky factors of covariances that may be singular."""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import EPS, Array
from adaptedgeom.linalg._triangular import row_basis


class Cholesky(NamedTuple):
    """A factor, and whether rounding chose which of its columns are zero."""

    factor: Array
    ambiguous: bool


def semidefinite_cholesky(covariance: Array, precision: float = EPS) -> Cholesky | None:
    """Factor a symmetric matrix whose entries have the given relative precision.

    A variable that the earlier ones determine gets a zero column. Returns ``None`` if the matrix
    is indefinite. Rank is judged on correlations, so the variables' units do not matter.
    """
    variances = np.diagonal(covariance)
    random = variances > 0
    if not covariance[~random].any():
        scales = np.sqrt(np.where(random, variances, 1.0))
        result = _factor(covariance / scales / scales[:, None], precision)
        if result is not None:
            return Cholesky(result.factor * scales[:, None], result.ambiguous)
    # Variances that are themselves rounding errors, as after conditioning on exact data, make
    # nonsense of the correlations. Such a matrix is semidefinite only on one common scale.
    scale = np.abs(covariance).max()
    result = _factor(covariance / scale, precision)
    return None if result is None else Cholesky(result.factor * np.sqrt(scale), True)


def _factor(matrix: Array, precision: float) -> Cholesky | None:
    size = len(matrix)

    def rounding(norm: float) -> float:
        return float(np.sqrt(size) * max(4 * EPS * norm, precision))

    try:
        np.linalg.cholesky(matrix - 100 * rounding(size) * np.eye(size))
        return Cholesky(np.linalg.cholesky(matrix), False)
    except np.linalg.LinAlgError:
        pass
    # Eliminating with tiny pivots is unstable, so go through an eigenvalue square root.
    values, vectors = np.linalg.eigh(matrix)
    noise = rounding(values[-1])
    if values[0] < -max(10 * noise, 1e-11 * values[-1]):
        return None
    kept = values > noise
    root = (matrix.any(axis=1, keepdims=True) * vectors[:, kept]) * np.sqrt(values[kept])
    floor = np.sqrt(noise) / 2
    basis, novelty = row_basis(root, np.full(size, floor))
    doubtful_rank = np.any((np.abs(values) > noise) & (values < 100 * noise))
    doubtful_pivot = np.any((novelty > 1e-2 * floor) & (novelty < 20 * floor))
    return Cholesky(np.tril(root @ basis.T), bool(doubtful_rank or doubtful_pivot))


def without_negative_part(covariance: Array) -> Array:
    """A computed covariance, less the negative eigenvalues that rounding has left in it."""
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T
