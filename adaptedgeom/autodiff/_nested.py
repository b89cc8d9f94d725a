"""Nested lists and tuples, whose items may be tensors or autograd's boxes."""

from collections.abc import Callable, Iterator
from typing import Any


def leaves(items: Any) -> Iterator[Any]:
    """Yield everything in nested lists and tuples that is neither a list nor a tuple."""
    if isinstance(items, list | tuple):
        for item in items:
            yield from leaves(item)
    else:
        yield items


def map_leaves(function: Callable[[Any], Any], items: Any) -> Any:
    """Return the same nesting, with ``function`` applied to each leaf."""
    if not isinstance(items, list | tuple):
        return function(items)
    mapped = [map_leaves(function, item) for item in items]
    return tuple(mapped) if isinstance(items, tuple) else mapped
