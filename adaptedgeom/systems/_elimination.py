"""The few operations that a step of a filter is made of.

``compiled/_filters.py`` has a twin of each in plain loops, so ``_filters.py`` is written once,
and runs on NumPy or compiled.
"""

import numpy as np

from adaptedgeom._arrays import EPS, Array
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.linalg._triangular import fewest_columns, row_basis

#: What is known up to this share is made exact. Left in, rounding would pass for news, and would
#: grow in a non-invertible moving average.
KNOWN = 1e-13


def product(a: Array, b: Array) -> Array:
    """``a @ b``."""
    return a @ b


def product_transposed(a: Array, b: Array) -> Array:
    """``a @ b'``."""
    return a @ b.T


def side_by_side(a: Array, b: Array) -> Array:
    """The columns of ``a``, then those of ``b``."""
    return np.hstack([a, b])


def put(target: Array, rows: Array, divisor: float = 1.0) -> None:
    """Write ``rows / divisor`` into the top left of ``target``. numba compiles slices slowly."""
    target[: rows.shape[0], : rows.shape[1]] = rows / divisor


def rows_where(rows: Array, mask: Array) -> Array:
    """``rows[mask]``."""
    return rows[mask]


def differ(a: Array, b: Array, scales: Array) -> bool:
    """Whether two covariances differ by more than rounding, at these deviations."""
    return bool(np.any(np.abs(a - b) > ROUNDING * np.outer(scales, scales)))


def row_norms(rows: Array) -> Array:
    """The length of each row."""
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def magnitude_bounds(rows: Array, scales: Array) -> Array:
    """The size that each row's combination of things of these scales has without cancellation."""
    return np.abs(rows) @ scales


def less_product(a: Array, b: Array, c: Array) -> Array:
    """``a - b @ c``, with a zero wherever the terms cancel to rounding."""
    result = a - b @ c
    result[np.abs(result) <= KNOWN * (np.abs(a) + np.abs(b) @ np.abs(c))] = 0
    return result


def basis_of(rows: Array, floors: Array) -> Array:
    """The rows orthonormalised in their order, and zero where at most ``floors`` is new."""
    basis = row_basis(rows, floors)[0] if rows.size else np.zeros(rows.shape)
    basis[np.abs(basis) < 2 * EPS] = 0  # reflections leave rounding where the rows have zeros
    return basis


def compressed(root: Array, scales: Array) -> Array:
    """A root of the same covariance, without the directions that are known in every row."""
    return fewest_columns(root, KNOWN, scales)
