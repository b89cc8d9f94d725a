"""The filters' passes, compiled from their NumPy source, with their small operations as loops."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.linalg.compiled._lanes import kernel
from adaptedgeom.systems import _elimination, _filters
from adaptedgeom.systems._elimination import CANCELLATION_TOLERANCE


def _twin(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make compiled code call ``function`` instead of its namesake in ``_elimination``."""

    @functools.wraps(function)  # numba reads the parameters from it
    def choose(*types: Any, **named: Any) -> Callable[..., Any]:
        return function

    options = {"error_model": "numpy"}
    overload(getattr(_elimination, function.__name__), strict=False, jit_options=options)(choose)
    return function


@_twin
def product(a: Array, b: Array) -> Array:
    result = np.zeros((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            for j in range(b.shape[1]):
                result[i, j] += a[i, k] * b[k, j]
    return result


@_twin
def product_transposed(a: Array, b: Array) -> Array:
    result = np.zeros((a.shape[0], b.shape[0]))
    for i in range(a.shape[0]):
        for j in range(b.shape[0]):
            for k in range(a.shape[1]):
                result[i, j] += a[i, k] * b[j, k]
    return result


@_twin
def side_by_side(a: Array, b: Array) -> Array:
    split = a.shape[1]
    result = np.empty((a.shape[0], split + b.shape[1]))
    for i in range(a.shape[0]):
        for j in range(result.shape[1]):
            result[i, j] = a[i, j] if j < split else b[i, j - split]
    return result


@_twin
def put(target: Array, rows: Array, divisor: float = 1.0) -> None:
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            target[i, j] = rows[i, j] / divisor


@_twin
def rows_where(rows: Array, mask: Array) -> Array:
    result = np.empty(rows.shape)
    count = 0
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            result[count, j] = rows[i, j]
        count += mask[i]
    return result[:count]


@_twin
def differ(a: Array, b: Array, scales: Array) -> bool:
    found = False
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            found |= abs(a[i, j] - b[i, j]) > ROUNDING * scales[i] * scales[j]
    return found


@register_jitable
def _length(rows: Array, i: int) -> float:
    total = 0.0
    for j in range(rows.shape[1]):
        total += rows[i, j] ** 2
    return np.sqrt(total)


@_twin
def row_norms(rows: Array) -> Array:
    result = np.empty(rows.shape[0])
    for i in range(rows.shape[0]):
        result[i] = _length(rows, i)
    return result


@_twin
def magnitude_bounds(rows: Array, scales: Array) -> Array:
    result = np.zeros(rows.shape[0])
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            result[i] += abs(rows[i, j]) * scales[j]
    return result


@_twin
def less_product(a: Array, b: Array, c: Array) -> Array:
    result = np.empty(a.shape)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total, size = a[i, j], abs(a[i, j])
            for k in range(b.shape[1]):
                term = b[i, k] * c[k, j]
                total, size = total - term, size + abs(term)
            result[i, j] = total if abs(total) > CANCELLATION_TOLERANCE * size else 0.0
    return result


@register_jitable
def _project_out(rows: Array, i: int, basis: Array, k: int) -> float:
    """Subtract from ``rows[i]`` its component along ``basis[k]``, and return the coefficient."""
    along = 0.0
    for j in range(rows.shape[1]):
        along += rows[i, j] * basis[k, j]
    for j in range(rows.shape[1]):
        rows[i, j] -= along * basis[k, j]
    return along


@register_jitable
def _orthonormalize_row(basis: Array, i: int, floor: float) -> None:
    """Orthonormalise row ``i`` against those before it, by two passes of Gram-Schmidt."""
    for k in range(2 * i):
        _project_out(basis, i, basis, k % i)
    length = _length(basis, i)
    for j in range(basis.shape[1]):
        basis[i, j] = basis[i, j] / length if length > floor else 0.0


@_twin
def basis_of(rows: Array, floors: Array) -> Array:
    basis = rows.copy()
    for i in range(rows.shape[0]):
        _orthonormalize_row(basis, i, floors[i])
    return basis


@_twin
def compressed(root: Array, scales: Array) -> Array:
    """Use Gram-Schmidt with pivoting, on the row with the largest residual for its scale."""
    rest = root.copy()
    most = min(root.shape)
    basis = np.zeros((most, root.shape[1]))
    result = np.zeros((root.shape[0], most))
    rank = 0
    while rank < most:
        best, largest = -1, CANCELLATION_TOLERANCE
        for i in range(len(rest)):
            if _length(rest, i) > largest * scales[i] > 0:
                best, largest = i, _length(rest, i) / scales[i]
        if best < 0:
            break
        for j in range(root.shape[1]):
            basis[rank, j] = rest[best, j]
        _orthonormalize_row(basis, rank, 0.0)
        for i in range(len(rest)):
            if _length(root, i) > CANCELLATION_TOLERANCE * scales[i]:
                result[i, rank] = _project_out(rest, i, basis, rank)
        rank += 1
    return result[:, :rank].copy()


for _step in vars(_filters).values():
    if getattr(_step, "__module__", None) == _filters.__name__:
        register_jitable(error_model="numpy")(_step)

forward = kernel(_filters.forward)
backward = kernel(_filters.backward)
