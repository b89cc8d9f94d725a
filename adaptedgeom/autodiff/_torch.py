"""The adapter for PyTorch. It is imported only once a tensor has been passed in."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from array_api_compat import torch as functions

from adaptedgeom._checks import real_array

__all__ = ["functions"]


def value(array: Any) -> Any:
    return array.detach()


def is_traced(array: Any) -> bool:
    return torch.is_tensor(array) and array.requires_grad and torch.is_grad_enabled()


def to_numpy(array: Any) -> Any:
    return array.detach().cpu().numpy()


def zeros(shape: tuple[int, ...], template: Any) -> Any:
    return template.new_zeros(shape)


def like(array: Any, template: Any) -> Any:
    if not torch.is_tensor(array):  # a copy, since tensors cannot be read-only or run backwards
        array = torch.from_numpy(np.array(array, dtype=float))
    return array.to(template)


def checked(arrays: dict[str, Any]) -> list[Any]:
    """Finite tensors on one device, in the widest precision among the tensors given."""
    tensors = {name: array for name, array in arrays.items() if torch.is_tensor(array)}
    for name, tensor in tensors.items():
        _check_tensor(tensor, name)
    if len(devices := {tensor.device for tensor in tensors.values()}) > 1:
        places = ", ".join(f"{name} on {tensor.device}" for name, tensor in tensors.items())
        raise ValueError(f"the tensors are on several devices: {places}. Move them to one.")
    dtype = functools.reduce(torch.promote_types, [tensor.dtype for tensor in tensors.values()])
    dtype = dtype if dtype.is_floating_point else torch.get_default_dtype()
    template = torch.zeros((), dtype=dtype, device=devices.pop())
    return [
        like(array if name in tensors else real_array(array, name, copy=False), template)
        for name, array in arrays.items()
    ]


def _check_tensor(tensor: Any, name: str) -> None:
    if tensor.is_complex() or (tensor.is_floating_point() and tensor.dtype.itemsize < 4):
        raise TypeError(
            f"{name} has dtype {tensor.dtype}, in which rotations cannot be aligned; pass real "
            f"numbers of float32 or float64, as {name}.float() does."
        )
    if not tensor.detach().sum().isfinite():
        real_array(to_numpy(tensor), name)  # which says where


def inverse_of_lower(matrices: Any) -> Any:
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    return torch.linalg.solve_triangular(matrices, identity, upper=False)


def slope(function: Callable[[Any], Any], template: Any) -> Any:
    """The derivative at 0 of a function of one number."""
    zero = template.new_zeros(())
    keep = is_traced(function(zero))
    return torch.autograd.functional.jvp(function, zero, zero + 1, create_graph=keep)[1]


class _Operation(torch.autograd.Function):
    """Runs any ``Primitive``. PyTorch itself sums a gradient over the axes that broadcast."""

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

    @staticmethod
    def backward(context: Any, gradient: Any) -> Any:
        result, *tensors = context.saved_tensors
        arguments = [other if t is None else t for t, other in zip(tensors, context.others)]
        gradients = [
            rule(gradient, result, *arguments) if needed else None
            for rule, needed in zip(context.operation.rules, context.needs_input_grad[1:])
        ]
        return None, *gradients, *[None] * (len(arguments) - len(gradients))


apply = _Operation.apply
