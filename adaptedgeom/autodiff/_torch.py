"""The adapter for PyTorch. It is imported only once a tensor has been passed in."""

import functools
import inspect
from typing import Any

import numpy as np
import torch
from array_api_compat import torch as functions

from adaptedgeom._checks import real_array
from adaptedgeom.autodiff._guard import guarded
from adaptedgeom.autodiff._interface import Primitive
from adaptedgeom.autodiff._torch_modes import (
    is_in_forward_mode,
    is_traced,
    is_vectorized,
    outer_tangents_enabled,
    refuse_unsupported_modes,
    savable,
    to_numpy,
)

__all__ = ["functions", "is_traced", "to_numpy"]


def value(array: Any) -> Any:
    return array.detach()


def zeros(shape: tuple[int, ...], template: Any) -> Any:
    return template.new_zeros(shape)


def take(array: Any, positions: Any, axis: int) -> Any:
    return array.index_select(axis, torch.tensor(positions, dtype=torch.int64, device=array.device))


def like(array: Any, template: Any) -> Any:
    if not torch.is_tensor(array):
        # The array is copied, since a tensor cannot be read-only or have negative strides.
        array = torch.from_numpy(np.array(array, dtype=float))
    return array.to(template)


def common_template(arrays: list[tuple[str, Any]]) -> Any:
    """Return a tensor on the device of the named tensors, in the widest of their precisions."""
    tensors = [(name, array) for name, array in arrays if torch.is_tensor(array)]
    for name, tensor in tensors:
        _check_dtype(tensor, name)
    if len(devices := {tensor.device for _, tensor in tensors}) > 1:
        found = ", ".join(dict.fromkeys(f"{name} on {tensor.device}" for name, tensor in tensors))
        raise ValueError(f"the tensors are on several devices: {found}. Move them to one.")
    dtype = functools.reduce(torch.promote_types, [tensor.dtype for _, tensor in tensors])
    dtype = dtype if dtype.is_floating_point else torch.get_default_dtype()
    return torch.zeros((), dtype=dtype, device=devices.pop())


def _check_dtype(tensor: Any, name: str) -> None:
    if tensor.is_complex() or (tensor.is_floating_point() and tensor.dtype.itemsize < 4):
        raise TypeError(
            f"{name} has dtype {tensor.dtype}, in which rotations cannot be aligned; pass real "
            f"numbers of float32 or float64, as {name}.float() does."
        )


def checked(array: Any, name: str, template: Any) -> Any:
    """Return a user's array or tensor as a finite tensor like ``template``."""
    if not torch.is_tensor(array):
        return like(real_array(array, name, copy=False), template)
    refuse_unsupported_modes(array, name)
    if not array.detach().sum().isfinite():
        real_array(to_numpy(array), name)  # Its error names the entry.
    return like(savable(array), template)


def inverse_of_lower(matrices: Any) -> Any:
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    return torch.linalg.solve_triangular(matrices, identity, upper=False)


def apply(operation: Primitive, *arguments: Any) -> Any:
    """Evaluate a primitive, and record it if a derivative is being taken."""
    if operation.is_multilinear and is_in_forward_mode():
        return operation.function(*arguments)
    if not any(map(is_traced, arguments)):
        return operation.function(*arguments)
    if any(map(is_vectorized, arguments)):
        # PyTorch would silently drop the graph of a custom function of such a gradient.
        return operation.vectorized(*arguments)
    return _Operation.apply(operation, *arguments)


class _Operation(torch.autograd.Function):
    """This function runs any ``Primitive``. PyTorch sums its gradients over broadcast axes."""

    # `jacrev` maps the backward pass over a batch of gradients, and the rules call primitives.
    generate_vmap_rule = True

    @staticmethod
    def forward(operation: Any, *arguments: Any) -> Any:
        return operation.function(*arguments)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.operation, *arguments = inputs
        context.others = [None if torch.is_tensor(each) else each for each in arguments]
        tensors = [each if torch.is_tensor(each) else None for each in arguments]
        context.save_for_backward(output, *tensors)
        context.save_for_forward(output, *tensors)

    # The backward pass runs in the modes of its own caller, and not in those of the forward pass.
    @staticmethod
    @guarded
    def backward(context: Any, gradient: Any) -> Any:
        result, *arguments = _saved(context)
        gradients = [None] * len(arguments)
        for position, rule in enumerate(context.operation.rules):
            if context.needs_input_grad[1 + position]:
                gradients[position] = rule(gradient, result, *arguments)
        return None, *gradients

    @staticmethod
    def jvp(context: Any, _: None, *tangents: Any) -> Any:
        # Forward mode is off here for the level that is being computed. So these copies lose that
        # level's tangents, and keep those of the outer levels.
        result, *arguments = (
            _Operation.apply(_copy, each) if torch.is_tensor(each) else each
            for each in _saved(context)
        )
        with outer_tangents_enabled():
            return sum(
                _push_forward(rule, tangent, result, arguments)
                for rule, tangent in zip(context.operation.rules, tangents)
            )


# PyTorch asks for this signature at each call, which takes longer than a small product.
vars(_Operation.forward)["__signature__"] = inspect.signature(_Operation.forward)


def _saved(context: Any) -> list[Any]:
    """Return the result of a primitive, followed by its arguments."""
    result, *tensors = context.saved_tensors
    return [result, *(other if t is None else t for t, other in zip(tensors, context.others))]


def _push_forward(rule: Any, tangent: Any, result: Any, arguments: list[Any]) -> Any:
    """Apply the transpose of a rule, which is linear in the gradient, to one argument's tangent."""
    pulled_back, transposed = torch.func.vjp(
        lambda gradient: rule(gradient, result, *arguments), torch.zeros_like(result)
    )
    return transposed(tangent.expand(pulled_back.shape))[0]


_copy = Primitive(torch.clone)
_copy.rules = (lambda gradient, *_: gradient,)
