"""The few operations that a step of a filter is made of.

``compiled/_filters.py`` has a twin of each in plain loops, so ``_filters.py`` is written once,
and runs on NumPy or compiled.
"""

import numpy as np

from adaptedgeom._arrays import EPS, Array
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.linalg._triangular import fewest_columns, row_basis

#: A quantity that has cancelled to this fraction of its terms counts as known, and is set to zero.
#: Left in, rounding would pass for an innovation, and grow in a non-invertible moving average.
CANCELLATION_TOLERANCE = 1e-13


def product(a: Array, b: Array) -> Array:
    """Return ``a @ b``."""
    return a @ b


def product_transposed(a: Array, b: Array) -> Array:
    """Return ``a @ b'``."""
    return a @ b.T


def side_by_side(a: Array, b: Array) -> Array:
    """Return the columns of ``a``, followed by those of ``b``."""
    return np.hstack([a, b])


def put(target: Array, rows: Array, divisor: float = 1.0) -> None:
    """Write ``rows / divisor`` into the top left of ``target``. numba compiles slices slowly."""
    target[: rows.shape[0], : rows.shape[1]] = rows / divisor


def rows_where(rows: Array, mask: Array) -> Array:
    """Return ``rows[mask]``."""
    return rows[mask]


def differ(a: Array, b: Array, scales: Array) -> bool:
    """Whether two covariances differ by more than rounding, at these standard deviations."""
    return bool(np.any(np.abs(a - b) > ROUNDING * np.outer(scales, scales)))


def row_norms(rows: Array) -> Array:
    """Return the Euclidean norm of each row."""
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def magnitude_bounds(rows: Array, scales: Array) -> Array:
    """Bound the entries of ``rows @ x``, where those of ``x`` have the sizes ``scales``."""
    return np.abs(rows) @ scales


def less_product(a: Array, b: Array, c: Array) -> Array:
    """Return ``a - b @ c``, with a zero wherever the terms cancel to rounding."""
    result = a - b @ c
    result[np.abs(result) <= CANCELLATION_TOLERANCE * (np.abs(a) + np.abs(b) @ np.abs(c))] = 0
    return result


def basis_of(rows: Array, floors: Array) -> Array:
    """Orthonormalise the rows in order. A row whose residual is within its floor becomes zero."""
    basis = row_basis(rows, floors)[0] if rows.size else np.zeros(rows.shape)
    basis[np.abs(basis) < 2 * EPS] = 0  # reflections leave rounding where the rows have zeros
    return basis


def compressed(root: Array, scales: Array) -> Array:
    """Return a root of the same covariance, less the directions that are known in every row."""
    return fewest_columns(root, CANCELLATION_TOLERANCE, scales)
