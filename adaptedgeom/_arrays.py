"""Array types, and the few array helpers that every layer uses."""

import sys
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"

EPS = float(np.finfo(np.float64).eps)
EPS32 = float(np.finfo(np.float32).eps)


class Tolerance(NamedTuple):
    """A threshold for float64, and the one for tensors of float32."""

    double: float
    single: float

    def of(self, array: Array) -> float:
        return self.single if array.dtype.itemsize == 4 else self.double


def is_tensor(value: Any) -> bool:
    """Whether this is a tensor of PyTorch. Asking does not import PyTorch."""
    return type(value) is not np.ndarray and isinstance(
        value, getattr(sys.modules.get("torch"), "Tensor", ())
    )


def namespace(array: Any) -> Any:
    """The functions of the array API standard for an array or a tensor."""
    if not is_tensor(array):
        return np
    from array_api_compat import array_namespace

    return array_namespace(array)


def transpose(matrices: Array) -> Array:
    """Transpose each matrix of a batch."""
    if is_tensor(matrices):  # PyTorch's vectorised Jacobians cannot batch swapaxes.
        return matrices.transpose(-1, -2)
    return matrices.swapaxes(-1, -2)


def inner(a: Array, b: Array) -> Array:
    """Frobenius inner product of each pair of matrices."""
    return np.einsum("...ij,...ij->...", a, b) if not is_tensor(a) else (a * b).sum((-2, -1))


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
