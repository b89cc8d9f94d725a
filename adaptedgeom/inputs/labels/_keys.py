"""The one reader of a user's collection of processes, and the way back to its keys.

Keys are a list, a pandas index, or ``None`` where the container has none.
"""

from collections.abc import Iterable, Mapping
from operator import is_
from typing import Any, TypeVar

from adaptedgeom.inputs.labels._matching import RowNumbers, is_table, keys_of
from adaptedgeom.inputs.tables._polars import from_polars

T = TypeVar("T")

#: A message lists at most this many keys, so that it stays readable.
_MOST_LISTED = 5


class KeyedList(list[T]):
    """A list whose items keep the keys that they came with.

    The keys follow the items through slicing, removal and reordering in place, and a new item in
    an old one's slot takes over its key. Once an item without a key is added, the list has none.
    """

    # Unpickling fills the list before it restores the attributes.
    _original: tuple[T, ...] = ()
    _keys: Any = None

    def __init__(self, items: Iterable[T] = (), labels: Any = None) -> None:
        super().__init__(items)
        self._original, self._keys = tuple(self), labels

    @property
    def labels(self) -> Any:
        """The keys. A method named ``keys`` would make Python take the list for a mapping."""
        if self._is_unchanged():
            return self._keys
        positions = self._original_positions()
        return None if positions is None else _taken(self._keys, positions)

    def _is_unchanged(self) -> bool:
        return len(self) == len(self._original) and all(map(is_, self, self._original))

    def _original_positions(self) -> list[int] | None:
        """Return each item's original position, or ``None`` if one of them is unknown."""
        positions = {id(item): k for k, item in enumerate(self._original)}
        if len(positions) < len(self._original) or any(id(item) not in positions for item in self):
            return None
        return [positions[id(item)] for item in self]

    def __getitem__(self, where: Any) -> Any:
        if not isinstance(where, slice):
            return super().__getitem__(where)
        return KeyedList(super().__getitem__(where), _taken(self.labels, range(len(self))[where]))

    def __setitem__(self, where: Any, item: Any) -> None:
        if not isinstance(where, slice) and not any(item is old for old in self._original):
            replaced = super().__getitem__(where)
            self._original = tuple(item if old is replaced else old for old in self._original)
        super().__setitem__(where, item)

    def __add__(self, other: Any) -> Any:
        return self.copy().__iadd__(other) if isinstance(other, list) else NotImplemented

    def __iadd__(self, other: Any) -> Any:
        self.extend(other)
        return self

    def extend(self, other: Iterable[T]) -> None:
        own, others = self.labels, other.labels if isinstance(other, KeyedList) else None
        super().extend(other)
        if are_chosen(own) and others is not None and are_chosen(others):
            self._original, self._keys = tuple(self), [*own, *others]

    def copy(self) -> "KeyedList[T]":
        return KeyedList(self, self.labels)


def read_collection(xs: Any, name: str) -> KeyedList[Any]:
    """The items and the keys of the argument ``name``, which holds several processes.

    It may be a sequence, an iterator, a dict, a series, or a table or array of one column. The
    items are not checked here.
    """
    if not isinstance(xs, Iterable) or isinstance(xs, str | bytes):
        raise TypeError(
            f"{name} must be a list or a dict of processes, got {type(xs).__name__}; put a single "
            "process in a list."
        )
    xs = from_polars(xs)
    return with_keys(_only_column(xs, name) if getattr(xs, "ndim", 1) == 2 else xs)


def with_keys(items: Any) -> KeyedList[Any]:
    """The items of a sequence, an iterator, a dict or a series, with their keys."""
    if isinstance(items, KeyedList):
        return items.copy()
    if isinstance(items, Mapping):
        return KeyedList(items.values(), list(items))
    return KeyedList(items, items.index if is_table(items) else None)


def are_chosen(keys: Any) -> bool:
    """Whether there are keys, and they are more than pandas' default row numbers."""
    return keys is not None and not isinstance(keys_of(keys), RowNumbers)


def key_index(keys: Any, count: int) -> Any:
    """A pandas index for a table with a row for each of ``count`` items."""
    import pandas

    if keys is None or isinstance(keys, RowNumbers):
        return pandas.RangeIndex(count)
    if isinstance(keys, pandas.Index):
        return keys
    # pandas would pad tuples of unequal lengths with NaN, which changes the keys.
    lengths = {len(key) if isinstance(key, tuple) else 0 for key in keys}
    return pandas.Index(keys, tupleize_cols=len(lengths) == 1)


def keyed_frame(keys: Any, /, **columns: Any) -> Any:
    """A pandas table of these columns, with a row for each item."""
    import pandas

    frame = pandas.DataFrame(columns)
    return frame.set_axis(key_index(keys, len(frame)))


def item_names(name: str, keys: Any, count: int) -> list[str]:
    """What a message calls each item of an argument, such as ``xs['France']`` or ``xs[3]``."""
    return [f"{name}[{key!r}]" for key in (range(count) if keys is None else keys)]


def listed_keys(keys: Any, positions: Iterable[int]) -> str:
    """Some items' keys for a message, or their positions where there are no keys."""
    every = None if keys is None else list(keys)
    shown = [repr(int(k) if every is None else every[k]) for k in positions]
    return f"[{', '.join(shown[:_MOST_LISTED] + ['...'] * (len(shown) > _MOST_LISTED))}]"


def _taken(keys: Any, positions: Iterable[int]) -> Any:
    """Select the keys of some items. Default row numbers are dropped, as the rows have changed."""
    if not are_chosen(keys):
        return None
    return [keys[k] for k in positions] if isinstance(keys, list) else keys[list(positions)]


def _only_column(table: Any, name: str) -> Any:
    if table.shape[1] != 1:
        contents = (
            f"the columns {list(table.columns)}" if is_table(table) else f"shape {table.shape}"
        )
        raise TypeError(
            f"{name} must be a list or a dict of processes, but it is a table with {contents}; "
            "pass the one column that holds the processes. For recordings, use stationary.fit_var "
            "or learning.VARModels."
        )
    return table.iloc[:, 0] if is_table(table) else table[:, 0]
