"""Array types, and the few array helpers that every layer uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"

EPS = float(np.finfo(np.float64).eps)
EPS32 = float(np.finfo(np.float32).eps)


def transpose(matrices: Array) -> Array:
    """Transpose each matrix of a batch."""
    return matrices.swapaxes(-1, -2)


def inner(a: Array, b: Array) -> Array:
    """Frobenius inner product of each pair of matrices."""
    return np.einsum("...ij,...ij->...", a, b)


def squared_norm(matrices: Array) -> Array:
    """Squared Frobenius norm of each matrix."""
    return inner(matrices, matrices)


def pad_to(array: Array, size: int, axis: int = -1) -> Array:
    """Append zeros along one axis until it has the given size."""
    if array.shape[axis] == size:
        return array
    shape = list(array.shape)
    shape[axis] = size - shape[axis]
    return np.concatenate([array, np.zeros(shape)], axis=axis)


def frozen(array: Array) -> Array:
    """Make an array that the library owns read-only, and return it."""
    array.setflags(write=False)
    return array
