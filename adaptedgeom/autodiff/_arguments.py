"""A user's arrays, brought into one framework without cutting their derivatives."""

from types import ModuleType
from typing import Any

from adaptedgeom._arrays import Array, is_tensor
from adaptedgeom.autodiff import _autograd
from adaptedgeom.autodiff._interface import framework
from adaptedgeom.autodiff._nested import special_leaves


def real_arrays(**arrays: Any) -> list[Array]:
    """Return the named arguments as finite arrays of one type and precision.

    An argument may be a nested list. If there is a tensor anywhere, all become tensors, unless
    autograd is tracing one of them.
    """
    found = {name: _carriers(array) for name, array in arrays.items()}
    named = [(name, leaf) for name, carriers in found.items() for leaf in carriers]
    if any(_autograd.is_traced(leaf) for _, leaf in named):
        adapter: ModuleType = _autograd
    else:
        adapter = framework(*(leaf for _, leaf in named))
    template = adapter.common_template(named)
    return [
        (
            _converted(array, name, adapter, template)
            if found[name]
            else adapter.checked(array, name, template)
        )
        for name, array in arrays.items()
    ]


def _carriers(items: Any) -> list[Any]:
    """Return the tensors and autograd's boxes, whose derivatives NumPy's conversion would lose."""
    return [leaf for leaf in special_leaves(items) if is_tensor(leaf) or _autograd.is_traced(leaf)]


def _converted(items: Any, name: str, adapter: ModuleType, template: Any) -> Array:
    """Convert nested lists item by item, and stack the results differentiably."""
    items = _autograd.unpack_sequence(items)
    if not isinstance(items, list | tuple) or not _carriers(items):
        return adapter.checked(items, name, template)
    parts = [_converted(item, f"{name}[{i}]", adapter, template) for i, item in enumerate(items)]
    if len({tuple(part.shape) for part in parts}) > 1:
        raise ValueError(f"{name} is ragged; give all its rows the same length.")
    return adapter.functions.stack(parts)
