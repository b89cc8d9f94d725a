"""The adapter for NumPy arrays, and for autograd's boxes around them.

``_interface.py`` describes the functions that both adapters have.
"""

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

functions = anp
value = getval
is_traced = isbox
to_numpy = getval


def zeros(shape: tuple[int, ...], template: Any) -> Array:
    return np.zeros(shape)


def take(array: Any, positions: Any, axis: int) -> Any:
    return array[(slice(None),) * (axis % array.ndim) + (positions,)]


def like(array: Any, template: Any) -> Array:
    """Return an array or a box in float64."""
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
    """Return the array whose precision all arguments take.

    The PyTorch adapter chooses it from the given ``arrays``. This adapter has the same signature,
    but ignores them because it always computes in float64.
    """
    return np.zeros(())


def checked(array: Any, name: str, template: Any) -> Array:
    """Return a user's array or box as finite float64. A tensor is taken as a constant."""
    plain = real_array(array.cpu() if is_tensor(array) else getval(array), name, copy=False)
    return like(array, template) if isbox(array) else plain


def inverse_of_lower(matrices: Array) -> Array:
    """Invert lower triangular matrices."""
    # The transposes need no pivoting, so this is plain substitution.
    return np.linalg.inv(matrices.swapaxes(-1, -2)).swapaxes(-1, -2)


def apply(operation: Any, *arguments: Any) -> Array:
    """Evaluate a ``Primitive``, and record it if a derivative is being taken."""
    if any(map(isbox, arguments)):
        return _recorded(operation, *arguments)
    return operation.function(*arguments)


@primitive
def _recorded(operation: Any, *arguments: Any) -> Array:
    return operation.function(*arguments)


def _pull_back(position: int, result: Array, given: Any, keywords: Any) -> Callable[[Array], Array]:
    """Return the vector-Jacobian product for the argument of :func:`_recorded` at ``position``."""
    operation, *arguments = given
    rule = operation.rules[position - 1]
    return unbroadcast_f(given[position], lambda gradient: rule(gradient, result, *arguments))


def _push_forward(position: int, tangent: Array, result: Array, given: Any, keywords: Any) -> Array:
    """Return the Jacobian-vector product, as the transpose of the linear :func:`_pull_back`."""
    pull_back = _pull_back(position, result, given, keywords)
    transposed, _ = make_vjp(pull_back)(np.zeros(np.shape(getval(result))))
    return transposed(tangent)


defvjp_argnum(_recorded, _pull_back)
defjvp_argnum(_recorded, _push_forward)
