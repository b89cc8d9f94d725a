"""The adapter for NumPy arrays, and for autograd's boxes around them."""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.differential_operators import make_jvp_reversemode
from autograd.extend import defvjp_argnum, primitive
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
    # In autograd 1.7, a box around one of Python's numbers has no shape.
    return array if hasattr(getval(array), "shape") else array * np.ones(())


def checked(arrays: dict[str, Any]) -> list[Array]:
    """Finite arrays of float64. Tensors beside boxes are taken as constants."""
    results = []
    for name, array in arrays.items():
        plain = array.cpu() if is_tensor(array) else getval(array)
        plain = real_array(plain, name, copy=False)
        results.append(like(array, plain) if isbox(array) else plain)
    return results


def inverse_of_lower(matrices: Array) -> Array:
    # The transposes need no pivoting, so this is plain substitution.
    return np.linalg.inv(matrices.swapaxes(-1, -2)).swapaxes(-1, -2)


def slope(function: Callable[[Any], Array], template: Any) -> Array:
    """The derivative at 0 of a function of one number."""
    return make_jvp_reversemode(function)(0.0)(1.0)


@primitive
def apply(operation: Any, *arguments: Any) -> Array:
    return operation.function(*arguments)


def _pull_back(position: int, result: Array, given: Any, keywords: Any) -> Callable[[Array], Array]:
    operation, *arguments = given
    if position > len(operation.rules):
        return lambda gradient: np.zeros(given[position].shape)
    rule = operation.rules[position - 1]
    return unbroadcast_f(given[position], lambda gradient: rule(gradient, result, *arguments))


defvjp_argnum(apply, _pull_back)
