"""A user's arrays, brought into one framework without cutting their derivatives."""

from types import ModuleType
from typing import Any

from adaptedgeom._arrays import Array, is_tensor
from adaptedgeom.autodiff import _autograd
from adaptedgeom.autodiff._interface import framework
from adaptedgeom.autodiff._nested import leaves


def real_arrays(**arrays: Any) -> list[Array]:
    """Return the named arguments as finite arrays of one type and precision.

    An argument may be a nested list. If there is a tensor anywhere, all become tensors, unless
    autograd is tracing one of them.
    """
    arrays = {name: _autograd.unpack_sequences(array) for name, array in arrays.items()}
    found = [
        (name, leaf) for name, array in arrays.items() for leaf in leaves(array) if _may_trace(leaf)
    ]
    if any(_autograd.is_traced(leaf) for _, leaf in found):
        adapter: ModuleType = _autograd
    else:
        adapter = framework(*(leaf for _, leaf in found))
    template = adapter.common_template(found)
    return [_converted(array, name, adapter, template) for name, array in arrays.items()]


def _may_trace(leaf: Any) -> bool:
    """Whether it is a tensor or a box, whose derivatives a conversion by NumPy would lose."""
    return type(leaf) is not float and (is_tensor(leaf) or _autograd.is_traced(leaf))


def _converted(items: Any, name: str, adapter: ModuleType, template: Any) -> Array:
    if not isinstance(items, list | tuple) or not any(map(_may_trace, leaves(items))):
        return adapter.checked(items, name, template)
    parts = [_converted(item, f"{name}[{i}]", adapter, template) for i, item in enumerate(items)]
    if len({tuple(part.shape) for part in parts}) > 1:
        raise ValueError(f"{name} is ragged; give all its rows the same length.")
    return adapter.functions.stack(parts)
