"""What the geometry needs of an array framework. The arrays' type picks the framework.

Beyond this file, differentiable code uses the operators and methods that arrays, autograd's boxes
and tensors share, and the functions of :func:`functions`. The exception is ``@``, for which it uses
``matmul`` of ``_derivatives.py``. Public operations get a decorator from ``_guard.py``.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, is_tensor
from adaptedgeom.autodiff import _autograd


def framework(*arrays: Any) -> ModuleType:
    """Return the adapter for these arrays. Plain NumPy arrays go with autograd."""
    if not any(map(is_tensor, arrays)):
        return _autograd
    from adaptedgeom.autodiff import _torch

    return _torch


def functions(array: Any) -> Any:
    """Return a namespace with differentiable ``concatenate``, ``stack``, ``sqrt`` and ``where``."""
    return framework(array).functions


def value(array: Any) -> Any:
    """Return the same numbers as a constant, through which no derivative flows."""
    return framework(array).value(array)


def is_traced(*arrays: Any) -> bool:
    """Whether a derivative is being taken through any of them."""
    return any(map(framework(*arrays).is_traced, arrays))


def zeros(shape: tuple[int, ...], template: Any) -> Array:
    """Return zeros with the type, precision and device of ``template``."""
    return framework(template).zeros(shape, template)


def like(array: Any, template: Any) -> Array:
    """Convert real numbers to the type, precision and device of ``template``."""
    return framework(template).like(array, template)


def to_numpy(array: Any) -> Array:
    """Return the numbers as a NumPy array of float64, for code that is not differentiable."""
    return np.asarray(framework(array).to_numpy(array), dtype=float)


def broadcast(array: Any, shape: tuple[int, ...]) -> Array:
    """Act like ``broadcast_to``, which autograd cannot differentiate where it adds axes."""
    return array if tuple(array.shape) == tuple(shape) else array + zeros(shape, array)


def take(array: Any, positions: Array, axis: int = 0) -> Array:
    """Select along an axis. PyTorch cannot vectorise the gradient of ``array[positions]``."""
    return framework(array).take(array, positions, axis)


class Primitive:
    """A function of plain arrays that is differentiated by its own rules.

    There is one rule for each leading argument, ``rule(gradient, result, *arguments)``. It returns
    that argument's gradient, and is itself differentiable, so derivatives exist to any order.
    ``torch.func.jacrev`` runs the rules under ``vmap``, so neither a rule nor a function that it
    calls may branch on the values of the gradient. Forward mode transposes the rules.

    The framework's own derivatives of a product or a rearrangement are exact too, which
    ``is_multilinear`` declares. PyTorch's forward mode then uses those, since they are far faster.

    PyTorch cannot apply rules to a gradient that ``vectorize=True`` has batched. So a primitive
    that a rule calls on its gradient is either multilinear, or has an equal ``vectorized`` form.
    """

    def __init__(
        self,
        function: Callable[..., Array],
        *,
        is_multilinear: bool = False,
        vectorized: Callable[..., Array] | None = None,
    ) -> None:
        self.function, self.is_multilinear = function, is_multilinear
        self.vectorized = vectorized or function
        self.rules: tuple[Callable[..., Array], ...] = ()

    def __call__(self, *arguments: Any) -> Array:
        return framework(*arguments).apply(self, *arguments)


def multilinear(function: Callable[..., Array]) -> Primitive:
    """Make a primitive of a product or a rearrangement."""
    return Primitive(function, is_multilinear=True)
