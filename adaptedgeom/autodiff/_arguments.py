"""A user's arrays, brought into one framework without cutting their derivatives."""

from typing import Any

from adaptedgeom._arrays import Array, is_tensor
from adaptedgeom.autodiff import _autograd
from adaptedgeom.autodiff._interface import framework, functions, like


def real_arrays(**arrays: Any) -> list[Array]:
    """Finite arrays, given by their names. If one is a tensor, all become tensors."""
    arrays = {name: _stacked(array, name) for name, array in arrays.items()}
    boxed = any(map(_autograd.is_traced, arrays.values()))
    return (_autograd if boxed else framework(*arrays.values())).checked(arrays)


def _stacked(items: Any, name: str) -> Any:
    """Nested lists that hold a tensor or a box, as one array. Anything else stays as it is."""
    if not isinstance(items, list | tuple):
        return items
    parts = [_stacked(item, name) for item in items]
    special = [part for part in parts if is_tensor(part) or _autograd.is_traced(part)]
    if not special:
        return items
    parts = [like(part, special[0]) for part in parts]
    if len({tuple(part.shape) for part in parts}) > 1:
        raise ValueError(f"{name} is ragged; give all its rows the same length.")
    return functions(special[0]).stack(parts)
