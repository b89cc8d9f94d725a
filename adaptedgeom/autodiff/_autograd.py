"""The adapter for NumPy arrays, and for autograd's boxes around them."""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.extend import defjvp_argnum, defvjp_argnum, primitive
from autograd.numpy.numpy_vjps import unbroadcast_f
from autograd.tracer import getval, isbox

from adaptedgeom._arrays import Array, is_tensor
from adaptedgeom._checks import real_array

functions, value, is_traced, to_numpy = anp, getval, isbox, getval


def zeros(shape: tuple[int, ...], template: Any) -> Array:
    return np.zeros(shape)


def like(array: Any, template: Any) -> Array:
    if not isbox(array):
        return np.asarray(array, dtype=float)
    plain = getval(array)
    if getattr(plain, "dtype", None) == np.float64:
        return array
    # autograd sums gradients in the dtype of the array, which would truncate those of integers.
    # In autograd 1.7, a box around one of Python's numbers also has no shape.
    return array * np.ones(np.shape(plain))


def unpack_sequence(items: Any) -> Any:
    """Turn a box around a list or a tuple into a list of boxes."""
    if isbox(items) and isinstance(getval(items), list | tuple):
        return [items[i] for i in range(len(items))]
    return items


def common_template(arrays: list[tuple[str, Any]]) -> Array:
    """Return an array of float64, the one precision of this adapter."""
    return np.zeros(())


def checked(array: Any, name: str, template: Any) -> Array:
    """Return a user's array or box as finite float64. A tensor is taken as a constant."""
    plain = real_array(array.cpu() if is_tensor(array) else getval(array), name, copy=False)
    return like(array, template) if isbox(array) else plain


def inverse_of_lower(matrices: Array) -> Array:
    # The transposes need no pivoting, so this is plain substitution.
    return np.linalg.inv(matrices.swapaxes(-1, -2)).swapaxes(-1, -2)


@primitive
def apply(operation: Any, *arguments: Any) -> Array:
    return operation.function(*arguments)


def _pull_back(position: int, result: Array, given: Any, keywords: Any) -> Callable[[Array], Array]:
    operation, *arguments = given
    if position > len(operation.rules):
        return lambda gradient: np.zeros(given[position].shape)
    rule = operation.rules[position - 1]
    return unbroadcast_f(given[position], lambda gradient: rule(gradient, result, *arguments))


def _push_forward(position: int, tangent: Array, result: Array, given: Any, keywords: Any) -> Array:
    """Forward mode is the transpose of the pull-back, which is linear in the gradient."""
    pull_back = _pull_back(position, result, given, keywords)
    transposed, _ = make_vjp(pull_back)(np.zeros(np.shape(getval(result))))
    return transposed(tangent)


defvjp_argnum(apply, _pull_back)
defjvp_argnum(apply, _push_forward)
