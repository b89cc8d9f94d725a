"""Nested lists and tuples, whose items may be tensors or autograd's boxes."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

#: Items of these types carry no derivative, and hold nothing that does.
_PLAIN_TYPES = frozenset([float, int, np.float64, np.ndarray])


def special_leaves(items: Any) -> Iterator[Any]:
    """Yield the leaves of nested lists and tuples, except plain numbers and NumPy arrays."""
    if not isinstance(items, list | tuple):
        if type(items) not in _PLAIN_TYPES:
            yield items
    elif not _is_plain(items):
        for item in items:
            yield from special_leaves(item)


def _is_plain(items: Any) -> bool:
    """Whether all leaves are plain. It takes no step in Python for each of thousands of paths."""
    types = set(map(type, items))
    if types == {list}:
        return _is_plain(list(itertools.chain.from_iterable(items)))
    return types <= _PLAIN_TYPES


def map_leaves(function: Callable[[Any], Any], items: Any) -> Any:
    """Return the same nesting, with ``function`` applied to each leaf."""
    if not isinstance(items, list | tuple):
        return function(items)
    mapped = [map_leaves(function, item) for item in items]
    return tuple(mapped) if isinstance(items, tuple) else mapped
